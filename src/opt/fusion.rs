//! Makes one function of an interpreter that is spread over several, which is how the baseline compiler takes it.
//!
//! Helpers that set contexts are inlined. Handlers that tail-call each other become the arms of a loop, whose switch
//! stands for the table of functions:
//!
//! ```text
//! add(pc):  ..; return_call_indirect table[op], pc + 1     loop(pc, slot): switch slot, add, sub, other
//! sub(pc):  ..; return_call_indirect table[op], pc + 1  => add: ..; jump loop(pc + 1, table[op])
//!                                                          other: return_call_indirect slot, pc
//! ```

use super::calls::replace_calls;
use super::inlining::copy_body;
use crate::diagnostics::Attempt;
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{Block, Call, Callee, Edge, Function, Op, Origin, Terminator, TerminatorKind, ValType, Value, Values};
use crate::specialize::is_helper;
use crate::wasm::Module;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

/// How deeply helpers nest, and how many instructions all inlining may add.
const MAX_DEPTH: usize = 4;
const MAX_GROWTH: usize = 200_000;

/// In a helper, the polyfills of these would not do what the guest has written them for.
const NEED_INLINING: Intrinsics =
    Intrinsics::CONTEXTS.union(Intrinsics::of(&[Intrinsic::InSpecialized, Intrinsic::AbortSpecialization]));

/// Whether a function belongs to the interpreter that calls it.
pub fn needs_inlining(module: &Module, callee: u32) -> bool {
    let (own, reached) = (module.intrinsics_in(callee), module.intrinsics_under(callee));
    let used = if reached.contains(Intrinsic::PushContext) { own } else { reached };
    is_helper(module, callee) && used.meets(NEED_INLINING) && !own.contains(Intrinsic::PushContext)
}

fn is_handler(module: &Module, function: u32) -> bool {
    let own = module.intrinsics_in(function);
    own.contains(Intrinsic::UpdateContext) && !own.contains(Intrinsic::PushContext)
}

/// Each activation has registers of its own.
fn can_inline(module: &Module, function: u32) -> bool {
    let registers = Intrinsics::of(&[Intrinsic::ReadReg, Intrinsic::WriteReg]);
    module.code(function).is_some() && !module.intrinsics_in(function).meets(registers)
}

/// Says whether it changed anything. A callee that `lift` refuses stays a call.
pub fn fuse(function: &mut Function, module: &Module, mut lift: impl FnMut(u32) -> Attempt<Function>) -> bool {
    let table: Vec<(u32, u32)> =
        module.fixed_table_entries().filter(|&(_, function)| can_inline(module, function)).collect();
    let handlers = Vec::from_iter(table.iter().map(|&(_, it)| it).filter(|&it| is_handler(module, it)));
    let mut growth = 0;
    for depth in 0..MAX_DEPTH {
        let choose = |function: &Function, _, inst: Value| {
            let Op::Call(call) = function[inst].op else { return None };
            let body = match call.callee {
                _ if growth > MAX_GROWTH => return None,
                Callee::Direct(it) if needs_inlining(module, it) && can_inline(module, it) => lift(it),
                Callee::Indirect { ty, table: 0 } if depth == 0 => {
                    let &handler = handlers.iter().find(|&&it| module.has_type(it, ty))?;
                    let members = Vec::from_iter(table.iter().copied().filter(|&(_, it)| module.has_type(it, ty)));
                    let types = Vec::from_iter(function.types_of(function.args(inst)));
                    (types.last() == Some(&ValType::I32)).then_some(())?;
                    let dispatch = Function::new(&types, module.function_type(handler).results());
                    dispatch_loop(dispatch, call, &members, &mut lift)
                }
                _ => return None,
            };
            body.ok().inspect(|body| growth += body.insts().count())
        };
        let inline = |function: &mut Function, body: Function, inst: Value, block: Block, next| {
            let entry = copy_body(function, &body, next);
            function[block].terminator = Terminator::jump(entry, function.args(inst).into());
        };
        if !replace_calls(function, choose, inline) {
            return depth > 0;
        }
    }
    true
}

/// Gives `function` the meaning of this indirect call, whose arguments it takes. `members` are slots and functions.
fn dispatch_loop(
    mut function: Function,
    call: Call,
    members: &[(u32, u32)],
    mut lift: impl FnMut(u32) -> Attempt<Function>,
) -> Attempt<Function> {
    let arguments = function[Block::ENTRY].params.clone();
    let (header, other) =
        (function.add_block_with(&Vec::from_iter(function.types_of(&arguments))), function.add_block());
    function[Block::ENTRY].terminator = Terminator::jump(header, arguments);
    let mut entries = BTreeMap::new();
    for &(_, member) in members {
        if let Entry::Vacant(entry) = entries.entry(member) {
            entry.insert(copy_body(&mut function, &lift(member)?, None));
        }
    }
    for block in function.blocks.keys() {
        let Some(&last) = function[block].insts.last() else { continue };
        let target = match function[last].op {
            Op::Call(Call { callee, tail: true, .. }) if callee == call.callee => Some(header),
            Op::Call(Call { callee: Callee::Direct(callee), tail: true, .. }) => entries.get(&callee).copied(),
            _ => None,
        };
        if let Some(target) = target {
            function[block].insts.pop();
            function[block].terminator = Terminator::jump(target, function.args(last).into());
        }
    }

    let params = function[header].params.clone();
    let (slot, args) = (params[params.len() - 1], Values::from(&params[..params.len() - 1]));
    let mut edges = vec![Edge::to(other)];
    let mut table = vec![0; members.iter().map(|&(slot, _)| slot as usize + 2).max().unwrap_or(1)];
    for &(slot, member) in members {
        table[slot as usize] = edges.len() as u32;
        edges.push(Edge { args: args.clone(), ..Edge::to(entries[&member]) });
    }
    function[header].terminator = Terminator::new(TerminatorKind::Switch(table.into()), &[slot], edges);
    function.append(other, Op::Call(Call { tail: true, ..call }), &params, &[], Origin::default());
    function[other].terminator = Terminator::new(TerminatorKind::NoReturn, &[], []);
    function.renumber_rpo();
    Ok(function)
}
