//! Which loops repay keeping values in locals and versioning blocks: the *tight* ones.
//!
//! A loop is tight if it is innermost, and a likely path goes round it without meeting an obstacle, such as a call.

use crate::ir::{Block, BlockData, Function, Loops, Op, Table, Value};

pub struct LoopPlan {
    loops: Loops,
    cold: Table<Block, bool>,
    /// By their headers.
    tight: Table<Block, bool>,
    /// The headers that are not cold, although every way back to them is.
    seldom_turn: Table<Block, bool>,
    /// The headers that have the mark of a fallback.
    fallback: Table<Block, bool>,
}

impl LoopPlan {
    pub fn new(function: &Function, is_obstacle: impl Fn(Value) -> bool) -> Self {
        let (loops, cold) = (Loops::new(function), function.cold_blocks());
        let (mut clear, mut tight) = (function.block_table(false), function.block_table(false));
        for (block, data) in function.blocks.iter().filter(|&(block, _)| !cold[block]) {
            let Some(header) = loops.around(block).filter(|&header| !loops.has_inner(header)) else { continue };
            if (clear[block] || block == header) && !data.insts.iter().any(|&inst| is_obstacle(inst)) {
                for edge in data.terminator.edges.iter().filter(|edge| !edge.is_rare()) {
                    clear[edge.to] = true;
                    tight[header] |= edge.to == header;
                }
            }
        }
        let mut seldom_turn: Table<Block, bool> = cold.values().map(|&cold| !cold).collect();
        for (block, data) in function.blocks.iter().filter(|&(block, _)| !cold[block]) {
            let back_edges = data.terminator.edges.iter().filter(|edge| edge.to <= block && !edge.is_rare());
            back_edges.for_each(|edge| seldom_turn[edge.to] = false);
        }
        let is_marked = |data: &BlockData| data.insts.iter().any(|&inst| function[inst].op == Op::Fallback);
        Self { loops, cold, tight, seldom_turn, fallback: function.blocks.values().map(is_marked).collect() }
    }

    pub fn is_in_fallback(&self, block: Block) -> bool {
        self.around(block).is_some_and(|header| self.fallback[header])
    }

    /// Whether the likely code passes this header, and never comes back to it.
    pub fn seldom_turns(&self, header: Block) -> bool {
        self.seldom_turn[header]
    }

    pub fn is_cold(&self, block: Block) -> bool {
        self.cold[block]
    }

    /// Whether this block is the header of a tight loop.
    pub fn is_tight(&self, block: Block) -> bool {
        self.tight[block]
    }

    /// The header of the innermost loop around a block.
    pub fn around(&self, block: Block) -> Option<Block> {
        self.loops.around(block)
    }
}
