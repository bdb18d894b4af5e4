//! The frames of inlined calls. Where a callee's frame lies at a constant distance from its caller's, the slots that
//! are held stay held, and only their offsets change:
//!
//! ```text
//! caller's offsets    0       16      32      48
//!                     shared  local   callee  argument
//! callee's offsets            -16     0       16      32      48
//!                     evicted                                 callee's own
//! ```
//!
//! So arguments and results pass as values, and the caller's locals stay in locals. That needs the caller's promise
//! that a slot is not *shared*, since a callee's promise is only about its own frame.

use super::cache;
use crate::ir::{AbstractValue, Access, AliasClass, Frame, FrameId, Function, Op};
use crate::specialize::eval::{Cell, Evaluator, Place};
use std::collections::BTreeMap;
use std::rc::Rc;

/// The largest distance between two frames whose slots are held together, and the largest offset of such a slot.
const MAX_DISTANCE: u32 = 1 << 24;

pub struct Nesting {
    /// For each frame whose guest says so, the most bytes that are shared.
    shared: BTreeMap<FrameId, u32>,
}

impl Nesting {
    pub fn new(function: &Function) -> Self {
        let mut shared = BTreeMap::new();
        for inst in function.insts().filter(|_| function.last_frame != FrameId::OWN) {
            if let Op::LiveSlots(slots) = function[inst].op {
                shared.entry(slots.frame).and_modify(|most| *most = slots.shared.max(*most)).or_insert(slots.shared);
            }
        }
        Self { shared }
    }

    /// Whether another activation may see this slot as a field.
    pub fn is_shared(&self, access: Access) -> bool {
        matches!(access.class, AliasClass::InFrame(id) if self.shared.get(&id).is_some_and(|&end| access.offset < end))
    }

    /// At a declaration.
    pub fn declare(&self, eval: &mut Evaluator, base: AbstractValue, new: Frame) {
        if eval.has_frame(base, new) {
            return;
        }
        let (old_base, old) = eval.path.storage.frame().unwrap_or((base, Frame::EMPTY));
        let is_near = |distance: &i32| {
            distance.unsigned_abs() < MAX_DISTANCE
                && old.slot_size == new.slot_size
                && distance.unsigned_abs().is_multiple_of(new.slot_size)
        };
        match base.minus(old_base).map(|distance| distance as i32).filter(is_near) {
            Some(distance) => {
                cache::evict(eval, |slot| !self.survives(slot, old, new, distance));
                shift_slots(eval, distance);
            }
            None => cache::evict(eval, |_| true),
        }
        eval.set_frame(base, new);
    }

    /// Whether a slot may stay held when the frame changes to one that starts `distance` bytes on.
    fn survives(&self, slot: Place, old: Frame, new: Frame, distance: i32) -> bool {
        let slot = slot.range();
        let (is_below, is_above) = (slot.start < distance, slot.end > distance + new.size as i32);
        if !is_below && !is_above {
            return true;
        }
        // A callee's frame has a greater identity than its caller's.
        let is_a_callers = if new.id > old.id {
            self.shared.get(&old.id).is_some_and(|&shared| slot.end <= 0 || slot.start >= shared as i32)
        } else {
            // The frames of the calls that have ended lie on the side that the old one is on.
            let is_inherited = slot.end <= 0 || slot.start >= old.size as i32;
            is_inherited && if is_below { distance < 0 } else { distance > 0 }
        };
        is_a_callers && (slot.start - distance).unsigned_abs() < MAX_DISTANCE
    }
}

fn shift_slots(eval: &mut Evaluator, distance: i32) {
    let shifted = |&cell: &Cell| match cell.place {
        Place::Slot { offset, bytes } => Cell { place: Place::Slot { offset: offset - distance, bytes }, ..cell },
        _ => cell,
    };
    eval.path.storage.cells = Rc::new(eval.path.storage.cells.iter().map(shifted).collect());
}
