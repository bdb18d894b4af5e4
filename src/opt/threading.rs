//! Jump threading: an edge that passes a constant to a block that only branches on it goes straight on.

use crate::ir::{Block, Edge, Function, Op, Table, TerminatorKind, Value, fold};

pub fn thread_jumps(function: &mut Function) -> bool {
    let is_short = |block: &crate::ir::BlockData| {
        !block.params.is_empty()
            && block.insts.len() <= 1
            && matches!(block.terminator.kind, TerminatorKind::Branch | TerminatorKind::Switch(_))
    };
    if !function.blocks.values().skip(1).any(is_short) {
        return false;
    }
    let (uses, predecessors) = (function.use_counts(), function.predecessors());
    // Going past a loop's header would give the loop a second entry.
    let is_header = |block: Block| predecessors[block].iter().any(|&(from, _)| from >= block);
    let can_skip =
        |&block: &Block| !is_header(block) && is_short(&function[block]) && keeps_to_itself(function, block, &uses);
    // Threading changes the counts of uses, so all blocks are chosen first.
    let (skippable, mut changed): (Vec<Block>, _) = (function.blocks.keys().rev().filter(can_skip).collect(), false);
    for block in skippable {
        for &(from, number) in &predecessors[block] {
            if let Some(edge) = shortcut(function, &function[from].terminator.edges[number as usize]) {
                function[from].terminator.edges[number as usize] = edge;
                changed = true;
            }
        }
    }
    if changed {
        function.renumber_rpo();
    }
    changed
}

/// Whether no other block uses what this one defines, so that it need not dominate anything.
fn keeps_to_itself(function: &Function, block: Block, uses: &Table<Value, u32>) -> bool {
    let data = &function[block];
    let own_uses = data.insts.iter().flat_map(|&inst| function.args(inst)).copied().chain(data.terminator.uses());
    let own_uses = own_uses.filter(|value| data.params.contains(value)).count() as u32;
    own_uses == data.params.iter().map(|&param| uses[param]).sum::<u32>()
        && data.insts.iter().all(|&inst| uses[inst] == 1 && data.terminator.args[0] == inst)
}

/// The edge keeps its own likelihood: the branch that it skips was rare or likely over all its edges together.
fn shortcut(function: &Function, edge: &Edge) -> Option<Edge> {
    let block = &function[edge.to];
    let passed = |value: Value| block.params.iter().position(|&param| param == value).map_or(value, |n| edge.args[n]);
    let constant = |value: &Value| function.as_constant(passed(*value));
    let selector = match block.insts[..] {
        [inst] if matches!(function[inst].op, Op::Int(..)) => fold::fold(
            function[inst].op,
            constant(function.args(inst).first()?)?,
            constant(function.args(inst).last()?)?,
        )?,
        [] => constant(&block.terminator.args[0])?,
        _ => return None,
    };
    let taken = &block.terminator.edges[block.terminator.choose(selector)];
    Some(Edge { to: taken.to, args: taken.args.iter().map(|&arg| passed(arg)).collect(), likelihood: edge.likelihood })
}
