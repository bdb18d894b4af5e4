//! Value range analysis that finds the addresses on a function's shadow stack, in one forward pass. Nothing is known of
//! a block parameter.

use crate::ir::{Fact, Function, IntOp, Op, Table, Value, Width};

/// What is known of a value.
#[derive(Clone, Copy)]
pub enum Address {
    Absolute(Fact),
    /// Its distance from the stack pointer at the function's entry.
    OnStack(Interval),
}

/// The offsets from `first` to `last`, inclusive.
#[derive(Clone, Copy)]
pub struct Interval {
    pub first: i64,
    pub last: i64,
}

impl Interval {
    fn exactly(offset: i64) -> Self {
        Self { first: offset, last: offset }
    }

    /// The values that an i32 may have, unsigned.
    fn of(fact: Fact) -> Self {
        let (first, last) = fact.bounds(Width::W32);
        Self { first: first as i64, last: last as i64 }
    }

    /// `None` if a sum may wrap around.
    fn plus(self, other: Self) -> Option<Self> {
        let (first, last) = (self.first + other.first, self.last + other.last);
        (first >= i32::MIN.into() && last <= i32::MAX.into()).then_some(Self { first, last })
    }
}

pub struct Addresses<'a> {
    function: &'a Function,
    known: Table<Value, Option<Address>>,
}

impl<'a> Addresses<'a> {
    pub fn new(function: &'a Function) -> Self {
        Self { function, known: function.value_table(None) }
    }

    pub fn get(&self, value: Value) -> Address {
        self.known[value].unwrap_or_else(|| Address::Absolute(self.fact(value)))
    }

    /// Notes that a value is the stack pointer at the function's entry.
    pub fn define_stack_pointer(&mut self, value: Value) {
        self.known[value] = Some(Address::OnStack(Interval::exactly(0)));
    }

    /// The transfer function. Instructions must come in reverse postorder.
    pub fn define(&mut self, inst: Value) {
        self.known[inst] = match (self.function[inst].op, self.function.args(inst)) {
            (Op::Int(op, Width::W32), &[a, b]) if let Some(distance) = self.distance(op, a, b) => {
                Some(Address::OnStack(distance))
            }
            (Op::Int(op, width), &[a, b] | &[a @ b]) => {
                Some(Address::Absolute(Fact::of_int(op, width, self.fact(a), self.fact(b))))
            }
            (Op::Convert(conversion), &[a]) => Some(Address::Absolute(Fact::of_conversion(conversion, self.fact(a)))),
            (Op::Load(access), _) if access.kind.is_narrow() && !access.kind.is_signed() => {
                Some(Address::Absolute(Fact::between(0, access.kind.mask(), Width::of(access.kind.ty()))))
            }
            _ => None,
        };
    }

    fn fact(&self, value: Value) -> Fact {
        match (self.known[value], self.function[value].op) {
            (Some(Address::Absolute(fact)), _) => fact,
            (_, Op::Const(bits)) => Fact::exactly(bits),
            _ => Fact::any(Width::of(self.function[value].ty)),
        }
    }

    /// How far `a op b` is from the stack pointer, if it is an address on the stack.
    fn distance(&self, op: IntOp, a: Value, b: Value) -> Option<Interval> {
        use Address::*;
        let (start, operand) = match (self.get(a), self.get(b)) {
            (OnStack(start), Absolute(operand)) => (start, operand),
            (Absolute(operand), OnStack(start)) if op == IntOp::Add => (start, operand),
            _ => return None,
        };
        let step = match (op, operand.constant().map(|bits| Width::W32.signed(bits))) {
            (IntOp::Add, Some(constant)) => Interval::exactly(constant),
            (IntOp::Sub, Some(constant)) => Interval::exactly(-constant),
            (IntOp::Add, None) => Interval::of(operand),
            // Compilers add with `or` where the alignment leaves the bits clear.
            (IntOp::Or, _) => Interval { first: 0, ..Interval::of(operand) },
            _ => return None,
        };
        start.plus(step)
    }
}
