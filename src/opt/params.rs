//! Redundant phi elimination: removes the block parameters that get only one value, or that and themselves (Braun et
//! al., "Simple and Efficient Construction of Static Single Assignment Form", 2013).

use crate::ir::{Aliases, Function};

/// Each sweep sees through one more level of nested loops. A parameter that is left does no harm.
const MAX_SWEEPS: usize = 32;

pub fn remove_trivial(function: &mut Function) {
    let predecessors = function.predecessors();
    let mut aliases = Aliases::new(function);
    let blocks = function.blocks.iter().skip(1);
    let mut candidates: Vec<_> =
        blocks.flat_map(|(block, data)| (0..data.params.len()).map(move |n| (block, n))).collect();
    let count = candidates.len();
    for _ in 0..MAX_SWEEPS {
        let before = candidates.len();
        candidates.retain(|&(block, number)| {
            let param = function[block].params[number];
            let args = predecessors[block]
                .iter()
                .map(|&(from, edge)| function[from].terminator.edges[edge as usize].args[number]);
            let mut others = args.map(|arg| aliases.resolve(arg)).filter(|&arg| arg != param);
            let only = others.next().filter(|&first| others.all(|arg| arg == first));
            only.inspect(|&only| aliases.set(param, only)).is_none()
        });
        if candidates.len() == before {
            break;
        }
    }
    if candidates.len() < count {
        function.retain_params(|param| !aliases.has(param));
        aliases.apply(function);
    }
}
