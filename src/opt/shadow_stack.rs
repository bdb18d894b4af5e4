//! Promotes a function's shadow-stack frame to SSA values when its address does not escape, like LLVM's mem2reg, and
//! then drops the updates of the stack pointer. An interpreter has such a frame for the few handlers that take a
//! local's address, and most bytecode uses none of those. The prologue must have been evaluated, which makes its `sub`
//! an `add` of a negative constant.

use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::ir::{AccessKind, Aliases, Block, Function, IntOp, Op, Table, TerminatorKind, Value, Variables};
use crate::wasm::{FRAME_ALIGNMENT, Module};
use std::collections::BTreeMap;

pub fn drop_frame(function: &mut Function, module: &Module, meter: &mut Meter) -> Attempt<bool> {
    let Some(stack_pointer) = module.stack_pointer() else { return Ok(false) };
    let Some(frame) = StackFrame::find(function, stack_pointer) else { return Ok(false) };
    let number = |offset: i64| frame.slots.range(..offset).count() as u32;
    let (mut variables, mut aliases) = (Variables::default(), Aliases::new(function));
    for block in function.blocks.keys() {
        let mut written = BTreeMap::new();
        let mut insts = std::mem::take(&mut function[block].insts);
        insts.retain(|&mut inst| {
            let slot = frame.slot(function, inst).map(|(offset, _)| number(offset));
            match (function[inst].op, slot) {
                (Op::Store(_), Some(slot)) => {
                    written.insert(slot, function.args(inst)[1]);
                    variables.write(slot, block, function.args(inst)[1]);
                }
                (Op::Load(access), Some(slot)) => {
                    let value = written.get(&slot).copied();
                    aliases.set(inst, value.unwrap_or_else(|| variables.read(function, slot, access.kind.ty(), block)));
                }
                (op, _) => return op != Op::GlobalSet(stack_pointer),
            }
            false
        });
        function[block].insts = insts;
    }
    variables.map_written(|value| aliases.resolve(value));
    aliases.apply(function);
    // Memory below the stack pointer is dead, so a slot that was never written may hold anything.
    variables.resolve(function, frame.slots.len(), meter, |function, _, ty| function.constant(ty, 0))?;
    Ok(true)
}

struct StackFrame {
    /// For the saved stack pointer and the addresses computed from it, the distance from it.
    offsets: Table<Value, Option<i64>>,
    slots: BTreeMap<i64, AccessKind>,
}

impl StackFrame {
    /// The function's frame, if it saves the stack pointer, lowers it, restores it on every way out, and only loads
    /// and stores whole values in between.
    fn find(function: &Function, stack_pointer: u32) -> Option<Self> {
        const MAX_SLOTS: usize = 256;
        let saved =
            *function[Block::ENTRY].insts.iter().find(|&&inst| function[inst].op == Op::GlobalGet(stack_pointer))?;
        let mut frame = Self { offsets: function.value_table(None), slots: BTreeMap::new() };
        frame.offsets[saved] = Some(0);
        let (mut size, mut calls) = (None, false);
        let mut lowered: Table<Block, Option<bool>> = function.block_table(None);
        for (block, data) in &function.blocks {
            let mut is_lowered = lowered[block].unwrap_or(false);
            for &inst in &data.insts {
                let args = function.args(inst);
                let offset = args.first().and_then(|&arg| frame.offsets[arg]);
                let mut unexplained = args;
                calls |= is_lowered && matches!(function[inst].op, Op::Call(_));
                match (function[inst].op, offset) {
                    (Op::Guard(_), _) if is_lowered => return None,
                    (Op::GlobalGet(global), _) if global == stack_pointer && inst != saved => return None,
                    (Op::GlobalSet(global), _) if global == stack_pointer => {
                        is_lowered = offset? != 0;
                        (!is_lowered || *size.get_or_insert(-offset?) == -offset?).then_some(())?;
                        continue;
                    }
                    (Op::Int(IntOp::Add, _), Some(offset)) => {
                        frame.offsets[inst] = Some(offset + i64::from(function.as_constant(args[1])? as i32));
                        continue;
                    }
                    (Op::Load(_) | Op::Store(_), Some(_)) => {
                        let (offset, kind) = frame.slot(function, inst).filter(|(_, kind)| !kind.is_narrow())?;
                        (is_lowered && *frame.slots.entry(offset).or_insert(kind) == kind).then_some(())?;
                        unexplained = &args[1..];
                    }
                    _ => {}
                }
                unexplained.iter().all(|&arg| frame.offsets[arg].is_none()).then_some(())?;
            }
            // A handler puts back the stack pointer that a callee lowered before it threw.
            (!matches!(data.terminator.kind, TerminatorKind::Try(_))).then_some(())?;
            let leaves = matches!(
                data.terminator.kind,
                TerminatorKind::Return | TerminatorKind::NoReturn | TerminatorKind::SideExit(_)
            );
            (!(leaves && is_lowered) && data.terminator.uses().all(|value| frame.offsets[value].is_none()))
                .then_some(())?;
            data.terminator.successors().all(|to| *lowered[to].get_or_insert(is_lowered) == is_lowered).then_some(())?;
        }
        let mut end = -size.filter(|&size| size > 0 && size % i64::from(FRAME_ALIGNMENT) == 0)?;
        let fits = frame
            .slots
            .iter()
            .all(|(&offset, kind)| std::mem::replace(&mut end, offset + i64::from(kind.bytes())) <= offset);
        // A callee can find the slots from the stack pointer.
        (fits && (!calls || frame.slots.is_empty()) && end <= 0 && frame.slots.len() <= MAX_SLOTS).then_some(frame)
    }

    fn slot(&self, function: &Function, inst: Value) -> Option<(i64, AccessKind)> {
        let (Op::Load(access) | Op::Store(access)) = function[inst].op else { return None };
        Some((self.offsets[function.args(inst)[0]]? + i64::from(access.offset), access.kind))
    }
}
