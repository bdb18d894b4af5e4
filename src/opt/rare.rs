//! Static branch prediction, with the heuristics of Ball and Larus ("Branch Prediction for Free", 1993) in their
//! simplest form: an edge is rare if it cannot avoid a `cold` mark or a trap, and another edge of its block can.

use crate::intrinsics::Intrinsic;
use crate::ir::{Function, Likelihood, Op, TerminatorKind, Value, ValueData};

pub fn mark_rare_edges(function: &mut Function) {
    mark_edges_to(function, |inst| matches!(inst.op, Op::Intrinsic(Intrinsic::Cold | Intrinsic::Leave)));
}

/// A heuristic for code that no profile has seen: a path that needs no call is the fast one.
pub fn mark_calls_rare(function: &mut Function) {
    mark_edges_to(function, |inst| matches!(inst.op, Op::Call(_)));
}

pub fn mark_edges_to(function: &mut Function, is_rare: impl Fn(&ValueData) -> bool) {
    let mut doomed = function.block_table(false);
    for block in function.blocks.keys().rev() {
        let data = &function[block];
        let is_mark = |&inst: &Value| is_rare(&function[inst]);
        let mut likely = data.terminator.edges.iter().filter(|edge| !edge.is_rare()).peekable();
        let all_doomed = likely.peek().is_some() && likely.all(|edge| doomed[edge.to]);
        doomed[block] = all_doomed || data.terminator.kind == TerminatorKind::Trap || data.insts.iter().any(is_mark);
        if !all_doomed {
            for edge in function[block].terminator.edges.iter_mut().filter(|edge| doomed[edge.to]) {
                edge.likelihood = Likelihood::Rare;
            }
        }
    }
}

/// Turns the marks that specialization left into rare edges.
pub fn apply_cold_marks(function: &mut Function) {
    const MARK: Op = Op::Intrinsic(Intrinsic::Cold);
    if function.insts().any(|inst| function[inst].op == MARK) {
        mark_rare_edges(function);
        function.retain_insts(|_, node| node.op != MARK);
    }
}
