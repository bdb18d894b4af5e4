//! Constant folding: evaluates each scalar operator on known bits. This is the only place that defines their results.
//!
//! `None` means that the operation must stay for run time: it traps, or its result is a NaN whose bits the engine
//! chooses.

use super::{AccessKind, Conversion, FloatOp, IntOp, Op, Width};

/// `b` is ignored by a unary operator.
pub fn fold(op: Op, a: u64, b: u64) -> Option<u64> {
    match op {
        Op::Int(op, width) => int(op, width, a, b),
        Op::Float(op, width) => float(op, width, a, b),
        Op::Convert(conversion) => convert(conversion, a),
        _ => None,
    }
}

pub fn int(op: IntOp, width: Width, a: u64, b: u64) -> Option<u64> {
    use IntOp::*;
    let (sa, sb, bits) = (width.signed(a), width.signed(b), width.bits());
    let shift = b as u32 % bits;
    let rotate_left = |n: u32| a << (n % bits) | a >> ((bits - n) % bits);
    let result = match op {
        Eqz => (a == 0).into(),
        Eq => (a == b).into(),
        Ne => (a != b).into(),
        LtS => (sa < sb).into(),
        LtU => (a < b).into(),
        GtS => (sa > sb).into(),
        GtU => (a > b).into(),
        LeS => (sa <= sb).into(),
        LeU => (a <= b).into(),
        GeS => (sa >= sb).into(),
        GeU => (a >= b).into(),
        Clz => (a.leading_zeros() - (64 - bits)).into(),
        Ctz => a.trailing_zeros().min(bits).into(),
        Popcnt => a.count_ones().into(),
        Add => a.wrapping_add(b),
        Sub => a.wrapping_sub(b),
        Mul => a.wrapping_mul(b),
        DivS if a == width.sign_bit() && sb == -1 => return None,
        DivS => sa.checked_div(sb)? as u64,
        DivU => a.checked_div(b)?,
        RemS if sb == -1 => 0,
        RemS => sa.checked_rem(sb)? as u64,
        RemU => a.checked_rem(b)?,
        And => a & b,
        Or => a | b,
        Xor => a ^ b,
        Shl => a << shift,
        ShrS => (sa >> shift) as u64,
        ShrU => a >> shift,
        Rotl => rotate_left(shift),
        Rotr => rotate_left(bits - shift),
    };
    Some(result & width.mask())
}

fn widen(bits: u64, width: Width) -> f64 {
    if width == Width::W32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) }
}

fn narrow(value: f64, width: Width) -> Option<u64> {
    let bits = if width == Width::W32 { (value as f32).to_bits().into() } else { value.to_bits() };
    (!value.is_nan()).then_some(bits)
}

/// An f32 operator is computed as f64 and rounded again. That is exact, since f64 has over twice the precision.
fn float(op: FloatOp, width: Width, a: u64, b: u64) -> Option<u64> {
    use FloatOp::*;
    let (x, y, sign) = (widen(a, width), widen(b, width), width.sign_bit());
    let result = match op {
        Eq => return Some((x == y).into()),
        Ne => return Some((x != y).into()),
        Lt => return Some((x < y).into()),
        Gt => return Some((x > y).into()),
        Le => return Some((x <= y).into()),
        Ge => return Some((x >= y).into()),
        Abs => return Some(a & !sign),
        Neg => return Some(a ^ sign),
        Copysign => return Some(a & !sign | b & sign),
        Min | Max if x.is_nan() || y.is_nan() => return None,
        // Equal values differ at most in the sign of zero.
        Min if x == y => return Some(a | b),
        Max if x == y => return Some(a & b),
        Min => x.min(y),
        Max => x.max(y),
        Ceil => x.ceil(),
        Floor => x.floor(),
        Trunc => x.trunc(),
        Nearest => x.round_ties_even(),
        Sqrt => x.sqrt(),
        Add => x + y,
        Sub => x - y,
        Mul => x * y,
        Div => x / y,
    };
    narrow(result, width)
}

fn sign_extend(bits: u64, from: u32, to: Width) -> u64 {
    ((bits << (64 - from)) as i64 >> (64 - from)) as u64 & to.mask()
}

fn convert(conversion: Conversion, a: u64) -> Option<u64> {
    Some(match conversion {
        Conversion::Wrap => a & Width::W32.mask(),
        Conversion::Extend { signed: true } => sign_extend(a, 32, Width::W64),
        Conversion::Extend { signed: false } | Conversion::FloatBits(_) | Conversion::FromBits(_) => a,
        Conversion::SignExtend(bits, width) => sign_extend(a, bits.into(), width),
        Conversion::Truncate { from, to, signed, saturating } => {
            let x = widen(a, from);
            let half = i128::from(to.sign_bit());
            let (least, most) = if signed { (-half, half - 1) } else { (0, 2 * half - 1) };
            let exact = x as i128;
            if !saturating && (x.is_nan() || !(least..=most).contains(&exact)) {
                return None;
            }
            exact.clamp(least, most) as u64 & to.mask()
        }
        Conversion::ToFloat { from, to, signed } => {
            let exact = if signed { i128::from(from.signed(a)) } else { i128::from(a) };
            if to == Width::W32 { (exact as f32).to_bits().into() } else { (exact as f64).to_bits() }
        }
        Conversion::Demote => narrow(widen(a, Width::W64), Width::W32)?,
        Conversion::Promote => narrow(widen(a, Width::W32), Width::W64)?,
    })
}

/// What a load gives at this offset of `bytes`, if it lies wholly inside them.
pub fn load(kind: AccessKind, bytes: &[u8], offset: u64) -> Option<u64> {
    let bytes = bytes.get(usize::try_from(offset).ok()?..)?.get(..kind.bytes() as usize)?;
    let bits = bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
    Some(if kind.is_signed() { sign_extend(bits, 8 * kind.bytes(), Width::of(kind.ty())) } else { bits })
}
