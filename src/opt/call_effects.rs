//! Narrows the effects of direct calls to what mod/ref analysis finds of their callees. Frame promotion then keeps
//! slots in locals across such a call, and load forwarding keeps what it knows.

use crate::config::Mechanism;
use crate::ir::{Call, Callee, Effects, Flow, Function, Op, TerminatorKind, Value};
use crate::specialize::{Compilation, Dependency};
use std::cell::LazyCell;

/// `infer` gives the effects of a call to a function of the input.
pub fn narrow_call_effects(function: &mut Function, compilation: &mut Compilation, infer: impl Fn(u32) -> Effects) {
    if !compilation.config.uses(Mechanism::CallEffects) {
        return;
    }
    let has_frame_on_stack = LazyCell::new(|| declares_frame_on_stack(function, compilation.module.stack_pointer()));
    let mut narrowed = Vec::new();
    for inst in insts_without_handlers(function) {
        if let Op::Call(call @ Call { callee: Callee::Direct(callee), tail: false, effects }) = function[inst].op {
            compilation.log.dependencies.insert(Dependency::Effects(callee));
            let inferred = infer(callee);
            if !(inferred.writes.lists_stack() && *has_frame_on_stack) {
                narrowed.push((inst, Call { effects: inferred.intersection(effects), ..call }));
            }
        }
    }
    narrowed.into_iter().for_each(|(inst, call)| function[inst].op = Op::Call(call));
}

fn insts_without_handlers(function: &Function) -> impl Iterator<Item = Value> {
    function.blocks.values().flat_map(|block| {
        let covered = usize::from(matches!(block.terminator.kind, TerminatorKind::Try(_)));
        block.insts[..block.insts.len().saturating_sub(covered)].iter().copied()
    })
}

/// Such a frame may be popped while it is still declared, and later be allocated again in the same place. A callee's
/// locals may overwrite it in between.
fn declares_frame_on_stack(function: &Function, stack_pointer: Option<u32>) -> bool {
    let declarations = function.insts().filter(|&inst| matches!(function[inst].op, Op::DeclareFrame(_)));
    let bases = declarations.map(|inst| function.args(inst)[0]).collect();
    let sources = Flow::new(function).backward(bases, |value, _| !matches!(function[value].op, Op::Load(_)));
    function.insts().any(|inst| sources[inst] && Some(function[inst].op) == stack_pointer.map(Op::GlobalGet))
}
