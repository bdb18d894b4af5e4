//! A value is 64 bits, of which the lowest two are its tag.
//!
//! | Tag | The other bits |
//! |---|---|
//! | `00` | An integer of 62 bits. |
//! | `01` | The address of an object. |
//! | `10` | A double, rotated. |
//! | `11` | `nil`, `false`, `true`, or something that only the interpreter sees. |
//!
//! Doubles tag themselves (Melançon, Feeley and Serrano, "Float Self-Tagging"). After an addition, two bits of the
//! exponent are the same for zero, the infinities and all magnitudes from 2^-127 to 2^129. A rotation makes those the
//! tag. Any other double is an object, as a larger integer is.

use super::Object;
use crate::class::{self, Class};
use crate::function::Function;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub struct Value(u64);

rufus_guest::scalar!(Value);

const TAG_BITS: u32 = 2;
const INTEGER: u64 = 0;
const OBJECT: u64 = 1;
const DOUBLE: u64 = 2;

/// The lowest four bits of what only the interpreter sees. A [`Function`] is aligned to leave them free.
const INTERNAL: u64 = 0b1111;

const DOUBLE_ROTATION: u32 = 4;
const DOUBLE_BIAS: u64 = 1 << 59 | DOUBLE << 60;

impl Value {
    pub const NIL: Self = Self(0b0011);
    pub const FALSE: Self = Self(0b0111);
    pub const TRUE: Self = Self(0b1011);
    /// The result of a call through which a block is returning to its home.
    pub const UNWINDING: Self = Self(INTERNAL);
    /// What a global holds before it is defined, and what a loop gives that has not ended yet.
    pub const ABSENT: Self = Self(0x10 | INTERNAL);

    #[inline(always)]
    pub fn declare_tag() {
        rufus_guest::tag(size_of::<Self>(), 0, TAG_BITS, 0, 3);
    }

    #[inline(always)]
    fn has_tag(self, tag: u64) -> bool {
        self.0 & ((1 << TAG_BITS) - 1) == tag
    }

    /// Nothing, if it needs more bits.
    #[inline(always)]
    pub fn integer(number: i64) -> Option<Self> {
        let shifted = number << TAG_BITS;
        (shifted >> TAG_BITS == number).then_some(Self(shifted as u64))
    }

    #[inline(always)]
    pub fn as_integer(self) -> Option<i64> {
        self.as_scaled().map(|scaled| scaled >> TAG_BITS)
    }

    /// Four times an integer. Sums, comparisons and masks need no shift.
    #[inline(always)]
    pub fn as_scaled(self) -> Option<i64> {
        self.has_tag(INTEGER).then_some(self.0 as i64)
    }

    #[inline(always)]
    pub fn from_scaled(scaled: i64) -> Self {
        Self(scaled as u64)
    }

    /// Nothing, if it is very large or very small.
    #[inline(always)]
    pub fn double(number: f64) -> Option<Self> {
        Some(Self(number.to_bits().wrapping_add(DOUBLE_BIAS).rotate_left(DOUBLE_ROTATION)))
            .filter(|it| it.has_tag(DOUBLE))
    }

    #[inline(always)]
    pub fn as_double(self) -> Option<f64> {
        self.has_tag(DOUBLE).then(|| f64::from_bits(self.0.rotate_right(DOUBLE_ROTATION).wrapping_sub(DOUBLE_BIAS)))
    }

    #[inline(always)]
    pub fn as_boolean(self) -> Option<bool> {
        (self == Self::TRUE || self == Self::FALSE).then_some(self == Self::TRUE)
    }

    #[inline(always)]
    pub fn as_object(self) -> Option<Object> {
        self.has_tag(OBJECT).then(|| self.object())
    }

    /// For a value that the compiler knows to be an object.
    #[inline(always)]
    pub fn object(self) -> Object {
        Object::at((self.0 as usize).wrapping_sub(OBJECT as usize))
    }

    #[inline(always)]
    pub fn as_instance_of(self, class: &Class) -> Option<Object> {
        self.as_object().filter(|object| object.class() == class)
    }

    pub fn as_function(self) -> Option<&'static Function> {
        (self.0 & INTERNAL == INTERNAL && self > Self::ABSENT).then(|| self.function())
    }

    /// For the first slot of a closure or a mirror.
    #[inline(always)]
    pub fn function(self) -> &'static Function {
        // SAFETY: the value was made from such a reference.
        unsafe { &*((self.0 as usize).wrapping_sub(INTERNAL as usize) as *const Function) }
    }

    #[inline(always)]
    pub fn class(self) -> &'static Class {
        use class::{DOUBLE as D, FALSE, INTEGER as I, NIL, TRUE};
        static BY_LOW_BITS: [&Class; 16] =
            [&I, &NIL, &D, &NIL, &I, &NIL, &D, &FALSE, &I, &NIL, &D, &TRUE, &I, &NIL, &D, &NIL];
        match self.as_object() {
            Some(object) => object.class(),
            None => BY_LOW_BITS[self.0 as usize % 16],
        }
    }

    pub fn bits(self) -> u64 {
        self.0
    }
}

impl From<bool> for Value {
    #[inline(always)]
    fn from(truth: bool) -> Self {
        if truth { Self::TRUE } else { Self::FALSE }
    }
}

impl From<u32> for Value {
    #[inline(always)]
    fn from(number: u32) -> Self {
        Self(u64::from(number) << TAG_BITS)
    }
}

impl From<Object> for Value {
    #[inline(always)]
    fn from(object: Object) -> Self {
        Self(object.address() as u64 | OBJECT)
    }
}

impl From<&'static Function> for Value {
    #[inline(always)]
    fn from(function: &'static Function) -> Self {
        Self(std::ptr::from_ref(function) as u64 | INTERNAL)
    }
}
