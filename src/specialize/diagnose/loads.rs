//! Says why a load did not fold. The residual code knows its address; only the generic code knows whether the guest
//! wrote a variable or an array, since an array at a constant index looks like a variable.

use super::dispatch::follows_the_pc;
use super::{Cause, Evidence, Root};
use crate::diagnostics::Explanation;
use crate::ir::{AbstractValue, Block, Function, IntOp, Op, Origin, Value};
use crate::specialize::generic::Generic;

/// How far an address is followed in the generic code.
pub const MAX_DEPTH: usize = 8;

/// A variable or a field: where its address starts, and the offset of each access on the way, as in `a->b->c`.
#[derive(PartialEq)]
struct Variable {
    start: Start,
    offsets: Vec<u32>,
}

#[derive(PartialEq)]
enum Start {
    Static,
    ShadowStack,
    Value(Value),
}

impl Variable {
    /// What a generic load or store touches. `None` for an element of an array.
    fn of(function: &Function, access: Value, stack_pointer: Option<u32>) -> Option<Self> {
        let (mut value, mut offsets) = (access, Vec::<u32>::new());
        for depth in 0..MAX_DEPTH {
            let (node, args) = (&function[value], function.args(value));
            let constant = args.get(1).and_then(|&arg| function.as_constant(arg)).map(|bits| bits as u32);
            let mut add = |bits: u32| offsets.last_mut().map(|offset| *offset = offset.wrapping_add(bits));
            match (node.op, constant) {
                (Op::Load(access) | Op::Store(access), _) => offsets.push(access.offset),
                (Op::Int(IntOp::Add, _), Some(bits)) => add(bits)?,
                (Op::Int(IntOp::Sub, _), Some(bits)) => add(bits.wrapping_neg())?,
                (Op::Const(bits), _) => return add(bits as u32).map(|()| Self { start: Start::Static, offsets }),
                (Op::GlobalGet(global), _) if Some(global) == stack_pointer => {
                    return Some(Self { start: Start::ShadowStack, offsets });
                }
                // With an offset as large as an address, the rest is an index.
                (Op::Int(..), _) if offsets.len() == 1 => return None,
                (Op::Param, _) if offsets.len() == 1 && !function[Block::ENTRY].params.contains(&value) => return None,
                _ if depth == 0 => return None,
                _ => break,
            }
            value = args[0];
        }
        Some(Self { start: Start::Value(value), offsets })
    }
}

impl<'a> Evidence<'a> {
    /// The address that a residual load reads.
    pub(super) fn address(&self, load: Value) -> Option<AbstractValue> {
        let Op::Load(access) = self.builder.function[load].op else { return None };
        Some(self.builder.abstract_value(self.builder.function.args(load)[0]).plus(access.offset.into()))
    }

    /// If `bytes` bytes at a static address lie a little past a buffer: the address's offset, and the buffer's length.
    pub(super) fn overrun(&self, address: AbstractValue, bytes: u32) -> Option<(i64, usize)> {
        if let Some(buffer) = self.builder.buffer(address) {
            return Some(((address.offset as i32).into(), buffer.bytes.len()));
        }
        let (start, len) = self.constants.range_before(address.as_constant()?)?;
        // An unrelated variable may lie behind the buffer. A length that counts elements is 8 times too short at most.
        let offset = address.offset - start;
        (offset + u64::from(bytes) > len as u64 && offset <= 8 * len as u64).then_some((offset as i64, len))
    }

    /// The generic load that a residual one was made from.
    pub(super) fn generic_load(&self, origin: Origin) -> Option<(&'a Generic, Value)> {
        let function = self.module.spot(origin.offset)?.function;
        let generic = self.generics.generic(function).ok()?;
        let is_it = |&inst: &Value| {
            generic.code.function[inst].origin.offset == origin.offset
                && matches!(generic.code.function[inst].op, Op::Load(_))
        };
        Some((generic, generic.code.function.insts().find(is_it)?))
    }

    pub(super) fn tell_load(&self, load: Value, it: &str, trail: &mut Explanation) -> Root {
        let origin = self.builder.function[load].origin;
        let (address, generic) = (self.address(load).unwrap_or(AbstractValue::NONE), self.generic_load(origin));
        let variable_of = |function, access| Variable::of(function, access, self.module.stack_pointer());
        let variable = generic
            .and_then(|(generic, load)| Some((&generic.code.function, variable_of(&generic.code.function, load)?)));
        let store = variable.as_ref().and_then(|&(function, ref variable)| {
            let stores = function.insts().filter(|&inst| matches!(function[inst].op, Op::Store(_)));
            let mut same = stores.filter(|&store| variable_of(function, store).as_ref() == Some(variable));
            same.next().and_then(|store| self.module.spot(function[store].origin.offset))
        });
        let reads_bytecode = self.builder.buffer(address).is_some() || generic.is_some_and(follows_the_pc);
        let cause = match variable.map(|(_, variable)| variable) {
            _ if reads_bytecode && self.tell_overrun(load, it, trail) => return (Cause::PastBuffer, origin.offset),
            Some(Variable { start: Start::ShadowStack, offsets }) if offsets.len() == 1 => Cause::ShadowStack,
            Some(_) if store.is_some() => Cause::KeptInMemory,
            Some(_) => Cause::Field,
            None if !self.builder.is_static(address) && self.source(address).met_buffer => Cause::Index,
            None => Cause::Table,
        };
        let from = match cause {
            Cause::ShadowStack => "a variable that the guest's compiler keeps on the shadow stack",
            Cause::KeptInMemory => "a variable in memory",
            Cause::Index => "constant memory, but at a run-time index",
            Cause::Table => "a table that no constant buffer covers",
            _ => "memory that no constant buffer covers",
        };
        self.label(trail, origin, format!("{it} is loaded here, from {from}"));
        trail.label(store.filter(|_| cause == Cause::KeptInMemory), None, "the interpreter stores that variable here");
        (cause, origin.offset)
    }

    /// Adds the step for a load past a buffer's end, if it is one.
    pub(super) fn tell_overrun(&self, load: Value, it: &str, trail: &mut Explanation) -> bool {
        let node = &self.builder.function[load];
        let (Op::Load(access), Some(address)) = (node.op, self.address(load)) else { return false };
        let Some((offset, len)) = self.overrun(address, access.kind.bytes()) else { return false };
        let text = format!("{it} is loaded here, from offset {offset} of a constant buffer that has only {len} bytes");
        self.label(trail, node.origin, text);
        true
    }
}
