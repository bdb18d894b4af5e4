//! Gives the class `OutsideFrame` to the accesses of the generic code that miss the declared frame.
//!
//! After a `frame`, the guest promises that an access through any other pointer misses the frame. So an access gets the
//! class if every path to it has a declaration and its address does not derive from one, as [`FrameTaint`] finds. Which
//! accesses lie *in* the frame is known only once their offsets are constant, so the evaluator finds those.

use crate::ir::{AliasClass, FrameId, Function, Op};
use crate::specialize::{FrameReach, FrameTaint};

pub fn classify(function: &mut Function) {
    let Some(taint) = FrameTaint::new(function) else { return };
    for inst in function.insts().collect::<Vec<_>>() {
        if let Op::Load(access) | Op::Store(access) = &mut function[inst].op
            && taint.reach(inst) == FrameReach::Misses
        {
            access.class = AliasClass::OutsideFrame(FrameId::OWN);
        }
    }
}
