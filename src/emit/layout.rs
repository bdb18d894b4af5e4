//! Code layout: chooses the polarity of each conditional branch, so that the engine makes the likely successor fall
//! through. Branch hints cannot do that alone, because wasmtime ignores them by default.
//!
//! Cranelift, as of wasmtime 48, orders machine code by the control-flow graph, wherever the code stands in the Wasm:
//!
//! 1. Blocks are in the reverse postorder of a depth-first search that visits the *taken* successor first: the target
//!    of a `br_if`, or the first arm of an `if`. So the taken successor, with all that the search finds from it, lands
//!    behind the code that only the other successor leads to.
//! 2. The moves of a critical edge land directly behind its branch, and the other successor has to jump over them.
//! 3. A block that ends in a trap lands at the end of the function, and so do the critical edges to it.
//!
//! By rule 1, a rare edge or a loop exit must be the taken one. It must also be found before the search finishes the
//! likely code that follows, so the way to it is the taken one too. Here `C` is cold, and does not rejoin:
//!
//! ```text
//! A -> B, M      A takes M, B takes C:  A B C M      B jumps over C
//! B -> C, M      A takes B, B takes C:  A B M C      B falls through
//! ```
//!
//! Cold code that rejoins lands before the join, whatever the polarity. By rule 2, a critical edge that leaves the
//! likely code is split: `if br end` in place of `br_if` gives its moves a block that rule 1 places. Splits
//! have a budget, which goes to the deepest loops first.

use super::blocks::{EncodedBlock, EncodedBlocks, End};
use crate::util::graph::{Dominators, Graph, Loops};

/// Of two equally likely successors, one is taken for speed only if it dominates at most this many encoded blocks. It
/// becomes an arm of an `if`, so this bounds the nesting that is added, and keeps most branch depths to one byte.
pub const MAX_ARM: u32 = 100;

/// A function may split one edge for each this many bytes of its code. A split takes 3 bytes, so they add about 1%.
/// With no limit they add 2 to 4% to Lua's code.
const BYTES_PER_SPLIT: usize = 300;

/// How a conditional branch should be written.
#[derive(Clone, Copy)]
pub struct Polarity {
    /// Which of the two targets is the taken one.
    pub taken: usize,
    /// Whether the taken edge needs a block of its own.
    pub split: bool,
}

/// What is known of an encoded block. Only edges from blocks that are not cold count, except in `predecessors`.
#[derive(Clone, Copy)]
struct Summary {
    predecessors: u32,
    /// The last block with a forward edge to it.
    last_source: usize,
    /// The least [`Layout::edge_depth`] of the likely edges from the blocks that it dominates.
    least_depth: u32,
    /// Whether a block that it dominates has an edge to a cold block.
    has_cold_edge: bool,
}

pub struct Layout<'a> {
    blocks: &'a EncodedBlocks,
    pub dominators: Dominators,
    pub loops: Loops,
    summaries: Vec<Summary>,
}

impl<'a> Layout<'a> {
    /// `blocks` must be reducible, and numbered in reverse postorder.
    pub fn new(blocks: &'a EncodedBlocks) -> Self {
        let dominators = Dominators::new(blocks);
        let loops = Loops::new(blocks, &dominators);
        let empty = Summary { predecessors: 0, last_source: 0, least_depth: u32::MAX, has_cold_edge: false };
        let mut layout = Self { blocks, dominators, loops, summaries: vec![empty; blocks.len()] };
        for from in (0..blocks.len()).rev() {
            blocks.successors(from).for_each(|to| layout.add_edge(from, to));
            let own = layout.summaries[from];
            let parent = &mut layout.summaries[layout.dominators.parent(from)];
            parent.least_depth = parent.least_depth.min(own.least_depth);
            parent.has_cold_edge |= own.has_cold_edge;
        }
        layout
    }

    fn add_edge(&mut self, from: usize, to: usize) {
        self.summaries[to].predecessors += 1;
        if self.is_cold(from) {
            return;
        }
        if self.is_cold(to) {
            self.summaries[from].has_cold_edge |= !self.traps(to);
        } else {
            self.summaries[from].least_depth = self.summaries[from].least_depth.min(self.edge_depth(from, to));
        }
        if to > from {
            self.summaries[to].last_source = self.summaries[to].last_source.max(from);
        }
    }

    fn is_cold(&self, block: usize) -> bool {
        self.blocks.list[block].cold
    }

    fn traps(&self, block: usize) -> bool {
        matches!(self.blocks.list[block].end, End::Trap)
    }

    /// The number of loops that contain both ends of an edge.
    fn edge_depth(&self, from: usize, to: usize) -> u32 {
        self.loops.depth(to) - u32::from(to > from && self.loops.is_header(to))
    }

    /// For each encoded block, the polarity of its branch. It is `None` if either will do, as in cold code.
    pub fn polarities(&self) -> Vec<Option<Polarity>> {
        let mut polarities: Vec<_> = (0..self.blocks.len()).map(|from| self.polarity(from)).collect();
        let budget = self.blocks.list.iter().map(EncodedBlock::size).sum::<usize>().div_ceil(BYTES_PER_SPLIT);
        let branches = polarities.iter_mut().enumerate().filter_map(|(from, slot)| Some((from, slot.as_mut()?)));
        let mut splits: Vec<_> = branches.filter(|(_, polarity)| polarity.split).collect();
        splits.sort_by_key(|&(from, _)| std::cmp::Reverse(self.loops.depth(from)));
        splits.into_iter().skip(budget).for_each(|(_, polarity)| polarity.split = false);
        polarities
    }

    fn polarity(&self, from: usize) -> Option<Polarity> {
        let block = &self.blocks.list[from];
        if block.cold || !matches!(block.end, End::Branch(_)) {
            return None;
        }
        let targets = [0, 1].map(|side| block.targets[side] as usize);
        let depths = targets.map(|to| self.edge_depth(from, to));
        let rare = only(|side| self.is_cold(targets[side])).or(block.rare_target);
        let exit = only(|side| depths[side] < depths[1 - side]);
        let Some(unlikely) = rare.or(exit) else {
            return self.way_out(from, targets).map(|taken| Polarity { taken, split: false });
        };
        let (to, likely) = (targets[unlikely], targets[1 - unlikely]);
        if likely <= from && !self.is_cold(to) {
            // The search has been to the header, so the order is the same either way, and this takes one instruction.
            return Some(Polarity { taken: 1 - unlikely, split: false });
        }
        let rejoins = to > from && !self.is_cold(to) && exit != Some(unlikely);
        let is_critical = self.summaries[to].predecessors > 1;
        Some(Polarity { taken: unlikely, split: is_critical && !rejoins && !self.traps(to) })
    }

    /// Of two successors that are equally likely, the one through which the search should reach a loop exit or a cold
    /// block.
    fn way_out(&self, from: usize, targets: [usize; 2]) -> Option<usize> {
        let is_arm = |to: usize| to > from && self.summaries[to].predecessors == 1;
        let exits = |to: usize| is_arm(to) && self.summaries[to].least_depth < self.loops.depth(from);
        only(|side| {
            let (arm, other) = (targets[side], targets[1 - side]);
            if !is_arm(arm) || self.dominators.weight(arm) > MAX_ARM {
                false
            } else if is_arm(other) {
                exits(arm) && !exits(other)
            } else {
                let joins = other > from && self.dominators.dominates(arm, self.summaries[other].last_source);
                joins && (exits(arm) || self.summaries[arm].has_cold_edge)
            }
        })
    }
}

/// The side of a branch, 0 or 1, for which `holds` is true, if there is exactly one.
fn only(holds: impl Fn(usize) -> bool) -> Option<usize> {
    let second = holds(1);
    (holds(0) != second).then_some(usize::from(second))
}
