//! Finds runs of bytecodes that a very long function repeats, with other constants. Generated programs are made of
//! them. Such code waits for the instruction cache above all, and is far quicker as calls of one copy.
//!
//! The likely code is cut into *hammocks*: acyclic regions whose likely paths start at one bytecode and all end at
//! another. The cuts depend only on the code's shape, so repeated code is cut alike.

use crate::ir::{Block, Function, Loops, Table};
use crate::util::{Digest, short_digest};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// The instructions from which a loop's own code, or the code outside all loops, overflows the instruction cache.
const MIN_TOTAL_INSTS: usize = 20_000;
/// The instructions that repay a call.
const MIN_INSTS: usize = 48;
const MIN_REPEATS: usize = 8;

pub struct Cutter<'a> {
    pub function: &'a Function,
    pub ways_in: &'a Table<Block, u32>,
    pub cold: &'a Table<Block, bool>,
    pub max_blocks: usize,
}

impl Cutter<'_> {
    /// The blocks of each hammock whose shape is common, in order.
    pub fn repeats(&self, loops: &Loops, can_move: impl Fn(Block) -> bool) -> Vec<Vec<Block>> {
        let function = self.function;
        let mut sizes = FxHashMap::<Option<Block>, usize>::default();
        for (block, data) in function.blocks.iter().filter(|&(block, _)| !self.cold[block]) {
            *sizes.entry(loops.around(block)).or_default() += data.insts.len();
        }
        let (mut taken, mut hammocks) = (function.block_table(false), Vec::new());
        let mut counts = FxHashMap::<Digest, usize>::default();
        for head in function.blocks.keys().filter(|&head| !self.cold[head]) {
            if !taken[head]
                && sizes[&loops.around(head)] >= MIN_TOTAL_INSTS
                && let Some(blocks) = self.hammock(head, &can_move)
            {
                blocks.iter().for_each(|&block| taken[block] = true);
                let shape = self.shape(&blocks);
                *counts.entry(shape).or_default() += 1;
                hammocks.push((shape, blocks));
            }
        }
        hammocks.into_iter().filter(|(shape, _)| counts[shape] >= MIN_REPEATS).map(|(_, blocks)| blocks).collect()
    }

    /// The shortest that starts here and repays a call, with the cold blocks that only it leads to.
    fn hammock(&self, head: Block, can_move: impl Fn(Block) -> bool) -> Option<Vec<Block>> {
        let context = |block: Block| self.function[block].terminator.origin.context;
        // For each block that the hammock leads to and does not hold, its edges from elsewhere.
        let mut frontier = BTreeMap::<Block, u32>::new();
        let (mut blocks, mut size, mut next, mut last_likely) = (Vec::new(), 0, head, head);
        while blocks.len() < self.max_blocks && can_move(next) {
            blocks.push(next);
            if !self.cold[next] {
                (size, last_likely) = (size + self.function[next].insts.len(), next);
            }
            for to in self.function[next].terminator.successors() {
                *frontier.entry(to).or_insert(self.ways_in[to]) -= 1;
            }
            let ready = frontier.iter().filter(|&(&block, &others)| others == 0 && block > head);
            next = ready.map(|(&block, _)| block).min_by_key(|&block| !self.cold[block])?;
            frontier.remove(&next);
            let is_end = !self.cold[next] && frontier.keys().all(|&block| self.cold[block]);
            if is_end && size >= MIN_INSTS && context(next) != context(last_likely) {
                blocks.sort_unstable();
                return Some(blocks);
            }
        }
        None
    }

    fn shape(&self, blocks: &[Block]) -> Digest {
        let shape = |&block: &Block| {
            let data = &self.function[block];
            let ops: Vec<_> = data.insts.iter().map(|&inst| self.function[inst].op).collect();
            let targets: Vec<_> = data.terminator.successors().map(|to| blocks.binary_search(&to).ok()).collect();
            (ops, targets)
        };
        short_digest(&blocks.iter().map(shape).collect::<Vec<_>>())
    }
}
