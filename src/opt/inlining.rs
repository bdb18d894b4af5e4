//! Inlines optimized code into its callers. The caller of this pass says which calls, and gives the callees.
//!
//! A callee's frames get new identities in the caller, and each of its returns declares the caller's frame again. So
//! frame promotion can run after this pass, on all frames together. A callee's side exits become calls that come back
//! to the caller.
//!
//! The call itself stays beside the copy, behind an `IsLikely`, so that general code need not have a copy too. The next
//! rewrite picks one.

use super::calls::{end_with_call, replace_calls};
use super::frames::declares_frame;
use super::guards;
use crate::ir::{
    Block, BlockData, Call, Callee, Edge, Frame, FrameId, Function, Op, Origin, Table, Terminator, TerminatorKind,
    ValType, Value, Values,
};
use rustc_hash::FxHashMap;
use std::ops::Deref;

/// Inlines the calls outside cold blocks for which `body` gives the callee. Says whether there was one.
pub fn inline_calls<F: Deref<Target = Function>>(
    function: &mut Function,
    mut body: impl FnMut(&Function, Callee, Value) -> Option<F>,
) -> bool {
    let (cold, frames) = (function.cold_blocks(), frames_at_calls(function));
    let choose = |function: &Function, block, inst: Value| match function[inst].op {
        Op::Call(Call { callee, .. }) if !cold[block] && !callee.is_dynamic() => body(function, callee, inst),
        _ => None,
    };
    replace_calls(function, choose, |function, callee, inst, block, next| {
        let origin = function[inst].origin;
        let entry = copy_callee(function, &callee, inst, next);
        if let Some(next) = next {
            guards::lower_from(function, entry, Some(next));
            if declares_frame(&callee) {
                let none = (Frame::EMPTY, function.constant(ValType::I32, 0));
                declare_on_returns(function, entry, next, frames.get(&inst).copied().unwrap_or(none));
            }
        }
        let (kept, is_likely) =
            (function.add_block(), function.append(block, Op::IsLikely, &[], &[ValType::I32], origin));
        let (op, args) = (function[inst].op, Values::from(function.args(inst)));
        end_with_call(function, kept, inst, op, &args, next);
        let edges = [Edge { args, ..Edge::to(entry) }, Edge::to(kept).rare()];
        function[block].terminator = Terminator::new(TerminatorKind::Branch, &[is_likely], edges).from(origin);
    })
}

/// Copies a callee that is to stand for this call, and gives the copy of its entry. Its returns lead to `next`.
pub(super) fn copy_callee(caller: &mut Function, callee: &Function, call: Value, next: Option<Block>) -> Block {
    let context = caller[call].origin.context;
    Inliner::new(caller, callee, context, next).copy()
}

/// The same for generic code, which has one context.
pub(super) fn copy_body(caller: &mut Function, callee: &Function, next: Option<Block>) -> Block {
    Inliner::new(caller, callee, 0, next).copy()
}

/// The frame that is declared at each call, and its base, where all paths agree on both.
fn frames_at_calls(function: &Function) -> FxHashMap<Value, (Frame, Value)> {
    type Declared = Option<(Frame, Value)>;
    let (predecessors, mut at_calls) = (function.predecessors(), FxHashMap::<Value, Declared>::default());
    // The outer `None` is for a block that has not been visited, which agrees with any other.
    let mut at_end: Table<Block, Option<Declared>> = function.block_table(None);
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        for (block, data) in &function.blocks {
            let known = predecessors[block].iter().filter_map(|&(from, _)| at_end[from]);
            let mut declared = known.reduce(|a, b| a.filter(|_| a == b)).flatten();
            for &inst in &data.insts {
                match function[inst].op {
                    Op::DeclareFrame(frame) => declared = Some((frame, function.args(inst)[0])),
                    Op::Call(_) => _ = at_calls.insert(inst, declared),
                    _ => {}
                }
            }
            has_changed |= at_end[block].replace(declared) != Some(declared);
        }
    }
    at_calls.into_iter().filter_map(|(call, declared)| Some((call, declared?))).collect()
}

/// Adds a declaration to each block from `first` on that goes to `next`.
fn declare_on_returns(function: &mut Function, first: Block, next: Block, (frame, base): (Frame, Value)) {
    for block in (first.as_u32()..function.blocks.len() as u32).map(Block::from_u32) {
        if function[block].terminator.successors().any(|to| to == next) {
            function.append(block, Op::DeclareFrame(frame), &[base], &[], function[block].terminator.origin);
        }
    }
}

struct Inliner<'a> {
    caller: &'a mut Function,
    callee: &'a Function,
    /// That of the call. All of the callee's code counts toward its bytecode.
    context: u32,
    /// Where returns lead. A tail call has no such block.
    next: Option<Block>,
    /// What is added to the numbers of the callee's blocks and frames. With `None`, its frames are ordinary memory.
    first_block: u32,
    first_frame: Option<u8>,
    copies: Table<Value, Value>,
}

impl<'a> Inliner<'a> {
    fn new(caller: &'a mut Function, callee: &'a Function, context: u32, next: Option<Block>) -> Self {
        let (own, used) = (caller.last_frame.0, callee.insts().filter_map(|inst| callee[inst].op.last_frame()).max());
        let last = used.and_then(|used| own.checked_add(1)?.checked_add(used.0));
        caller.last_frame = FrameId(last.unwrap_or(own));
        let (first_block, copies) = (caller.blocks.len() as u32, callee.value_table(Value::NONE));
        Self { caller, callee, context, next, first_block, first_frame: last.map(|_| own + 1), copies }
    }

    /// Gives the copy of the entry block.
    fn copy(mut self) -> Block {
        let callee = self.callee;
        for data in callee.blocks.values() {
            let params: Values = data.params.iter().map(|&param| self.caller.new_param(callee[param].ty)).collect();
            data.params.iter().zip(&params).for_each(|(&param, &copy)| self.copies[param] = copy);
            self.caller.blocks.push(BlockData { params, ..BlockData::default() });
        }
        // The callee is in reverse postorder, so each value is copied before it is used.
        for (block, data) in &callee.blocks {
            let block = self.block(block);
            let returned = data.insts.iter().fold(None, |_, &inst| self.inst(block, inst));
            let terminator = self.terminator(&data.terminator, returned);
            self.caller[block].terminator = terminator.from(Origin { context: self.context, ..data.terminator.origin });
        }
        self.block(Block::ENTRY)
    }

    fn block(&self, block: Block) -> Block {
        Block::from_u32(self.first_block + block.as_u32())
    }

    fn values(&mut self, values: &[Value]) -> Values {
        let copy = |&value: &Value| match self.callee.as_constant(value) {
            Some(bits) => self.caller.constant(self.callee[value].ty, bits),
            None => self.copies[value],
        };
        values.iter().map(copy).collect()
    }

    /// A tail call that must come back becomes an ordinary one, and then this gives its results.
    fn inst(&mut self, block: Block, inst: Value) -> Option<Values> {
        let (callee, first_frame) = (self.callee, self.first_frame);
        let rename = |frame: FrameId| Some(FrameId(first_frame? + frame.0));
        let mut op = self.caller.import(callee, callee[inst].op).map_classes(|class| class.renamed(rename));
        let (mut types, mut returns) = (callee.result_types(inst), false);
        match &mut op {
            Op::DeclareFrame(frame) => frame.id = rename(frame.id)?,
            Op::LiveSlots(slots) => slots.frame = rename(slots.frame)?,
            Op::Call(call) if call.tail && self.next.is_some() => {
                (call.tail, types, returns) = (false, callee.results[..].into(), true)
            }
            _ => {}
        }
        let args = self.values(callee.args(inst));
        let copy =
            self.caller.append(block, op, &args, &types, Origin { context: self.context, ..callee[inst].origin });
        callee.results_of(inst).zip(self.caller.results_of(copy)).for_each(|(result, copy)| self.copies[result] = copy);
        returns.then(|| self.caller.results_of(copy).collect())
    }

    /// `returned` has the results of a tail call that came back.
    fn terminator(&mut self, terminator: &Terminator, returned: Option<Values>) -> Terminator {
        let mut copy = terminator.clone();
        copy.args = self.values(&terminator.args);
        for edge in &mut copy.edges {
            (edge.to, edge.args) = (self.block(edge.to), self.values(&edge.args));
        }
        if let TerminatorKind::SideExit(exit) = &mut copy.kind {
            *exit = self.caller.import_exit(self.callee, *exit);
        }
        match (self.next, returned) {
            (Some(next), Some(results)) => Terminator::jump(next, results),
            (Some(next), None) if copy.kind == TerminatorKind::Return => Terminator::jump(next, copy.args),
            _ => copy,
        }
    }
}
