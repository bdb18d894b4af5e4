//! Calls whose target is likely: a guard and a direct call in front of the indirect one.

use crate::ir::{
    Aliases, Block, Call, Callee, Edge, Function, IntOp, Op, Terminator, TerminatorKind, ValType, Value, Values, Width,
};

/// An indirect call with the index `slot` is a call to `function`.
pub struct SpeculatedTarget {
    pub slot: u32,
    pub function: u32,
    pub others_are_rare: bool,
}

/// Replaces the calls for which `choose` has a plan. `build` gets the call, a block whose exit it must write, and the
/// block that takes the results, unless it is a tail call. A call that has handlers stays.
pub fn replace_calls<T>(
    function: &mut Function,
    mut choose: impl FnMut(&Function, Block, Value) -> Option<T>,
    mut build: impl FnMut(&mut Function, T, Value, Block, Option<Block>),
) -> bool {
    let (mut aliases, mut changed) = (Aliases::new(function), false);
    for first in function.blocks.keys() {
        let (insts, terminator) =
            (std::mem::take(&mut function[first].insts), std::mem::take(&mut function[first].terminator));
        let covered = insts.last().copied().filter(|_| matches!(terminator.kind, TerminatorKind::Try(_)));
        let mut open = Some(first);
        for inst in insts {
            let Some(block) = open else { break };
            if let Op::Call(call) = function[inst].op
                && Some(inst) != covered
                && let Some(plan) = choose(function, first, inst)
            {
                open = (!call.tail).then(|| function.add_block_with(&function.result_types(inst)));
                let params = open.iter().flat_map(|&next| &function[next].params);
                function.results_of(inst).zip(params).for_each(|(result, &param)| aliases.set(result, param));
                build(function, plan, inst, block, open);
                changed = true;
            } else {
                function[block].insts.push(inst);
            }
        }
        if let Some(block) = open {
            function[block].terminator = terminator;
        }
    }
    if changed {
        aliases.apply(function);
        function.renumber_rpo();
    }
    changed
}

pub fn guard_calls(function: &mut Function, guess: impl Fn(&Function, Value) -> Option<Vec<SpeculatedTarget>>) {
    let choose = |function: &Function, _, inst| {
        guess(function, inst).filter(|_| function.args(inst).last().is_some_and(|&at| function[at].ty == ValType::I32))
    };
    replace_calls(function, choose, |function, guesses, inst, mut block, next| {
        let (node, args, types) = (function[inst], Values::from(function.args(inst)), function.result_types(inst));
        let (Op::Call(call), Some((&index, direct_args))) = (node.op, args.split_last()) else { return };
        let end_with = |function: &mut Function, block, call, args: &[Value]| {
            let call = function.append(block, Op::Call(call), args, &types, node.origin);
            let jump = next.map(|next| Terminator::jump(next, function.results_of(call).collect()));
            function[block].terminator =
                jump.unwrap_or(Terminator::new(TerminatorKind::NoReturn, &[], [])).from(node.origin);
        };
        for guess in guesses {
            let (slot, hit, miss) =
                (function.constant(ValType::I32, guess.slot.into()), function.add_block(), function.add_block());
            let test =
                function.append(block, Op::Int(IntOp::Eq, Width::W32), &[index, slot], &[ValType::I32], node.origin);
            let edges = [Edge::to(hit), Edge { rare: guess.others_are_rare, ..Edge::to(miss) }];
            function[block].terminator = Terminator::new(TerminatorKind::Branch, &[test], edges).from(node.origin);
            end_with(function, hit, Call { callee: Callee::Direct(guess.function), ..call }, direct_args);
            block = miss;
        }
        end_with(function, block, call, &args);
    });
}
