//! Replaces each symbolic base by 0.
//!
//! A buffer that is given as a specialization global has no address at run time, so the evaluator makes one up.
//! Pointers into it may remain as numbers, but no load or store through one may.

use crate::diagnostics::{Attempt, Fallback};
use crate::ir::{Aliases, Effect, Flow, Function, IntOp, Op, Value, fold};

pub fn resolve(function: &mut Function) -> Attempt<()> {
    let starts: Vec<Value> = function[crate::ir::Block::ENTRY]
        .insts
        .iter()
        .copied()
        .filter(|&inst| function[inst].op == Op::SymbolicBase)
        .collect();
    if starts.is_empty() {
        return Ok(());
    }
    let is_pointer_arithmetic = |value: Value, input| match function[value].op {
        Op::Int(IntOp::Sub, _) => input == 0,
        Op::Int(op, _) => !op.is_test(),
        Op::Select => input < 2,
        op => matches!(op, Op::Param | Op::Convert(_)),
    };
    let pointers = Flow::new(function).forward(starts, is_pointer_arithmetic);
    let addresses = |inst: Value| match function[inst].op {
        Op::Load(_) | Op::Store(_) => &function.args(inst)[..1],
        Op::Opaque(opaque) if opaque.effect == Effect::Writes => function.args(inst),
        _ => &[],
    };
    if function.insts().flat_map(addresses).any(|&address| pointers[address]) {
        let reason = "a load or store remains through a buffer that has no address at run time; \
            it may read past the buffer's end";
        let help = "give the request the whole buffer, or pass it as an argument, so that it has an address";
        return Err(Fallback::because(reason).advising(help));
    }

    let mut aliases = Aliases::new(function);
    for inst in function.insts().filter(|&inst| pointers[inst]).collect::<Vec<_>>() {
        let args: Option<Vec<u64>> =
            function.args(inst).iter().map(|&arg| function.as_constant(aliases.resolve(arg))).collect();
        let bits = match (function[inst].op, args.as_deref()) {
            (Op::SymbolicBase, _) => Some(0),
            (op, Some(&[a] | &[a, _])) => fold::fold(op, a, args.iter().flatten().last().copied().unwrap_or(0)),
            _ => None,
        };
        if let Some(bits) = bits {
            aliases.set(inst, function.constant(function[inst].ty, bits));
        }
    }
    function.retain_insts(|inst, _| !aliases.has(inst));
    aliases.apply(function);
    Ok(())
}
