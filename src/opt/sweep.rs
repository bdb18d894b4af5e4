//! One forward sweep that puts instructions off: each path carries a state of what it has yet to do.
//!
//! Where paths meet, what all of them have put off stays so, and each edge catches up on the rest. Nothing is put off
//! round a loop, so one pass in reverse postorder is enough. Constants are folded on the way, and a branch on one is
//! followed, since the arm that it rules out is often the one that would end the delay.

use crate::config::Config;
use crate::ir::{
    AbstractValue, Aliases, Block, Builder, Checkpoint, Edge, Function, Op, Table, Terminator, TerminatorKind, Value,
    Values, fold,
};

/// Where instructions go.
pub struct Output<'a> {
    pub builder: Builder<'a>,
    pub is_cold: bool,
}

impl Output<'_> {
    /// Emits an instruction like `inst`, with these operands.
    pub fn copy(&mut self, inst: Value, args: &[Value]) -> Value {
        let function = &self.builder.function;
        let (op, types) = (function[inst].op, function.result_types(inst));
        self.builder.inst(op, args, &types)
    }
}

/// What becomes of an instruction.
pub enum Fate {
    Stays,
    Goes,
    /// It goes, and this is its result.
    Gives(AbstractValue),
}

pub trait Deferral {
    type State: Clone + Default;

    fn inst(&mut self, out: &mut Output, state: &mut Self::State, inst: Value) -> Fate;

    /// What stands for an operand of an instruction that stays, or of a terminator.
    fn operand(&mut self, _out: &mut Output, _state: &mut Self::State, value: Value) -> Value {
        value
    }

    /// On an arm of a branch.
    fn assume(&mut self, _out: &mut Output, _state: &mut Self::State, _condition: Value, _holds: bool) {}

    /// The state on entry to a block. A loop's header is given no arrivals. It may add parameters.
    fn merge(&mut self, out: &mut Output, block: Block, arrivals: &[&Self::State]) -> Self::State;

    /// Brings an edge's state to `entry`, which a path that leaves the function has as the default. Gives the arguments
    /// for the parameters that `merge` added.
    fn connect(&mut self, out: &mut Output, state: Self::State, entry: &Self::State) -> Values;
}

pub fn sweep<D: Deferral>(function: Function, config: &Config, deferral: &mut D) -> Function {
    let mut is_header = function.block_table(false);
    for (block, data) in &function.blocks {
        data.terminator.successors().for_each(|to| is_header[to] |= to <= block);
    }
    let mut sweep = Sweep {
        deferral,
        aliases: Aliases::new(&function),
        cold: function.cold_blocks(),
        ways_in: function.predecessor_counts(),
        arrivals: function.block_table(Vec::new()),
        entries: function.block_table(D::State::default()),
        out: Output { builder: Builder::new(function, config), is_cold: false },
    };
    for (block, &is_header) in &is_header {
        if block == Block::ENTRY || is_header || !sweep.arrivals[block].is_empty() {
            let state = sweep.enter(block, is_header);
            sweep.block(block, state);
        }
    }
    let mut function = sweep.out.builder.function;
    function.renumber_rpo();
    function
}

/// An edge, by the block that ends with it.
#[derive(Clone)]
struct Arrival<S> {
    from: Block,
    is_cold: bool,
    state: S,
}

struct Sweep<'a, 'b, D: Deferral> {
    deferral: &'a mut D,
    out: Output<'b>,
    aliases: Aliases,
    cold: Table<Block, bool>,
    ways_in: Table<Block, u32>,
    arrivals: Table<Block, Vec<Arrival<D::State>>>,
    /// Of the merges that have been entered.
    entries: Table<Block, D::State>,
}

impl<D: Deferral> Sweep<'_, '_, D> {
    fn move_to(&mut self, block: Block, is_cold: bool) {
        self.out.builder.rewind(Checkpoint::default());
        (self.out.builder.block, self.out.is_cold) = (block, is_cold);
    }

    fn enter(&mut self, block: Block, is_header: bool) -> D::State {
        let mut arrivals = std::mem::take(&mut self.arrivals[block]);
        if arrivals.len() <= 1 && !is_header {
            return arrivals.pop().map(|only| only.state).unwrap_or_default();
        }
        let states: Vec<_> = arrivals.iter().filter(|_| !is_header).map(|arrival| &arrival.state).collect();
        self.entries[block] = self.deferral.merge(&mut self.out, block, &states);
        arrivals.into_iter().for_each(|arrival| self.connect(arrival, block));
        self.entries[block].clone()
    }

    fn connect(&mut self, Arrival { from, is_cold, state }: Arrival<D::State>, to: Block) {
        self.move_to(from, is_cold);
        let args = self.deferral.connect(&mut self.out, state, &self.entries[to]);
        self.out.builder.function[from].terminator.edges[0].args.extend(args);
    }

    fn block(&mut self, block: Block, mut state: D::State) {
        self.move_to(block, self.cold[block]);
        for inst in std::mem::take(&mut self.out.builder.function[block].insts) {
            self.inst(&mut state, inst);
        }
        let mut terminator = std::mem::take(&mut self.out.builder.function[block].terminator);
        terminator.args = self.operands(&mut state, &terminator.args);
        let selector = terminator.args.first().copied().filter(|_| !terminator.edges.is_empty());
        if let Some(bits) = selector.and_then(|selector| self.out.builder.function.as_constant(selector)) {
            let Edge { to, args, .. } = terminator.edges.swap_remove(terminator.choose(bits));
            terminator = Terminator::jump(to, args).from(terminator.origin);
        }
        if terminator.edges.is_empty() {
            self.deferral.connect(&mut self.out, state.clone(), &D::State::default());
        }
        let condition = selector.filter(|_| terminator.kind == TerminatorKind::Branch);
        for (number, edge) in terminator.edges.iter_mut().enumerate() {
            let mut state = state.clone();
            self.move_to(block, self.cold[block]);
            if let Some(condition) = condition {
                self.deferral.assume(&mut self.out, &mut state, condition, number == 0);
            }
            self.edge(block, edge, state);
        }
        self.out.builder.function[block].terminator = terminator;
    }

    fn inst(&mut self, state: &mut D::State, inst: Value) {
        let builder = &mut self.out.builder;
        builder.origin = builder.function[inst].origin;
        builder.function.args_mut(inst).iter_mut().for_each(|arg| *arg = self.aliases.resolve(*arg));
        let fate = folded(&builder.function, inst);
        match fate.unwrap_or_else(|| self.deferral.inst(&mut self.out, state, inst)) {
            Fate::Goes => {}
            Fate::Gives(result) => self.aliases.set(inst, self.out.builder.value(result)),
            Fate::Stays => {
                let args = self.operands(state, &Values::from(self.out.builder.function.args(inst)));
                let builder = &mut self.out.builder;
                builder.function.args_mut(inst).copy_from_slice(&args);
                builder.function[builder.block].insts.push(inst);
            }
        }
    }

    fn operands(&mut self, state: &mut D::State, values: &[Value]) -> Values {
        values.iter().map(|&value| self.deferral.operand(&mut self.out, state, self.aliases.resolve(value))).collect()
    }

    /// Gives the edge a block of its own, if it may need code.
    fn edge(&mut self, source: Block, edge: &mut Edge, mut state: D::State) {
        let (to, is_cold, mut from) = (edge.to, self.cold[source] || edge.is_rare(), source);
        if self.ways_in[to] > 1 || !edge.args.is_empty() {
            from = self.out.builder.function.add_block();
            self.move_to(from, is_cold);
            let args = self.operands(&mut state, &std::mem::take(&mut edge.args));
            (self.out.builder.function[from].terminator, edge.to) = (Terminator::jump(to, args), from);
        }
        let arrival = Arrival { from, is_cold, state };
        if to <= source { self.connect(arrival, to) } else { self.arrivals[to].push(arrival) }
    }
}

fn folded(function: &Function, inst: Value) -> Option<Fate> {
    let (op, args) = (function[inst].op, function.args(inst));
    let (Op::Int(..) | Op::Convert(_)) = op else { return None };
    let bits = fold::fold(op, function.as_constant(args[0])?, function.as_constant(args[args.len() - 1])?)?;
    Some(Fate::Gives(AbstractValue::constant(function[inst].ty, bits)))
}
