//! Promotes the indirect calls whose callee the guest expects, where that is likely to repay the code: in a loop, or
//! anywhere in a function that is taken to be hot. Each stands behind a test of the table index, as a profile's does.
//!
//! ```text
//! v2 = rufus.expect.callee v1, 0x400            v3 = i32.eq v1, 7
//! call_indirect v0, v2                    =>    branch v3, b1, rare b2
//!                                               b1: call specialized7 v0
//!                                               b2: call_indirect v0, v1
//! ```

use super::calls::{SpeculatedTarget, promote_calls};
use crate::intrinsics::Intrinsic;
use crate::ir::{Aliases, Call, Callee, Function, Loops, Op, Value};
use crate::profile::Target;
use rustc_hash::FxHashMap;

const EXPECT: Op = Op::Intrinsic(Intrinsic::ExpectCallee);

/// Which of a function's calls are taken to run often.
#[derive(Clone, Copy, PartialEq)]
pub enum HotCalls {
    InLoops,
    All,
}

/// The addresses of the slots that a function expects its callees from.
pub fn expected_slots(function: &Function) -> impl Iterator<Item = u32> {
    function.insts().filter_map(|inst| slot_of(function, inst))
}

/// `target` gives the function that goes into a slot, if it has this type. Says whether a call was promoted.
pub fn promote_expected_calls(
    function: &mut Function,
    hot: HotCalls,
    mut target: impl FnMut(u32, u32) -> Option<Target>,
) -> bool {
    if !function.insts().any(|inst| function[inst].op == EXPECT) {
        return false;
    }
    let (loops, cold, mut targets) = (Loops::new(function), function.cold_blocks(), FxHashMap::default());
    let is_hot = |block| !cold[block] && (hot == HotCalls::All || loops.depth(block) > 0);
    for &inst in function.blocks.iter().filter(|&(block, _)| is_hot(block)).flat_map(|(_, data)| &data.insts) {
        if let Op::Call(Call { callee: Callee::Indirect { ty, table: 0 }, .. }) = function[inst].op
            && let Some(slot) = function.args(inst).last().and_then(|&index| slot_of(function, index))
        {
            targets.extend(target(slot, ty).map(|target| ((function[inst].origin, ty), target)));
        }
    }
    let mut aliases = Aliases::new(function);
    function
        .insts()
        .filter(|&inst| function[inst].op == EXPECT)
        .for_each(|inst| aliases.set(inst, function.args(inst)[0]));
    aliases.apply(function);
    function.retain_insts(|_, data| data.op != EXPECT);
    let speculated = |&target: &Target| SpeculatedTarget { target, others_are_rare: true };
    promote_calls(function, |origin, ty| targets.get(&(origin, ty)).map(speculated).into_iter().collect());
    !targets.is_empty()
}

fn slot_of(function: &Function, value: Value) -> Option<u32> {
    (function[value].op == EXPECT).then(|| function.as_constant(function.args(value)[1]))?.map(|slot| slot as u32)
}
