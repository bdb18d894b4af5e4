//! The values that the builder computes with.

use crate::ir::{ValType, Value, Width};

/// An abstract value: an SSA value plus a constant, or a constant alone. No code exists for the sum until an
/// instruction needs it.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct AbstractValue {
    /// `Value::NONE` in a constant.
    pub base: Value,
    pub ty: ValType,
    pub offset: u64,
}

impl AbstractValue {
    /// Fills a place that nothing reads, such as the second operand of a unary operator. Nothing tests for it.
    pub const NONE: Self = Self::constant(ValType::I32, 0);

    pub const fn constant(ty: ValType, bits: u64) -> Self {
        Self { base: Value::NONE, ty, offset: bits }
    }

    pub fn i32(bits: u32) -> Self {
        Self::constant(ValType::I32, bits.into())
    }

    pub fn as_constant(self) -> Option<u64> {
        (self.base == Value::NONE).then_some(self.offset)
    }

    pub fn is_int(self) -> bool {
        matches!(self.ty, ValType::I32 | ValType::I64)
    }

    pub fn width(self) -> Width {
        Width::of(self.ty)
    }

    pub fn plus(self, offset: u64) -> Self {
        Self { offset: self.offset.wrapping_add(offset) & self.width().mask(), ..self }
    }

    pub fn less(self, offset: u64) -> Self {
        self.plus(offset.wrapping_neg())
    }

    /// How far this lies past `other`, if that is known.
    pub fn minus(self, other: Self) -> Option<u64> {
        (self.base == other.base).then(|| self.offset.wrapping_sub(other.offset) & self.width().mask())
    }
}
