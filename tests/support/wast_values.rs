//! The values of a `.wast` script, for wasmtime and for rufus.

use anyhow::{Result, bail};
use rufus::Argument;
use wasmtime::{AnyRef, ExternRef, Store, Val};
use wast::WastArg;
use wast::core::{AbstractHeapType, HeapType, NanPattern, V128Pattern, WastArgCore, WastRetCore};
use wast::token::{F32, F64};

/// Vectors and references stay run-time values.
pub fn argument(arg: &WastArg) -> Argument {
    match arg {
        WastArg::Core(WastArgCore::I32(value)) => Argument::I32(*value as u32),
        WastArg::Core(WastArgCore::I64(value)) => Argument::I64(*value as u64),
        WastArg::Core(WastArgCore::F32(value)) => Argument::F32(value.bits),
        WastArg::Core(WastArgCore::F64(value)) => Argument::F64(value.bits),
        _ => Argument::Runtime,
    }
}

pub fn value(store: &mut Store<()>, arg: &WastArg) -> Result<Val> {
    let WastArg::Core(arg) = arg else { bail!("not a core value") };
    Ok(match arg {
        WastArgCore::I32(value) => Val::I32(*value),
        WastArgCore::I64(value) => Val::I64(*value),
        WastArgCore::F32(value) => Val::F32(value.bits),
        WastArgCore::F64(value) => Val::F64(value.bits),
        WastArgCore::V128(value) => Val::V128(u128::from_le_bytes(value.to_le_bytes()).into()),
        WastArgCore::RefNull(HeapType::Abstract { ty, .. }) => match ty {
            AbstractHeapType::Func | AbstractHeapType::NoFunc => Val::FuncRef(None),
            AbstractHeapType::Extern | AbstractHeapType::NoExtern => Val::ExternRef(None),
            AbstractHeapType::Exn | AbstractHeapType::NoExn => Val::ExnRef(None),
            _ => Val::AnyRef(None),
        },
        WastArgCore::RefNull(_) => Val::FuncRef(None),
        WastArgCore::RefExtern(number) => ExternRef::new(store, *number)?.into(),
        WastArgCore::RefHost(number) => {
            let host = ExternRef::new(&mut *store, *number)?;
            AnyRef::convert_extern(store, host)?.into()
        }
    })
}

/// `quiet` is the canonical NaN.
fn float_matches<T>(bits: u64, pattern: &NanPattern<T>, quiet: u64, exact: impl Fn(&T) -> u64) -> bool {
    match pattern {
        NanPattern::CanonicalNan => bits & (u64::MAX >> quiet.leading_zeros()) == quiet,
        NanPattern::ArithmeticNan => bits & quiet == quiet,
        NanPattern::Value(value) => bits == exact(value),
    }
}

fn f32_matches(bits: u32, pattern: &NanPattern<F32>) -> bool {
    float_matches(bits.into(), pattern, 0x7fc0_0000, |value| value.bits.into())
}

fn f64_matches(bits: u64, pattern: &NanPattern<F64>) -> bool {
    float_matches(bits, pattern, 0x7ff8 << 48, |value| value.bits)
}

fn vector_matches(bits: u128, pattern: &V128Pattern) -> bool {
    match pattern {
        V128Pattern::I8x16(lanes) => (0..).zip(lanes).all(|(n, &lane)| (bits >> (8 * n)) as i8 == lane),
        V128Pattern::I16x8(lanes) => (0..).zip(lanes).all(|(n, &lane)| (bits >> (16 * n)) as i16 == lane),
        V128Pattern::I32x4(lanes) => (0..).zip(lanes).all(|(n, &lane)| (bits >> (32 * n)) as i32 == lane),
        V128Pattern::I64x2(lanes) => (0..).zip(lanes).all(|(n, &lane)| (bits >> (64 * n)) as i64 == lane),
        V128Pattern::F32x4(lanes) => (0..).zip(lanes).all(|(n, lane)| f32_matches((bits >> (32 * n)) as u32, lane)),
        V128Pattern::F64x2(lanes) => (0..).zip(lanes).all(|(n, lane)| f64_matches((bits >> (64 * n)) as u64, lane)),
    }
}

pub fn matches(store: &Store<()>, actual: &Val, expected: &WastRetCore) -> bool {
    use WastRetCore::*;
    match (actual, expected) {
        (_, Either(choices)) => choices.iter().any(|choice| matches(store, actual, choice)),
        (Val::I32(actual), I32(expected)) => actual == expected,
        (Val::I64(actual), I64(expected)) => actual == expected,
        (Val::F32(bits), F32(pattern)) => f32_matches(*bits, pattern),
        (Val::F64(bits), F64(pattern)) => f64_matches(*bits, pattern),
        (Val::V128(bits), V128(pattern)) => vector_matches(bits.as_u128(), pattern),
        (_, RefNull(_)) => actual.ref_().is_some_and(|reference| reference.is_null()),
        (Val::ExternRef(Some(host)), RefExtern(Some(number))) => {
            host.data(store).ok().flatten().and_then(|data| data.downcast_ref()) == Some(number)
        }
        (Val::ExternRef(Some(_)), RefExtern(None)) | (Val::FuncRef(Some(_)), RefFunc(_)) => true,
        (Val::AnyRef(Some(_)), RefAny | RefHost(_)) => true,
        (Val::AnyRef(Some(any)), RefEq) => any.is_eqref(store).unwrap(),
        (Val::AnyRef(Some(any)), RefI31) => any.is_i31(store).unwrap(),
        (Val::AnyRef(Some(any)), RefStruct) => any.is_struct(store).unwrap(),
        (Val::AnyRef(Some(any)), RefArray) => any.is_array(store).unwrap(),
        _ => false,
    }
}
