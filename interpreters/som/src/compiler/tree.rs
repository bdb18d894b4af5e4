//! What the resolver makes of a method.

use crate::memory::Value;
use crate::symbol::Symbol;

/// An index into the method's variables, which include those of its blocks.
pub type VariableId = usize;

pub const SELF: VariableId = 0;
/// The cell by which a block finds the call that it returns from.
pub const HOME: VariableId = 1;

#[derive(Default)]
pub struct Variable {
    /// How many blocks and loops are around its declaration.
    pub block_depth: usize,
    pub loop_depth: usize,
    pub is_assigned: bool,
    pub is_captured: bool,
    /// Whether it may be assigned once a closure has been made that uses it.
    pub is_assigned_late: bool,
    /// Whether it counts the turns of a loop, and so is the same throughout each.
    pub is_counter: bool,
}

impl Variable {
    /// Closures get a copy of any other.
    pub fn needs_cell(&self) -> bool {
        self.is_captured && self.is_assigned_late
    }
}

/// A method, or a block that is not inlined.
pub struct Routine {
    pub is_block: bool,
    pub parameters: Vec<VariableId>,
    pub captures: Vec<VariableId>,
    pub body: Node,
    pub line: u32,
}

pub enum Node {
    Constant(Value),
    Variable(VariableId),
    Assign(VariableId, Box<Node>),
    Field(u32),
    AssignField(u32, Box<Node>),
    Global(&'static Symbol),
    Closure(Box<Routine>),
    Send(Send),
    SuperSend(Send),
    /// Declares variables with their first values, and has the value of the last statement.
    Scope(Vec<(VariableId, Node)>, Vec<Node>),
    /// The condition, and what follows for `true` and for `false`.
    If(Box<[Node; 3]>),
    /// Only as the condition of an `If`.
    IsNil(VariableId),
    While {
        condition: Box<Node>,
        goes_on_if: bool,
        body: Box<Node>,
    },
    Return(Box<Node>),
    ReturnFromHome(Box<Node>),
    /// Starts the method again, as the standard library's `whileTrue:` does.
    Restart,
}

pub struct Send {
    pub selector: &'static Symbol,
    /// The receiver, and then the arguments.
    pub operands: Vec<Node>,
    /// Whether an argument assigns to a variable, which an earlier operand may have read.
    pub assigns: bool,
}
