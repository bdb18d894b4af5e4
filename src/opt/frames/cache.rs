//! The write-back cache of frame slots that a path's storage holds.

use crate::ir::{AbstractValue, Access, AccessKind};
use crate::specialize::eval::{Cell, Evaluator, Place};

/// The most slots in locals. With more, all go back to memory: each one may be a parameter of every merge.
const MAX_SLOTS: usize = 128;

/// `access` has its offset from the frame's base.
pub fn load(eval: &mut Evaluator, access: Access) -> AbstractValue {
    let place = Place::slot(access);
    let (wanted, held) = (place.range(), eval.path.storage.slots().iter().find(|cell| cell.place.overlaps(place)));
    if let Some(&Cell { place: held, value, .. }) = held
        && held.range().start <= wanted.start
        && wanted.end <= held.range().end
    {
        let value = eval.builder.resolve(value);
        let is_whole = held == place && access.kind == AccessKind::of_size(access.kind.bytes());
        let skip = (wanted.start - held.range().start) as u32;
        return if is_whole { value } else { eval.builder.view(value, skip, access.kind) };
    }
    make_room(eval, place);
    let (slot, address) = eval.path.storage.slot_access(place).expect("a frame is declared");
    let value = eval.builder.load(Access { kind: access.kind, ..slot }, address);
    let bits = eval.builder.view(value, 0, slot.kind);
    eval.path.storage.set(Cell::clean(place, bits));
    value
}

/// Fills a slot, which is then dirty unless it had that value.
pub fn store(eval: &mut Evaluator, access: Access, value: AbstractValue) {
    let (place, bits) = (Place::slot(access), eval.builder.view(value, 0, AccessKind::of_size(access.kind.bytes())));
    let mut cell = Cell { dirty: true, ..Cell::clean(place, bits) };
    match eval.path.storage.get(place) {
        Some(old) if eval.builder.resolve(old.value) == cell.value => cell.dirty = old.dirty,
        Some(_) => {}
        None => make_room(eval, place),
    }
    eval.path.storage.set(cell);
}

fn make_room(eval: &mut Evaluator, slot: Place) {
    let is_full = eval.path.storage.slots().len() >= MAX_SLOTS;
    evict(eval, |place| is_full || place.overlaps(slot));
}

/// Stores the chosen slots that are dirty, and forgets all that are chosen.
pub fn evict(eval: &mut Evaluator, chosen: impl Fn(Place) -> bool) {
    if !eval.path.storage.slots().is_empty() {
        write_back(eval, &chosen);
        eval.path.storage.forget(|place| place.is_slot() && chosen(place));
    }
}

/// Stores the chosen slots that are dirty.
pub fn write_back(eval: &mut Evaluator, chosen: impl Fn(Place) -> bool) {
    let storage = &mut eval.path.storage;
    for cell in storage.to_write_back(|cell| cell.place.is_slot() && chosen(cell.place)) {
        storage.write_back(&cell, &mut eval.builder);
        storage.set(Cell { dirty: false, ..cell });
        storage.forget(|place| place == Place::SlotsWhole);
    }
}
