//! From the syntax of a method to bytecode, by way of a [`tree`] in which names are resolved and control is explicit.

mod assembler;
mod control;
mod generator;
mod resolver;
mod tree;

use crate::class::Class;
use crate::function::Function;
use crate::symbol::Symbol;
use crate::syntax::{Block, Result};

/// Where a method is defined.
pub struct Context<'a> {
    pub file: &'a str,
    pub holder: &'static Class,
    pub selector: &'static Symbol,
}

/// Expressions may nest to `max_depth`.
pub fn compile(context: &Context, method: &Block, max_depth: u32) -> Result<&'static Function> {
    let (routine, variables) = resolver::resolve(context, method, max_depth)?;
    generator::generate(context, &variables, &routine)
}
