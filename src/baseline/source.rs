//! The interpreter as the baseline compiler takes it.
//!
//! A *cut* is a block that follows calls of a context intrinsic. Each value that is live at a cut has a Wasm local of
//! its own there, the same in every stencil. So one stencil can follow any other with no copies between them.

use super::unsupported;
use crate::diagnostics::Attempt;
use crate::emit::SharedLocals;
use crate::intrinsics::Intrinsic;
use crate::ir::{Aliases, Block, BlockData, Callee, Flow, Function, Op, Table, TerminatorKind, ValType, Value};
use crate::opt::{is_context_cut, needs_inlining};
use crate::specialize::Generic;
use crate::wasm::Module;
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// How far a cut may lie from its call.
const MAX_STRAIGHT_BLOCKS: usize = 8;

/// How many locals of a type are each kept for one variable. Every function declares them all.
const MAX_PREFERRED: u32 = 12;

pub struct Source {
    pub generic: Generic,
    pub locals: SharedLocals,
    is_cut: Table<Block, bool>,
    is_header: Table<Block, bool>,
    is_carried: Table<Value, bool>,
    outermost: FxHashSet<Value>,
    local_of: FxHashMap<Value, u32>,
    /// Those that could not be inlined. A stencil cannot have a call of one.
    inlinees: FxHashSet<Callee>,
}

impl Source {
    /// In `generic`, each call of a context intrinsic must end its block, which jumps to a block of its own.
    pub fn new(module: &Module, generic: Generic) -> Attempt<Self> {
        let function = &generic.code.function;
        check(module, &generic)?;
        let (is_header, is_cut) = (function.loop_headers(), cuts(function));
        let cuts: Vec<Block> = function.blocks.keys().filter(|&block| is_cut[block]).collect();
        let (locals, local_of) = assign_locals(&generic, &cuts);
        let callee = |inst: Value| if let Op::Call(call) = function[inst].op { Some(call.callee) } else { None };
        let is_inlinee = |callee: &Callee| matches!(*callee, Callee::Direct(it) if needs_inlining(module, it));
        let inlinees = function.insts().filter_map(callee).filter(is_inlinee).collect();
        let is_carried = carried_values(&generic, &is_header);
        let outermost = outermost_contexts(function);
        Ok(Self { generic, locals, is_cut, is_header, is_carried, outermost, local_of, inlinees })
    }

    pub fn must_inline(&self, callee: Callee) -> bool {
        self.inlinees.contains(&callee)
    }

    pub fn function(&self) -> &Function {
        &self.generic.code.function
    }

    pub fn is_cut(&self, block: Block) -> bool {
        self.is_cut[block]
    }

    /// Whether it is a call that gives the outermost context a value.
    pub fn sets_outermost_context(&self, inst: Value) -> bool {
        self.outermost.contains(&inst)
    }

    /// Whether an edge leads back to it.
    pub fn is_header(&self, block: Block) -> bool {
        self.is_header[block]
    }

    /// Whether a value must be dynamic on entry to this block, since it changes as a loop turns and is no pc. If it
    /// stayed static, each of its values would get a copy of the code.
    pub fn must_be_dynamic(&self, block: Block, value: Value) -> bool {
        self.is_carried[value]
            && (self.is_cut[block] || self.is_header[block] && self.function()[block].params.contains(&value))
    }

    /// For a parameter of the function, or a value that is live at a cut.
    pub fn local_of(&self, value: Value) -> u32 {
        self.local_of[&value]
    }
}

fn check(module: &Module, generic: &Generic) -> Attempt<()> {
    let function = &generic.code.function;
    if !function.insts().any(|inst| is_context_cut(function, inst)) {
        return unsupported("its function sets no context");
    }
    if module.has_helper_that_reads_globals() {
        return unsupported("a helper reads a specialization global");
    }
    if function.value_table(()).keys().any(|value| function[value].ty.is_reference_type()) {
        return unsupported("it has a value of a reference type");
    }
    Ok(())
}

/// A C compiler may copy a context's call into each handler. Where such copies meet there is one cut for them all, or a
/// bytecode would be compiled once for each way to it.
fn cuts(function: &Function) -> Table<Block, bool> {
    let ends_with_call = |block: Block| function[block].insts.last().is_some_and(|&it| is_context_cut(function, it));
    // Whether every path to a block has come from such a call by jumps alone.
    let (mut is_fresh, mut work) = (function.block_table(true), vec![Block::ENTRY]);
    let forks = function.blocks.values().map(|it| &it.terminator).filter(|it| it.kind != TerminatorKind::Jump);
    work.extend(forks.flat_map(|it| it.successors()));
    while let Some(block) = work.pop() {
        if std::mem::take(&mut is_fresh[block]) && !ends_with_call(block) {
            work.extend(function[block].terminator.successors());
        }
    }
    let (ways_in, is_header) = (function.predecessor_counts(), function.loop_headers());
    let next = |&block: &Block| match &function[block].terminator.edges[..] {
        [only] if function[block].terminator.kind == TerminatorKind::Jump && !ends_with_call(block) => Some(only.to),
        _ => None,
    };
    let after = |call: Block| function[call].terminator.edges[0].to;
    let straight_on = |call: Block| std::iter::successors(Some(after(call)), next).take(MAX_STRAIGHT_BLOCKS);
    let next_call = |call: Block| straight_on(call).find(|&block| ends_with_call(block));
    let mut is_cut = function.block_table(false);
    for call in function.blocks.keys().filter(|&block| ends_with_call(block)) {
        // Two calls in a row need one cut.
        if next_call(call).is_none_or(|second| next_call(second).is_some()) {
            let mut cut = after(call);
            for block in straight_on(call).take_while(|&block| is_fresh[block]).filter(|&block| ways_in[block] > 1) {
                cut = if is_header[cut] { cut } else { block };
            }
            is_cut[cut] = true;
        }
    }
    is_cut
}

/// The calls that push the first context, or update it. A block's depth is the least that a forward edge brings.
fn outermost_contexts(function: &Function) -> FxHashSet<Value> {
    let (mut depths, mut calls) = (function.block_table(u32::MAX), FxHashSet::default());
    depths[Block::ENTRY] = 0;
    for (block, data) in &function.blocks {
        let mut depth = depths[block];
        if let Some(&inst) = data.insts.last() {
            let op = function[inst].op;
            match op {
                Op::Intrinsic(Intrinsic::PushContext) => depth += 1,
                Op::Intrinsic(Intrinsic::UpdateContext) => depth = depth.max(1),
                Op::Intrinsic(Intrinsic::PopContext) => depth = depth.saturating_sub(1),
                _ => {}
            }
            let sets = matches!(op, Op::Intrinsic(Intrinsic::PushContext | Intrinsic::UpdateContext));
            calls.extend((sets && depth == 1).then_some(inst));
        }
        data.terminator.successors().for_each(|to| depths[to] = depths[to].min(depth));
    }
    calls
}

/// The parameters of loop headers that feed no context, and the values that are passed to them from within a loop.
///
/// A loop whose counter is the context gets unrolled. Its other induction variables stay static, since a C compiler
/// may end the loop by one of those. So does a label that a header switches on.
fn carried_values(generic: &Generic, is_header: &Table<Block, bool>) -> Table<Value, bool> {
    let (function, feeds_context) = (&generic.code.function, |value| generic.binding_times.feeds_context(value));
    let flow = Flow::new(function);
    let is_induction = |param: Value| {
        let steps = |input: &Value| matches!(function.as_sum(*input), (base, 1..) if base == param);
        matches!(flow.inputs(param), [a, b] if steps(a) != steps(b))
    };
    let mut seeds = Vec::new();
    for (_, BlockData { params, terminator, .. }) in function.blocks.iter().filter(|&(block, _)| is_header[block]) {
        let is_unrolled = params.iter().any(|&param| feeds_context(param) && is_induction(param));
        let is_label = |param| matches!(terminator.kind, TerminatorKind::Switch(_)) && terminator.args[0] == param;
        let is_static = |param| feeds_context(param) || is_label(param) || is_unrolled && is_induction(param);
        seeds.extend(params.iter().filter(|&&param| !is_static(param)));
    }
    let mut carried = flow.backward(seeds, |value, _| function[value].op == Op::Param);
    for (block, data) in &function.blocks {
        let is_set_once = generic.code.is_in_prologue(block) && !is_header[block];
        for &value in data.params.iter().chain(&data.insts) {
            carried[value] &= !is_set_once && !feeds_context(value);
        }
    }
    carried
}

/// Greedy coloring, in which the values that are live at the most cuts choose first. A parameter keeps its own local.
/// Successive values of one variable, such as a stack pointer, prefer one color.
fn assign_locals(generic: &Generic, cuts: &[Block]) -> (SharedLocals, FxHashMap<Value, u32>) {
    let function = &generic.code.function;
    let params = &function[Block::ENTRY].params;
    let mut live_at = BTreeMap::<Value, Vec<Block>>::new();
    for &cut in cuts {
        let values = generic.code.entry_values(cut).filter(|value| !params.contains(value));
        values.for_each(|value| live_at.entry(value).or_default().push(cut));
    }
    let mut order = Vec::from_iter(live_at);
    order.sort_by_key(|(_, cuts)| Reverse(cuts.len()));

    let mut counts: BTreeMap<ValType, u32> = function.value_table(()).keys().map(|it| (function[it].ty, 0)).collect();
    let (mut taken, mut colors) = (FxHashSet::default(), Vec::new());
    let (variables, mut preferred) = (variables(function), FxHashMap::default());
    for (value, cuts) in order {
        let ty = function[value].ty;
        // Each variable that is seen for the first time gets a color that no other prefers, while there are few.
        let wish = *preferred.entry(variables[value]).or_insert(counts[&ty]);
        let wish = Some(wish).filter(|&wish| wish < MAX_PREFERRED);
        let is_free = |&color: &u32| cuts.iter().all(|&cut| !taken.contains(&(cut, ty, color)));
        let color = wish.into_iter().chain(0..).find(is_free).unwrap_or_default();
        taken.extend(cuts.iter().map(|&cut| (cut, ty, color)));
        counts.entry(ty).and_modify(|count| *count = (*count).max(color + 1));
        colors.push((value, color));
    }
    let locals = SharedLocals::new(function.types_of(params).collect(), counts);
    let state = colors.into_iter().map(|(value, color)| (value, locals.state(function[value].ty, color)));
    let local_of = params.iter().copied().zip(0..).chain(state).collect();
    (locals, local_of)
}

/// For each value, one that stands for all with which it shares a block parameter, or differs by a constant.
fn variables(function: &Function) -> Table<Value, Value> {
    let mut aliases = Aliases::new(function);
    let edges = function.blocks.values().flat_map(|block| &block.terminator.edges);
    let passed = edges.flat_map(|edge| edge.args.iter().copied().zip(function[edge.to].params.iter().copied()));
    let flows = Vec::from_iter(passed.filter(|&(arg, _)| !function.is_constant(arg)));
    for (a, b) in flows.iter().copied().chain(flows.iter().map(|&(arg, _)| (arg, function.as_sum(arg).0))) {
        let (a, b) = (aliases.resolve(a), aliases.resolve(b));
        if a != b && !function.is_constant(b) {
            aliases.set(a, b);
        }
    }
    function.value_table(()).keys().map(|value| aliases.resolve(value)).collect()
}
