//! From the IR to Wasm.
//!
//! SSA form ends first: `trees` orders each block for the operand stack, `locals` gives the other values a home, and
//! `encode` makes *blocks* of finished code. From there on a block can be merged (`tails`), copied or rerouted
//! (`reducible`) with no repair, and `structure` nests the blocks into blocks and loops.

mod blocks;
mod encode;
mod locals;
mod reducible;
mod sizes;
mod structure;
mod tails;
mod trees;

pub use sizes::Sizes;

use crate::config::{Config, Limit, Mechanism, Meter};
use crate::diagnostics::Attempt;
use crate::ir::Function;
use crate::util::Digest;
use crate::wasm::{Body, Code, Signature};

/// A template keeps so many local indices free after its parameters, for the holes that become parameters.
pub const HOLE_PARAMS: u32 = 10;

/// `function` must be sorted. One with a new signature is a template. `shared` holds the template and the constants
/// of each `Callee::Shared`.
pub fn emit(
    function: &Function,
    signature: Signature,
    shared: &[(Digest, Vec<u64>)],
    config: &Config,
    meter: &mut Meter,
    mut sizes: Option<&mut Sizes>,
) -> Attempt<Body> {
    let schedule = trees::Schedule::new(function);
    let reserved = if matches!(signature, Signature::New(_)) { HOLE_PARAMS } else { 0 };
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
