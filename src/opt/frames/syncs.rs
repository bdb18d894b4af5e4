//! Finds where the guest may reach its frame through another pointer: between two `SyncFrame`s, with no access to a
//! slot in between. A slot that was loaded early there would go stale.

use super::Slots;
use crate::ir::{Block, BlockData, ExternName, Function, Op, Table, TerminatorKind, Value};

#[derive(Clone, Copy, PartialEq)]
enum Event {
    Access,
    Sync,
    /// A way into generic code, which may hold the second sync.
    Exit,
}

/// The blocks that may start in such a place: one analysis runs forward from the syncs, and one backward.
pub fn between_syncs(function: &Function, slots: &Slots) -> Table<Block, bool> {
    let mut after = function.block_table(false);
    if !function.insts().any(|inst| function[inst].op == Op::SyncFrame) {
        return after;
    }
    let event = |&inst: &Value| match function[inst].op {
        Op::Load(access) | Op::Store(access) if slots.covers(access) => Some(Event::Access),
        Op::SyncFrame => Some(Event::Sync),
        Op::Guard(_) => Some(Event::Exit),
        Op::Call(call) if let Some(ExternName::Continuation(_)) = call.callee.extern_name(function) => {
            Some(Event::Exit)
        }
        _ => None,
    };

    let last = |block: &BlockData| block.insts.iter().rev().filter_map(event).find(|&event| event != Event::Exit);
    let last: Table<Block, Option<Event>> = function.blocks.values().map(last).collect();
    let mut work: Vec<Block> = last.keys().filter(|&block| last[block] == Some(Event::Sync)).collect();
    while let Some(block) = work.pop() {
        let reached = function[block].terminator.successors().filter(|&to| !std::mem::replace(&mut after[to], true));
        work.extend(reached.filter(|&to| last[to].is_none()));
    }

    let exit = |block: &BlockData| matches!(block.terminator.kind, TerminatorKind::SideExit(_)).then_some(Event::Exit);
    let first = |block: &BlockData| block.insts.iter().find_map(event).or(exit(block));
    let first: Table<Block, Option<Event>> = function.blocks.values().map(first).collect();
    let (mut before, predecessors) = (function.block_table(false), function.predecessors());
    work.extend(first.keys().filter(|&block| matches!(first[block], Some(Event::Sync | Event::Exit))));
    while let Some(block) = work.pop() {
        if !std::mem::replace(&mut before[block], true) {
            work.extend(predecessors[block].iter().map(|&(from, _)| from).filter(|&from| first[from].is_none()));
        }
    }
    function.blocks.keys().map(|block| after[block] && before[block]).collect()
}
