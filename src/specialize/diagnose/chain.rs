//! Walks back from a value that is not constant to the place where it stopped being one.
//!
//! An instruction's operands are older than it, and so are the two values that first made a block parameter necessary.
//! Each step therefore goes to an older value, and the walk needs no edges and no fixpoint.

use super::{Cause, Evidence, Root};
use crate::diagnostics::{Explanation, Spot};
use crate::ir::{AbstractValue, Block, Callee, Op, Origin, Value, mnemonic};
use crate::specialize::Dependency;
use crate::specialize::eval::Activation;

/// Where a walk ends.
pub struct WalkEnd {
    pub value: Value,
    pub origin: Origin,
    /// The two constants, if it is a merge.
    pub merged: Option<[AbstractValue; 2]>,
    /// Whether a pointer into constant memory took part on the way.
    pub met_buffer: bool,
}

impl Evidence<'_> {
    /// Looks through arithmetic, and through merges of what was not constant before. `value` must not be static.
    pub(super) fn source(&self, value: AbstractValue) -> WalkEnd {
        let function = &self.builder.function;
        let (mut held, mut met_buffer) = (value, false);
        loop {
            let value = held.base;
            let merge = self.solver.cause_of(value);
            let operands =
                |count: usize| function.args(value).iter().take(count).map(|&arg| self.builder.abstract_value(arg));
            let inputs: Vec<AbstractValue> = match (function[value].op, merge) {
                (_, Some(merge)) => merge.values.into(),
                (Op::Int(op, _), _) if op.is_test() => Vec::new(),
                (Op::Float(op, _), _) if op.is_test() => Vec::new(),
                (Op::Int(..) | Op::Float(..) | Op::Convert(_) | Op::Select, _) => operands(2).collect(),
                _ => Vec::new(),
            };
            let added = AbstractValue::constant(held.ty, held.offset);
            met_buffer |=
                inputs.iter().chain([&added]).any(|&input| self.constants.is_static_pointer(self.builder, input));
            match inputs.into_iter().filter(|&input| !self.builder.is_static(input)).min_by_key(|input| input.base) {
                Some(input) => held = input,
                None => {
                    let origin = merge.map_or(function[value].origin, |merge| merge.edge);
                    return WalkEnd { value, origin, merged: merge.map(|merge| merge.values), met_buffer };
                }
            }
        }
    }

    /// Adds the steps that lead to the cause.
    pub(super) fn trace(&mut self, value: AbstractValue, trail: &mut Explanation) -> Root {
        let source = self.source(value);
        let root = self.tell(&source, "it", trail);
        // For a table, it helps to know what picks the entry.
        if let (Cause::Table | Cause::Index, Some(address)) = (root.0, self.address(source.value))
            && !self.builder.is_static(address)
        {
            self.tell(&self.source(address), "its address is not constant, as that", trail);
        }
        root
    }

    /// Adds the step for one source. `it` is the subject of its sentence.
    pub(super) fn tell(&mut self, source: &WalkEnd, it: &str, trail: &mut Explanation) -> Root {
        let (function, module) = (&self.builder.function, self.module);
        let inst = function.producer(source.value);
        let parameter = function[Block::ENTRY].params.iter().position(|&param| param == inst);
        let (cause, text) = match (function[inst].op, source.merged, parameter) {
            (_, Some([old, new]), _) => {
                let [old, new] = [old, new].map(|value| self.show(value));
                let text = format!("{it} is {new} on this path and {old} on another, and the two meet in one context");
                self.label(trail, self.assignment(source).unwrap_or(source.origin), text);
                return (Cause::Merge, source.origin.offset);
            }
            (_, _, Some(number)) => {
                let spot = Spot { function: self.call_stack[Activation::ROOT].generic.index, offset: 0 };
                let text = format!("{it} comes from argument {}, which the request leaves to run time", number + 1);
                trail.label(Some(spot), None, text);
                return (Cause::Argument, number as u32);
            }
            (Op::Load(_), ..) => return self.tell_load(inst, it, trail),
            (Op::Call(call), ..) => match call.callee {
                Callee::Direct(callee) => {
                    self.log.dependencies.insert(Dependency::Function(callee));
                    let name = module.function_name(callee);
                    (Cause::Call, format!("comes from this call to `{name}`, which rufus does not inline"))
                }
                _ => (Cause::Call, "comes from this call, whose callee rufus does not know".into()),
            },
            (Op::GlobalGet(global), ..) => (Cause::Global, format!("comes from global {global}, which may change")),
            (Op::Int(..) | Op::Float(..) | Op::Select, ..) if self.is_choice(inst) => {
                (Cause::Choice, "depends on this condition, which is known only at run time".into())
            }
            _ => (Cause::Opaque, format!("comes from this `{}`", mnemonic(function, inst))),
        };
        self.label(trail, source.origin, format!("{it} {text}"));
        (cause, source.origin.offset)
    }

    /// Where the generic code computes what an edge brings to a merge. The edge itself seldom has a source line.
    fn assignment(&self, merge: &WalkEnd) -> Option<Origin> {
        let (point, place) = self.solver.home_of(merge.value)?;
        let function = &self.call_stack[point.activation].generic.code.function;
        let terminator = function
            .blocks
            .values()
            .map(|data| &data.terminator)
            .find(|terminator| terminator.origin.offset == merge.origin.offset)?;
        let &value = terminator.edges.iter().find(|edge| edge.to == point.block)?.args.iter().rev().nth(place)?;
        Some(Origin { offset: function[value].origin.offset, ..merge.origin }).filter(|origin| origin.offset != 0)
    }

    /// Otherwise it is arithmetic on a buffer's address, other than adding to it.
    fn is_choice(&self, inst: Value) -> bool {
        self.builder.function.args(inst).iter().any(|&arg| !self.builder.is_static(self.builder.abstract_value(arg)))
    }

    /// A constant, or a pointer into constant memory, for a person.
    pub(super) fn show(&self, value: AbstractValue) -> String {
        let range = self.constants.range_before(value.offset);
        match range.filter(|_| self.constants.is_static_pointer(self.builder, value)) {
            _ if self.builder.buffer(value).is_some() => format!("buffer + {}", value.offset as i32),
            Some((start, _)) => format!("buffer + {}", value.offset - start),
            None => value.width().signed(value.offset).to_string(),
        }
    }
}
