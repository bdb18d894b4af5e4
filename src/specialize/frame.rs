//! Frames in locals. Specialization only finds the accesses to the guest's declared frame. The second pass, which
//! knows the residual function's loops and what is read where, holds the frame's slots as SSA values.

use super::evaluator::Evaluator;
use super::memory::slot_access;
use super::state::{Cell, Place};
use crate::intrinsics::Intrinsic;
use crate::ir::{AbstractValue, Access, AccessKind, AliasClass, Op};

/// With more slots in locals than this, all go back to memory.
const MAX_SLOTS: usize = 96;

fn overlaps(place: Place, access: Access) -> bool {
    matches!(place, Place::Slot { offset, bytes }
        if offset < access.offset + access.kind.bytes() && access.offset < offset + u32::from(bytes))
}

fn is_slot(place: Place) -> bool {
    matches!(place, Place::Slot { .. })
}

pub fn place_of(access: Access) -> Place {
    Place::Slot { offset: access.offset, bytes: access.kind.bytes() as u8 }
}

impl Evaluator<'_> {
    pub fn declare_frame(&mut self, base: AbstractValue, size: u32) {
        if self.path.storage.frame() == Some((base, size)) {
            return;
        }
        self.sync_frame();
        self.path.storage.forget(|place| matches!(place, Place::Frame(_)));
        // What lay outside the old frame may lie inside the new one.
        self.path.storage.forget_contents(|content| content.access.class != AliasClass::Any);
        self.path.storage.set(Cell::clean(Place::Frame(size), base));
        if self.generic.hints.is_none() {
            let args = [base, AbstractValue::i32(size), AbstractValue::i32(1)].map(|arg| self.out.value(arg));
            self.out.inst(Op::Intrinsic(Intrinsic::Frame), &args, Intrinsic::Frame.results());
        }
    }

    /// From here on no frame is declared. The second pass must learn that too, so this declares an empty one.
    pub fn end_frame(&mut self) {
        self.declare_frame(AbstractValue::i32(0), 0);
    }

    /// The `frame.sync` intrinsic.
    pub fn request_frame_sync(&mut self) {
        self.sync_frame();
        self.path.storage.forget_contents(|_| true);
        if self.generic.hints.is_none() {
            self.out.inst(Op::Intrinsic(Intrinsic::FrameSync), &[], &[]);
        }
    }

    /// Stores the dirty slots, and forgets all.
    pub fn sync_frame(&mut self) {
        self.evict(is_slot);
    }

    fn evict(&mut self, chosen: impl Fn(Place) -> bool) {
        if !self.path.storage.slots().is_empty() {
            self.write_slots(&chosen);
            self.path.storage.forget(chosen);
        }
    }

    fn write_slots(&mut self, chosen: impl Fn(Place) -> bool) {
        let storage = self.path.storage.clone();
        let Some((base, _)) = storage.frame() else { return };
        for cell in storage.slots().iter().filter(|cell| cell.dirty && chosen(cell.place)) {
            self.out.write_back(cell, base);
            self.path.storage.set(Cell { dirty: false, ..*cell });
        }
    }

    fn frame_base(&self, access: Access) -> Option<AbstractValue> {
        let holds_slots = self.generic.hints.is_some() && access.class == AliasClass::InFrame;
        holds_slots.then(|| self.path.storage.frame()).flatten().map(|(base, _)| base)
    }

    /// The value of a load from the frame. For any other load, makes sure that memory is up to date.
    pub fn load_slot(&mut self, access: Access) -> Option<AbstractValue> {
        let Some(base) = self.frame_base(access) else {
            if access.class != AliasClass::OutsideFrame && !self.path.storage.slots().is_empty() {
                self.write_slots(is_slot);
            }
            return None;
        };
        let held = self.path.storage.slots().iter().find(|cell| overlaps(cell.place, access)).copied();
        if let Some(Cell { place: Place::Slot { offset, bytes }, value, .. }) = held
            && offset <= access.offset
            && access.offset + access.kind.bytes() <= offset + u32::from(bytes)
        {
            let (value, is_whole) = (self.out.resolve(value), access.kind == AccessKind::of_size(bytes.into()));
            return Some(if is_whole { value } else { self.out.view(value, access.offset - offset, access.kind) });
        }
        self.make_room(access);
        let value = self.out.plain_load(access, base);
        let bits = self.out.view(value, 0, AccessKind::of_size(access.kind.bytes()));
        self.path.storage.set(Cell::clean(place_of(access), bits));
        Some(value)
    }

    /// Takes care of a store to the frame. For any other store, forgets the slots that it may change.
    pub fn store_slot(&mut self, access: Access, value: AbstractValue, may_wait: bool) -> bool {
        let Some(base) = self.frame_base(access) else {
            if access.class != AliasClass::OutsideFrame {
                self.sync_frame();
            }
            return false;
        };
        let place = place_of(access);
        let mut cell = Cell {
            dirty: true,
            ..Cell::clean(place, self.out.view(value, 0, AccessKind::of_size(access.kind.bytes())))
        };
        match self.path.storage.get(place) {
            Some(old) if self.out.resolve(old.value) == cell.value => cell.dirty = old.dirty,
            Some(_) => {}
            None => self.make_room(access),
        }
        if cell.dirty && !may_wait {
            self.out.write_back(&cell, base);
            cell.dirty = false;
        }
        self.path.storage.set(cell);
        true
    }

    fn make_room(&mut self, access: Access) {
        let full = self.path.storage.slots().len() >= MAX_SLOTS;
        self.evict(|place| overlaps(place, access) || (full && is_slot(place)));
    }

    /// Loads a slot before a loop reads it, unless a part of it is held already.
    pub fn preload(&mut self, place: Place) {
        if let Place::Slot { offset, bytes } = place
            && let access = slot_access(offset, bytes)
            && let Some((_, size)) = self.path.storage.frame()
            && offset + u32::from(bytes) <= size
            && !self.path.storage.slots().iter().any(|cell| overlaps(cell.place, access))
        {
            self.load_slot(access);
        }
    }
}
