//! Block versions. Edges that know different tags go to different copies of a block, so that what a fast path has
//! checked is not lost where it meets a slow one.

use super::generic::Generic;
use super::hints::LoopPlan;
use super::state::{Place, State};
use crate::ir::{Block, Builder, Fact, Flow, Function, IntOp, Op, Table, Value, Width};

/// How a value says what type it has.
#[derive(Clone, Copy, PartialEq)]
pub enum TagKind {
    /// It is a byte.
    Small,
    /// By its upper half, as in NaN-boxing.
    Boxed,
}

/// The tags that are known on entry to a block, each with the value or slot that has it, in order.
pub type Tags = Vec<(u32, u64)>;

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

fn tag(fact: Fact, kind: TagKind) -> Option<u64> {
    /// Stands for a value below all boxes: a float.
    const UNBOXED: u64 = u64::MAX;
    let (least, most) = fact.bounds(Width::W64);
    match kind {
        TagKind::Small => fact.constant(),
        TagKind::Boxed if least >> 32 == most >> 32 && least >> 48 != 0 => Some(least >> 32),
        TagKind::Boxed => (most < u64::MAX << 32).then_some(UNBOXED),
    }
}

pub fn tags(state: &State, generic: &Generic, hints: &LoopPlan, block: Block, residual: &Builder) -> Tags {
    let values = (0..).zip(generic.entry_values(block).zip(&state.values));
    let values = values.filter_map(|(position, (value, &abs))| Some((position, abs, hints.tags[value]?)));
    let slots = state.storage.slots().iter().filter(|cell| hints.is_live(block, cell.place)).filter_map(|cell| {
        let Place::Slot { offset, bytes } = cell.place else { return None };
        let kind = if bytes == 1 { Some(TagKind::Small) } else { hints.is_boxed(cell.place).then_some(TagKind::Boxed) };
        Some((state.values.len() as u32 + offset, cell.value, kind?))
    });
    values
        .chain(slots)
        .filter_map(|(holder, abs, kind)| Some((holder, tag(state.fact(abs, residual), kind)?)))
        .collect()
}

/// With no profile, the likeliest mix of types is the most uniform one. Such edges get their versions first.
pub fn oddness(tags: &Tags) -> (usize, std::cmp::Reverse<usize>) {
    let mut kinds: Vec<u64> = tags.iter().map(|&(_, tag)| tag).collect();
    kinds.sort_unstable();
    kinds.dedup();
    (kinds.len(), std::cmp::Reverse(tags.len()))
}

/// The version for an edge: its own while there is room for one beside the catch-all, else the closest that assumes
/// nothing false, else the catch-all.
pub fn choose<'a>(tags: Tags, existing: impl Iterator<Item = &'a Tags> + Clone, most: usize) -> Option<Tags> {
    if existing.clone().count() + 1 < most && !tags.is_empty() {
        return Some(tags);
    }
    let fitting = existing.filter(|version| version.iter().all(|tag| tags.binary_search(tag).is_ok()));
    fitting.max_by_key(|version| version.len()).cloned()
}
