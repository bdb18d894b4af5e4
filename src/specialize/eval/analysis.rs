//! What the evaluator must know of its input in advance: liveness, where paths end, and in what order to go.

use super::order;
use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::ir::{AbstractValue, Block, Function, Table, TerminatorKind, Value, live_in};
use crate::util::groups::Groups;

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// It has one predecessor. A path ends here only if its context has changed.
    Plain,
    /// It is evaluated on each path that comes to it: the landing pad of a call, or a merge that is not worth a join.
    Inline,
    Merge,
    /// An edge leads back to it.
    Header,
}

/// A function in reverse postorder, with its analyses.
pub struct Analyzed {
    pub function: Function,
    live: Groups<Value>,
    shapes: Table<Block, Shape>,
    /// See [`order::ranks`].
    ranks: Table<Block, (u32, bool)>,
}

impl Analyzed {
    pub fn new(function: Function, meter: &mut Meter) -> Attempt<Self> {
        let predecessors = function.predecessors();
        let shape = |block: Block| match predecessors[block] {
            ref all if all.iter().any(|&(from, _)| from >= block) => Shape::Header,
            [(from, 1..)] if matches!(function[from].terminator.kind, TerminatorKind::Try(_)) => Shape::Inline,
            [] | [_] => Shape::Plain,
            _ => Shape::Merge,
        };
        Ok(Self {
            live: live_in(&function, &predecessors, meter)?,
            shapes: function.blocks.keys().map(shape).collect(),
            ranks: order::ranks(&function),
            function,
        })
    }

    /// Has these blocks evaluated on each path, but for loop headers.
    pub fn duplicate_where(&mut self, chosen: impl Fn(&Function, Block) -> bool) {
        for (block, shape) in &mut self.shapes {
            if *shape != Shape::Header && chosen(&self.function, block) {
                *shape = Shape::Inline;
            }
        }
    }

    pub fn shape(&self, block: Block) -> Shape {
        self.shapes[block]
    }

    /// A block's place in the order of evaluation.
    pub fn rank(&self, block: Block) -> u32 {
        self.ranks[block].0
    }

    /// Whether no change of context leads to this block.
    pub fn is_in_prologue(&self, block: Block) -> bool {
        self.ranks[block].1
    }

    /// The values that are live into a block, without its parameters.
    pub fn live_in(&self, block: Block) -> &[Value] {
        &self.live[block]
    }

    /// The values that a state holds on entry to a block, in its order.
    pub fn entry_values(&self, block: Block) -> impl Iterator<Item = Value> {
        self.live[block].iter().chain(&self.function[block].params).copied()
    }

    /// Of a state's values on entry to a block: how many belong to waiting callers, and so come before its own.
    pub fn callers_share(&self, block: Block, values: &[AbstractValue]) -> usize {
        values.len() - self.live[block].len() - self.function[block].params.len()
    }

    /// Gives references their declared types. A merge must not have the type of whichever subtype comes first.
    pub fn widen_references(&self, block: Block, values: &mut [AbstractValue]) {
        let callers = self.callers_share(block, values);
        for (held, value) in values[callers..].iter_mut().zip(self.entry_values(block)) {
            if held.ty.is_reference_type() {
                held.ty = self.function[value].ty;
            }
        }
    }
}
