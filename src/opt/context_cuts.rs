//! Ends a block after each call of a context intrinsic. The baseline compiler's stencils start and end there.
//!
//! A value that is live at such a *cut* needs a local in every function. So what is computed from one value and
//! constants before most cuts is computed again at each use. The originals are left dead.

use crate::intrinsics::Intrinsics;
use crate::ir::{Block, Dominators, Function, IntOp, Op, Table, TerminatorKind, Value, Values};

/// The most operators that one use repeats.
const MAX_CHAIN: u8 = 3;

pub fn is_context_cut(function: &Function, inst: Value) -> bool {
    matches!(function[inst].op, Op::Intrinsic(intrinsic) if Intrinsics::CONTEXTS.contains(intrinsic))
}

pub fn cut_at_contexts(function: &mut Function) {
    for block in function.blocks.keys() {
        for position in (0..function[block].insts.len()).rev() {
            if is_context_cut(function, function[block].insts[position]) {
                function.split_block(block, position + 1);
            }
        }
    }
    function.renumber_rpo();
    rematerialize(function);
}

fn rematerialize(function: &mut Function) {
    let (dominators, mut cuts_below) = (Dominators::new(function), function.block_table(0));
    for (block, data) in function.blocks.iter().rev() {
        cuts_below[block] += usize::from(data.insts.last().is_some_and(|&inst| is_context_cut(function, inst)));
        if block != Block::ENTRY {
            cuts_below[dominators.parent(block)] += cuts_below[block];
        }
    }
    // A value is marked only after its own block, where it needs no copy.
    let mut is_cheap = function.value_table(false);
    for block in function.blocks.keys() {
        let mut terminator = std::mem::take(&mut function[block].terminator);
        let insts = std::mem::take(&mut function[block].insts);
        for &inst in &insts {
            for number in 0..function.args(inst).len() {
                let arg = function.args(inst)[number];
                function.args_mut(inst)[number] = copy(function, block, arg, &is_cheap, MAX_CHAIN);
            }
            function[block].insts.push(inst);
        }
        // A call that has handlers must stay last.
        if !matches!(terminator.kind, TerminatorKind::Try(_)) {
            terminator.uses_mut().for_each(|arg| *arg = copy(function, block, *arg, &is_cheap, MAX_CHAIN));
        }
        function[block].terminator = terminator;
        for &inst in insts.iter().filter(|_| 2 * cuts_below[block] > cuts_below[Block::ENTRY]) {
            is_cheap[inst] = matches!(function[inst].op, Op::Int(IntOp::Add | IntOp::And | IntOp::Or, _))
                && function.is_constant(function.args(inst)[1]);
        }
    }
}

fn copy(function: &mut Function, block: Block, value: Value, is_cheap: &Table<Value, bool>, chain: u8) -> Value {
    if chain == 0 || is_cheap.get(value) != Some(&true) {
        return value;
    }
    let (data, mut args) = (function[value], Values::from(function.args(value)));
    args[0] = copy(function, block, args[0], is_cheap, chain - 1);
    function.append(block, data.op, &args, &[data.ty], data.origin)
}
