//! Operators. Those that rufus reasons about have their own forms; every other one is opaque, with an effect class.

use super::{Conversion, FloatOp, Function, IntOp, Value, Width};
use crate::intrinsics::Intrinsic;
use crate::wasm::Module;
use wasmparser::FuncType;
use wasmparser::ValType::{self, F32, F64, I32, I64};

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Op {
    Param,
    /// A further result of that instruction.
    Extra(Value),
    /// A number's bits, zero-extended; or, with a reference type, the index of a function.
    Const(u64),
    /// The address of a buffer that has none. It counts as 0, and nothing may be loaded through it.
    SymbolicBase,
    /// In a template, a constant that its callers choose.
    Hole(u32),
    Int(IntOp, Width),
    Float(FloatOp, Width),
    Convert(Conversion),
    Select,
    Load(Access),
    Store(Access),
    GlobalGet(u32),
    GlobalSet(u32),
    Call(Call),
    Intrinsic(Intrinsic),
    /// Gives what a handler caught.
    Payload,
    Opaque(Opaque),
}

/// What an instruction may do besides giving its results, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
pub enum Effect {
    Pure,
    /// Its result depends on memory or a global.
    Reads,
    /// It may trap, or touch state other than linear memory and globals.
    Ordered,
    Writes,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Opaque {
    pub(super) start: u32,
    pub(super) len: u8,
    pub effect: Effect,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Call {
    pub callee: Callee,
    /// A tail call has no results, and ends its block.
    pub tail: bool,
    /// The guest promised that the callee leaves the declared frame alone.
    pub spares_frame: bool,
}

/// For `Indirect` and `Reference`, the last operand says which function.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Callee {
    Direct(u32),
    Indirect {
        ty: u32,
        table: u32,
    },
    Reference {
        ty: u32,
    },
    /// One of the functions that were split off from this one, by number.
    Shared(u32),
}

impl Callee {
    /// The type of a callee that is in the input.
    pub fn signature<'m>(self, module: &'m Module) -> &'m FuncType {
        match self {
            Self::Direct(function) => module.function_type(function),
            Self::Indirect { ty, .. } | Self::Reference { ty } => module.signature(ty),
            Self::Shared(_) => unreachable!("code is shared only after it is specialized"),
        }
    }
}

impl Call {
    pub fn of(callee: Callee) -> Self {
        Self { callee, tail: false, spares_frame: false }
    }
}

/// A scalar load or store in memory 0, when that is a 32-bit memory.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Access {
    pub offset: u32,
    pub kind: AccessKind,
    pub class: AliasClass,
}

/// Where an access lies with respect to the guest's declared frame.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum AliasClass {
    Any,
    OutsideFrame,
    /// In the frame: the address operand is its base.
    InFrame,
}

/// The type and size of a load or store: an index into `KINDS`.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct AccessKind(u8);

/// (type, bytes, sign-extends), in the order of the load opcodes.
#[rustfmt::skip]
const KINDS: [(ValType, u32, bool); 14] = [
    (I32, 4, false), (I64, 8, false), (F32, 4, false), (F64, 8, false),
    (I32, 1, true), (I32, 1, false), (I32, 2, true), (I32, 2, false),
    (I64, 1, true), (I64, 1, false), (I64, 2, true), (I64, 2, false), (I64, 4, true), (I64, 4, false),
];
/// The kinds of the store opcodes, in order.
const STORES: [u8; 9] = [0, 1, 2, 3, 5, 7, 9, 11, 13];
const FIRST_LOAD: u8 = 0x28;
const FIRST_STORE: u8 = 0x36;

impl AccessKind {
    pub const I64: Self = Self(1);

    /// The kind of an opcode, and whether it is a store.
    pub fn decode(opcode: u8) -> Option<(Self, bool)> {
        match opcode {
            FIRST_LOAD..FIRST_STORE => Some((Self(opcode - FIRST_LOAD), false)),
            _ => Some((Self(*STORES.get(usize::from(opcode.checked_sub(FIRST_STORE)?))?), true)),
        }
    }

    /// The access of so many bytes of this type that does not sign-extend.
    pub fn new(ty: ValType, bytes: u32) -> Self {
        Self(KINDS.iter().position(|&kind| kind == (ty, bytes, false)).expect("the bytes fit the type") as u8)
    }

    /// The integer access of so many bytes.
    pub fn of_size(bytes: u32) -> Self {
        Self::new(if bytes == 8 { I64 } else { I32 }, bytes)
    }

    pub fn opcode(self, store: bool) -> u8 {
        match STORES.iter().position(|&kind| store && kind == self.0) {
            Some(index) => FIRST_STORE + index as u8,
            None => FIRST_LOAD + self.0,
        }
    }

    pub fn ty(self) -> ValType {
        KINDS[usize::from(self.0)].0
    }

    pub fn bytes(self) -> u32 {
        KINDS[usize::from(self.0)].1
    }

    pub fn is_signed(self) -> bool {
        KINDS[usize::from(self.0)].2
    }

    /// Whether it moves fewer bytes than its type has.
    pub fn is_narrow(self) -> bool {
        self.0 >= 4
    }

    /// The bits of its type that it moves.
    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - 8 * self.bytes())
    }
}

impl Access {
    pub fn new(kind: AccessKind, offset: u32) -> Self {
        Self { offset, kind, class: AliasClass::Any }
    }
}

impl Function {
    pub fn has_tail_calls(&self) -> bool {
        let mut last = self.blocks.values().filter_map(|block| block.insts.last());
        last.any(|&inst| matches!(self[inst].op, Op::Call(Call { tail: true, .. })))
    }

    pub fn effect(&self, inst: Value) -> Effect {
        match self[inst].op {
            Op::Int(op, width) if op.is_division() => match self.as_constant(self.args(inst)[1]) {
                Some(divisor) if divisor != 0 && (divisor != width.mask() || op != IntOp::DivS) => Effect::Pure,
                _ => Effect::Ordered,
            },
            Op::Convert(Conversion::Truncate { saturating: false, .. }) => Effect::Ordered,
            Op::Load(_) | Op::GlobalGet(_) => Effect::Reads,
            Op::Store(_) | Op::GlobalSet(_) | Op::Call(_) | Op::Intrinsic(_) | Op::Payload => Effect::Writes,
            Op::Opaque(opaque) => opaque.effect,
            _ => Effect::Pure,
        }
    }
}

/// The effect of an operator that has no form of its own. `suffix` is the number that follows a prefix.
pub fn opaque_effect(opcode: u8, suffix: u32) -> Effect {
    match (opcode, suffix) {
        // ref.null, ref.is_null, ref.eq; ref.test, extern conversions, ref.i31
        (0xd0 | 0xd1 | 0xd3, _) | (0xfb, 20 | 21 | 26..=28) => Effect::Pure,
        // table.get, table.set, ref.as_non_null; the rest of GC
        (0x25 | 0x26 | 0xd4 | 0xfb, _) => Effect::Ordered,
        // SIMD, but for its loads and stores
        (0xfd, 12..=83 | 94..) => Effect::Pure,
        _ => Effect::Writes,
    }
}
