//! Partial inlining: a callee's *fast path* is what is left when its rare edges give up and call it again.
//!
//! That is right for an edge before which the callee has changed nothing, as at the guards of an inline cache. What is
//! left is a fraction of the callee, and it often needs no frame on the shadow stack.
//!
//! ```text
//! b0(v0): branch is_int(v0), b1, rare b2              b0(v0): branch is_int(v0), b1, rare b2
//! b1: return v0 + 1                             =>    b1: return v0 + 1
//! b2: ..much code..                                   b2: side_exit f7 v0
//! ```

use super::calls::{SpeculatedTarget, end_with_call, replace_calls};
use super::inlining::copy_callee;
use crate::ir::{
    Block, Call, Callee, Edge, Effect, Function, IntOp, Op, Origin, SideExit, Terminator, TerminatorKind, ValType,
    Value, Values, Width,
};
use std::ops::Deref;

/// The pass `fast-path`. `whole` is the function itself, as its callers name it.
pub fn keep_fast_path(function: &mut Function, whole: Callee, stack_pointer: Option<u32>) {
    let is_read = |&inst: &Value| stack_pointer.is_some_and(|global| function[inst].op == Op::GlobalGet(global));
    let before_effects = function[Block::ENTRY].insts.iter().take_while(|&&it| function.effect(it) <= Effect::Reads);
    let stack = stack_pointer.zip(before_effects.copied().find(is_read));

    let (retry, params) = (function.add_block(), function[Block::ENTRY].params.clone());
    if let Some((global, saved)) = stack {
        function.append(retry, Op::GlobalSet(global), &[saved], &[], Origin::default());
    }
    let exit = TerminatorKind::SideExit(SideExit { callee: whole, tail: false });
    function[retry].terminator = Terminator::new(exit, &params, []);
    for block in unchanged_blocks(function, stack) {
        let edges = function[block].terminator.edges.iter_mut().filter(|edge| edge.is_rare());
        edges.for_each(|edge| (edge.to, edge.args) = (retry, Values::new()));
    }
    function.renumber_rpo();
}

/// Those at whose end the function has changed nothing, if their rare edges are not taken. `stack` has the stack
/// pointer and its value on entry: the frame that the entry block makes does not count.
fn unchanged_blocks(function: &Function, stack: Option<(u32, Value)>) -> Vec<Block> {
    let is_change = |&inst: &Value| match (function[inst].op, stack) {
        (Op::GlobalSet(global), Some((pointer, _))) => {
            global != pointer || !function[Block::ENTRY].insts.contains(&inst)
        }
        (Op::Store(access), Some((_, saved))) => {
            let (base, distance) = function.as_sum(function.args(inst)[0]);
            base != saved || Width::W32.signed(distance) + i64::from(access.offset) + i64::from(access.kind.bytes()) > 0
        }
        (op, _) => function.effect(inst) == Effect::Writes || matches!(op, Op::Call(_) | Op::Opaque(_)),
    };
    // For each block that is reached: whether anything has changed by its end.
    let (mut changed, mut work) = (function.block_table(None), vec![(Block::ENTRY, false)]);
    while let Some((block, was_changed)) = work.pop() {
        let is_changed = was_changed || function[block].insts.iter().any(is_change);
        if changed[block] < Some(is_changed) {
            changed[block] = Some(is_changed);
            let edges = function[block].terminator.edges.iter().filter(|edge| is_changed || !edge.is_rare());
            // The way out of a long loop is rare, but every call takes it.
            work.extend(edges.map(|edge| (edge.to, is_changed || edge.to <= block)));
        }
    }
    changed.iter().filter(|&(_, &changed)| changed == Some(false)).map(|(block, _)| block).collect()
}

/// The pass `likely-callees`. `guess` is asked about each indirect call outside cold blocks. It gives a target
/// and its fast path, whose only side exits are its retries.
///
/// The fast path goes before the call, behind a test of the index. Both fail to the call as it was.
pub fn inline_fast_paths<F: Deref<Target = Function>>(
    function: &mut Function,
    mut guess: impl FnMut(Origin, u32) -> Option<(SpeculatedTarget, F)>,
) -> bool {
    let cold = function.cold_blocks();
    let choose = |function: &Function, block, inst: Value| match function[inst].op {
        Op::Call(Call { callee: Callee::Indirect { ty, table: 0 }, tail: false, .. }) if !cold[block] => {
            let is_narrow = function.args(inst).last().is_some_and(|&index| function[index].ty == ValType::I32);
            guess(function[inst].origin, ty).filter(|_| is_narrow)
        }
        _ => None,
    };
    replace_calls(
        function,
        choose,
        |function, (SpeculatedTarget { target, others_are_rare }, fast_path), inst, block, next| {
            let (data, args, slow) = (function[inst], Values::from(function.args(inst)), function.add_block());
            let Some((&index, direct_args)) = args.split_last() else { return };
            end_with_call(function, slow, inst, data.op, &args, next);
            let entry = copy_callee(function, &fast_path, inst, next);
            for copy in function.blocks.values_mut().skip(entry.as_u32() as usize) {
                if let TerminatorKind::SideExit(_) = copy.terminator.kind {
                    copy.terminator = Terminator::jump(slow, Values::new()).from(data.origin);
                }
            }
            let slot = function.constant(ValType::I32, target.slot().into());
            let test =
                function.append(block, Op::Int(IntOp::Eq, Width::W32), &[index, slot], &[ValType::I32], data.origin);
            let edges = [Edge { args: direct_args.into(), ..Edge::to(entry) }, Edge::to(slow).rare_if(others_are_rare)];
            function[block].terminator = Terminator::new(TerminatorKind::Branch, &[test], edges).from(data.origin);
        },
    )
}
