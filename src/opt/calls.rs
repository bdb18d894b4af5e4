//! Indirect call promotion: a test of the table index and a direct call, in front of an indirect call. Also the
//! splitting of blocks at calls, which inlining shares.

use crate::ir::{
    Aliases, Block, Call, Callee, Edge, ExternName, Function, IntOp, Op, Origin, Terminator, TerminatorKind, ValType,
    Value, Values, Width,
};
use crate::profile::Target;
use crate::wasm::Added;
use wasmparser::FuncType;

/// A function that an indirect call is tested for.
pub struct SpeculatedTarget {
    pub target: Target,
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

/// Ends a block with `call`, in the place of the one that is `replaced`. Its results go to `next`.
pub fn end_with_call(
    function: &mut Function,
    block: Block,
    replaced: Value,
    call: Op,
    args: &[Value],
    next: Option<Block>,
) {
    let (types, origin) = (function.result_types(replaced), function[replaced].origin);
    let call = function.append(block, call, args, &types, origin);
    let jump = next.map(|next| Terminator::jump(next, function.results_of(call).collect()));
    function[block].terminator = jump.unwrap_or(Terminator::new(TerminatorKind::NoReturn, &[], [])).from(origin);
}

/// `targets` gives those of a call through table 0, from its origin and type.
pub fn promote_calls(function: &mut Function, targets: impl Fn(Origin, u32) -> Vec<SpeculatedTarget>) {
    let choose = |function: &Function, _, inst: Value| {
        let Op::Call(Call { callee: Callee::Indirect { ty, table: 0 }, .. }) = function[inst].op else { return None };
        let is_narrow = function.args(inst).last().is_some_and(|&index| function[index].ty == ValType::I32);
        Some(targets(function[inst].origin, ty)).filter(|targets| is_narrow && !targets.is_empty())
    };
    replace_calls(function, choose, |function, targets, inst, mut block, next| {
        let (data, args, types) = (function[inst], Values::from(function.args(inst)), function.result_types(inst));
        let (Op::Call(call), Some((&index, direct_args))) = (data.op, args.split_last()) else { return };
        for SpeculatedTarget { target, others_are_rare } in targets {
            let (slot, hit, miss) =
                (function.constant(ValType::I32, target.slot().into()), function.add_block(), function.add_block());
            let test =
                function.append(block, Op::Int(IntOp::Eq, Width::W32), &[index, slot], &[ValType::I32], data.origin);
            let edges = [Edge::to(hit), Edge::to(miss).rare_if(others_are_rare)];
            function[block].terminator = Terminator::new(TerminatorKind::Branch, &[test], edges).from(data.origin);
            let callee = match target {
                Target::Input { function, .. } => Callee::Direct(function),
                Target::Specialized { slot, .. } => {
                    let results = if call.tail { &function.results[..] } else { &types };
                    let signature = FuncType::new(function.types_of(direct_args), results.iter().copied());
                    function.declare(ExternName::Added(Added::Specialized(slot)), signature)
                }
            };
            end_with_call(function, hit, inst, Op::Call(Call { callee, ..call }), direct_args, next);
            block = miss;
        }
        end_with_call(function, block, inst, data.op, &args, next);
    });
}
