//! The declared frame: its declaration, and remarks on the accesses that keep it out of locals.

use crate::config::Mechanism;
use crate::ir::{AbstractValue, AliasClass, Builder, Frame, FrameId, IntOp, LiveSlots, Op, Value};
use crate::specialize::eval::Evaluator;
use crate::specialize::observer::{MAX_FRAME, Observer, Remark, UnusedPromise};
use crate::specialize::{FrameReach, Generic};

/// The `frame` intrinsic. A declaration that cannot be used still ends the frame before it.
pub fn declare(observer: &mut Observer, eval: &mut Evaluator, [base, slots, slot_size]: [AbstractValue; 3]) {
    let unused = match (slots.as_constant(), slot_size.as_constant()) {
        (Some(slots), Some(slot_size)) => match slots * slot_size {
            size @ ..=MAX_FRAME => {
                let frame = Frame { id: FrameId::OWN, size: size as u32, slot_size: slot_size.max(1) as u32 };
                return eval.declare_frame(base, frame);
            }
            size => UnusedPromise::LargeFrame(size),
        },
        (None, _) => UnusedPromise::FrameSize(slots),
        (_, None) => UnusedPromise::FrameSize(slot_size),
    };
    observer.remark(eval, Remark::Unused(unused));
    eval.end_frame();
}

/// The `frame.live` intrinsic. A count that is not constant stands for the whole frame.
pub fn mark_live(eval: &mut Evaluator, counts: [AbstractValue; 2]) {
    let Some((_, Frame { id, size, slot_size })) = eval.path.storage.frame() else { return };
    let bytes = |count: u64| (count * u64::from(slot_size)).min(size.into()) as u32;
    let [live, shared] = counts.map(|count| count.as_constant().map_or(size, bytes));
    let live = if eval.config.uses(Mechanism::DeadSlots) { live } else { size };
    eval.mark_live_slots(LiveSlots { frame: id, live, shared });
}

/// Before a call that may be inlined later: says where the frame is, so that the callee's returns can declare it again.
pub fn restate(eval: &mut Evaluator) {
    if let Some((base, frame)) = eval.path.storage.frame() {
        let base = eval.builder.value(base);
        eval.builder.inst(Op::DeclareFrame(frame), &[base], &[]);
    }
}

/// After a generic load or store that has no alias class. The guest expects the frame to go to memory at a run-time
/// offset into it, after a `frame.sync`, in a callee and on a cold path, so those earn no remark.
pub fn observe_access(observer: &mut Observer, eval: &mut Evaluator, generic: &Generic, inst: Value) {
    let Some(taint) = generic.frame_taint() else { return };
    if eval.path.cold || !eval.config.promotes_frames() || !taint.follows_use(inst) {
        return;
    }
    let Some(address) = unclassified_address(&eval.builder) else { return };
    let unused = match (eval.path.storage.frame(), taint.reach(inst)) {
        (None, FrameReach::Derived | FrameReach::Spilled) => UnusedPromise::NoFrame,
        (Some((_, Frame { size: 0, .. })), FrameReach::Derived) => UnusedPromise::EndedFrame,
        (Some(_), FrameReach::Derived) if is_masked(&eval.builder, address) => UnusedPromise::MaskedFrame,
        (Some((base, frame)), FrameReach::Spilled | FrameReach::Undeclared)
            if frame.size > 0 && !is_indexed_from(&eval.builder, address, base, frame) =>
        {
            UnusedPromise::Eviction(inst)
        }
        _ => return,
    };
    observer.remark(eval, Remark::Unused(unused));
}

/// If the current instruction has left a load or store with no alias class, its address.
fn unclassified_address(builder: &Builder) -> Option<AbstractValue> {
    let function = &builder.function;
    let &last = function[builder.block].insts.last().filter(|&&last| function[last].origin == builder.origin)?;
    matches!(function[last].op, Op::Load(access) | Op::Store(access) if access.class == AliasClass::Any)
        .then(|| builder.abstract_value(function.args(last)[0]))
}

/// Whether an address is the sum of the frame's `base`, a constant and a run-time value.
fn is_indexed_from(builder: &Builder, address: AbstractValue, base: AbstractValue, frame: Frame) -> bool {
    if let Some(start) = base.as_constant() {
        return address.offset.wrapping_sub(start) < frame.size.into();
    }
    let function = &builder.function;
    address.base != Value::NONE
        && matches!(function[address.base].op, Op::Int(IntOp::Add, _))
        && function.args(address.base).iter().any(|&arg| builder.abstract_value(arg).minus(base).is_some())
}

/// Whether an address is a constant distance from a value that has had bits cleared or flipped.
fn is_masked(builder: &Builder, address: AbstractValue) -> bool {
    address.base != Value::NONE && matches!(builder.function[address.base].op, Op::Int(IntOp::And | IntOp::Xor, _))
}
