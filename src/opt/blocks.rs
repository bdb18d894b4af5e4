//! Leads edges past empty blocks, and joins a block to its only predecessor.

use crate::ir::{Aliases, Edge, ExitKind, Function, Table, Value};

/// Says whether a branch went away, which may leave its condition dead.
pub fn simplify(function: &mut Function) -> bool {
    let lost_branch = skip_empty(function);
    function.sort();
    join(function);
    lost_branch
}

/// Goes backwards, so that the block an edge leads to has been simplified already.
fn skip_empty(function: &mut Function) -> bool {
    let mut lost_branch = false;
    for block in function.blocks.keys().rev() {
        let mut exit = std::mem::take(&mut function[block].exit);
        for edge in exit.edges.iter_mut().filter(|edge| edge.to > block) {
            let next = &function[edge.to];
            if next.params.is_empty() && next.insts.is_empty() && next.exit.kind == ExitKind::Jump {
                *edge = Edge { rare: edge.rare, ..next.exit.edges[0].clone() };
            }
        }
        let is_choice = matches!(exit.kind, ExitKind::Branch | ExitKind::Switch(_));
        if is_choice && exit.edges.iter().all(|edge| (edge.to, &edge.args) == (exit.edges[0].to, &exit.edges[0].args)) {
            exit.edges.truncate(1);
            exit.args.clear();
            (exit.kind, exit.edges[0].rare, lost_branch) = (ExitKind::Jump, false, true);
        }
        function[block].exit = exit;
    }
    lost_branch
}

pub fn join(function: &mut Function) {
    let counts: Table<_, u32> = function.predecessor_counts();
    let mut replaced: Vec<(Value, Value)> = Vec::new();
    for block in function.blocks.keys() {
        while function[block].exit.kind == ExitKind::Jump && counts[function[block].exit.edges[0].to] == 1 {
            let Edge { to, args, .. } = function[block].exit.edges.remove(0);
            let mut next = std::mem::take(&mut function[to]);
            replaced.extend(next.params.into_iter().zip(args));
            function[block].insts.append(&mut next.insts);
            function[block].exit = next.exit;
        }
    }
    if !replaced.is_empty() {
        let mut aliases = Aliases::new(function);
        replaced.into_iter().for_each(|(param, arg)| aliases.set(param, arg));
        aliases.apply(function);
    }
    function.sort();
}
