//! CFG simplification: leads edges past empty blocks, drops a branch whose edges all agree, and merges a block into its
//! only predecessor.

use crate::ir::{Aliases, Block, Edge, Function, Likelihood, Table, TerminatorKind, Value};

/// Says whether a branch went away, which may leave its condition dead.
pub fn simplify(function: &mut Function) -> bool {
    let lost_branch = skip_empty(function);
    join(function);
    lost_branch
}

/// Goes backwards, so that the block an edge leads to has been simplified already. A loop's header stays, or the
/// blocks would be out of order.
fn skip_empty(function: &mut Function) -> bool {
    let (mut lost_branch, mut is_header) = (false, function.block_table(false));
    for block in function.blocks.keys().rev() {
        let mut terminator = std::mem::take(&mut function[block].terminator);
        terminator.successors().for_each(|to| is_header[to] |= to <= block);
        for edge in terminator.edges.iter_mut().filter(|edge| !is_header[edge.to]) {
            let next = &function[edge.to];
            if next.params.is_empty() && next.insts.is_empty() && next.terminator.kind == TerminatorKind::Jump {
                *edge = Edge { likelihood: edge.likelihood, ..next.terminator.edges[0].clone() };
            }
        }
        let is_choice = matches!(terminator.kind, TerminatorKind::Branch | TerminatorKind::Switch(_));
        if is_choice
            && terminator
                .edges
                .iter()
                .all(|edge| (edge.to, &edge.args) == (terminator.edges[0].to, &terminator.edges[0].args))
        {
            terminator.edges.truncate(1);
            terminator.args.clear();
            terminator.edges[0].likelihood = Likelihood::Likely;
            (terminator.kind, lost_branch) = (TerminatorKind::Jump, true);
        }
        function[block].terminator = terminator;
    }
    lost_branch
}

/// Also drops the blocks that have become unreachable. The others must be in order.
pub fn join(function: &mut Function) {
    let mut ways_in: Table<Block, u32> = function.block_table(0);
    ways_in[Block::ENTRY] = 1;
    for (block, data) in &function.blocks {
        if ways_in[block] > 0 {
            data.terminator.successors().for_each(|to| ways_in[to] += 1);
        }
    }
    let mut replaced: Vec<(Value, Value)> = Vec::new();
    for block in function.blocks.keys() {
        while ways_in[block] > 0
            && function[block].terminator.kind == TerminatorKind::Jump
            && ways_in[function[block].terminator.edges[0].to] == 1
        {
            let Edge { to, args, .. } = function[block].terminator.edges.remove(0);
            let next = std::mem::take(&mut function[to]);
            replaced.extend(next.params.into_iter().zip(args));
            function[block].insts.extend_from_slice(&next.insts);
            (function[block].terminator, ways_in[to]) = (next.terminator, 0);
        }
    }
    function.retain_blocks(&ways_in.values().map(|&ways| ways > 0).collect());
    if !replaced.is_empty() {
        let mut aliases = Aliases::new(function);
        replaced.into_iter().for_each(|(param, arg)| aliases.set(param, arg));
        aliases.apply(function);
    }
}
