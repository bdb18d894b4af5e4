//! Calls and side exits, and the functions that they name.

use super::{Block, Effects, Function};
use crate::wasm::{Added, Module};
use cranelift_entity::entity_impl;
use wasmparser::FuncType;

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Call {
    pub callee: Callee,
    /// A tail call has no results, and ends its block.
    pub tail: bool,
    pub effects: Effects,
}

impl Call {
    /// An ordinary call, which may do anything.
    pub fn of(callee: Callee) -> Self {
        Self { callee, tail: false, effects: Effects::ALL }
    }
}

/// For `Indirect` and `Reference`, the last operand says which function.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Callee {
    /// A function of the input.
    Direct(u32),
    /// The validator allows 100 tables.
    Indirect {
        ty: u32,
        table: u8,
    },
    Reference {
        ty: u32,
    },
    /// A function that rufus adds.
    Extern(ExternRef),
}

impl Callee {
    /// Its type, without the operand that says which function.
    pub fn signature<'a>(self, function: &'a Function, module: &'a Module) -> &'a FuncType {
        match self {
            Self::Direct(index) => module.function_type(index),
            Self::Indirect { ty, .. } | Self::Reference { ty } => module.signature(ty),
            Self::Extern(reference) => &function.externs[reference].signature,
        }
    }

    pub fn is_dynamic(self) -> bool {
        matches!(self, Self::Indirect { .. } | Self::Reference { .. })
    }

    pub fn extern_name(self, function: &Function) -> Option<ExternName> {
        if let Self::Extern(reference) = self { Some(function.externs[reference].name) } else { None }
    }
}

/// Leaves optimized code for good: `callee` gets the state, does the rest of the function's work, and gives its
/// results.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct SideExit {
    /// It is not dynamic.
    pub callee: Callee,
    /// Whether that must be a tail call, because the guest counts on its own not to grow the stack.
    pub tail: bool,
}

/// An entry of [`Function::externs`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ExternRef(u32);
entity_impl!(ExternRef, "extern");

/// A function that the input does not have. The linker gives it its index.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Extern {
    pub name: ExternName,
    pub signature: FuncType,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum ExternName {
    /// Another request's function, or a helper.
    Added(Added),
    Continuation(Continuation),
    /// One of the regions that were outlined from this function, by number.
    Template(u32),
}

/// The rest of a generic function, from this block on.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Continuation {
    pub function: u32,
    pub block: Block,
    pub virtual_params: VirtualParams,
}

/// How many i64 parameters a continuation has after the block's own values, for state that is in no Wasm local. They
/// come in this order.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
pub struct VirtualParams {
    /// The request's specialization globals.
    pub globals: u16,
    /// The registers from 0 on.
    pub direct: u16,
    /// Pairs of an index and a value, for the registers that generic code finds by search.
    pub searched: u16,
}
