//! Calls whose target is likely: a guard and a direct call in front of the indirect one, and inlining.

use crate::ir::{
    Aliases, Block, BlockData, Call, Callee, Edge, Exit, ExitKind, Function, IntOp, Op, Origin, Region, ValType, Value,
    Values, Width,
};
use std::ops::Deref;

/// An indirect call with the index `slot` is a call to `function`.
pub struct Guess {
    pub slot: u32,
    pub function: u32,
    pub others_are_rare: bool,
}

/// Replaces the calls for which `choose` has a plan. `build` gets the call, a block whose exit it must write, and the
/// block that takes the results, unless it is a tail call. A call that has handlers stays.
fn replace_calls<T>(
    function: &mut Function,
    mut choose: impl FnMut(&Function, Block, Value) -> Option<T>,
    mut build: impl FnMut(&mut Function, T, Value, Block, Option<Block>),
) -> bool {
    let (mut aliases, mut changed) = (Aliases::new(function), false);
    for first in function.blocks.keys() {
        let (insts, exit) = (std::mem::take(&mut function[first].insts), std::mem::take(&mut function[first].exit));
        let covered = insts.last().copied().filter(|_| matches!(exit.kind, ExitKind::Try(_)));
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
            function[block].exit = exit;
        }
    }
    if changed {
        aliases.apply(function);
        function.sort();
    }
    changed
}

pub fn guard_calls(function: &mut Function, guess: impl Fn(&Function, Value) -> Option<Vec<Guess>>) {
    let choose = |function: &Function, _, inst| {
        guess(function, inst).filter(|_| function.args(inst).last().is_some_and(|&at| function[at].ty == ValType::I32))
    };
    replace_calls(function, choose, |function, guesses, inst, mut block, next| {
        let (node, args, types) = (function[inst], Values::from(function.args(inst)), function.result_types(inst));
        let (Op::Call(call), Some((&index, direct_args))) = (node.op, args.split_last()) else { return };
        let end_with = |function: &mut Function, block, call, args: &[Value]| {
            let call = function.append(block, Op::Call(call), args, &types, node.origin);
            let jump = next.map(|next| Exit::jump(next, function.results_of(call).collect()));
            function[block].exit = jump.unwrap_or(Exit::new(ExitKind::Gone, &[], [])).from(node.origin);
        };
        for guess in guesses {
            let (slot, hit, miss) =
                (function.constant(ValType::I32, guess.slot.into()), function.add_block(), function.add_block());
            let test =
                function.append(block, Op::Int(IntOp::Eq, Width::W32), &[index, slot], &[ValType::I32], node.origin);
            let edges = [Edge::to(hit), Edge { rare: guess.others_are_rare, ..Edge::to(miss) }];
            function[block].exit = Exit::new(ExitKind::Branch, &[test], edges).from(node.origin);
            end_with(function, hit, Call { callee: Callee::Direct(guess.function), ..call }, direct_args);
            block = miss;
        }
        end_with(function, block, call, &args);
    });
}

/// Inlines the direct calls outside cold blocks for which `body` gives the callee. Says whether there was one.
///
/// Neither function may declare a frame any more, and the callee may call no `Callee::Shared`.
pub fn inline_calls<F: Deref<Target = Function>>(
    function: &mut Function,
    mut body: impl FnMut(u32, Origin) -> Option<F>,
) -> bool {
    let cold = function.cold_blocks();
    let choose = |function: &Function, block, inst: Value| match function[inst].op {
        Op::Call(Call { callee: Callee::Direct(callee), .. }) if !cold[block] => body(callee, function[inst].origin),
        _ => None,
    };
    let changed = replace_calls(function, choose, |function, callee, inst, block, next| {
        let entry = copy_body(function, &callee, function[inst].origin.context, next);
        function[block].exit = Exit::jump(entry, function.args(inst).into()).from(function[inst].origin);
    });
    // One function's frame is ordinary memory to the other.
    for inst in function.insts().filter(|_| changed).collect::<Vec<_>>() {
        if let Op::Load(access) | Op::Store(access) = &mut function[inst].op {
            access.region = Region::Unknown;
        }
    }
    changed
}

/// Gives the copy of the entry block. Returns lead to `next`, if there is one.
fn copy_body(function: &mut Function, callee: &Function, context: u32, next: Option<Block>) -> Block {
    let first = function.blocks.len() as u32;
    let mut copies = callee.value_table(Value::NONE);
    for data in callee.blocks.values() {
        let params = data.params.iter().map(|&param| function.new_param(callee[param].ty)).collect::<Values>();
        data.params.iter().zip(&params).for_each(|(&param, &copy)| copies[param] = copy);
        function.blocks.push(BlockData { params, ..BlockData::default() });
    }
    // The callee is sorted, so each value is copied before it is used.
    for (block, data) in &callee.blocks {
        let block = Block::from_u32(first + block.as_u32());
        let mut returned = None;
        let copy_all = |function: &mut Function, copies: &crate::ir::Table<Value, Value>, values: &[Value]| -> Values {
            let constant = |function: &mut Function, value: Value| {
                callee.as_constant(value).map(|bits| function.constant(callee[value].ty, bits))
            };
            values.iter().map(|&value| constant(function, value).unwrap_or(copies[value])).collect()
        };
        for &inst in &data.insts {
            let (mut op, mut types) = (function.import(callee, callee[inst].op), callee.result_types(inst));
            let is_tail = matches!(op, Op::Call(Call { tail: true, .. })) && next.is_some();
            if let (Op::Call(call), true) = (&mut op, is_tail) {
                (call.tail, types) = (false, callee.results[..].into());
            }
            let args = copy_all(function, &copies, callee.args(inst));
            let copy = function.append(block, op, &args, &types, Origin { context, ..callee[inst].origin });
            callee.results_of(inst).zip(function.results_of(copy)).for_each(|(result, copy)| copies[result] = copy);
            returned = is_tail.then(|| function.results_of(copy).collect());
        }
        let mut exit = data.exit.clone();
        exit.args = copy_all(function, &copies, &exit.args);
        for edge in &mut exit.edges {
            (edge.to, edge.args) = (Block::from_u32(first + edge.to.as_u32()), copy_all(function, &copies, &edge.args));
        }
        if let Some((next, results)) = next.zip(returned.or((exit.kind == ExitKind::Return).then(|| exit.args.clone())))
        {
            exit = Exit::jump(next, results);
        }
        function[block].exit = exit.from(Origin { context, ..data.exit.origin });
    }
    Block::from_u32(first)
}
