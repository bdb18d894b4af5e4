//! The scalar arithmetic operators. Each enum is in the order of Wasm's opcodes, so an opcode decodes by subtraction.

use super::Op;
use crate::util::codec::{codec, codec_for_enum};
use wasmparser::ValType::{self, F32, F64, I32, I64};

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Width {
    W32,
    W64,
}

codec_for_enum!(Width { 0 W32, 1 W64 });

impl Width {
    pub fn of(ty: ValType) -> Self {
        if matches!(ty, I32 | F32) { Self::W32 } else { Self::W64 }
    }

    pub fn bits(self) -> u32 {
        32 << self as u32
    }

    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits())
    }

    pub fn sign_bit(self) -> u64 {
        1 << (self.bits() - 1)
    }

    pub fn signed(self, bits: u64) -> i64 {
        if self == Self::W32 { (bits as i32).into() } else { bits as i64 }
    }

    pub fn int(self) -> ValType {
        [I32, I64][self as usize]
    }

    pub fn float(self) -> ValType {
        [F32, F64][self as usize]
    }
}

macro_rules! operators {
    ($ty:ident: $($variant:ident $name:literal),* $(,)?) => {
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
        pub enum $ty { $($variant),* }

        impl $ty {
            const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                [$($name),*][self as usize]
            }
        }

        codec!($ty, |this, out| out.push(*this as u8), |reader| *$ty::ALL.get(usize::from(reader.read_u8().ok()?))?);
    };
}

operators! { IntOp:
    Eqz "eqz", Eq "eq", Ne "ne", LtS "lt_s", LtU "lt_u", GtS "gt_s", GtU "gt_u", LeS "le_s", LeU "le_u", GeS "ge_s",
    GeU "ge_u", Clz "clz", Ctz "ctz", Popcnt "popcnt", Add "add", Sub "sub", Mul "mul", DivS "div_s", DivU "div_u",
    RemS "rem_s", RemU "rem_u", And "and", Or "or", Xor "xor", Shl "shl", ShrS "shr_s", ShrU "shr_u", Rotl "rotl",
    Rotr "rotr",
}

operators! { FloatOp:
    Eq "eq", Ne "ne", Lt "lt", Gt "gt", Le "le", Ge "ge", Abs "abs", Neg "neg", Ceil "ceil", Floor "floor",
    Trunc "trunc", Nearest "nearest", Sqrt "sqrt", Add "add", Sub "sub", Mul "mul", Div "div", Min "min", Max "max",
    Copysign "copysign",
}

impl IntOp {
    pub fn is_test(self) -> bool {
        self <= Self::GeU
    }

    pub fn is_unary(self) -> bool {
        matches!(self, Self::Eqz | Self::Clz | Self::Ctz | Self::Popcnt)
    }

    pub fn is_division(self) -> bool {
        (Self::DivS..=Self::RemU).contains(&self)
    }

    /// The comparison that holds exactly when this one fails.
    pub fn negated(self) -> Option<Self> {
        use IntOp::*;
        self.partner(&[(Eq, Ne), (LtS, GeS), (LtU, GeU), (GtS, LeS), (GtU, LeU)])
    }

    /// The operator that gives the same with its operands exchanged.
    pub fn swapped(self) -> Option<Self> {
        use IntOp::*;
        let commutes = matches!(self, Eq | Ne | Add | Mul | And | Or | Xor);
        if commutes { Some(self) } else { self.partner(&[(LtS, GtS), (LtU, GtU), (LeS, GeS), (LeU, GeU)]) }
    }

    fn partner(self, pairs: &[(Self, Self)]) -> Option<Self> {
        pairs.iter().find_map(|&(a, b)| if self == a { Some(b) } else { (self == b).then_some(a) })
    }

    pub fn result(self, width: Width) -> ValType {
        if self.is_test() { I32 } else { width.int() }
    }

    pub fn opcode(self, width: Width) -> u8 {
        let (first, opcodes) = if self.is_test() { (Self::Eqz, [0x45, 0x50]) } else { (Self::Clz, [0x67, 0x79]) };
        opcodes[width as usize] + (self as u8 - first as u8)
    }
}

impl FloatOp {
    pub fn is_test(self) -> bool {
        self <= Self::Ge
    }

    pub fn is_unary(self) -> bool {
        (Self::Abs..=Self::Sqrt).contains(&self)
    }

    pub fn result(self, width: Width) -> ValType {
        if self.is_test() { I32 } else { width.float() }
    }

    pub fn opcode(self, width: Width) -> u8 {
        let (first, opcodes) = if self.is_test() { (Self::Eq, [0x5b, 0x61]) } else { (Self::Abs, [0x8b, 0x99]) };
        opcodes[width as usize] + (self as u8 - first as u8)
    }
}

/// A change of type, or a sign extension in place. Widths are (from, to).
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Conversion {
    Wrap,
    Extend {
        signed: bool,
    },
    /// Of the low 8, 16 or 32 bits.
    SignExtend(u8, Width),
    Truncate {
        from: Width,
        to: Width,
        signed: bool,
        saturating: bool,
    },
    ToFloat {
        from: Width,
        to: Width,
        signed: bool,
    },
    Demote,
    Promote,
    FloatBits(Width),
    FromBits(Width),
}

const FIRST_CONVERSION: u8 = 0xa7;
const SATURATING_PREFIX: u8 = 0xfc;

#[rustfmt::skip]
const CONVERSIONS: [Conversion; 30] = {
    use {Conversion::*, Width::*};
    const fn trunc(to: Width, from: Width, signed: bool) -> Conversion { Truncate { from, to, signed, saturating: false } }
    const fn float(to: Width, from: Width, signed: bool) -> Conversion { ToFloat { from, to, signed } }
    [
        Wrap, trunc(W32, W32, true), trunc(W32, W32, false), trunc(W32, W64, true), trunc(W32, W64, false),
        Extend { signed: true }, Extend { signed: false },
        trunc(W64, W32, true), trunc(W64, W32, false), trunc(W64, W64, true), trunc(W64, W64, false),
        float(W32, W32, true), float(W32, W32, false), float(W32, W64, true), float(W32, W64, false), Demote,
        float(W64, W32, true), float(W64, W32, false), float(W64, W64, true), float(W64, W64, false), Promote,
        FloatBits(W32), FloatBits(W64), FromBits(W32), FromBits(W64),
        SignExtend(8, W32), SignExtend(16, W32), SignExtend(8, W64), SignExtend(16, W64), SignExtend(32, W64),
    ]
};

impl Conversion {
    /// Its operand's type and its result's.
    pub fn types(self) -> (ValType, ValType) {
        match self {
            Self::Wrap => (I64, I32),
            Self::Extend { .. } => (I32, I64),
            Self::SignExtend(_, width) => (width.int(), width.int()),
            Self::Truncate { from, to, .. } => (from.float(), to.int()),
            Self::ToFloat { from, to, .. } => (from.int(), to.float()),
            Self::Demote => (F64, F32),
            Self::Promote => (F32, F64),
            Self::FloatBits(width) => (width.float(), width.int()),
            Self::FromBits(width) => (width.int(), width.float()),
        }
    }

    pub fn name(self) -> String {
        let (from, to) = self.types();
        let sign = |signed| if signed { 's' } else { 'u' };
        match self {
            Self::Wrap => format!("{to}.wrap_{from}"),
            Self::Extend { signed } => format!("{to}.extend_{from}_{}", sign(signed)),
            Self::SignExtend(bits, _) => format!("{to}.extend{bits}_s"),
            Self::Truncate { signed, saturating: false, .. } => format!("{to}.trunc_{from}_{}", sign(signed)),
            Self::Truncate { signed, .. } => format!("{to}.trunc_sat_{from}_{}", sign(signed)),
            Self::ToFloat { signed, .. } => format!("{to}.convert_{from}_{}", sign(signed)),
            Self::Demote => format!("{to}.demote_{from}"),
            Self::Promote => format!("{to}.promote_{from}"),
            Self::FloatBits(_) | Self::FromBits(_) => format!("{to}.reinterpret_{from}"),
        }
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        if let Self::Truncate { from, to, signed, saturating: true } = self {
            out.extend([SATURATING_PREFIX, 4 * to as u8 + 2 * from as u8 + u8::from(!signed)]);
        } else {
            out.extend(CONVERSIONS.iter().position(|&c| c == self).map(|i| FIRST_CONVERSION + i as u8));
        }
    }
}

/// The arithmetic operator with this opcode. `suffix` is the number that follows a prefix.
pub fn decode(opcode: u8, suffix: u32) -> Option<Op> {
    use Width::*;
    let int = |first: IntOp, start: u8, width| Op::Int(IntOp::ALL[(first as u8 + (opcode - start)) as usize], width);
    let float =
        |first: FloatOp, start: u8, width| Op::Float(FloatOp::ALL[(first as u8 + (opcode - start)) as usize], width);
    let width = |bit: u32| if suffix & bit == 0 { W32 } else { W64 };
    Some(match opcode {
        0x45..0x50 => int(IntOp::Eqz, 0x45, W32),
        0x50..0x5b => int(IntOp::Eqz, 0x50, W64),
        0x5b..0x61 => float(FloatOp::Eq, 0x5b, W32),
        0x61..0x67 => float(FloatOp::Eq, 0x61, W64),
        0x67..0x79 => int(IntOp::Clz, 0x67, W32),
        0x79..0x8b => int(IntOp::Clz, 0x79, W64),
        0x8b..0x99 => float(FloatOp::Abs, 0x8b, W32),
        0x99..0xa7 => float(FloatOp::Abs, 0x99, W64),
        0xa7..0xc5 => Op::Convert(CONVERSIONS[(opcode - FIRST_CONVERSION) as usize]),
        SATURATING_PREFIX if suffix < 8 => Op::Convert(Conversion::Truncate {
            from: width(2),
            to: width(4),
            signed: suffix & 1 == 0,
            saturating: true,
        }),
        _ => return None,
    })
}

// No cache keeps any other operator.
codec!(
    Op,
    |this, out| match *this {
        Op::Int(op, width) => out.push(op.opcode(width)),
        Op::Float(op, width) => out.push(op.opcode(width)),
        Op::Convert(conversion) => conversion.encode(out),
        _ => unreachable!("it is an arithmetic operator"),
    },
    |reader| {
        let opcode = reader.read_u8().ok()?;
        decode(opcode, if opcode == SATURATING_PREFIX { reader.read_var_u32().ok()? } else { 0 })?
    }
);

#[cfg(test)]
pub fn numeric_operators() -> impl Iterator<Item = Op> {
    (0..SATURATING_PREFIX)
        .map(|opcode| (opcode, 0))
        .chain((0..8).map(|n| (SATURATING_PREFIX, n)))
        .filter_map(|(opcode, suffix)| decode(opcode, suffix))
}
