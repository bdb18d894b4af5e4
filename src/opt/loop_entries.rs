//! Routes the rare side entries of a loop through its header.
//!
//! A function that can be resumed, such as a coroutine, starts with a switch that jumps into the middle of its loops.
//! Those are then no natural loops, so no later pass would see them, and the emitter would copy them or give every
//! turn a dispatch. Here the header gets a `label` parameter instead, which is 0 on all ordinary edges:
//!
//! ```text
//! entry:  branch resume, rare middle(x), header(0)      entry:  branch resume, rare header(x, 1), header(0, 0)
//! header(i): ..; jump middle(i)                    =>   header(i, label): branch label, rare middle(i), rest
//! middle(j): ..; jump header(j + 1)                     rest: ..; jump middle(i)
//!                                                       middle(j): ..; jump header(j + 1, 0)
//! ```
//!
//! A side entry into nested loops goes from header to header. This is the guard variable of Erosa and Hendren, "Taming
//! Control Flow" (1994).

use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::ir::{Block, BlockData, Edge, Function, Op, Table, Terminator, TerminatorKind, ValType, Value, Values};
use crate::util::graph::{self, Lists};
use cranelift_entity::EntityRef;
use std::collections::BTreeMap;

pub fn route_side_entries(function: &mut Function, meter: &mut Meter) -> Attempt<()> {
    let entries = side_entries(function);
    if entries.is_empty() {
        return Ok(());
    }
    let (webs, mut headers) = (Webs::new(function), BTreeMap::new());
    for SideEntry { from, number, loops } in entries {
        let mut edge = function[from].terminator.edges[number].clone();
        for header in loops {
            let dispatch = headers.entry(header).or_insert_with(|| HeaderSwitch::new(function, header));
            edge = dispatch.add_arm(function, edge, &webs);
            meter.spend(10 + edge.args.len() * edge.args.len())?;
        }
        function[from].terminator.edges[number] = edge;
    }
    headers.into_values().for_each(|dispatch| dispatch.finish(function));
    pad_arguments(function);
    function.renumber_rpo();
    Ok(())
}

struct SideEntry {
    from: Block,
    number: usize,
    /// The headers that it bypasses, innermost first.
    loops: Vec<Block>,
}

/// The rare edges from the prologue, the code that no cycle leads to, into the middle of a loop.
///
/// What their targets use, other than parameters, is defined in the prologue and dominates the headers too. So the
/// edges can be rerouted with no more repair of SSA form than passing their arguments along.
fn side_entries(function: &Function) -> Vec<SideEntry> {
    if !function.has_loops() {
        return Vec::new();
    }
    let cycle_heads =
        function.blocks.iter().flat_map(|(from, data)| data.terminator.successors().filter(move |&to| to <= from));
    let mut in_prologue = function.block_table(true);
    for block in graph::reverse_postorder(function, cycle_heads.map(Block::index)) {
        in_prologue[Block::from_u32(block)] = false;
    }
    let cold = function.cold_blocks();
    let is_candidate = |from: Block, edge: &Edge| {
        let is_rare = (cold[from] || edge.is_rare()) && !cold[edge.to];
        is_rare
            && in_prologue[from]
            && !in_prologue[edge.to]
            && !matches!(function[from].terminator.kind, TerminatorKind::Try(_))
    };
    let edges = || {
        function.blocks.iter().flat_map(|(from, data)| data.terminator.edges.iter().zip(0..).map(move |e| (from, e)))
    };
    if !edges().any(|(from, (edge, _))| is_candidate(from, edge)) {
        return Vec::new();
    }

    let ordinary = edges().filter(|&(from, (edge, _))| !is_candidate(from, edge));
    let nest = LoopNest::new(function.blocks.len(), ordinary.map(|(from, (edge, _))| (from.index(), edge.to.index())));
    // An edge that has nothing to pass for a parameter passes a zero.
    let has_zeros = |block: Block| {
        function[block].params.iter().all(|&param| !matches!(function[param].ty, ValType::V128 | ValType::Ref(_)))
    };
    let entry = |(from, (edge, number)): (Block, (&Edge, usize))| {
        let loops: Vec<Block> = nest.around(edge.to).filter(|&header| header != edge.to).collect();
        let can_route = !loops.is_empty() && has_zeros(edge.to) && loops.iter().all(|&header| has_zeros(header));
        can_route.then_some(SideEntry { from, number, loops })
    };
    edges().filter(|&(from, (edge, _))| is_candidate(from, edge)).filter_map(entry).collect()
}

/// The natural loops that a part of a function's edges form.
struct LoopNest {
    loops: graph::Loops,
    /// The blocks in reverse postorder of that part, and each block's place there.
    order: Vec<u32>,
    places: Vec<usize>,
}

impl LoopNest {
    fn new(blocks: usize, edges: impl Iterator<Item = (usize, usize)>) -> Self {
        let edges: Vec<_> = edges.collect();
        let order = graph::reverse_postorder(&Lists::new(blocks, &edges), [0]);
        let mut places = vec![usize::MAX; blocks];
        order.iter().zip(0..).for_each(|(&block, place)| places[block as usize] = place);
        let renumbered =
            edges.iter().map(|&(from, to)| (places[from], places[to])).filter(|&(from, _)| from != usize::MAX);
        let graph = Lists::new(order.len(), &renumbered.collect::<Vec<_>>());
        Self { loops: graph::Loops::new(&graph, &graph::Dominators::new(&graph)), order, places }
    }

    /// The headers of the loops that hold a block, innermost first.
    fn around(&self, block: Block) -> impl Iterator<Item = Block> {
        let headers = std::iter::successors(self.loops.around(self.places[block.index()]), |&it| self.loops.outer(it));
        headers.map(|place| Block::from_u32(self.order[place]))
    }
}

/// Groups the block parameters that are passed to each other. As a rule, a web is one variable of the guest.
struct Webs(Table<Value, Value>);

impl Webs {
    fn new(function: &Function) -> Self {
        let mut webs = Self((0..function.value_count()).map(Value::new).collect());
        for edge in function.blocks.values().flat_map(|block| &block.terminator.edges) {
            for (&arg, &param) in edge.args.iter().zip(&function[edge.to].params) {
                if function[arg].op == Op::Param {
                    let roots = [arg, param].map(|value| webs.find(value));
                    webs.0[roots[0].max(roots[1])] = roots[0].min(roots[1]);
                }
            }
        }
        // A parent is older than its child, so one sweep leads every value straight to its root.
        webs.0.keys().for_each(|value| webs.0[value] = webs.0[webs.0[value]]);
        webs
    }

    fn find(&mut self, mut value: Value) -> Value {
        while self.0[value] != value {
            self.0[value] = self.0[self.0[value]];
            value = self.0[value];
        }
        value
    }

    /// `None` for a parameter that this pass added.
    fn of(&self, param: Value) -> Option<Value> {
        self.0.get(param).copied()
    }
}

/// The side entries that go through one header.
struct HeaderSwitch {
    header: Block,
    /// The position of `label` among its parameters. Those after it carry arguments that fit none of those before it.
    label: usize,
    /// Where label 1, 2 and so on lead.
    arms: Vec<Edge>,
}

impl HeaderSwitch {
    fn new(function: &mut Function, header: Block) -> Self {
        let label = function.new_param(ValType::I32);
        function[header].params.push(label);
        Self { header, label: function[header].params.len() - 1, arms: Vec::new() }
    }

    /// Gives the edge to the header that stands for `edge`. An argument travels in the header's parameter for the same
    /// variable if there is one, so that the loop carries no more values than before.
    fn add_arm(&mut self, function: &mut Function, mut edge: Edge, webs: &Webs) -> Edge {
        let mut passed: Vec<Option<Value>> = vec![None; function[self.header].params.len()];
        passed[self.label] = Some(function.constant(ValType::I32, self.arms.len() as u64 + 1));
        for (arg, wanted) in edge.args.iter_mut().zip(function[edge.to].params.clone()) {
            let (params, ty) = (&function[self.header].params, function[wanted].ty);
            let mut free = (0..params.len()).filter(|&at| passed[at].is_none());
            let same_variable = free.clone().find(|&at| at < self.label && webs.of(params[at]) == webs.of(wanted));
            if same_variable.is_none() && function.is_constant(*arg) {
                continue;
            }
            let spare = same_variable.or_else(|| free.find(|&at| at > self.label && function[params[at]].ty == ty));
            let at = spare.unwrap_or_else(|| {
                let param = function.new_param(ty);
                function[self.header].params.push(param);
                passed.push(None);
                passed.len() - 1
            });
            passed[at] = Some(std::mem::replace(arg, function[self.header].params[at]));
        }
        let likelihood = edge.likelihood;
        self.arms.push(edge.rare_if(false));
        let params = function[self.header].params.clone();
        let args = passed.into_iter().zip(params).map(|(arg, param)| arg.unwrap_or_else(|| zero(function, param)));
        Edge { to: self.header, args: args.collect(), likelihood }
    }

    /// Moves the header's code to a block of its own, and puts the test of the label in its place.
    fn finish(self, function: &mut Function) {
        let header = &mut function[self.header];
        let (label, insts, terminator) =
            (header.params[self.label], std::mem::take(&mut header.insts), std::mem::take(&mut header.terminator));
        let rest = function.blocks.push(BlockData { params: Values::new(), insts, terminator });
        let table = [0].into_iter().chain(0..self.arms.len() as u32).collect();
        let switch = function.add_block();
        function[switch].terminator = Terminator::new(TerminatorKind::Switch(table), &[label], self.arms);
        let edges = [Edge::to(switch).rare(), Edge::to(rest)];
        function[self.header].terminator = Terminator::new(TerminatorKind::Branch, &[label], edges);
    }
}

fn zero(function: &mut Function, like: Value) -> Value {
    function.constant(function[like].ty, 0)
}

/// Passes zeros for the parameters that were added after an edge was made.
fn pad_arguments(function: &mut Function) {
    for block in function.blocks.keys() {
        let mut edges = std::mem::take(&mut function[block].terminator.edges);
        for edge in &mut edges {
            while let Some(&param) = function[edge.to].params.get(edge.args.len()) {
                edge.args.push(zero(function, param));
            }
        }
        function[block].terminator.edges = edges;
    }
}
