//! Liveness analysis by path exploration: from each use of a value, walk backwards to its definition and mark it live
//! in the blocks on the way. No fixpoint is needed, and the work is proportional to the size of the live sets.
//!
//! See Brandner, Boissinot, Darte, Dupont de Dinechin and Rastello, "Computing Liveness Sets for SSA-Form Programs",
//! 2011.

use super::{Block, Function, Predecessors, Value};
use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::util::groups::Groups;

/// The values that are live into each block, in increasing order. A block's own parameters are not included, nor are
/// constants. `function` must be in reverse postorder.
pub fn live_in(function: &Function, predecessors: &Predecessors, meter: &mut Meter) -> Attempt<Groups<Value>> {
    // In reverse postorder, a definition comes before its uses.
    let mut home = function.value_table(Block::NONE);
    let mut uses = Vec::new();
    for (block, data) in &function.blocks {
        data.params.iter().for_each(|&param| home[param] = block);
        for &inst in &data.insts {
            function.results_of(inst).for_each(|result| home[result] = block);
        }
        let mut note = |value: Value| {
            if home[value] != block && home[value] != Block::NONE {
                uses.push((value, block));
            }
        };
        data.insts.iter().flat_map(|&inst| function.args(inst)).for_each(|&arg| note(arg));
        data.terminator.uses().for_each(note);
    }
    uses.sort_unstable();

    let mut last_marked = function.block_table(Value::NONE);
    let (mut live, mut work) = (Vec::new(), Vec::new());
    for (value, user) in uses {
        let before = live.len();
        work.push(user);
        while let Some(block) = work.pop() {
            if block != home[value] && std::mem::replace(&mut last_marked[block], value) != value {
                live.push((block, value));
                work.extend(predecessors[block].iter().map(|&(from, _)| from));
            }
        }
        meter.spend(2 * (live.len() - before))?;
    }
    Ok(Groups::new(function.blocks.len(), &live))
}
