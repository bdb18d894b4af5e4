//! Outlining, or procedural abstraction. Every bytecode of one kind has a copy of the same slow paths, so those become
//! functions of their own.
//!
//! Such a function is a *template*: its constants are holes, and each call carries its own. Equal templates are one
//! function in the output, and `compile/share.rs` makes parameters of only those holes in which the calls differ.

mod extract;
mod regions;
mod repeats;

pub use extract::Filling;
pub use regions::Scope;

use super::blocks;
use crate::ir::{Aliases, Function, TerminatorKind};

pub struct Outlined {
    pub template: Function,
    /// What this call puts in each hole.
    pub constants: Vec<u64>,
}

/// The function calls these as `ExternName::Template`, by their numbers. Results beyond the first come back in the
/// scratch globals that start at `scratch`.
pub fn outline(function: &mut Function, scratch: u32, scope: Scope, filling: Filling) -> Vec<Outlined> {
    split_by_context(function);
    split_off_stencil_exits(function);
    let regions = regions::choose(function, scope);
    let mut aliases = Aliases::new(function);
    let extract = |(number, region)| extract::extract(function, region, (number, scratch), filling, &mut aliases);
    let outlined = (0..).zip(&regions).map(extract).collect();
    aliases.apply(function);
    function.renumber_rpo();
    blocks::join(function);
    outlined
}

/// Gives each block one context, that of its exit, so that a region can start and end with a bytecode.
fn split_by_context(function: &mut Function) {
    for block in function.blocks.keys() {
        let mut context =
            Some(function[block].terminator.origin).filter(|origin| origin.offset != 0).map(|origin| origin.context);
        for position in (0..function[block].insts.len()).rev() {
            let origin = function[function[block].insts[position]].origin;
            if origin.offset == 0 {
                continue;
            } else if context.is_some_and(|context| context != origin.context) {
                function.split_block(block, position + 1);
            }
            if function[block].terminator.origin.offset == 0 {
                function[block].terminator.origin = origin;
            }
            context = Some(origin.context);
        }
    }
    function.renumber_rpo();
}

/// An exit stays in its stencil, and the code before it need not.
fn split_off_stencil_exits(function: &mut Function) {
    let count = function.blocks.len();
    for block in function.blocks.keys() {
        if matches!(function[block].terminator.kind, TerminatorKind::StencilExit(_)) {
            let exit = function.split_block(block, function[block].insts.len());
            function[block].terminator.origin = function[exit].terminator.origin;
        }
    }
    if function.blocks.len() > count {
        function.renumber_rpo();
    }
}
