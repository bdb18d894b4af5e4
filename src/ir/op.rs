//! Operators. Those that rufus reasons about have their own forms; every other one is opaque, with an effect class.

use super::{AliasClass, AliasSet, Call, Conversion, FloatOp, FrameId, Function, IntOp, SideExit, Value, Width};
use crate::intrinsics::Intrinsic;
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
    /// In a stencil: its operand plus that hole, as the address of one access. If the hole is small, it becomes part of
    /// the access's offset.
    Displace(u32),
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

    // The rest are no instructions of Wasm. A pass lowers or removes each before emission.
    /// Takes the side exit if its first operand is 0. The others are the state that the exit needs.
    Guard(SideExit),
    /// From here on, the frame starts at its operand. Only one frame is declared at a time.
    DeclareFrame(Frame),
    /// Between two of these, with no access of the class `InFrame` in between, any access may reach the declared frame.
    SyncFrame,
    /// What the guest says of the declared frame's slots at this point.
    LiveSlots(LiveSlots),
    /// Nothing reads the fields of this kind that lie in its operands' range, an address and a length, before it writes
    /// them.
    Discard {
        kind: u8,
    },
    /// Calls the guest's allocator, for as many new bytes as its first operand says. The others are the call's.
    Allocate {
        callee: u32,
    },
    /// The same to free its first operand.
    Deallocate {
        callee: u32,
    },
    /// Unless its second operand is 0, adds 1 to the reference count at its first.
    Retain(Access),
    /// The same to subtract 1. Gives whether that left 0.
    Release(Access),
    /// Gives 1, or 0 in the general copy that `superblocks` makes. The code must be right with either.
    IsLikely,
    /// In a loop's header: `fallback-loops` made this loop, and its rare paths rejoin it. The next rewrite removes it.
    Fallback,
    /// Counts its operand at the site of a profile that has this number.
    Probe(u32),
    /// The generic code read these bytes of the bytecode here, which nobody has promised to be constant.
    AssumeBytes {
        start: u32,
        len: u8,
    },
}

/// What an instruction may do besides giving its results, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
pub enum Effect {
    Pure,
    /// Its result depends on memory or a global. A load may also trap: it can be dropped, but not run earlier than a
    /// test.
    Reads,
    /// It changes neither linear memory nor globals, but may read them, trap, leave, or touch other state.
    Ordered,
    Writes,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Opaque {
    pub(super) start: u32,
    pub(super) len: u8,
    pub effect: Effect,
}

/// A scalar load or store in memory 0, when that is a 32-bit memory.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Access {
    pub offset: u32,
    pub kind: AccessKind,
    pub class: AliasClass,
}

/// The declaration of a frame, without its base.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
pub struct Frame {
    pub id: FrameId,
    /// In bytes.
    pub size: u32,
    /// Never 0.
    pub slot_size: u32,
}

impl Frame {
    /// It ends the frame before it.
    pub const EMPTY: Self = Self { id: FrameId::OWN, size: 0, slot_size: 8 };
}

/// Two prefixes of a frame, in bytes.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct LiveSlots {
    pub frame: FrameId,
    /// The slots past these are dead: each may go back to what it held at an earlier `LiveSlots`.
    pub live: u32,
    /// The slots past these are private: the code of an inlined callee reaches them only in a frame of its own.
    pub shared: u32,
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

    /// The access of `bytes` bytes of this type that does not sign-extend.
    pub fn new(ty: ValType, bytes: u32) -> Self {
        Self(KINDS.iter().position(|&kind| kind == (ty, bytes, false)).expect("the bytes fit the type") as u8)
    }

    /// The integer access of `bytes` bytes.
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
    /// Of a reference count.
    pub const COUNT: Self = Self { offset: 0, kind: AccessKind(0), class: AliasClass::Any };

    pub fn new(kind: AccessKind, offset: u32) -> Self {
        Self { offset, kind, class: AliasClass::Any }
    }
}

impl Op {
    /// What it reaches through its first operand.
    pub fn access(self) -> Option<Access> {
        match self {
            Self::Load(access) | Self::Store(access) | Self::Retain(access) | Self::Release(access) => Some(access),
            _ => None,
        }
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
            Op::Call(call) if call.effects.writes == AliasSet::NONE => Effect::Ordered,
            Op::Guard(_) | Op::Probe(_) | Op::AssumeBytes { .. } | Op::Discard { .. } => Effect::Ordered,
            Op::Fallback => Effect::Ordered,
            Op::Store(_) | Op::GlobalSet(_) | Op::Call(_) | Op::Intrinsic(_) | Op::Payload => Effect::Writes,
            Op::DeclareFrame(_) | Op::SyncFrame | Op::LiveSlots(_) => Effect::Writes,
            Op::Allocate { .. } | Op::Deallocate { .. } | Op::Retain(_) | Op::Release(_) => Effect::Writes,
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
