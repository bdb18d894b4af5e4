//! Loads, stores and globals: constant buffers fold, and what was just loaded or stored is reused.

use super::evaluator::Evaluator;
use super::guard::READ;
use super::state::{AvailableLoad, Cell, Place, with_room};
use crate::ir::{AbstractValue, Access, AccessKind, AliasClass, Builder, Conversion, Fact, Op, ValType, Width, fold};
use crate::wasm::Source;

/// How many earlier loads and stores are remembered.
const MAX_CONTENTS: usize = 8;

impl Evaluator<'_> {
    pub fn load(&mut self, access: Access, address: AbstractValue) -> AbstractValue {
        if let Some(bits) = self.constant_load(access, address) {
            if self.marks_reads {
                let start = (address.offset as u32).wrapping_add(access.offset);
                let range =
                    [start, start + access.kind.bytes()].map(|offset| self.out.value(AbstractValue::i32(offset)));
                self.out.inst(READ, &range, &[]);
            }
            self.audit_constant_load(access, address);
            return AbstractValue::constant(access.kind.ty(), bits);
        }
        let (access, address) = self.locate(access, address);
        self.audit_frame(access, address, |slot| slot.dirty);
        if let Some(value) = self.load_slot(access) {
            return value;
        }
        let earlier = self.path.storage.contents.iter().find(|content| content.covers(access, address)).copied();
        if let Some(AvailableLoad { value, access: earlier, stored, .. }) = earlier {
            let value = self.out.resolve(value);
            return if earlier.kind == access.kind && !stored { value } else { self.out.view(value, 0, access.kind) };
        }
        let value = self.out.plain_load(access, address);
        self.remember(AvailableLoad { address, access, value, stored: false });
        value
    }

    /// `may_wait` says whether it pays to delay the store, if it is one to the frame.
    pub fn store(&mut self, access: Access, address: AbstractValue, value: AbstractValue, may_wait: bool) {
        let (access, address) = self.locate(access, address);
        self.audit_frame(access, address, |_| true);
        let is_there = |content: &AvailableLoad| {
            content.stored
                && content.value == value
                && content.access.kind == access.kind
                && content.covers(access, address)
        };
        if self.path.storage.contents.iter().any(is_there) {
            return;
        }
        self.clobber(access, address);
        if !self.store_slot(access, value, may_wait) {
            self.out.plain_store(access, address, value);
            self.remember(AvailableLoad { address, access, value, stored: true });
        }
    }

    pub fn constant_load(&self, access: Access, address: AbstractValue) -> Option<u64> {
        if let Some(buffer) = self.out.buffer(address) {
            // An address before the buffer's start is right too, if the offset leads back in.
            let offset = i64::from(address.offset as i32) + i64::from(access.offset);
            return fold::load(access.kind, buffer.bytes, offset.try_into().ok()?);
        }
        let address = address.as_constant()? + u64::from(access.offset);
        let mut ranges = self.constant_memory.range(..=address).rev().take(2);
        ranges.find_map(|(start, bytes)| fold::load(access.kind, bytes, address - start))
    }

    /// Whether this is an address in constant memory, or just past its end.
    pub fn is_static_pointer(&self, pointer: AbstractValue) -> bool {
        let Some(address) = pointer.as_constant().filter(|_| pointer.is_int()) else {
            return self.out.is_in_buffer(pointer);
        };
        self.constant_memory
            .range(..=address)
            .next_back()
            .is_some_and(|(start, bytes)| address - start <= bytes.len() as u64)
    }

    /// Keeps the ranges apart, so that a search finds the only one that can hold an address.
    pub fn add_constant_memory(&mut self, mut start: u64, mut bytes: Vec<u8>) {
        let end = |start: u64, bytes: &[u8]| start + bytes.len() as u64;
        while let Some((&other, known)) = self.constant_memory.range(..end(start, &bytes)).next_back()
            && end(other, known) > start
        {
            let before = &known[..start.saturating_sub(other) as usize];
            let after = known.get((end(start, &bytes) - other) as usize..).unwrap_or_default();
            (start, bytes) = (start.min(other), [before, &bytes, after].concat());
            self.meter.add(bytes.len() / 8);
            self.constant_memory.remove(&other);
        }
        self.constant_memory.insert(start, bytes);
    }

    /// Moves a constant from the address into the instruction, where the sum cannot wrap around, and finds out
    /// whether the access is in the declared frame.
    fn locate(&self, mut access: Access, address: AbstractValue) -> (Access, AbstractValue) {
        if let Some((base, size)) = self.path.storage.frame().filter(|_| access.class != AliasClass::InFrame)
            && let Some(distance) = address.minus(base)
        {
            let start = i64::from(distance as i32) + i64::from(access.offset);
            let end = start + i64::from(access.kind.bytes());
            if start >= 0 && end <= size.into() {
                return (Access { offset: start as u32, class: AliasClass::InFrame, ..access }, base);
            }
            access.class = if end <= 0 || start >= size.into() { AliasClass::OutsideFrame } else { AliasClass::Any };
        }
        let base = AbstractValue { offset: 0, ..address };
        let fits = || {
            self.out.is_in_buffer(address)
                || self.out.fact(base).bounds(Width::W32).1 + address.offset <= Width::W32.mask()
        };
        match access.offset.checked_add(address.offset as u32) {
            Some(offset) if address.offset != 0 && access.class != AliasClass::InFrame && fits() => {
                (Access { offset, ..access }, base)
            }
            _ => (access, address),
        }
    }

    fn remember(&mut self, content: AvailableLoad) {
        if self.forwards {
            let contents = with_room(&mut self.path.storage.contents);
            if contents.len() == MAX_CONTENTS {
                contents.remove(0);
            }
            contents.push(content);
        }
    }

    /// Forgets what a store may overwrite.
    pub fn clobber(&mut self, access: Access, address: AbstractValue) {
        self.path.storage.forget_contents(|content| content.may_overlap(access, address));
    }

    /// Before code that may read and write anything but virtual state.
    pub fn clobber_all(&mut self, spares_frame: bool) {
        if !spares_frame {
            self.sync_frame();
        }
        self.path.storage.forget(|place| matches!(place, Place::Global(_)));
        self.path.storage.forget_contents(|_| true);
    }

    pub fn global_get(&mut self, index: u32, ty: ValType) -> AbstractValue {
        if let Some(bits) = self.program.module.global(index).constant.filter(|_| !ty.is_reference_type()) {
            return AbstractValue::constant(ty, bits);
        } else if let Some(cell) = self.path.storage.get(Place::Global(index)) {
            return self.out.resolve(cell.value);
        }
        self.out.inst_with(Op::GlobalGet(index), &[], ty, Fact::any(Width::of(ty)))
    }

    pub fn global_set(&mut self, index: u32, value: AbstractValue) {
        let arg = self.out.value(value);
        self.out.inst(Op::GlobalSet(index), &[arg], &[]);
        // Two imports may be one global.
        if self.program.module.global(index).source == Source::Defined && !value.ty.is_reference_type() {
            self.path.storage.set(Cell::clean(Place::Global(index), value));
        }
    }
}

impl AvailableLoad {
    /// How far an access starts past this content, if both have one base.
    fn distance(&self, access: Access, address: AbstractValue) -> Option<u32> {
        Some((address.minus(self.address)? as u32).wrapping_add(access.offset).wrapping_sub(self.access.offset))
    }

    /// With a larger offset in the instruction, the later access could trap where this one did not.
    fn covers(&self, access: Access, address: AbstractValue) -> bool {
        self.distance(access, address) == Some(0)
            && access.offset <= self.access.offset
            && access.kind.bytes() <= self.access.kind.bytes()
    }

    fn may_overlap(&self, access: Access, address: AbstractValue) -> bool {
        match (self.distance(access, address), self.access.class, access.class) {
            (Some(distance), ..) => {
                distance < self.access.kind.bytes() || distance.wrapping_neg() < access.kind.bytes()
            }
            (None, AliasClass::InFrame, AliasClass::OutsideFrame)
            | (None, AliasClass::OutsideFrame, AliasClass::InFrame) => false,
            _ => true,
        }
    }
}

pub fn slot_access(offset: u32, bytes: u8) -> Access {
    Access { offset, kind: AccessKind::of_size(bytes.into()), class: AliasClass::InFrame }
}

impl Builder<'_> {
    /// Emits the store that a dirty cell stands for.
    pub fn write_back(&mut self, cell: &Cell, frame: AbstractValue) {
        match cell.place {
            Place::Slot { offset, bytes } => self.plain_store(slot_access(offset, bytes), frame, cell.value),
            _ => self.plain_store(Access::new(AccessKind::I64, 0), cell.address, cell.value),
        }
    }

    pub fn plain_store(&mut self, mut access: Access, address: AbstractValue, value: AbstractValue) {
        let mut value = self.resolve(value);
        if let Some((Op::Convert(Conversion::FloatBits(_)), float, _)) = self.definition(value)
            && !access.kind.is_narrow()
        {
            (value, access.kind) = (float, AccessKind::new(float.ty, access.kind.bytes()));
        }
        let args = [self.value(address), self.value(value)];
        self.inst(Op::Store(access), &args, &[]);
    }

    pub fn plain_load(&mut self, access: Access, address: AbstractValue) -> AbstractValue {
        let (kind, width) = (access.kind, Width::of(access.kind.ty()));
        let fact = match (kind.is_narrow(), kind.is_signed()) {
            (false, _) => Fact::any(width),
            (true, false) => Fact::between(0, kind.mask(), width),
            (true, true) => Fact::between(!(kind.mask() >> 1), kind.mask() >> 1, width),
        };
        let address = self.value(address);
        self.inst_with(Op::Load(access), &[address], kind.ty(), fact)
    }
}
