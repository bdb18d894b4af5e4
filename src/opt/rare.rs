//! Finds the rare edges: those that cannot avoid a `cold` or a trap, where another edge of their block can.

use crate::intrinsics::Intrinsic;
use crate::ir::{ExitKind, Function, Op, Value};

pub fn mark_rare_edges(function: &mut Function) {
    let mut doomed = function.block_table(false);
    for block in function.blocks.keys().rev() {
        let data = &function[block];
        let is_mark = |&inst: &Value| matches!(function[inst].op, Op::Intrinsic(Intrinsic::Cold | Intrinsic::Leave));
        let mut likely = data.exit.edges.iter().filter(|edge| !edge.rare).peekable();
        let all_doomed = likely.peek().is_some() && likely.all(|edge| doomed[edge.to]);
        doomed[block] = all_doomed || data.exit.kind == ExitKind::Trap || data.insts.iter().any(is_mark);
        if !all_doomed {
            function[block].exit.edges.iter_mut().for_each(|edge| edge.rare |= doomed[edge.to]);
        }
    }
}
