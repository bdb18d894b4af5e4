//! The back end: turns a function in SSA form into the body of a Wasm function.
//!
//! Three things are called blocks here. An *IR block* is a basic block of the input [`Function`]. An *encoded block* is
//! a basic block whose instructions are already Wasm bytes, but whose terminator is not. A Wasm `block`, always in code
//! font, is the structured control instruction.
//!
//! The stages, in order:
//!
//! 1. `trees` (stackification) orders each IR block's instructions so that most values stay on the operand stack.
//! 2. `locals` (register allocation) assigns a Wasm local to each remaining value.
//! 3. `encode` (SSA destruction) writes the bytes, and turns block arguments into copies between locals. Its result is
//!    the control-flow graph of encoded blocks that `blocks` defines. `carried` orders a loop's parameters for it.
//! 4. Edges skip the encoded blocks that are empty. With the mechanism `sharing`, `tails` (tail merging) merges
//!    identical ones.
//! 5. `reducible` (node splitting, or a dispatch loop) gives every cycle a single entry.
//! 6. `structure` nests the encoded blocks in Wasm's `block`, `loop` and `if`, and writes the branches. `layout`
//!    chooses their polarity, which decides the order of the machine code.
//!
//! SSA form ends before control flow is restructured so that stages 4 to 6 can merge, duplicate and redirect encoded
//! blocks without repairing SSA: all values are in locals by then, and edges carry no arguments.
//!
//! The result is relocatable [`Code`], whose function indices the linker fills in. `sizes` attributes its bytes to IR
//! instructions, for the report. For the baseline compiler, `fragments` runs stages 1 to 4 once for each stencil, and only
//! the last two for each function.

mod blocks;
mod carried;
mod encode;
mod fragments;
mod layout;
mod locals;
mod pool;
mod reducible;
mod sizes;
mod structure;
mod tails;
mod trees;

pub use fragments::{Assembly, Fragment, SharedLocals};
pub use pool::Pool;
pub use sizes::Sizes;

use crate::config::{Config, Limit, Mechanism, Meter};
use crate::diagnostics::Attempt;
use crate::ir::{Block, ExternName, Function};
use crate::util::Digest;
use crate::wasm::{Body, Code, Signature};
use rustc_hash::FxHashMap;
use wasmparser::FuncType;

/// The number of local indices that a template reserves after its parameters, for the holes that later become
/// parameters. Reserving them means that the encoded body's locals need no renumbering then.
pub const HOLE_PARAMS: u32 = 10;

/// For each continuation and template that a function calls: its digest, and the constants for its holes.
pub type TemplateCalls = FxHashMap<ExternName, (Digest, Vec<u64>)>;

/// What a function is emitted as.
#[derive(Clone, Copy)]
pub enum Role {
    /// A function of the input's type with this index.
    Typed(u32),
    /// A region or a continuation that requests share. Its type follows from its code, and holes may add to it.
    Template,
    /// The same with no holes.
    Shared,
}

/// Compiles `function`, whose blocks must be numbered in reverse postorder. It may hold no symbolic base, and no
/// operator that Wasm lacks but `read.reg` and `write.reg`, which it polyfills.
pub fn emit(
    function: &Function,
    role: Role,
    shared: &TemplateCalls,
    config: &Config,
    meter: &mut Meter,
    mut sizes: Option<&mut Sizes>,
) -> Attempt<Body> {
    let schedule = trees::Schedule::new(function);
    let params = function.types_of(&function[Block::ENTRY].params);
    let (signature, reserved) = match role {
        Role::Typed(index) => (Signature::Declared(index), 0),
        Role::Template => (Signature::New(FuncType::new(params, function.results.clone())), HOLE_PARAMS),
        Role::Shared => (Signature::New(FuncType::new(params, function.results.clone())), 0),
    };
    let mut locals = locals::Locals::assign(function, &schedule, reserved, meter)?;
    let mut blocks = encode::encode(function, &schedule, &mut locals, shared);
    if let Some(sizes) = &mut sizes {
        sizes.measure(&encode::Encoder { function, schedule: &schedule, locals: &locals, shared }, &blocks);
    }
    blocks.skip_empty();
    if config.uses(Mechanism::Sharing) {
        tails::merge(&mut blocks);
    }
    blocks.renumber_rpo();
    reducible::make_reducible(&mut blocks, &mut locals);
    meter.check(Limit::Locals, locals.count().into())?;

    let mut code = Code::default();
    locals.declare(&mut code.bytes);
    structure::write(&blocks, !function.results.is_empty(), &mut code);
    meter.check(Limit::FunctionSize, code.size() as u64)?;
    if let Some(sizes) = sizes {
        sizes.settle(function, &blocks);
    }
    Ok(Body { signature, code })
}
