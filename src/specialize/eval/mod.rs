//! Abstract interpretation that writes a new function as it goes (Fallin and Bernstein, section 3.2).
//!
//! The partial evaluator is one client of this, and the passes of `opt/rewrite.rs` are others. A client is a
//! [`Semantics`]: it says what it does differently at a load, a call, an edge and so on. The rest is here.
//!
//! The [`Solver`] picks a join. The [`Evaluator`] then covers the *extended basic block* that starts there: the tree of
//! paths up to the next joins. One flat environment serves all of them, since a path ends before any loop's header, and
//! so defines no value twice, and since forks resume last in, first out. Each path ends in a return, or in an edge that
//! carries a [`State`] back to the solver.
//!
//! A visit starts with [`Semantics::enter`], which names the code. An edge of the input then takes these steps:
//!
//! 1. [`Semantics::before_edge`] may emit code or change the context.
//! 2. [`Evaluator::cross`] either goes on in the target, or gathers the values that are live there.
//! 3. In that case [`Semantics::arrive`] picks the [`Point`], and [`Evaluator::jump`] hands the edge to the solver.

mod analysis;
mod branch;
mod bulk;
mod memory;
mod merge;
mod order;
mod rollback;
mod semantics;
mod solver;
mod state;

pub use analysis::{Analyzed, Shape};
pub use merge::Demand;
pub use semantics::{Semantics, solve};
pub use solver::{Activation, Arrival, Assumptions, Context, JoinPolicy, Point, Priority, Solver, Version, Visit};
pub use state::{AvailableLoad, Cell, Place, State, Storage, with_room};

use super::{Compilation, Dependency, Log};
use crate::config::{Config, Mechanism, Meter};
use crate::ir::{
    AbstractValue, Block, Builder, Call, Callee, Checkpoint, Edge, Fact, Function, Op, Table, Terminator,
    TerminatorKind, ValType, Value, Values,
};
use crate::wasm::Module;

/// What a new value of the output costs, in steps of work. It pays for the passes that follow too.
const STEPS_PER_VALUE: usize = 10;

/// The state of an evaluation. Clients emit through `builder` and change the `path`; the rest is its own.
pub struct Evaluator<'a> {
    pub module: &'a Module<'a>,
    pub config: &'a Config,
    pub meter: &'a mut Meter,
    pub log: &'a mut Log,
    pub builder: Builder<'a>,
    pub path: Path,
    solver: Solver,
    /// The input of the current visit, and what its values are on the current path.
    code: &'a Analyzed,
    env: Table<Value, AbstractValue>,
    /// The live values of the activations that wait for the current one.
    callers: Vec<AbstractValue>,
    forks: Vec<Fork>,
    /// How many loads and stores are remembered. None are in a memory that threads share.
    max_available: usize,
}

/// One way through an extended basic block.
#[derive(Clone)]
pub struct Path {
    /// The next instruction of the input.
    pub block: Block,
    pub position: usize,
    pub context: Context,
    /// If so, the path ends at the next edge, where it may meet others in the new context.
    pub context_changed: bool,
    pub storage: Storage,
    pub cold: bool,
    /// What `trace.line` said last.
    pub line: Option<u32>,
    rollback: Option<rollback::RollbackPoint>,
}

impl Path {
    fn new(block: Block, context: Context, storage: Storage, cold: bool) -> Self {
        Self { block, position: 0, context, context_changed: false, storage, cold, line: None, rollback: None }
    }

    pub fn change_context(&mut self, context: Context) {
        (self.context, self.context_changed) = (context, true);
    }
}

/// A path that waits for its turn.
pub struct Fork {
    pub path: Path,
    /// What holds on this path.
    pub assumption: Option<(AbstractValue, Fact)>,
    /// What the instruction that forked gives on this path.
    pub binding: Option<(Value, AbstractValue)>,
    start: Start,
    /// `None` while nothing leads to it.
    output: Option<Block>,
    checkpoint: Checkpoint,
}

/// How a fork starts.
#[derive(Clone, Copy)]
enum Start {
    /// At its path's next instruction.
    Here,
    /// By taking this edge of the input.
    Edge(usize),
    /// With an edge to its path's block: see `rollback.rs`.
    Rollback,
}

/// Whether a path goes on.
#[derive(Clone, Copy, PartialEq)]
pub enum Control {
    Next,
    /// It has ended or forked.
    Stop,
}

thread_local! {
    /// An environment is as large as the interpreter, and a small request touches little of it. It needs no clearing.
    static SPARE_ENV: std::cell::Cell<Table<Value, AbstractValue>> = std::cell::Cell::default();
}

impl<'a> Evaluator<'a> {
    /// Starts a function whose parameters are the entry values of the block `start`.
    pub fn new(code: &'a Analyzed, start: Block, compilation: &'a mut Compilation) -> Self {
        let Compilation { module, config, meter, log } = compilation;
        let params: Vec<ValType> = code.entry_values(start).map(|value| code.function[value].ty).collect();
        let mut output = Function::new(&params, &code.function.results);
        output.last_frame = code.function.last_frame;
        output.tag = code.function.tag;
        let forwards_loads =
            config.uses(Mechanism::Forwarding) && module.memory(0).is_some_and(|memory| !memory.shared);
        Self {
            builder: Builder::new(output, config),
            path: Path::new(start, Context::ROOT, Storage::default(), false),
            solver: Solver::default(),
            env: SPARE_ENV.take(),
            callers: Vec::new(),
            forks: Vec::new(),
            max_available: if forwards_loads { memory::MAX_AVAILABLE } else { 0 },
            module,
            config,
            meter,
            log,
            code,
        }
    }

    /// The new function. It is not yet in reverse postorder.
    pub fn finish(self) -> Function {
        SPARE_ENV.set(self.env);
        self.builder.function
    }

    /// The new function's parameters, of which nothing is known.
    pub fn params(&self) -> Vec<AbstractValue> {
        self.builder.function[Block::ENTRY].params.iter().map(|&param| self.builder.abstract_value(param)).collect()
    }

    pub fn input(&self) -> &'a Function {
        &self.code.function
    }

    pub fn callers(&self) -> &[AbstractValue] {
        &self.callers
    }

    pub fn solver(&self) -> &Solver {
        &self.solver
    }

    fn begin(&mut self, visit: &Visit, code: &'a Analyzed, context: Context) {
        let Visit { point: Point { block, .. }, ref entry, cold, output, .. } = *visit;
        (self.code, self.builder.block) = (code, output);
        self.path = Path::new(block, context, entry.storage.clone(), cold);
        while self.env.len() < code.function.value_count() {
            self.env.push(AbstractValue::NONE);
        }
        let (callers, own) = entry.values.split_at(code.callers_share(block, &entry.values));
        callers.clone_into(&mut self.callers);
        code.entry_values(block).zip(own).for_each(|(value, &held)| self.env[value] = held);
        entry.facts.iter().for_each(|&(value, fact)| self.builder.set_fact(value, fact));
        // An address that was computed again would have a new name, under which nothing is known.
        entry.storage.loads.iter().for_each(|known| self.builder.offer(known.address.base));
    }

    /// A value of the input as it was defined. Edges pass this on, so that a value keeps its identity across a merge.
    #[inline]
    pub fn raw(&self, value: Value) -> AbstractValue {
        let data = &self.code.function[value];
        if let Op::Const(bits) = data.op { AbstractValue::constant(data.ty, bits) } else { self.env[value] }
    }

    /// The same, as a constant if this path has found it to be one.
    #[inline]
    pub fn get(&self, value: Value) -> AbstractValue {
        self.builder.resolve(self.raw(value))
    }

    #[inline]
    pub fn set(&mut self, value: Value, held: AbstractValue) {
        self.env[value] = held;
    }

    /// The first `N` operands of an instruction of the input.
    #[inline]
    pub fn operands<const N: usize>(&self, inst: Value) -> [AbstractValue; N] {
        let args = self.code.function.args(inst);
        std::array::from_fn(|n| args.get(n).map_or(AbstractValue::NONE, |&arg| self.get(arg)))
    }

    /// Values of the output that hold these values of the input.
    pub fn materialize(&mut self, values: &[Value]) -> Values {
        values.iter().map(|&value| self.builder.value(self.get(value))).collect()
    }

    /// Emits `op` in the place of an instruction of the input. `args` are values of the input.
    pub fn residualize(&mut self, inst: Value, op: Op, args: &[Value]) {
        let input = self.input();
        let (op, args) = (self.builder.function.import(input, op), self.materialize(args));
        let copy = self.builder.inst(op, &args, &input.result_types(inst));
        for (result, base) in input.results_of(inst).zip(self.builder.function.results_of(copy)) {
            self.env[result] = AbstractValue { base, ty: input[result].ty, offset: 0 };
        }
    }

    /// A call and its operands, as a direct call if it is sure to reach one function.
    pub fn resolve_callee(&mut self, call: Call, inst: Value) -> (Call, &'a [Value]) {
        let (module, args) = (self.module, self.input().args(inst));
        let index = args.last().and_then(|&index| self.get(index).as_constant());
        let function = match (call.callee, index) {
            (Callee::Reference { .. }, Some(function)) => Some(function as u32),
            (Callee::Indirect { ty, table }, Some(index)) => {
                self.log.dependencies.insert(Dependency::TableEntry(table.into(), index));
                module.fixed_table_entry(table.into(), index).filter(|&function| module.has_type(function, ty))
            }
            _ => None,
        };
        match function.filter(|&function| module.intrinsic(function).is_none()) {
            Some(function) => (Call { callee: Callee::Direct(function), ..call }, &args[..args.len() - 1]),
            None => (call, args),
        }
    }

    /// Takes an edge of the input. If the path ends there, this gives the values of the state that it has: those of
    /// the waiting callers, then the target's live values and arguments.
    pub fn cross(&mut self, edge: &Edge, shape: Shape) -> Option<Vec<AbstractValue>> {
        let code = self.code;
        let ends_here = match shape {
            Shape::Plain => self.path.context_changed,
            Shape::Inline => false,
            Shape::Merge | Shape::Header => true,
        };
        if ends_here {
            let live = code.live_in(edge.to);
            let mut values = Vec::with_capacity(self.callers.len() + live.len() + edge.args.len());
            values.extend(&self.callers);
            values.extend(live.iter().chain(&edge.args).map(|&value| self.raw(value)));
            return Some(values);
        }
        for (&param, &arg) in code.function[edge.to].params.iter().zip(&edge.args) {
            self.env[param] = self.raw(arg);
        }
        (self.path.block, self.path.position) = (edge.to, 0);
        None
    }

    /// Ends the path with an edge to a join.
    pub fn jump(&mut self, to: Point, priority: Priority, values: Vec<AbstractValue>) -> Control {
        let storage = self.path.storage.clone();
        let held = values.iter().chain(storage.cells.iter().map(|cell| &cell.value));
        let held = held.chain(storage.loads.iter().map(|load| &load.value)).filter(|held| held.base != Value::NONE);
        let refined = held.filter_map(|held| Some((held.base, self.builder.refined_fact(held.base)?)));
        let mut facts: Vec<_> = refined.collect();
        facts.sort_unstable_by_key(|&(value, _)| value);
        facts.dedup_by_key(|&mut (value, _)| value);
        let state = State { values, storage, facts };
        self.solver.add_edge((to, priority), state, self.path.cold, &self.builder, self.meter);
        Control::Stop
    }

    /// Ends the path with a terminator that has no edge.
    pub fn end_path(&mut self, kind: TerminatorKind, args: &[AbstractValue]) -> Control {
        let args: Values = args.iter().map(|&arg| self.builder.value(arg)).collect();
        self.builder.function[self.builder.block].terminator =
            Terminator::new(kind, &args, []).from(self.builder.origin);
        Control::Stop
    }
}
