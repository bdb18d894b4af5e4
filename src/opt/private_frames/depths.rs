//! Where the stack pointer stands at each block, as a distance from its value on entry.

use crate::ir::{Block, Function, IntOp, Op, Table, TerminatorKind, Value, Width};

pub struct Depths {
    /// The stack pointer on entry.
    pub root: Value,
    /// At the start of each block. None is positive.
    pub at: Table<Block, i64>,
    /// What each `global.set` of it leaves.
    pub after: Table<Value, Option<i64>>,
}

impl Depths {
    /// `None` unless the function reads the stack pointer first, moves it by constants only, and has no handlers.
    pub fn find(function: &Function, stack_pointer: u32) -> Option<Self> {
        let root = *function[Block::ENTRY].insts.iter().find(|&&it| function[it].op == Op::GlobalGet(stack_pointer))?;
        let (mut at, mut distances) = (function.block_table(None), function.value_table(None));
        let mut after = function.value_table(None);
        for (block, data) in &function.blocks {
            let mut depth = at[block].unwrap_or(0);
            for &inst in &data.insts {
                let args = function.args(inst);
                match function[inst].op {
                    Op::GlobalGet(global) if global == stack_pointer => distances[inst] = Some(depth),
                    Op::GlobalSet(global) if global == stack_pointer => {
                        depth = distances[args[0]].filter(|&depth| depth <= 0)?;
                        after[inst] = Some(depth);
                    }
                    Op::Int(IntOp::Add, Width::W32) if let Some(step) = function.as_constant(args[1]) => {
                        distances[inst] = distances[args[0]].map(|distance| distance + Width::W32.signed(step));
                    }
                    _ => {}
                }
            }
            let is_return = data.terminator.kind == TerminatorKind::Return;
            (!matches!(data.terminator.kind, TerminatorKind::Try(_)) && (depth == 0 || !is_return)).then_some(())?;
            for edge in &data.terminator.edges {
                let is_first = at[edge.to].is_none();
                (*at[edge.to].get_or_insert(depth) == depth).then_some(())?;
                for (&param, &arg) in function[edge.to].params.iter().zip(&edge.args) {
                    if is_first {
                        distances[param] = distances[arg];
                    } else if distances[param] != distances[arg] {
                        // The loop's body has relied on it.
                        (edge.to > block || distances[param].is_none()).then_some(())?;
                        distances[param] = None;
                    }
                }
            }
        }
        Some(Self { root, at: at.values().map(|depth| depth.unwrap_or(0)).collect(), after })
    }
}
