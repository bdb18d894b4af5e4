//! Evaluates generic code on abstract values (the paper's section 3.2).
//!
//! One evaluation starts at a merge and covers the tree of paths from there, each up to the next merge. Within such a
//! region no generic value is defined twice on one path, so one flat `env` serves all of its paths.

use super::context::{Context, Contexts};
use super::diagnose::Remark;
use super::fixpoint::{Fixpoint, Node};
use super::generic::Generic;
use super::inline::{Activation, Activations};
use super::state::Storage;
use super::{Continuation, Dependency, Event, Mode, Program};
use crate::config::{Limit, Meter};
use crate::diagnostics::{Attempt, Fallback};
use crate::ir::{
    AbstractValue, Block, Builder, Checkpoint, Effect, Fact, Op, Origin, Table, Terminator, TerminatorKind, Value,
    Values,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

pub struct Evaluator<'a> {
    pub program: &'a Program<'a>,
    pub meter: Meter<'a>,
    pub out: Builder<'a>,
    pub contexts: Contexts,
    pub activations: Activations<'a>,
    pub fixpoint: Fixpoint,
    pub dependencies: BTreeSet<Dependency>,

    pub mode: Mode<'a>,
    /// The address and length of each of the request's buffers.
    pub request_buffers: Vec<(AbstractValue, usize)>,
    /// The specialization globals, as i64.
    pub globals: Vec<Option<AbstractValue>>,
    /// Ranges at known addresses that never change. They do not overlap.
    pub constant_memory: BTreeMap<u64, Vec<u8>>,
    /// The address and length of each `const.memory` so far.
    pub promised_ranges: FxHashSet<(u32, u32)>,
    /// A register's index has 64 bits, and every state would carry those. So registers are numbered as they appear.
    pub register_numbers: FxHashMap<u64, u32>,
    pub uses_frames: bool,
    pub forwards: bool,
    pub follows_calls: bool,
    /// Whether live pointers into constant buffers are the context.
    pub implicit: bool,
    /// Whether this makes a continuation, in which intrinsics are polyfilled.
    pub stays_generic: bool,
    /// Whether a load that folds leaves a mark, from which a guard is made.
    pub marks_reads: bool,
    /// Whether a profile has made some value constant on some path.
    pub has_guessed: bool,
    pub continuations: Vec<Continuation>,
    /// The guest's contexts in the order of their making, each with the offset of the call that made it.
    pub new_contexts: Vec<(Context, u32)>,
    /// Whether this takes a census, and the current region's part of it.
    pub counts: bool,
    pub events: Vec<Event>,

    // The region being evaluated.
    pub node: Node,
    pub activation: Activation,
    pub generic: &'a Generic,
    /// The live values of the activations that wait for this one.
    pub callers: Vec<AbstractValue>,
    pub env: Table<Value, AbstractValue>,
    pub path: Path,
    pub forks: Vec<Fork>,
}

/// One way through a region.
#[derive(Clone)]
pub struct Path {
    /// The next generic instruction.
    pub block: Block,
    pub position: usize,
    pub context: Context,
    pub context_changed: bool,
    pub storage: Storage,
    pub cold: bool,
    /// What `trace.line` said last.
    pub line: Option<u32>,
}

impl Path {
    pub fn new(block: Block, context: Context, storage: Storage, cold: bool) -> Self {
        Self { block, position: 0, context, context_changed: false, storage, cold, line: None }
    }
}

/// A path that waits for its turn.
pub struct Fork {
    pub path: Path,
    pub block: Block,
    pub mark: Checkpoint,
    pub assumption: Option<(AbstractValue, Fact)>,
    /// What the instruction that forked gives on this path.
    pub binding: Option<(Value, AbstractValue)>,
    /// The generic edge that it starts by taking.
    pub edge: Option<usize>,
}

#[derive(PartialEq)]
pub enum Step {
    Next,
    /// The path has ended or forked.
    Stop,
}

impl Evaluator<'_> {
    /// Evaluates `path` and every path that forks from it.
    pub fn region(&mut self) -> Attempt<()> {
        self.follow_path()?;
        while let Some(Fork { path, block, mark, assumption, binding, edge }) = self.forks.pop() {
            self.out.rewind(mark);
            (self.path, self.out.block) = (path, block);
            if let Some((value, fact)) = assumption {
                self.out.assume(value, fact);
            }
            if let Some((inst, result)) = binding {
                self.env[inst] = result;
            }
            if edge.is_none_or(|edge| self.take_edge(edge) == Step::Next) {
                self.follow_path()?;
            }
        }
        self.out.rewind(Checkpoint::default());
        if self.counts {
            self.file_events();
        }
        Ok(())
    }

    fn follow_path(&mut self) -> Attempt<()> {
        let function = &self.generic.function;
        loop {
            let block = &function[self.path.block];
            let values_before = self.out.function.value_count();
            let mut step = Step::Next;
            while step == Step::Next
                && let Some(&inst) = block.insts.get(self.path.position)
            {
                self.path.position += 1;
                self.set_origin(function[inst].origin);
                step = self.inst(inst)?;
                if self.counts {
                    self.count_inst(inst, &step);
                }
            }
            if step == Step::Next {
                self.set_origin(block.terminator.origin);
                step = self.terminator(&block.terminator);
            }
            self.meter.spend(2 + block.insts.len() + 10 * (self.out.function.value_count() - values_before))?;
            if step == Step::Stop {
                return self.meter.check(Limit::Blocks, self.out.function.blocks.len() as u64);
            }
        }
    }

    fn set_origin(&mut self, origin: Origin) {
        let (context, call_path) = (self.path.context.as_u32(), self.activations[self.activation].call_path);
        self.out.origin = if self.generic.hints.is_some() { origin } else { Origin { context, call_path, ..origin } };
    }

    /// A generic value as it was defined. Edges pass this on, so that a value keeps its identity across a merge.
    #[inline]
    pub fn raw(&self, value: Value) -> AbstractValue {
        let node = &self.generic.function[value];
        if let Op::Const(bits) = node.op { AbstractValue::constant(node.ty, bits) } else { self.env[value] }
    }

    #[inline]
    pub fn get(&self, value: Value) -> AbstractValue {
        self.out.resolve(self.raw(value))
    }

    #[inline]
    pub fn operands<const N: usize>(&self, inst: Value) -> [AbstractValue; N] {
        let args = self.generic.function.args(inst);
        std::array::from_fn(|n| args.get(n).map_or(AbstractValue::NONE, |&arg| self.get(arg)))
    }

    fn inst(&mut self, inst: Value) -> Attempt<Step> {
        let node = &self.generic.function[inst];
        let [a, b] = self.operands(inst);
        let result = match node.op {
            Op::Int(op, width) => self.out.int(op, width, a, b),
            Op::Float(op, width) => self.out.float(op, width, a, b),
            Op::Convert(conversion) => self.out.convert(conversion, a),
            Op::Select => {
                let [_, _, condition] = self.operands(inst);
                let is_choice = a != b && self.is_static(a) && self.is_static(b) && self.out.truth(condition).is_none();
                if is_choice && self.steers(inst) {
                    return Ok(self.split_select(inst, [a, b], condition));
                }
                self.out.select(node.ty, a, b, condition)
            }
            Op::Load(access) => self.load(access, a),
            Op::GlobalGet(index) => self.global_get(index, node.ty),
            Op::Store(access) => {
                self.store(access, a, b, self.generic.hints.as_ref().is_some_and(|hints| hints.may_wait[inst]));
                return Ok(Step::Next);
            }
            Op::GlobalSet(index) => {
                self.global_set(index, a);
                return Ok(Step::Next);
            }
            Op::Call(call) => return self.call(call, inst),
            Op::Intrinsic(intrinsic) if self.stays_generic => {
                self.polyfill(intrinsic, inst);
                return Ok(Step::Next);
            }
            Op::Intrinsic(intrinsic) => return self.intrinsic(intrinsic, inst),
            Op::Opaque(opaque) if self.expand_bulk(opaque, inst) => return Ok(Step::Next),
            op => {
                if matches!(op, Op::Opaque(opaque) if opaque.effect == Effect::Writes) {
                    self.clobber_all(false);
                }
                let op = self.out.function.import(&self.generic.function, op);
                let args = self.residual_values(self.generic.function.args(inst));
                self.copy(inst, op, &args);
                return Ok(Step::Next);
            }
        };
        self.env[inst] = result;
        Ok(if result.base != Value::NONE && self.steers(inst) { self.split_pair(inst, result) } else { Step::Next })
    }

    pub fn residual_values(&mut self, values: &[Value]) -> Values {
        values.iter().map(|&value| self.out.value(self.get(value))).collect()
    }

    /// Leaves an instruction in the residual code.
    pub fn copy(&mut self, inst: Value, op: Op, args: &[Value]) {
        let function = &self.generic.function;
        let copy = self.out.inst(op, args, &function.result_types(inst));
        for (result, base) in function.results_of(inst).zip(self.out.function.results_of(copy)) {
            self.env[result] = AbstractValue { base, ty: function[result].ty, offset: 0 };
        }
    }

    fn terminator(&mut self, terminator: &Terminator) -> Step {
        match &terminator.kind {
            TerminatorKind::Jump => self.take_edge(0),
            TerminatorKind::Branch | TerminatorKind::Switch(_) => {
                let edge = self.branch(terminator, self.get(terminator.args[0]));
                if self.counts {
                    self.count_branch(terminator, edge);
                }
                edge.map_or(Step::Stop, |edge| self.take_edge(edge))
            }
            TerminatorKind::Try(_) => {
                let arms = self.fork(terminator.kind.clone(), None, terminator.edges.iter().map(|edge| edge.rare));
                arms.iter_mut().enumerate().for_each(|(edge, arm)| arm.edge = Some(edge));
                Step::Stop
            }
            TerminatorKind::Return => self.return_with(terminator.args.iter().map(|&arg| self.get(arg)).collect()),
            TerminatorKind::NoReturn | TerminatorKind::Trap => self.end_path(terminator.kind.clone(), &[]),
        }
    }

    pub fn end_path(&mut self, kind: TerminatorKind, args: &[Value]) -> Step {
        self.out.function[self.out.block].terminator = Terminator::new(kind, args, []).from(self.out.origin);
        Step::Stop
    }

    /// Ends the path. If it is still there at the fixpoint, the request falls back.
    pub fn fail(&mut self, fallback: Box<Fallback>) -> Step {
        self.remark(Remark::Failure(fallback, None));
        self.end_path(TerminatorKind::Trap, &[])
    }

    /// The same, for want of a constant in place of this value.
    pub fn fail_on(&mut self, value: AbstractValue, reason: &str) -> Step {
        self.remark(Remark::Failure(Fallback::because(reason), Some(value)));
        self.end_path(TerminatorKind::Trap, &[])
    }
}
