//! Tells a dispatch that stays from the other run-time choices, and says why its opcode is not constant.

use super::loads::MAX_DEPTH;
use super::{Cause, Evidence, Root};
use crate::diagnostics::Explanation;
use crate::ir::{AbstractValue, Block, Call, Callee, Function, IntOp, Op, TerminatorKind, Value};
use crate::specialize::generic::Generic;

/// What may be a dispatch: the widest `switch` in a loop, the compiler's copies of it, and tail calls through a table.
pub fn candidates(generic: &Generic) -> Vec<u32> {
    let function = &generic.code.function;
    // Every build comes here, so this does without a loop analysis: all loops lie between these two blocks.
    let (mut first, mut last) = (Block::NONE, Block::ENTRY);
    for (block, data) in &function.blocks {
        data.terminator.successors().filter(|&to| to <= block).for_each(|to| (first, last) = (first.min(to), block));
    }
    let switches = function.blocks.iter().filter(|(_, data)| matches!(data.terminator.kind, TerminatorKind::Switch(_)));
    let switches: Vec<_> =
        switches.filter(|(block, _)| (first..=last).contains(block)).map(|(_, data)| &data.terminator).collect();
    let widest = switches.iter().map(|terminator| terminator.edges.len()).fold(3, usize::max);
    let switches = switches
        .iter()
        .filter(|terminator| 4 * terminator.edges.len() >= 3 * widest)
        .map(|terminator| terminator.origin);
    let calls = function.blocks.values().filter_map(|data| data.insts.last()).filter(|&&inst| {
        matches!(function[inst].op, Op::Call(Call { callee: Callee::Indirect { .. }, tail: true, .. }))
            && function.args(inst).last().is_some_and(|&index| looks_up_a_handler((generic, index)))
    });
    switches.chain(calls.map(|&inst| function[inst].origin)).map(|origin| origin.offset).collect()
}

/// The values that go into a generic load's address, through arithmetic.
fn terms(function: &Function, load: Value) -> impl Iterator<Item = Value> {
    let mut work = function.args(load).to_vec();
    let next = move || {
        let value = work.pop()?;
        if matches!(function[value].op, Op::Int(..) | Op::Convert(_)) {
            work.extend(function.args(value));
        }
        Some(value)
    };
    std::iter::from_fn(next).take(2 * MAX_DEPTH)
}

/// Whether a generic load's address is computed from a variable that a context is computed from too.
pub fn follows_the_pc((generic, load): (&Generic, Value)) -> bool {
    let function = &generic.code.function;
    // A handler that is a function of its own has the pc as a parameter.
    let is_fixed = |value: Value| function[Block::ENTRY].params.contains(&value) && function.has_loops();
    terms(function, load)
        .any(|value| function[value].op == Op::Param && generic.binding_times.feeds_context(value) && !is_fixed(value))
}

/// Whether a generic value is `table[opcode]`, as in a computed `goto`.
fn looks_up_a_handler((generic, value): (&Generic, Value)) -> bool {
    let function = &generic.code.function;
    let is_masked = || terms(function, value).any(|term| matches!(function[term].op, Op::Int(IntOp::And, _)));
    let is_opcode = |term: Value| match function[term].op {
        Op::Load(access) => access.kind.is_narrow() || is_masked() || follows_the_pc((generic, term)),
        _ => false,
    };
    matches!(function[value].op, Op::Load(access) if access.kind.bytes() == 4) && terms(function, value).any(is_opcode)
}

impl Evidence<'_> {
    /// Adds the steps back from the selector. `None` if it is not read from the bytecode.
    pub(super) fn trace_opcode(&mut self, selector: AbstractValue, trail: &mut Explanation) -> Option<Root> {
        let mut fetch = self.source(selector);
        let mut address = self.address(fetch.value)?;
        if self.generic_load(fetch.origin).is_some_and(looks_up_a_handler) {
            if self.builder.is_static(address) {
                self.label(trail, fetch.origin, "the handler is loaded here, from a table that may change");
                return Some((Cause::Handlers, fetch.origin.offset));
            }
            fetch = self.source(address);
            address = self.address(fetch.value)?;
        }
        let follows_the_pc = self.generic_load(fetch.origin).is_some_and(follows_the_pc);
        if self.builder.is_static(address) {
            let is_bytecode = follows_the_pc || self.builder.buffer(address).is_some();
            if is_bytecode && self.tell_overrun(fetch.value, "the opcode", trail) {
                return Some((Cause::PastBuffer, fetch.origin.offset));
            }
            self.label(trail, fetch.origin, "the opcode is loaded here, from memory that no constant buffer covers");
            return follows_the_pc.then_some((Cause::NoBuffer, fetch.origin.offset));
        }
        let pc = Some(self.source(address)).filter(|pc| pc.met_buffer || follows_the_pc)?;
        self.label(trail, fetch.origin, "the opcode is loaded here, from an address that is not constant");
        Some(match self.tell(&pc, if pc.merged.is_some() { "the pc" } else { "that address" }, trail) {
            (Cause::Merge, offset) => (Cause::StaleContext, offset),
            root => root,
        })
    }
}
