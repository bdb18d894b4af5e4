//! Compares the instructions that the evaluator met with those that are left.

use super::Tally;
use crate::ir::Origin;
use crate::specialize::census::{Event, InstructionKind};
use rustc_hash::{FxHashMap, FxHashSet};

pub fn tally(census: &[Event], left: &FxHashSet<Origin>) -> Vec<Tally> {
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
