//! A function as the evaluator takes it: lifted and analyzed once, then shared by all requests and threads.

use super::census::ComputedGotos;
use super::hints::LoopPlan;
use super::steering::{self, Steering};
use super::{order, prepare};
use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::driver::options::Options;
use crate::intrinsics::Intrinsics;
use crate::ir::{Block, Flow, Function, Op, Table, TerminatorKind, Value, lift, live_in};
use crate::util::BitSet;
use crate::util::groups::Groups;
use crate::wasm::Module;
use std::sync::OnceLock;

/// A merge of so few instructions, all about the context, is evaluated on each path that comes to it.
const TRIVIAL: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// It has one predecessor.
    Plain,
    /// It starts a handler, and must stay attached to the call.
    Landing,
    Trivial,
    Merge,
    /// An edge leads back to it.
    Header,
}

pub struct Generic {
    pub index: u32,
    pub function: Function,
    pub live: Groups<Value>,
    pub shapes: Table<Block, Shape>,
    pub cold: Table<Block, bool>,
    /// Each block's place in the order of evaluation, and whether it comes before every change of context.
    pub ranks: Table<Block, (u32, bool)>,
    pub steers: Table<Value, bool>,
    pub keys: Groups<(u32, Steering)>,
    /// See [`steering::pushes_that_end_a_split`].
    pub ends_split: Vec<Value>,
    /// The parameters that go into a branch, by number.
    pub decides: BitSet,
    indexes: OnceLock<Table<Value, u64>>,
    /// The offsets of the switches and tail calls that look like a dispatch.
    pub dispatches: OnceLock<Vec<u32>>,
    pub computed_gotos: OnceLock<ComputedGotos>,
    /// Present for the second pass, whose input is residual code.
    pub hints: Option<LoopPlan>,
}

impl Generic {
    pub fn lift(module: &Module, index: u32, options: &Options) -> Attempt<Self> {
        Self::analyze(module, index, lift(module, index, &mut Meter::new(&options.limits))?, options)
    }

    pub fn analyze(module: &Module, index: u32, mut function: Function, options: &Options) -> Attempt<Self> {
        let meter = &mut Meter::new(&options.limits);
        prepare::prepare(&mut function, module, options)?;
        let mut generic = Self::new(index, function, meter)?;
        let function = &generic.function;
        (generic.steers, generic.keys) =
            steering::analyze(module, function, &generic.live, |block| generic.ranks[block].1);
        generic.ends_split = steering::pushes_that_end_a_split(function);

        for (block, data) in &function.blocks {
            let is_free = |&inst: &Value| match function[inst].op {
                Op::Intrinsic(intrinsic) => Intrinsics::CONTEXTS.contains(intrinsic),
                op => generic.steers[inst] && matches!(op, Op::Int(..) | Op::Convert(_)),
            };
            let only_jumps = data.terminator.kind == TerminatorKind::Jump
                && data.insts.len() <= TRIVIAL
                && data.insts.iter().all(is_free);
            if generic.shapes[block] != Shape::Header && only_jumps {
                generic.shapes[block] = Shape::Trivial;
            }
        }

        let tests = function
            .blocks
            .values()
            .filter(|block| block.terminator.edges.len() > 1)
            .flat_map(|block| &block.terminator.args);
        let computed = |value: Value, _| matches!(function[value].op, Op::Int(..) | Op::Convert(_));
        let deciding = Flow::new(function).backward(tests.copied().collect(), computed);
        let params = function[Block::ENTRY].params.iter().enumerate();
        params.filter(|&(_, &param)| deciding[param]).for_each(|(number, _)| generic.decides.insert(number));
        Ok(generic)
    }

    /// Residual code, for the second pass.
    pub fn residual(index: u32, function: Function, options: &Options, meter: &mut Meter) -> Attempt<Self> {
        let mut generic = Self::new(index, function, meter)?;
        generic.hints = Some(LoopPlan::new(&generic.function, options, meter)?);
        Ok(generic)
    }

    fn new(index: u32, function: Function, meter: &mut Meter) -> Attempt<Self> {
        let predecessors = function.predecessors();
        let shape = |block: Block| match predecessors[block] {
            ref all if all.iter().any(|&(from, _)| from >= block) => Shape::Header,
            [(from, 1..)] if matches!(function[from].terminator.kind, TerminatorKind::Try(_)) => Shape::Landing,
            [] | [_] => Shape::Plain,
            _ => Shape::Merge,
        };
        Ok(Self {
            index,
            live: live_in(&function, &predecessors, meter)?,
            shapes: function.blocks.keys().map(shape).collect(),
            cold: function.cold_blocks(),
            ranks: order::ranks(&function),
            steers: function.value_table(false),
            keys: Groups::new::<Block>(function.blocks.len(), &[]),
            ends_split: Vec::new(),
            decides: BitSet::default(),
            indexes: OnceLock::new(),
            dispatches: OnceLock::new(),
            computed_gotos: OnceLock::new(),
            hints: None,
            function,
        })
    }

    /// The values that a state holds on entry to a block, in its order.
    pub fn entry_values(&self, block: Block) -> impl Iterator<Item = Value> {
        self.live[block].iter().chain(&self.function[block].params).copied()
    }

    /// Whether the instruction before `position` is a call that may be followed: `prepare` gave it a block to return to.
    pub fn ends_in_call(&self, block: Block, position: usize) -> bool {
        let data = &self.function[block];
        position == data.insts.len() && data.terminator.kind == TerminatorKind::Jump
    }

    /// Whether a value goes into an address that is computed from one of these parameters.
    pub fn indexes(&self, value: Value, params: u64) -> bool {
        self.indexes.get_or_init(|| steering::indexes(&self.function))[value] & params != 0
    }
}
