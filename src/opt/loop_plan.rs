//! Which loops repay keeping values in locals and versioning blocks: the *tight* ones.
//!
//! A loop is tight if it is innermost, and a likely path goes round it without meeting an obstacle, such as a call.

use crate::ir::{Block, Function, Loops, Table, Value};

pub struct LoopPlan {
    loops: Loops,
    cold: Table<Block, bool>,
    /// By their headers.
    tight: Table<Block, bool>,
}

impl LoopPlan {
    pub fn new(function: &Function, is_obstacle: impl Fn(Value) -> bool) -> Self {
        let (loops, cold) = (Loops::new(function), function.cold_blocks());
        let (mut clear, mut tight) = (function.block_table(false), function.block_table(false));
        for (block, data) in function.blocks.iter().filter(|&(block, _)| !cold[block]) {
            let Some(header) = loops.around(block).filter(|&header| !loops.has_inner(header)) else { continue };
            if (clear[block] || block == header) && !data.insts.iter().any(|&inst| is_obstacle(inst)) {
                for edge in data.terminator.edges.iter().filter(|edge| !edge.rare) {
                    clear[edge.to] = true;
                    tight[header] |= edge.to == header;
                }
            }
        }
        Self { loops, cold, tight }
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
