//! Compares the instructions that the evaluator met with those that are left.

use super::{InstructionKind, Tally};
use crate::ir::{Function, Origin};
use crate::specialize::Event;
use rustc_hash::{FxHashMap, FxHashSet};

/// `function` is optimized, and nothing has been outlined from it yet.
pub fn tally(census: &[Event], function: &Function) -> Vec<Tally> {
    let branches =
        function.blocks.values().filter(|block| block.terminator.edges.len() > 1).map(|block| block.terminator.origin);
    let left: FxHashSet<Origin> = function.insts().map(|inst| function[inst].origin).chain(branches).collect();
    // Paths that fork within a context meet an instruction more than once.
    let mut met = FxHashMap::<Origin, (InstructionKind, bool)>::default();
    for event in census {
        met.entry(event.origin).or_insert((event.kind, true)).1 &= event.folded;
    }
    let mut tallies = vec![Tally::default(); InstructionKind::ALL.len()];
    for (origin, (kind, folded)) in met {
        let tally = &mut tallies[kind as usize];
        match (folded, left.contains(&origin)) {
            (true, _) => tally.folded += 1,
            (false, true) => tally.left += 1,
            (false, false) => tally.elided += 1,
        }
    }
    tallies
}
