//! Lowers guards and side exits to branches and calls.
//!
//! ```text
//! guard f7 v3, v0, v1              branch v3, b1, rare b2
//! ..                         =>  b1: ..
//!                                b2: v9 = call f7 v0, v1; return v9
//! ```
//!
//! Until then a guard is one instruction, so that a check costs no block, and the evaluator drops one that must pass.
//! Guards with the same exit and state share their exit block.

use crate::ir::{Block, BlockData, Call, Edge, Function, Op, SideExit, Terminator, TerminatorKind, ValueData, Values};
use rustc_hash::FxHashMap;

pub fn lower(function: &mut Function) -> bool {
    let blocks = function.blocks.len();
    let changed = lower_from(function, Block::ENTRY, None);
    if function.blocks.len() > blocks {
        function.renumber_rpo();
    }
    changed
}

/// Lowers those in the blocks from `first` on. The results of an exit go to the block `next`, or are returned.
pub fn lower_from(function: &mut Function, first: Block, next: Option<Block>) -> bool {
    let mut exits = FxHashMap::default();
    for block in function.blocks.keys().skip(first.as_u32() as usize) {
        if function[block].insts.iter().any(|&inst| matches!(function[inst].op, Op::Guard(_))) {
            split_at_guards(function, block, &mut exits);
        }
    }
    let mut changed = false;
    for block in function.blocks.keys().skip(first.as_u32() as usize) {
        if let TerminatorKind::SideExit(exit) = function[block].terminator.kind {
            call_exit(function, block, exit, next);
            changed = true;
        }
    }
    changed
}

/// The values of a state dominate each guard that has them, and so the exit block that those share.
fn split_at_guards(function: &mut Function, mut block: Block, exits: &mut FxHashMap<(SideExit, Values), Block>) {
    let (insts, terminator) =
        (std::mem::take(&mut function[block].insts), std::mem::take(&mut function[block].terminator));
    for inst in insts {
        let ValueData { op: Op::Guard(exit), origin, .. } = function[inst] else {
            function[block].insts.push(inst);
            continue;
        };
        let (condition, state) = (function.args(inst)[0], Values::from(&function.args(inst)[1..]));
        let failed = *exits.entry((exit, state)).or_insert_with_key(|(_, state)| {
            let terminator = Terminator::new(TerminatorKind::SideExit(exit), state, []).from(origin);
            function.blocks.push(BlockData { terminator, ..BlockData::default() })
        });
        let passed = function.add_block();
        let edges = [Edge::to(passed), Edge::to(failed).rare()];
        function[block].terminator = Terminator::new(TerminatorKind::Branch, &[condition], edges).from(origin);
        block = passed;
    }
    function[block].terminator = terminator;
}

fn call_exit(function: &mut Function, block: Block, exit: SideExit, next: Option<Block>) {
    let Terminator { args, origin, .. } = std::mem::take(&mut function[block].terminator);
    let tail = exit.tail && next.is_none();
    let types = match next {
        Some(next) => function.types_of(&function[next].params).collect(),
        None if tail => Vec::new(),
        None => function.results.clone(),
    };
    let call = function.append(block, Op::Call(Call { tail, ..Call::of(exit.callee) }), &args, &types, origin);
    let results: Values = function.results_of(call).collect();
    let terminator = match next {
        Some(next) => Terminator::jump(next, results),
        None => Terminator::new(if tail { TerminatorKind::NoReturn } else { TerminatorKind::Return }, &results, []),
    };
    function[block].terminator = terminator.from(origin);
}
