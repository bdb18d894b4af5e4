//! Superblock formation (Hwu et al., "The Superblock: An Effective Technique for VLIW and Superscalar Compilation",
//! 1993): a rare path leaves the likely code and does not rejoin it.
//!
//! Where a slow path meets the fast one, the merged state forgets what the fast one had checked, and an engine must lay
//! the slow one out before the merge. Here a path that takes a rare edge goes on in a *general* copy of the function,
//! which all such paths share. The likely code is left with no merge but its own.
//!
//! ```text
//! a: branch int, a1, rare slow            a: branch int, a1, rare slow'
//! a1, slow: jump b                  =>    a1: int path of b                  its check folds
//! b: branch int, ..                       slow': jump b'                     b' checks again
//! ```
//!
//! The general copy ends at the header of a likely loop, so a wrong guess costs the rest of one turn.
//!
//! A *side exit* is the edge into the general copy. It does the stores that the likely code has delayed, so exits are
//! worth sharing: one goes back to the last rollback point if it can, and the general copy does that work again.

use super::loop_plan::LoopPlan;
use crate::config::Mechanism;
use crate::ir::{Block, Edge, Function, Op, Table};
use crate::specialize::eval::{Analyzed, Context, Control, Evaluator, Path, Shape};

/// The context of the general copy. Those of block versions count up from the root's.
const GENERAL: Context = Context::LAST;

/// How many loads and stores are remembered. A superblock is long, and checks the same objects again and again.
pub const MAX_AVAILABLE: usize = 96;

pub struct Superblocks<'a> {
    code: &'a Analyzed,
    loops: &'a LoopPlan,
    /// How many likely edges lead to each block from likely code.
    likely_edges: Table<Block, u32>,
}

impl<'a> Superblocks<'a> {
    pub fn new(code: &'a Analyzed, loops: &'a LoopPlan) -> Self {
        let mut likely_edges = code.function.block_table(0);
        for (_, data) in code.function.blocks.iter().filter(|&(block, _)| !loops.is_cold(block)) {
            data.terminator.edges.iter().filter(|edge| !edge.is_rare()).for_each(|edge| likely_edges[edge.to] += 1);
        }
        Self { code, loops, likely_edges }
    }

    /// Whether the rare edges here are side exits.
    pub fn has_exits(&self, path: &Path) -> bool {
        !is_general(path.context) && !self.loops.is_in_fallback(path.block)
    }

    /// Where slow paths would have rejoined, the general copy can be entered. So that is a place for a rollback point.
    pub fn before_block(&self, eval: &mut Evaluator) {
        if is_general(eval.path.context) {
            eval.path.cold = true;
        } else if matches!(self.code.shape(eval.path.block), Shape::Merge | Shape::Header)
            && self.has_exits(&eval.path)
            && eval.config.uses(Mechanism::Rollback)
        {
            // Once a call has ended, the values that its record would need can go.
            let delayed = eval.path.storage.delayed.len();
            if eval.rollback_storage().is_none_or(|earlier| earlier.delayed.len() > delayed) {
                eval.set_rollback(GENERAL);
            }
        }
    }

    /// Moves a path into the general copy, or out of it.
    pub fn before_edge(&self, eval: &mut Evaluator, edge: &Edge) -> Control {
        let reenters = self.code.shape(edge.to) == Shape::Header && !self.loops.is_cold(edge.to);
        match (is_general(eval.path.context), reenters) {
            (false, _) if self.loops.is_in_fallback(edge.to) => return Control::Next,
            (false, false) if edge.is_rare() && eval.roll_back() == Control::Stop => return Control::Stop,
            (false, false) if edge.is_rare() => eval.path.change_context(GENERAL),
            (true, true) => eval.path.change_context(Context::ROOT),
            _ => return Control::Next,
        }
        eval.path.cold = true;
        Control::Next
    }

    /// A merge that only one likely edge leads to is none in the likely code, so a path goes on with all that it knows.
    pub fn shape(&self, path: &Path, block: Block) -> Shape {
        match self.code.shape(block) {
            Shape::Merge if self.likely_edges[block] == 1 && self.has_exits(path) => Shape::Plain,
            shape => shape,
        }
    }
}

pub fn is_general(context: Context) -> bool {
    context == GENERAL
}

/// Whether a function has an `IsLikely`, which some rewrite must then answer.
pub fn has_optional_code(function: &Function) -> bool {
    function.insts().any(|inst| function[inst].op == Op::IsLikely)
}
