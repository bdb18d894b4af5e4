//! Strings and symbols. An index counts Unicode characters.

use super::Call;
use crate::class::{self, Format};
use crate::memory::{Value, heap};

primitives! {
    "String", "length" => |call| call.string(0).length().into();
    "String", "=" => equal;
    "String", "hashcode" => hash;
    "String", "concatenate:" => concatenate;
    "String", "primSubstringFrom:to:" => |call| substring(call, call.integer(1), call.integer(2));
    "String", "charAt:" => |call| substring(call, call.integer(1), call.integer(1));
    "String", "asSymbol" => |call| call.symbol(0).object;
    "String", "isWhiteSpace" => |call| consists_of(call, char::is_whitespace);
    "String", "isLetters" => |call| consists_of(call, char::is_alphabetic);
    "String", "isDigits" => |call| consists_of(call, |character| character.is_ascii_digit());
    "Symbol", "asString" => |call| substring(call, 1, call.string(0).length().into());
}

#[inline(always)]
fn equal(call: Call) -> Value {
    let (ours, other) = (call.string(0).words(), call.argument(1).with_format(Format::Text));
    other.is_some_and(|other| other.words().len() == ours.len() && other.words().iter().eq(ours)).into()
}

/// FNV-1a.
fn hash(call: Call) -> Value {
    call.string(0).words().iter().fold(0x811c_9dc5_u32, |hash, word| (hash ^ word).wrapping_mul(0x0100_0193)).into()
}

fn concatenate(call: Call) -> Value {
    let length = call.length(i64::from(call.string(0).length()) + i64::from(call.string(1).length()));
    let result = heap::allocate::<u32>(&class::STRING, length, call.top());
    result.fill(call.string(0).words().iter().chain(call.string(1).words())).into()
}

/// Both ends are included.
#[inline(always)]
fn substring(call: Call, first: i64, last: i64) -> Value {
    let length = call.string(0).length();
    if first < 1 || last < first - 1 || last > length.into() {
        out_of_bounds(call, first, last);
    }
    let result = heap::allocate::<u32>(&class::STRING, (last + 1 - first) as u32, call.top());
    result.fill(&call.string(0).words()[first as usize - 1..last as usize]).into()
}

#[cold]
fn out_of_bounds(call: Call, first: i64, last: i64) -> ! {
    call.fail(&format!("{first} to {last} is out of bounds for a length of {}", call.string(0).length()))
}

fn consists_of(call: Call, test: fn(char) -> bool) -> Value {
    (call.string(0).length() > 0 && call.string(0).characters().all(test)).into()
}
