//! Builds a function, and simplifies each instruction as it is added.
//!
//! The builder takes and gives [`AbstractValue`]s. It folds constants, applies the rules of `algebra.rs`, and reuses an
//! equal pure instruction (local value numbering). It also holds a [`Fact`] for each value, which branches refine
//! (`assume.rs`).
//!
//! Facts and value numbers hold for one path. A client that builds a tree of paths takes a [`Checkpoint`] where they
//! part, and rewinds to it before each arm.

mod algebra;
mod assume;
mod memory;
mod value;

pub use value::AbstractValue;

use super::fact::Fact;
use crate::config::{Config, Mechanism};
use crate::ir::{Block, Conversion, Function, IntOp, Op, Origin, Table, ValType, Value, Width};
use std::hash::BuildHasher;

/// A constant buffer whose address is a run-time value.
pub struct Buffer<'a> {
    pub bytes: &'a [u8],
    /// Its address as an i32, that zero-extended, and the i64 that the guest has, whose upper half may be anything.
    pub address: [Value; 3],
}

#[derive(Clone, Copy)]
struct Knowledge {
    fact: Fact,
    /// Whether the fact was learnt on this path, and is more than the value's definition says.
    refined: bool,
}

/// A point to go back to, when another path is taken up.
#[derive(Clone, Copy, Default)]
pub struct Checkpoint(usize, usize);

/// The entries of the value-numbering table. It is direct-mapped, so a collision only loses a reuse.
const RECENT: usize = 256;

pub struct Builder<'a> {
    pub function: Function,
    /// Where instructions go, and where they are said to come from.
    pub block: Block,
    pub origin: Origin,
    buffers: Vec<Buffer<'a>>,
    learns: bool,
    reuses: bool,
    /// How many simplifications are under way, each of which has looked through a definition.
    depth: u8,
    knowledge: Table<Value, Knowledge>,
    fact_trail: Vec<(Value, Knowledge)>,
    /// Pure instructions of this path, by a hash of their operator and operands.
    recent: Box<[Value; RECENT]>,
    recent_trail: Vec<(u8, Value)>,
    /// The values below this are those that a buffer's address can be.
    first_ordinary: Value,
}

impl<'a> Builder<'a> {
    pub fn new(function: Function, config: &Config) -> Self {
        let mut builder = Self {
            function,
            block: Block::ENTRY,
            origin: Origin::default(),
            buffers: Vec::new(),
            learns: config.uses(Mechanism::Facts),
            reuses: config.uses(Mechanism::Forwarding),
            depth: 0,
            knowledge: Table::new(),
            fact_trail: Vec::new(),
            recent: Box::new([Value::NONE; RECENT]),
            recent_trail: Vec::new(),
            first_ordinary: Value::from_u32(0),
        };
        builder.cover_new_values();
        builder
    }

    /// Declares that `pointer` is the address of these bytes. With no pointer, the buffer has no address.
    pub fn add_buffer(&mut self, bytes: &'a [u8], pointer: Option<Value>) -> [Value; 3] {
        let given = pointer.unwrap_or_else(|| self.inst(Op::SymbolicBase, &[], &[ValType::I32]));
        let is_wide = self.function[given].ty == ValType::I64;
        let narrow = if is_wide { self.inst(Op::Convert(Conversion::Wrap), &[given], &[ValType::I32]) } else { given };
        let extended = self.inst(Op::Convert(Conversion::Extend { signed: false }), &[narrow], &[ValType::I64]);
        let address = [narrow, extended, if is_wide { given } else { extended }];
        // It ends before the end of the address space. Code that checks its spans for null depends on that.
        self.knowledge[address[0]].fact =
            Fact::between(0, Width::W32.mask().saturating_sub(bytes.len() as u64), Width::W32);
        self.buffers.push(Buffer { bytes, address });
        self.first_ordinary = self.knowledge.next_key();
        address
    }

    pub fn buffers(&self) -> &[Buffer<'a>] {
        &self.buffers
    }

    /// Whether a buffer has no address at run time.
    pub fn is_symbolic(&self, buffer: &Buffer) -> bool {
        self.function[buffer.address[0]].op == Op::SymbolicBase
    }

    /// Whether a value is a constant, or a constant distance from a buffer.
    pub fn is_static(&self, value: AbstractValue) -> bool {
        value.as_constant().is_some() || self.buffer(value).is_some()
    }

    /// Whether facts are learnt from branches and kept at merges.
    pub fn learns_facts(&self) -> bool {
        self.learns
    }

    /// The buffer that this points into, or near.
    pub fn buffer(&self, pointer: AbstractValue) -> Option<&Buffer<'a>> {
        let candidates = if pointer.base < self.first_ordinary { &self.buffers[..] } else { &[] };
        candidates.iter().find(|buffer| buffer.address.contains(&pointer.base))
    }

    /// Whether this points into a buffer, or just past its end.
    pub fn is_in_buffer(&self, pointer: AbstractValue) -> bool {
        self.buffer(pointer).is_some_and(|buffer| pointer.offset <= buffer.bytes.len() as u64)
    }

    fn cover_new_values(&mut self) {
        while self.knowledge.len() < self.function.value_count() {
            let node = &self.function[self.knowledge.next_key()];
            let fact = if let Op::Const(bits) = node.op { Fact::exactly(bits) } else { Fact::any(Width::of(node.ty)) };
            self.knowledge.push(Knowledge { fact, refined: false });
        }
    }

    pub fn new_param(&mut self, ty: ValType) -> Value {
        let param = self.function.new_param(ty);
        self.cover_new_values();
        param
    }

    pub fn inst(&mut self, op: Op, args: &[Value], results: &[ValType]) -> Value {
        let inst = self.function.append(self.block, op, args, results, self.origin);
        self.cover_new_values();
        inst
    }

    /// An instruction that has one result, of which `fact` is always true.
    pub fn inst_with(&mut self, op: Op, args: &[Value], ty: ValType, fact: Fact) -> AbstractValue {
        let base = self.inst(op, args, &[ty]);
        self.knowledge[base].fact = fact;
        AbstractValue { base, ty, offset: 0 }
    }

    /// Like `inst_with`, but an equal instruction on this path serves again.
    pub fn pure(&mut self, op: Op, args: &[Value], ty: ValType, fact: Fact) -> AbstractValue {
        let slot = slot_for(op, args);
        let earlier = self.recent[usize::from(slot)];
        if earlier != Value::NONE && self.function[earlier].op == op && self.function.args(earlier) == args {
            return self.resolve(AbstractValue { base: earlier, ty, offset: 0 });
        }
        let result = self.inst_with(op, args, ty, fact);
        self.number(slot, result.base);
        result
    }

    /// Lets a value that dominates this path serve again, if it is the result of arithmetic.
    pub fn offer(&mut self, value: Value) {
        if value != Value::NONE && matches!(self.function[value].op, Op::Int(..) | Op::Convert(_)) {
            self.number(slot_for(self.function[value].op, self.function.args(value)), value);
        }
    }

    fn number(&mut self, slot: u8, value: Value) {
        if self.reuses {
            self.recent_trail.push((slot, std::mem::replace(&mut self.recent[usize::from(slot)], value)));
        }
    }

    /// An SSA value that holds `abs`.
    pub fn value(&mut self, abs: AbstractValue) -> Value {
        if abs.base != Value::NONE && abs.offset == 0 {
            return abs.base;
        }
        let constant = self.function.constant(abs.ty, abs.offset);
        self.cover_new_values();
        if abs.base == Value::NONE {
            return constant;
        }
        self.pure(Op::Int(IntOp::Add, abs.width()), &[abs.base, constant], abs.ty, Fact::any(abs.width())).base
    }

    /// The inverse of `value`.
    pub fn abstract_value(&self, value: Value) -> AbstractValue {
        let (ty, (base, offset)) = (self.function[value].ty, self.function.as_sum(value));
        self.function
            .as_constant(value)
            .map_or(AbstractValue { base, ty, offset }, |bits| AbstractValue::constant(ty, bits))
    }

    /// The instruction that gave `abs`, with its first two operands.
    pub fn definition(&self, abs: AbstractValue) -> Option<(Op, AbstractValue, AbstractValue)> {
        let node = (abs.base != Value::NONE && abs.offset == 0).then(|| &self.function[abs.base])?;
        let operand =
            |n: usize| self.function.args(abs.base).get(n).map_or(AbstractValue::NONE, |&arg| self.abstract_value(arg));
        matches!(node.op, Op::Int(..) | Op::Convert(_)).then(|| (node.op, operand(0), operand(1)))
    }

    /// The same value, as a constant if this path has found it to be one.
    #[inline]
    pub fn resolve(&self, abs: AbstractValue) -> AbstractValue {
        match self.knowledge.get(abs.base).and_then(|known| known.fact.constant()) {
            Some(bits) => AbstractValue::constant(abs.ty, bits).plus(abs.offset),
            None => abs,
        }
    }

    /// What this path has learnt of a value, if that is more than its definition says.
    pub fn refined_fact(&self, value: Value) -> Option<Fact> {
        let known = &self.knowledge[value];
        known.refined.then_some(known.fact)
    }

    pub fn fact(&self, abs: AbstractValue) -> Fact {
        self.knowledge.get(abs.base).map_or(Fact::exactly(abs.offset), |known| known.fact.plus(abs.offset, abs.width()))
    }

    pub fn set_fact(&mut self, value: Value, fact: Fact) {
        self.fact_trail.push((value, std::mem::replace(&mut self.knowledge[value], Knowledge { fact, refined: true })));
    }

    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint(self.fact_trail.len(), self.recent_trail.len())
    }

    /// Forgets what was learnt and computed since the mark.
    pub fn rewind(&mut self, mark: Checkpoint) {
        self.fact_trail.drain(mark.0..).rev().for_each(|(value, known)| self.knowledge[value] = known);
        self.recent_trail.drain(mark.1..).rev().for_each(|(slot, value)| self.recent[usize::from(slot)] = value);
    }
}

/// Its entry in the value-numbering table.
fn slot_for(op: Op, args: &[Value]) -> u8 {
    rustc_hash::FxBuildHasher.hash_one((op, args)) as u8
}
