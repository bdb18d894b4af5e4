//! Binding-time analysis: finds the values that a context is computed from, which must stay static.
//!
//! A C compiler turns `if (c) { pc += 3; goto next; } else { pc += 1; goto next; }` into a `select`, or into two paths
//! that merge before they update the context. Joining the two pcs there would make the context unknown. So the
//! evaluator keeps the constants of these *context-dependent* values apart: it splits the path at such a `select`, and
//! gives a merge one join for each set of them. The analysis is a backward slice from the context intrinsics.

use super::eval::Analyzed;
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{Block, Callee, Dominators, Flow, Function, Op, Table, TerminatorKind, Value};
use crate::util::groups::Groups;
use crate::wasm::Module;
use std::sync::OnceLock;

/// The most bytes of code in a helper, as opposed to an interpreter in its own right.
const MAX_HELPER_SIZE: usize = 4096;

/// What says where in the bytecode the interpreter is.
#[derive(Clone, Copy, PartialEq)]
pub enum ContextSource {
    /// The guest's calls of the context intrinsics.
    Annotations,
    /// The live pointers and indices into constant memory, for an interpreter with no annotations.
    Pointers,
}

/// When the constants of a value are kept apart at a merge.
#[derive(Clone, Copy, PartialEq)]
pub enum KeepApart {
    Always,
    /// At a loop's header a plain number could be a counter, and would unroll the loop.
    IfPointer,
}

pub struct BindingTimes {
    feeds_context: Table<Value, bool>,
    keys: Groups<(u32, KeepApart)>,
    ends_split: Vec<Value>,
    /// Only an interpreter with no annotations needs it.
    indexes: OnceLock<Table<Value, u64>>,
}

impl BindingTimes {
    pub fn new(module: &Module, code: &Analyzed) -> Self {
        let (feeds_context, keys) = analyze(module, code);
        Self { feeds_context, keys, ends_split: pushes_that_end_a_split(&code.function), indexes: OnceLock::new() }
    }

    /// Whether a context may be computed from this value.
    #[inline]
    pub fn feeds_context(&self, value: Value) -> bool {
        self.feeds_context[value]
    }

    /// Which of a block's entry values are kept apart, by their positions.
    pub fn keys(&self, block: Block) -> &[(u32, KeepApart)] {
        &self.keys[block]
    }

    /// See [`pushes_that_end_a_split`].
    pub fn ends_split(&self, push: Value) -> bool {
        self.ends_split.contains(&push)
    }

    /// Whether a value goes into an address that is computed from one of these parameters, which have a bit each.
    pub fn indexes(&self, function: &Function, value: Value, params: u64) -> bool {
        self.indexes.get_or_init(|| indexes(function))[value] & params != 0
    }
}

/// Whether a function is small enough that its caller's contexts may be its own.
pub fn is_helper(module: &Module, function: u32) -> bool {
    module.code(function).is_some_and(|code| code.len() <= MAX_HELPER_SIZE)
}

/// Whether a constant in this input can make the value a constant.
fn passes_constants(function: &Function, value: Value, input: usize) -> bool {
    match function[value].op {
        Op::Param | Op::Int(..) | Op::Convert(_) | Op::Load(_) => true,
        Op::Select => input < 2,
        Op::Intrinsic(intrinsic) => input == 0 && intrinsic.returns_argument(),
        _ => false,
    }
}

/// The values that feed a context; and for each block, the positions of those among its entry values.
fn analyze(module: &Module, code: &Analyzed) -> (Table<Value, bool>, Groups<(u32, KeepApart)>) {
    let function = &code.function;
    let (flow, dominators, predecessors) = (Flow::new(function), Dominators::new(function), function.predecessors());
    let latches =
        |header: Block| predecessors[header].iter().map(|&(from, _)| from).filter(move |&from| from >= header);
    let mut header_of = function.value_table(Block::NONE);
    for (block, data) in function.blocks.iter().filter(|&(block, _)| latches(block).next().is_some()) {
        data.params.iter().for_each(|&param| header_of[param] = block);
    }

    let mut seeds = Vec::new();
    // Header parameters that become the context on every turn of their loop, which is therefore unrolled anyway.
    let mut unrolled = function.value_table(false);
    for (block, data) in &function.blocks {
        for &inst in data.insts.iter().filter(|&&inst| sets_context(module, function[inst].op)) {
            seeds.extend(function.args(inst));
            let (mut work, mut budget) = (function.args(inst).to_vec(), 0..16);
            while let Some((value, _)) = work.pop().zip(budget.next()) {
                match (function[value].op, header_of[value]) {
                    (Op::Int(..) | Op::Convert(_), _) => work.extend(function.args(value)),
                    (_, Block::NONE) => {}
                    (_, header) if !unrolled[value] && latches(header).all(|it| dominators.dominates(block, it)) => {
                        unrolled[value] = true;
                        // LLVM may split one loop into a nest. Each outer header then passes the pc on to the next.
                        work.extend(flow.inputs(value).iter().filter(|&&input| header_of[input] < header));
                    }
                    _ => {}
                }
            }
        }
    }
    let follow =
        |value, input| passes_constants(function, value, input) && (header_of[value] == Block::NONE || unrolled[value]);
    let mut feeds = flow.backward(seeds.clone(), follow);
    // The prologue sets up pointers that a context is loaded through on some rare path. Those are no choice of pc.
    let directly =
        flow.backward(seeds, |value, input| follow(value, input) && !matches!(function[value].op, Op::Load(_)));
    for (_, data) in function.blocks.iter().filter(|&(block, _)| code.is_in_prologue(block)) {
        data.params.iter().chain(&data.insts).for_each(|&value| feeds[value] = directly[value]);
    }

    let mut keys = Vec::new();
    for (block, data) in &function.blocks {
        // A second `select` on the same condition picks something that goes with the pc, and may come first.
        let selects = data.insts.iter().copied().filter(|&inst| function[inst].op == Op::Select);
        let conditions: Vec<Value> =
            selects.clone().filter(|&s| feeds[s]).map(|s| function.args(s)[2]).take(8).collect();
        selects.for_each(|select| feeds[select] |= conditions.contains(&function.args(select)[2]));

        let is_header = latches(block).next().is_some();
        for (position, value) in (0..).zip(code.entry_values(block)) {
            // LLVM makes irreducible flow reducible with a variable that says where to go on.
            let is_label = matches!(data.terminator.kind, TerminatorKind::Switch(_))
                && data.terminator.args[0] == value
                && data.insts.is_empty();
            if is_label && data.params.contains(&value) || feeds[value] && (!is_header || unrolled[value]) {
                keys.push((block, (position, KeepApart::Always)));
            } else if feeds[value] {
                keys.push((block, (position, KeepApart::IfPointer)));
            }
        }
    }
    (feeds, Groups::new(function.blocks.len(), &keys))
}

/// The calls of `push.context` whose argument is computed from a `specialize.value`, as when a function is resumed at
/// one of several pcs. The new context keeps the copies apart, so the split can end there. If it lasted, each copy
/// would get all of the bytecode that follows.
fn pushes_that_end_a_split(function: &Function) -> Vec<Value> {
    let calls = |intrinsic| function.insts().filter(move |&inst| function[inst].op == Op::Intrinsic(intrinsic));
    let splits: Vec<Value> = calls(Intrinsic::SpecializeValue).collect();
    if splits.is_empty() {
        return Vec::new();
    }
    // What comes round a loop is from an earlier split, such as that of a table switch.
    let mut is_carried = function.value_table(false);
    for (block, data) in &function.blocks {
        let headers = data.terminator.successors().filter(|&to| to <= block);
        headers.flat_map(|header| &function[header].params).for_each(|&param| is_carried[param] = true);
    }
    let follow = |value, input| passes_constants(function, value, input) && !is_carried[value];
    let chosen = Flow::new(function).forward(splits, follow);
    calls(Intrinsic::PushContext).filter(|&push| chosen[function.args(push)[0]]).collect()
}

fn sets_context(module: &Module, op: Op) -> bool {
    match op {
        Op::Intrinsic(intrinsic) => matches!(intrinsic, Intrinsic::PushContext | Intrinsic::UpdateContext),
        Op::Call(call) => match call.callee {
            Callee::Direct(callee) => {
                is_helper(module, callee) && module.intrinsics_in(callee).meets(Intrinsics::CONTEXTS)
            }
            _ => call.tail,
        },
        _ => false,
    }
}

/// For an interpreter with no annotations: a bit for each parameter of the function, on the values that go into the
/// address of a load through that parameter. Where the parameter is a constant buffer, these are its pc.
fn indexes(function: &Function) -> Table<Value, u64> {
    let flow = Flow::new(function);
    let mut indexes = function.value_table(0);
    for (bit, &param) in function[Block::ENTRY].params.iter().enumerate().take(16) {
        let is_arithmetic =
            |value, input| passes_constants(function, value, input) && !matches!(function[value].op, Op::Load(_));
        let derived = flow.forward(vec![param], is_arithmetic);
        let uses = function.insts().filter(|&inst| matches!(function[inst].op, Op::Load(_) | Op::Call(_)));
        let addresses = uses.flat_map(|inst| function.args(inst)).copied().filter(|&address| derived[address]);
        let reached = flow.backward(addresses.collect(), |value, input| passes_constants(function, value, input));
        indexes.values_mut().zip(reached.values()).for_each(|(bits, &reached)| *bits |= u64::from(reached) << bit);
    }
    indexes
}
