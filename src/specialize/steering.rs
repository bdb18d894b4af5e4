//! Finds the values that a context is computed from. Compilers if-convert and tail-merge the choice of the next pc, and
//! merging such a value would make the context unknown, so the specializer keeps its constants apart.

use super::inline::is_helper;
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{Block, Callee, Dominators, Flow, Function, Op, Table, TerminatorKind, Value};
use crate::util::groups::Groups;
use crate::wasm::Module;

/// When the constants of a value are kept apart at a merge.
#[derive(Clone, Copy, PartialEq)]
pub enum Steering {
    Always,
    /// At a loop's header a plain number could be a counter, and would unroll the loop.
    IfPointer,
}

/// Whether a constant in this input can make the value a constant.
fn passes_constants(function: &Function, value: Value, input: usize) -> bool {
    match function[value].op {
        Op::Param | Op::Int(..) | Op::Convert(_) | Op::Load(_) => true,
        Op::Select => input < 2,
        _ => false,
    }
}

/// The values that steer; and for each block, the positions of those among its live values and parameters.
pub fn analyze(
    module: &Module,
    function: &Function,
    live: &Groups<Value>,
    in_prologue: impl Fn(Block) -> bool,
) -> (Table<Value, bool>, Groups<(u32, Steering)>) {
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
                    (_, header) => unrolled[value] |= latches(header).all(|latch| dominators.dominates(block, latch)),
                }
            }
        }
    }
    let follow =
        |value, input| passes_constants(function, value, input) && (header_of[value] == Block::NONE || unrolled[value]);
    let mut steers = flow.backward(seeds.clone(), follow);
    // The prologue sets up pointers that a context is loaded through on some rare path. Those are no choice of pc.
    let directly =
        flow.backward(seeds, |value, input| follow(value, input) && !matches!(function[value].op, Op::Load(_)));
    for (_, data) in function.blocks.iter().filter(|&(block, _)| in_prologue(block)) {
        data.params.iter().chain(&data.insts).for_each(|&value| steers[value] = directly[value]);
    }

    let mut keys = Vec::new();
    for (block, data) in &function.blocks {
        // A second `select` on the same condition picks something that goes with the pc, and may come first.
        let selects = data.insts.iter().copied().filter(|&inst| function[inst].op == Op::Select);
        let conditions: Vec<Value> =
            selects.clone().filter(|&s| steers[s]).map(|s| function.args(s)[2]).take(8).collect();
        selects.for_each(|select| steers[select] |= conditions.contains(&function.args(select)[2]));

        let is_header = latches(block).next().is_some();
        for (position, &value) in (0..).zip(live[block].iter().chain(&data.params)) {
            // LLVM makes irreducible flow reducible with a variable that says where to go on.
            let is_label = matches!(data.terminator.kind, TerminatorKind::Switch(_))
                && data.terminator.args[0] == value
                && data.insts.is_empty();
            if is_label && data.params.contains(&value) || steers[value] && (!is_header || unrolled[value]) {
                keys.push((block, (position, Steering::Always)));
            } else if steers[value] {
                keys.push((block, (position, Steering::IfPointer)));
            }
        }
    }
    (steers, Groups::new(function.blocks.len(), &keys))
}

/// The calls of `push.context` whose argument is computed from a `specialize.value`, as when a function is resumed at
/// one of several pcs. The new context keeps the copies apart, so the split can end there. If it lasted, each copy
/// would get all of the bytecode that follows.
pub fn pushes_that_end_a_split(function: &Function) -> Vec<Value> {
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
pub fn indexes(function: &Function) -> Table<Value, u64> {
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
