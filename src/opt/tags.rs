//! Finds the values that hold a type tag, from how the function tests them. A wrong answer only wastes a version.

use crate::ir::{Fact, Flow, Function, IntOp, Op, Table, Value, Width};

/// How a value says what type it has.
#[derive(Clone, Copy, PartialEq)]
pub enum TagKind {
    /// It is a byte.
    Small,
    /// By its upper half, as in NaN-boxing.
    Boxed,
}

/// The values that the function tests as if they were tags.
pub fn find_tags(function: &Function) -> Table<Value, Option<TagKind>> {
    let (mut small, mut boxed) = (Vec::new(), Vec::new());
    for inst in function.insts() {
        let (Op::Int(op, width), &[value, other]) = (function[inst].op, function.args(inst)) else { continue };
        match (op, width, function.as_constant(other)) {
            (IntOp::Eq | IntOp::Ne | IntOp::And, Width::W32, Some(..=0xff)) => small.push(value),
            (IntOp::ShrU | IntOp::ShrS, Width::W64, Some(32..)) => boxed.push(value),
            (_, Width::W64, Some(0x1_0000_0000..)) if op.is_test() => boxed.push(value),
            (IntOp::And, Width::W64, Some(mask)) if mask as u32 == 0 => boxed.push(value),
            _ => {}
        }
    }
    let flow = Flow::new(function);
    let is_param = |value: Value, _| function[value].op == Op::Param;
    // A counter is compared with small numbers too, but it is computed, and a tag is only copied.
    let is_computed = |&inst: &Value| !matches!(function[inst].op, Op::Load(access) if access.kind.bytes() == 1);
    let computed = flow.forward(function.insts().filter(is_computed).collect(), is_param);
    let (small, boxed) = (flow.backward(small, is_param), flow.backward(boxed, is_param));
    let kind = |value| {
        if boxed[value] { Some(TagKind::Boxed) } else { (small[value] && !computed[value]).then_some(TagKind::Small) }
    };
    small.keys().map(kind).collect()
}

/// The tag of a value, if this fact tells it.
pub fn known_tag(fact: Fact, kind: TagKind) -> Option<u64> {
    /// Stands for a value below all boxes: a float.
    const UNBOXED: u64 = u64::MAX;
    let (least, most) = fact.bounds(Width::W64);
    match kind {
        TagKind::Small => fact.constant(),
        TagKind::Boxed if least >> 32 == most >> 32 && least >> 48 != 0 => Some(least >> 32),
        TagKind::Boxed => (most < u64::MAX << 32).then_some(UNBOXED),
    }
}
