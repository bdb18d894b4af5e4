//! The instructions of a register machine.
//!
//! Register 0 is the receiver, or in a block its closure. The arguments follow, and then locals and temporaries, which
//! come and go like those of a stack machine.

use crate::function::Function;
use crate::memory::Value;
use crate::requests::HotLoop;
use crate::send::Site;
use crate::symbol::Symbol;

pub type Register = u16;

/// The index of an instruction.
pub type Pc = u32;

#[derive(Default)]
pub struct Code {
    pub instructions: &'static [Instruction],
    pub constants: &'static [Value],
    pub frame_size: usize,
    /// If a block can return from this method: the register of a cell that holds `true` for as long as it runs.
    pub home: Option<Register>,
}

pub struct Instruction {
    pub op: Op,
    /// The registers below this one are in use, operands included.
    pub top: Register,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operand {
    Register(Register),
    Constant(u16),
}

/// A message whose receiver and arguments lie from `base` to the top.
#[derive(Clone, Copy)]
pub struct Message {
    pub to: Register,
    pub base: Register,
    pub site: &'static Site,
}

/// A message that is sent only if [its operator](crate::operators) has no answer. A unary one ignores `right`.
#[derive(Clone, Copy)]
pub struct Operation<Then = Register> {
    pub to: Then,
    pub left: Operand,
    pub right: Operand,
    pub site: &'static Site,
}

/// An operation that as a rule gives `true` or `false`.
pub type Test = Operation<Outcome>;

#[derive(Clone, Copy)]
pub enum Outcome {
    Store(Register),
    Branch(Branch),
}

#[derive(Clone, Copy)]
pub struct Branch {
    pub when: bool,
    pub target: Pc,
}

#[derive(Clone, Copy)]
pub enum Op {
    Move {
        to: Register,
        from: Operand,
    },
    /// Leaves the function in a register, for stack traces.
    Mark {
        to: Register,
    },
    /// If the global is not defined, asks the receiver.
    LoadGlobal {
        to: Register,
        name: &'static Symbol,
        receiver: Operand,
    },
    LoadField {
        to: Register,
        object: Operand,
        index: u32,
    },
    StoreField {
        object: Operand,
        index: u32,
        from: Operand,
    },

    NewCell {
        to: Register,
        from: Operand,
    },
    LoadCell {
        to: Register,
        cell: Operand,
    },
    StoreCell {
        cell: Operand,
        from: Operand,
    },
    /// A `StoreCapture` follows for each slot but the first.
    NewClosure {
        to: Register,
        function: &'static Function,
        arity: u8,
        slots: u32,
    },
    StoreCapture {
        closure: Register,
        index: u32,
        from: Operand,
    },
    LoadCapture {
        to: Register,
        index: u32,
    },

    Send(Message),
    /// `value`, `value:` or `value:with:`.
    Evaluate(Message),
    /// A message to `super`, whose method is known.
    Call {
        to: Register,
        base: Register,
        method: &'static Function,
    },

    Add(Operation),
    Subtract(Operation),
    Multiply(Operation),
    Divide(Operation),
    Quotient(Operation),
    Modulo(Operation),
    BitAnd(Operation),
    BitXor(Operation),
    ShiftLeft(Operation),
    ShiftRight(Operation),
    Length(Operation),
    At(Operation),
    AtPut(Operation, Operand),

    Less(Test),
    LessOrEqual(Test),
    Greater(Test),
    GreaterOrEqual(Test),
    Equal(Test),
    Unequal(Test),
    Identical(Test),
    Distinct(Test),
    Not(Test),
    And(Test),
    Or(Test),

    Jump(Pc),
    JumpOnBoolean(Operand, Branch),
    JumpOnNil(Operand, Branch),
    /// A jump backwards.
    Loop(Pc, &'static HotLoop),
    Return(Operand),
    /// Returns from the method whose cell this is. If that has returned already, goes on.
    ReturnFromHome {
        home: Operand,
        result: Operand,
    },
}
