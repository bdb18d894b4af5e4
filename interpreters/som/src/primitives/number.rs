//! Integers of any size, and doubles.

use super::Call;
use crate::class::{BOXED_DOUBLE, Class, LARGE_INTEGER};
use crate::memory::{Object, Value, heap};
use crate::wasi;
use num_bigint::{BigInt, Sign};
use num_integer::Integer;
use num_traits::{FromPrimitive, Signed, ToPrimitive, Zero};
use std::cmp::Ordering;

primitives! {
    "Integer" | "Double", "+" => |call| arithmetic(call, i64::checked_add, |a, b| a + b, |a, b| a + b);
    "Integer" | "Double", "-" => |call| arithmetic(call, i64::checked_sub, |a, b| a - b, |a, b| a - b);
    "Integer" | "Double", "*" => |call| arithmetic(call, i64::checked_mul, |a, b| a * b, |a, b| a * b);
    "Integer" | "Double", "//" => |call| double(call, real(call, 0) / real(call, 1));
    "Integer", "/" => |call| division(call, |a, b| a / b, |a, b| a / b, |a, b| (a / b).trunc());
    "Integer", "%" => |call| division(call, |a, b| a.mod_floor(&b), |a, b| a.mod_floor(&b), |a, b| a % b);
    "Integer", "rem:" => |call| division(call, |a, b| a % b, |a, b| a % b, |a, b| a % b);
    "Double", "%" => |call| double(call, real(call, 0) % real(call, 1));

    "Integer" | "Double", "=" => |call| (compare(call) == Some(Ordering::Equal)).into();
    "Integer" | "Double", "<" => |call| order(call, Ordering::is_lt);
    "Integer" | "Double", "<=" => |call| order(call, Ordering::is_le);
    "Integer" | "Double", ">" => |call| order(call, Ordering::is_gt);
    "Integer" | "Double", ">=" => |call| order(call, Ordering::is_ge);
    "Integer" | "Double", "abs" => absolute;

    "Integer", "&" => |call| large(call, whole(call, 0) & whole(call, 1));
    "Integer", "bitXor:" => |call| large(call, whole(call, 0) ^ whole(call, 1));
    "Integer", "<<" => |call| large(call, whole(call, 0) << places(call));
    "Integer", ">>>" => shift_right;
    "Integer", "as32BitUnsignedValue" => |call| (low_bits(call) as u32).into();
    "Integer", "as32BitSignedValue" => |call| small(call, (low_bits(call) as i32).into());
    "Integer", "atRandom" => |call| small(call, (wasi::random() % call.integer(0).max(1) as u64) as i64 + 1);
    "Integer", "sqrt" => integer_root;
    "Integer", "asDouble" => |call| double(call, real(call, 0));
    "Integer", "asString" => |call| call.new_string(&whole(call, 0).to_string());
    "Integer class", "fromString:" => parse_integer;

    "Double", "sqrt" => |call| double(call, real(call, 0).sqrt());
    "Double", "sin" => |call| double(call, real(call, 0).sin());
    "Double", "cos" => |call| double(call, real(call, 0).cos());
    "Double", "round" => |call| truncated(call, real(call, 0).round());
    "Double", "asInteger" => |call| truncated(call, real(call, 0));
    "Double", "asString" => |call| call.new_string(&format!("{:?}", real(call, 0)));
    "Double class", "PositiveInfinity" => |call| double(call, f64::INFINITY);
    "Double class", "fromString:" => |call| double(call, call.text(1).parse().unwrap_or(f64::NAN));
}

pub enum Number {
    Large(BigInt),
    Double(f64),
}

impl Number {
    /// `allocate` is called only if the number does not fit in a value. So each number has one representation.
    pub fn into_value(self, allocate: impl FnOnce(&'static Class, &[u32]) -> Object) -> Value {
        match self {
            Self::Large(number) => number.to_i64().and_then(Value::integer).unwrap_or_else(|| {
                let sign = u32::from(number.is_negative());
                allocate(&LARGE_INTEGER, &Vec::from_iter([sign].into_iter().chain(number.iter_u32_digits()))).into()
            }),
            Self::Double(number) => Value::double(number).unwrap_or_else(|| {
                allocate(&BOXED_DOUBLE, &[number.to_bits() as u32, (number.to_bits() >> 32) as u32]).into()
            }),
        }
    }
}

#[inline(never)]
fn boxed(call: Call, number: Number) -> Value {
    number.into_value(|class, words| call.new_words(class, words))
}

#[inline(always)]
fn small(call: Call, number: i64) -> Value {
    Value::integer(number).unwrap_or_else(|| large(call, number.into()))
}

fn large(call: Call, number: BigInt) -> Value {
    boxed(call, Number::Large(number))
}

#[inline(always)]
fn double(call: Call, number: f64) -> Value {
    Value::double(number).unwrap_or_else(|| boxed(call, Number::Double(number)))
}

fn as_whole(value: Value) -> Option<BigInt> {
    value.as_integer().map(BigInt::from).or_else(|| {
        let (sign, digits) = value.as_instance_of(&LARGE_INTEGER)?.words().split_first()?;
        Some(BigInt::from_slice(if *sign == 1 { Sign::Minus } else { Sign::Plus }, digits))
    })
}

#[inline(always)]
fn is_double(value: Value) -> bool {
    value.as_double().is_some() || value.as_instance_of(&BOXED_DOUBLE).is_some()
}

/// Any number, as the nearest double.
#[inline(always)]
fn as_real(value: Value) -> Option<f64> {
    #[inline(never)]
    fn unbox(value: Value) -> Option<f64> {
        match value.as_instance_of(&BOXED_DOUBLE).map(Object::words) {
            Some(&[low, high]) => Some(f64::from_bits(u64::from(high) << 32 | u64::from(low))),
            _ => as_whole(value)?.to_f64(),
        }
    }
    value.as_double().or_else(|| value.as_integer().map(|number| number as f64)).or_else(|| unbox(value))
}

fn whole(call: Call, index: usize) -> BigInt {
    call.expect(index, "an integer", as_whole)
}

#[inline(always)]
fn real(call: Call, index: usize) -> f64 {
    call.expect(index, "a number", as_real)
}

/// The first way that fits both operands and the result.
#[inline(always)]
fn arithmetic(
    call: Call,
    on_small: impl Fn(i64, i64) -> Option<i64>,
    on_large: impl Fn(BigInt, BigInt) -> BigInt,
    on_doubles: impl Fn(f64, f64) -> f64,
) -> Value {
    let (left, right) = (call.argument(0), call.argument(1));
    if let Some(result) = left.as_integer().zip(right.as_integer()).and_then(|(left, right)| on_small(left, right)) {
        small(call, result)
    } else if is_double(left) || is_double(right) {
        double(call, on_doubles(real(call, 0), real(call, 1)))
    } else {
        large(call, on_large(whole(call, 0), call.expect(1, "a number", as_whole)))
    }
}

fn division(
    call: Call,
    on_small: fn(i64, i64) -> i64,
    on_large: fn(BigInt, BigInt) -> BigInt,
    on_doubles: fn(f64, f64) -> f64,
) -> Value {
    if real(call, 1).is_zero() {
        call.fail("division by zero");
    }
    arithmetic(call, |left, right| Some(on_small(left, right)), on_large, on_doubles)
}

/// Nothing, if the argument is no number, or if one is NaN.
#[inline(always)]
fn compare(call: Call) -> Option<Ordering> {
    let (left, right) = (call.argument(0), call.argument(1));
    if is_double(left) || is_double(right) {
        as_real(left)?.partial_cmp(&as_real(right)?)
    } else {
        Some(as_whole(left)?.cmp(&as_whole(right)?))
    }
}

#[inline(always)]
fn order(call: Call, test: impl Fn(Ordering) -> bool) -> Value {
    call.expect(1, "a number", as_real);
    compare(call).is_some_and(test).into()
}

#[inline(always)]
fn absolute(call: Call) -> Value {
    match call.argument(0).as_integer() {
        Some(number) => small(call, number.abs()),
        None if is_double(call.argument(0)) => double(call, real(call, 0).abs()),
        None => large(call, whole(call, 0).abs()),
    }
}

fn places(call: Call) -> u32 {
    let places = u32::try_from(call.integer(1)).ok().filter(|&places| places <= heap::MAX_LENGTH);
    places.unwrap_or_else(|| call.fail("the shift is negative or too large"))
}

/// In two's complement.
fn low_bits(call: Call) -> u64 {
    let of_large = || (whole(call, 0) & BigInt::from(u64::MAX)).to_u64().unwrap_or_default();
    call.argument(0).as_integer().map_or_else(of_large, |number| number as u64)
}

/// A negative number is taken for its lowest 64 bits.
fn shift_right(call: Call) -> Value {
    let number = Some(whole(call, 0)).filter(|number| !number.is_negative()).unwrap_or_else(|| low_bits(call).into());
    large(call, number >> places(call))
}

/// The root of a square is an integer.
fn integer_root(call: Call) -> Value {
    let number = whole(call, 0);
    match Some(number.abs().sqrt()).filter(|root| root * root == number) {
        Some(root) => large(call, root),
        None => double(call, real(call, 0).sqrt()),
    }
}

fn truncated(call: Call, number: f64) -> Value {
    Value::integer(number as i64).filter(|_| !number.is_nan()).unwrap_or_else(|| {
        large(call, BigInt::from_f64(number).unwrap_or_else(|| call.fail(&format!("{number} is not an integer"))))
    })
}

/// The same as that of an integer which it equals.
pub(super) fn hash_of_double(call: Call) -> Option<Value> {
    let number = as_real(call.argument(0)).filter(|_| is_double(call.argument(0)))?;
    let bits = number.to_bits();
    Some(if number.fract() == 0.0 { truncated(call, number) } else { ((bits ^ bits >> 32) as u32).into() })
}

/// `nil`, if the text is none.
fn parse_integer(call: Call) -> Value {
    let text = Some(call.text(1)).filter(|text| !text.contains('_'));
    text.and_then(|text| text.parse().ok()).map_or(Value::NIL, |number| large(call, number))
}
