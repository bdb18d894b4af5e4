//! A short `memory.fill` or `memory.copy` of a known length becomes loads and stores. Engines call the host for those
//! two, which costs more than the work, and they would hide what memory holds.

use super::{Evaluator, Semantics};
use crate::ir::{AbstractValue, Access, AccessKind, Opaque, ValType, Value};

/// Their encodings, in memory 0.
const FILL: &[u8] = &[0xfc, 0x0b, 0];
const COPY: &[u8] = &[0xfc, 0x0a, 0, 0];
/// The most bytes to expand. Each word costs a store in the output.
const MAX_FILL: u64 = 320;
const MAX_COPY: u64 = 64;
const WORD: u64 = 8;

/// The words that cover `len` bytes. The highest comes first, so that a trap comes before any store.
fn words(len: u64) -> impl Iterator<Item = Access> {
    (0..len.div_ceil(WORD)).rev().map(move |word| Access::new(AccessKind::I64, (word * WORD).min(len - WORD) as u32))
}

/// Says whether the instruction was one of those.
pub fn expand<'a>(semantics: &mut impl Semantics<'a>, eval: &mut Evaluator<'a>, inst: Value, opaque: Opaque) -> bool {
    let [to, source, len] = eval.operands(inst);
    let Some(len) = len.as_constant().filter(|_| eval.max_available > 0 && to.ty == ValType::I32 && !eval.path.cold)
    else {
        return false;
    };
    let values: Vec<AbstractValue> = match (eval.input().encoding(opaque), len, source.as_constant()) {
        (FILL, WORD..=MAX_FILL, Some(byte)) => {
            words(len).map(|_| AbstractValue::constant(ValType::I64, u64::from_le_bytes([byte as u8; 8]))).collect()
        }
        (COPY, WORD..=MAX_COPY, _) => words(len).map(|word| semantics.load(eval, word, source)).collect(),
        _ => return false,
    };
    words(len).zip(values).for_each(|(word, value)| semantics.store(eval, inst, word, [to, value]));
    true
}
