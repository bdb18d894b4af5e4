//! Inlining of residual code, where a profile has made a call direct.

use super::calls::replace_calls;
use crate::ir::{
    AliasClass, Block, BlockData, Call, Callee, Function, Op, Origin, Table, Terminator, TerminatorKind, Value, Values,
};
use std::ops::Deref;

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
        function[block].terminator = Terminator::jump(entry, function.args(inst).into()).from(function[inst].origin);
    });
    // One function's frame is ordinary memory to the other.
    for inst in function.insts().filter(|_| changed).collect::<Vec<_>>() {
        if let Op::Load(access) | Op::Store(access) = &mut function[inst].op {
            access.class = AliasClass::Any;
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
        let copy_all = |function: &mut Function, copies: &Table<Value, Value>, values: &[Value]| -> Values {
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
        let mut terminator = data.terminator.clone();
        terminator.args = copy_all(function, &copies, &terminator.args);
        for edge in &mut terminator.edges {
            (edge.to, edge.args) = (Block::from_u32(first + edge.to.as_u32()), copy_all(function, &copies, &edge.args));
        }
        if let Some((next, results)) =
            next.zip(returned.or((terminator.kind == TerminatorKind::Return).then(|| terminator.args.clone())))
        {
            terminator = Terminator::jump(next, results);
        }
        function[block].terminator = terminator.from(Origin { context, ..data.terminator.origin });
    }
    Block::from_u32(first)
}
