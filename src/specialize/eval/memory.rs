//! Loads, stores and globals: redundant load elimination and store-to-load forwarding along a path.

use super::state::{AvailableLoad, with_room};
use super::{Cell, Evaluator, Place};
use crate::ir::{
    AbstractValue, Access, AliasClass, AliasSet, Block, Fact, Frame, Function, LiveSlots, Op, ValType, Value, Width,
};
use crate::wasm::Source;

/// How many earlier loads and stores are remembered by default. Every state carries them, and every access searches
/// them.
pub(super) const MAX_AVAILABLE: usize = 8;

/// Whether an object was there when the function was called. No parameter can point to one that was not.
#[derive(Clone, Copy, PartialEq)]
enum Age {
    /// It is reached from a parameter.
    Older,
    /// It lies below what the stack pointer once was.
    Younger,
}

impl Age {
    fn of(function: &Function, stack_pointer: u32, access: Access, address: AbstractValue) -> Option<Self> {
        let end = Width::W32.signed(address.offset) + i64::from(access.offset) + i64::from(access.kind.bytes());
        match Some(address.base).filter(|&base| base != Value::NONE).map(|base| function[base].op)? {
            Op::GlobalGet(global) if global == stack_pointer && end <= 0 => Some(Self::Younger),
            Op::Param if function[Block::ENTRY].params.contains(&address.base) => Some(Self::Older),
            _ => None,
        }
    }

    fn other(self) -> Self {
        if self == Self::Older { Self::Younger } else { Self::Older }
    }
}

impl Evaluator<'_> {
    pub fn load(&mut self, access: Access, address: AbstractValue) -> AbstractValue {
        let (access, address) = self.locate(access, address);
        self.load_located(access, address)
    }

    pub fn store(&mut self, access: Access, address: AbstractValue, value: AbstractValue) {
        let (access, address) = self.locate(access, address);
        if !self.is_stored(access, address, value) {
            self.forget_overlapping(access, address);
            self.store_located(access, address, value);
        }
    }

    /// Moves a constant from the address into the instruction, where the sum cannot wrap around, and finds out
    /// whether the access is in the declared frame.
    pub fn locate(&self, mut access: Access, address: AbstractValue) -> (Access, AbstractValue) {
        if let Some((base, Frame { id, size, .. })) = self.path.storage.frame()
            && access.class != AliasClass::InFrame(id)
            && let Some(distance) = address.minus(base)
        {
            let start = i64::from(distance as i32) + i64::from(access.offset);
            let end = start + i64::from(access.kind.bytes());
            if start >= 0 && end <= size.into() {
                return (Access { offset: start as u32, class: AliasClass::InFrame(id), ..access }, base);
            }
            access.class = match access.class {
                _ if end > 0 && start < size.into() => AliasClass::Any,
                field @ AliasClass::Field(_) => field,
                _ => AliasClass::OutsideFrame(id),
            };
        }
        let base = AbstractValue { offset: 0, ..address };
        let fits = || {
            self.builder.is_in_buffer(address)
                || self.builder.fact(base).bounds(Width::W32).1 + address.offset <= Width::W32.mask()
        };
        match access.offset.checked_add(address.offset as u32) {
            Some(offset) if address.offset != 0 && !access.class.is_in_frame() && fits() => {
                (Access { offset, ..access }, base)
            }
            _ => (access, address),
        }
    }

    /// Reuses what memory is known to hold, or else emits the load.
    pub fn load_located(&mut self, access: Access, address: AbstractValue) -> AbstractValue {
        let earlier = self.path.storage.loads.iter().find(|known| known.covers(access, address)).copied();
        if let Some(AvailableLoad { value, access: earlier, stored, .. }) = earlier {
            let value = self.builder.resolve(value);
            return if earlier.kind == access.kind && !stored {
                value
            } else {
                self.builder.view(value, 0, access.kind)
            };
        }
        let value = self.builder.load(access, address);
        self.remember(AvailableLoad { address, access, value, stored: false });
        value
    }

    /// Whether a store would change nothing. One to a field may take its bytes back from another.
    pub fn is_stored(&self, access: Access, address: AbstractValue, value: AbstractValue) -> bool {
        let mut stores = self.path.storage.loads.iter().filter(|known| known.stored && known.value == value);
        !access.class.is_field()
            && stores.any(|known| known.access.kind == access.kind && known.covers(access, address))
    }

    /// Emits a store. The caller has forgotten what it overwrites.
    pub fn store_located(&mut self, access: Access, address: AbstractValue, value: AbstractValue) {
        self.builder.store(access, address, value);
        self.remember(AvailableLoad { address, access, value, stored: true });
    }

    /// Sets how many loads and stores are remembered, unless none may be.
    pub fn remember_up_to(&mut self, count: usize) {
        if self.max_available > 0 {
            self.max_available = count;
        }
    }

    fn remember(&mut self, known: AvailableLoad) {
        if self.max_available > 0 {
            let loads = with_room(&mut self.path.storage.loads);
            if loads.len() == self.max_available {
                loads.remove(0);
            }
            loads.push(known);
        }
    }

    /// Forgets what a store may overwrite.
    pub fn forget_overlapping(&mut self, access: Access, address: AbstractValue) {
        let stack_pointer = self.module.stack_pointer().filter(|_| !self.config.preserves.shadow_stack);
        let age = |access, address| Age::of(&self.builder.function, stack_pointer?, access, address);
        let other = age(access, address).map(Age::other);
        let is_apart = |known: &AvailableLoad| other.is_some() && age(known.access, known.address) == other;
        self.path.storage.forget_loads(|known| known.may_overlap(access, address) && !is_apart(known));
    }

    /// Forgets what these places hold. Virtual state and frame slots stay.
    pub fn forget(&mut self, written: AliasSet) {
        if written.globals {
            self.path.storage.forget(|place| matches!(place, Place::Global(_)));
        }
        // Dead memory is never loaded. But it may come to life again, and then a store to it must not seem redundant.
        self.path.storage.forget_loads(|&AvailableLoad { access: Access { class, .. }, stored, .. }| {
            written.may_touch(class) || (written.lists_stack() && stored && !class.is_field())
        });
    }

    /// Whether this is the frame that is declared already.
    pub fn has_frame(&self, base: AbstractValue, frame: Frame) -> bool {
        self.path.storage.frame() == Some((base, frame))
    }

    /// From here on, this is the declared frame. The slots that are held must count from its base.
    pub fn set_frame(&mut self, base: AbstractValue, frame: Frame) {
        let storage = &mut self.path.storage;
        let anchor = storage.frame_cell().filter(|_| !storage.slots().is_empty()).map(|(cell, _)| cell.address);
        let is_below = |anchor: &AbstractValue| base.minus(*anchor).is_some_and(|distance| distance as i32 >= 0);
        let address = anchor.filter(is_below).unwrap_or(base);
        storage.forget(|place| matches!(place, Place::Frame(_)));
        // What lay outside the old frame may lie inside the new one.
        storage.forget_loads(|known| known.access.class.frame().is_some());
        storage.set(Cell { address, ..Cell::clean(Place::Frame(frame), base) });
    }

    /// Declares a frame, and leaves the declaration in the output for frame promotion.
    pub fn declare_frame(&mut self, base: AbstractValue, frame: Frame) {
        if !self.has_frame(base, frame) {
            self.set_frame(base, frame);
            let base = self.builder.value(base);
            self.builder.inst(Op::DeclareFrame(frame), &[base], &[]);
        }
    }

    /// From here on no frame is declared. Frame promotion must learn that too, so this declares an empty one.
    pub fn end_frame(&mut self) {
        self.declare_frame(AbstractValue::i32(0), Frame::EMPTY);
    }

    /// Leaves a `LiveSlots` in the output. Frame promotion may drop the stores to the dead slots, so what those put in
    /// memory can make no later store needless.
    pub fn mark_live_slots(&mut self, slots: LiveSlots) {
        let is_dead = |Access { class, offset, kind }| class.is_in_frame() && offset + kind.bytes() > slots.live;
        self.path.storage.forget_loads(|known| is_dead(known.access));
        self.builder.inst(Op::LiveSlots(slots), &[], &[]);
    }

    /// Leaves a `SyncFrame` in the output, for frame promotion.
    pub fn sync_frame(&mut self) {
        self.path.storage.forget_loads(|_| true);
        self.builder.inst(Op::SyncFrame, &[], &[]);
    }

    /// The guest promises that an allocation is not null, and is aligned.
    pub(super) fn allocate(&mut self, inst: Value) {
        const ALIGNMENT: u64 = 4;
        let aligned = Fact::bits(ALIGNMENT - 1, 0, Width::W32);
        let fact = aligned.and(Fact::all_but(0, Width::W32), Width::W32).unwrap_or(aligned);
        let args = self.materialize(self.input().args(inst));
        let address = self.builder.inst_with(self.input()[inst].op, &args, ValType::I32, fact);
        self.set(inst, address);
    }

    pub(super) fn global_get(&mut self, index: u32, ty: ValType) -> AbstractValue {
        if let Some(bits) = self.module.global(index).constant.filter(|_| !ty.is_reference_type()) {
            return AbstractValue::constant(ty, bits);
        } else if let Some(cell) = self.path.storage.get(Place::Global(index)) {
            return self.builder.resolve(cell.value);
        }
        self.builder.inst_with(Op::GlobalGet(index), &[], ty, Fact::any(Width::of(ty)))
    }

    pub(super) fn global_set(&mut self, index: u32, value: AbstractValue) {
        let arg = self.builder.value(value);
        self.builder.inst(Op::GlobalSet(index), &[arg], &[]);
        // Two imports may be one global.
        if self.module.global(index).source == Source::Defined && !value.ty.is_reference_type() {
            self.path.storage.set(Cell::clean(Place::Global(index), value));
        }
    }
}
