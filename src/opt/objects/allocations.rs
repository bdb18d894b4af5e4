//! Fuses the guest's marked calls of its allocator with their marks, so that nothing inlines them or fears their
//! effects.
//!
//! ```text
//! v1 = call f4 v0, 16                        v2 = allocate f4 16, v0, 16
//! v2 = rufus.allocation v1, 16         =>
//! v3 = rufus.deallocation v2
//! call f5 v0, v3                             deallocate f5 v2, v0, v2
//! ```
//!
//! A mark that has no direct call beside it in its block stays, and the partial evaluator warns of it.

use crate::intrinsics::Intrinsic;
use crate::ir::{Aliases, Call, Callee, Function, Op, TerminatorKind, Value, Values};
use rustc_hash::FxHashSet;

pub fn fuse(function: &mut Function) -> bool {
    let is_mark =
        |inst: Value| matches!(function[inst].op, Op::Intrinsic(Intrinsic::Allocation | Intrinsic::Deallocation));
    if !function.insts().any(is_mark) {
        return false;
    }
    let (mut aliases, mut fused) = (Aliases::new(function), FxHashSet::default());
    for block in function.blocks.keys() {
        let mut insts = function[block].insts.to_vec();
        // A call that has handlers must stay one.
        insts.pop_if(|_| matches!(function[block].terminator.kind, TerminatorKind::Try(_)));
        for (position, &inst) in insts.iter().enumerate() {
            let Op::Call(Call { callee: Callee::Direct(callee), tail: false, .. }) = function[inst].op else {
                continue;
            };
            let found = allocation_mark(function, inst, &insts[position + 1..])
                .map(|mark| (mark, Op::Allocate { callee }, function.args(mark)[1]))
                .or_else(|| {
                    let mark = deallocation_mark(function, inst)?;
                    Some((mark, Op::Deallocate { callee }, function.args(mark)[0]))
                });
            let Some((mark, op, first)) = found else { continue };
            let args: Values = [first].into_iter().chain(function.args(inst).iter().copied()).collect();
            function[inst].op = op;
            function.set_args(inst, &args);
            aliases.set(mark, function.args(mark)[0]);
            fused.insert(mark);
        }
    }
    aliases.apply(function);
    function.retain_insts(|inst, _| !fused.contains(&inst));
    true
}

/// The size becomes an operand of the call, so it must not be computed after that.
fn allocation_mark(function: &Function, call: Value, later: &[Value]) -> Option<Value> {
    let position = later.iter().position(|&inst| !matches!(function[inst].op, Op::Int(..) | Op::Convert(_)))?;
    let mark = later[position];
    let (Op::Intrinsic(Intrinsic::Allocation), &[object, size]) = (function[mark].op, function.args(mark)) else {
        return None;
    };
    let is_size_ready = size != call && !later[..position].contains(&size);
    (object == call && function[call].results == 1 && is_size_ready).then_some(mark)
}

fn deallocation_mark(function: &Function, call: Value) -> Option<Value> {
    let is_mark = |arg: &Value| function[*arg].op == Op::Intrinsic(Intrinsic::Deallocation);
    function.args(call).iter().copied().find(is_mark).filter(|_| function[call].results == 0)
}
