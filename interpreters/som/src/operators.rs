//! The usual cases of the usual messages, which need no send. Each gives nothing for any other case.
//!
//! All are inlined into the interpreter, since a call would cost more than they do.

use crate::class;
use crate::memory::{Slot, Value, kind, of_kind};

#[inline(always)]
fn scaled(left: Value, right: Value) -> Option<(i64, i64)> {
    Some((left.as_scaled()?, right.as_scaled()?))
}

#[inline(always)]
fn integers(left: Value, right: Value) -> Option<(i64, i64)> {
    Some((left.as_integer()?, right.as_integer()?))
}

#[inline(always)]
pub fn add(left: Value, right: Value) -> Option<Value> {
    match left.as_scaled() {
        Some(left) => left.checked_add(right.as_scaled()?).map(Value::from_scaled),
        None => Value::double(left.as_double()? + right.as_double()?),
    }
}

#[inline(always)]
pub fn subtract(left: Value, right: Value) -> Option<Value> {
    match left.as_scaled() {
        Some(left) => left.checked_sub(right.as_scaled()?).map(Value::from_scaled),
        None => Value::double(left.as_double()? - right.as_double()?),
    }
}

#[inline(always)]
pub fn multiply(left: Value, right: Value) -> Option<Value> {
    // Wasm has no quick test of whether a wider product overflows.
    let narrow = |number: i64| i32::try_from(number).ok().map(i64::from);
    match left.as_integer() {
        Some(left) => Value::integer(narrow(left)? * narrow(right.as_integer()?)?),
        None => Value::double(left.as_double()? * right.as_double()?),
    }
}

/// `//`
#[inline(always)]
pub fn divide(left: Value, right: Value) -> Option<Value> {
    Value::double(left.as_double()? / right.as_double()?)
}

/// `/`
#[inline(always)]
pub fn quotient(left: Value, right: Value) -> Option<Value> {
    let (left, right) = integers(left, right).filter(|&(_, right)| right > 0)?;
    Value::integer(left / right)
}

#[inline(always)]
pub fn modulo(left: Value, right: Value) -> Option<Value> {
    let (left, right) = scaled(left, right).filter(|&(_, right)| right > 0)?;
    Some(Value::from_scaled(left.rem_euclid(right)))
}

#[inline(always)]
pub fn bit_and(left: Value, right: Value) -> Option<Value> {
    scaled(left, right).map(|(left, right)| Value::from_scaled(left & right))
}

#[inline(always)]
pub fn bit_xor(left: Value, right: Value) -> Option<Value> {
    scaled(left, right).map(|(left, right)| Value::from_scaled(left ^ right))
}

#[inline(always)]
pub fn shift_left(left: Value, right: Value) -> Option<Value> {
    let (left, places) = (left.as_scaled()?, right.as_integer().filter(|places| (0..64).contains(places))?);
    (left << places >> places == left).then(|| Value::from_scaled(left << places))
}

#[inline(always)]
pub fn shift_right(left: Value, right: Value) -> Option<Value> {
    let (left, places) = integers(left, right).filter(|(left, places)| *left >= 0 && (0..64).contains(places))?;
    Value::integer(left >> places)
}

#[inline(always)]
pub fn length(array: Value, _: Value) -> Option<Value> {
    Some(array.as_instance_of(&class::ARRAY)?.length().into())
}

#[inline(always)]
pub fn element<'a>(array: Value, index: Value) -> Option<&'a Slot> {
    array.as_instance_of(&class::ARRAY)?.element(index.as_integer()?)
}

#[inline(always)]
pub fn at(array: Value, index: Value) -> Option<Value> {
    element(array, index).map(Slot::get)
}

macro_rules! comparisons {
    ($($name:ident $operator:tt),*) => {$(
        #[inline(always)]
        pub fn $name(left: Value, right: Value) -> Option<bool> {
            match left.as_scaled() {
                Some(left) => Some(left $operator right.as_scaled()?),
                None => Some(left.as_double()? $operator right.as_double()?),
            }
        }
    )*};
}

comparisons!(less <, less_or_equal <=, greater >, greater_or_equal >=, equal ==, unequal !=);

/// `==`, and `isNil` with `nil` on the right.
#[inline(always)]
pub fn identical(left: Value, right: Value) -> Option<bool> {
    let is_plain = match left.as_object() {
        Some(object) => of_kind::<{ kind::CLASS }, _>(&object.class().has_plain_identity).get(),
        // An integer is identical to what it equals.
        None => right.as_double().is_none(),
    };
    is_plain.then_some(left == right)
}

/// `~=`, and `notNil`.
#[inline(always)]
pub fn distinct(left: Value, right: Value) -> Option<bool> {
    identical(left, right).map(|truth| !truth)
}

#[inline(always)]
pub fn not(truth: Value, _: Value) -> Option<bool> {
    truth.as_boolean().map(|truth| !truth)
}

#[inline(always)]
pub fn and(left: Value, right: Value) -> Option<bool> {
    Some(left.as_boolean()? && right.as_boolean()?)
}

#[inline(always)]
pub fn or(left: Value, right: Value) -> Option<bool> {
    Some(left.as_boolean()? || right.as_boolean()?)
}
