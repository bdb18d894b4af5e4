//! Switch lowering: a switch with few cases becomes branches, which processors predict far better than a jump through a
//! table.

use crate::ir::{Edge, Function, IntOp, Op, Terminator, TerminatorKind, ValType, Width};

/// The most tests in a chain. The default pays for all of them.
const MAX_TESTS: usize = 3;

pub fn lower_small(function: &mut Function) {
    let mut changed = false;
    for mut block in function.blocks.keys() {
        let terminator = &function[block].terminator;
        let TerminatorKind::Switch(table) = &terminator.kind else { continue };
        // The runs of entries that differ from the default: each one's start, length and edge.
        let default = table[table.len() - 1];
        let runs = table.chunk_by(|a, b| a == b).scan(0, |start, run| {
            *start += run.len() as u32;
            Some((*start - run.len() as u32, run.len() as u32, run[0]))
        });
        let mut runs: Vec<_> = runs.filter(|&(.., edge)| edge != default).take(MAX_TESTS + 1).collect();
        if runs.len() > MAX_TESTS {
            continue;
        }
        runs.sort_by_key(|&(.., edge)| terminator.edges[edge as usize].is_rare());

        let Terminator { args, edges, origin, .. } = std::mem::take(&mut function[block].terminator);
        let otherwise = edges[default as usize].clone();
        changed = true;
        for (number, &(start, len, edge)) in runs.iter().enumerate() {
            let mut apply = |op, value, constant: u32| {
                let args = [value, function.constant(ValType::I32, constant.into())];
                function.append(block, Op::Int(op, Width::W32), &args, &[ValType::I32], origin)
            };
            let condition = match (start, len) {
                (_, 1) => apply(IntOp::Eq, args[0], start),
                (0, _) => apply(IntOp::LtU, args[0], len),
                _ => {
                    let offset = apply(IntOp::Sub, args[0], start);
                    apply(IntOp::LtU, offset, len)
                }
            };
            let rest = &runs[number + 1..];
            let rare = otherwise.is_rare() && rest.iter().all(|&(.., edge)| edges[edge as usize].is_rare());
            let next = if rest.is_empty() { otherwise.clone() } else { Edge::to(function.add_block()).rare_if(rare) };
            let next_block = next.to;
            function[block].terminator =
                Terminator::new(TerminatorKind::Branch, &[condition], [edges[edge as usize].clone(), next])
                    .from(origin);
            block = next_block;
        }
        if runs.is_empty() {
            function[block].terminator = Terminator::new(TerminatorKind::Jump, &[], [otherwise.rare_if(false)]);
        }
    }
    if changed {
        function.renumber_rpo();
    }
}
