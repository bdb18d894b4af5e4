//! Finds how an interpreter gets at its bytecode, and makes that address a parameter.
//!
//! A guest may make bytecode at run time, as SpiderMonkey does for the inline caches that it did not ship with, and
//! then specialized code calls an interpreter on it. With the address as a parameter, the interpreter can be
//! specialized to the bytes that a profile saw there. `bytecode_guards.rs` then stands in for the guest's promise.

use crate::intrinsics::Intrinsic;
use crate::ir::ValType::I32;
use crate::ir::Width::W32;
use crate::ir::{Access, Aliases, Block, Effect, Function, IntOp, Op, Origin, Value};

/// A function in the table whose first context is an address that it finds from its arguments.
pub struct Interpreter {
    pub function: u32,
    pub slot: u32,
    /// The way from a parameter to the bytecode.
    param: usize,
    hops: Vec<Hop>,
}

#[derive(Clone, Copy)]
enum Hop {
    Add(u64),
    Load(Access),
}

impl Interpreter {
    /// `lifted` is the function's IR. If it is such an interpreter, it takes the address as one more parameter
    /// afterwards.
    pub fn expose_bytecode(lifted: &mut Function, function: u32, slot: u32) -> Option<Self> {
        // Behind a guard, a tail call would keep a frame.
        if lifted.has_tail_calls() {
            return None;
        }
        // The caller can just as well make the loads that come before all but the lowering of the stack pointer.
        let entry = &lifted[Block::ENTRY].insts;
        let is_quiet = |&inst: &Value| lifted.effect(inst) <= Effect::Reads || lifted[inst].op == Op::GlobalSet(0);
        let early = entry.split(|inst| !is_quiet(inst)).next()?;
        let &push = entry.iter().find(|&&inst| lifted[inst].op == Op::Intrinsic(Intrinsic::PushContext))?;
        let (mut value, mut hops) = (lifted.args(push)[0], Vec::new());
        let (base, offset) = lifted.as_sum(value);
        while lifted[value].op != Op::Param {
            hops.push(match lifted[value].op {
                Op::Int(IntOp::Add, W32) => Hop::Add(lifted.as_constant(lifted.args(value)[1])?),
                Op::Load(access) if !access.kind.is_narrow() && early.contains(&value) => Hop::Load(access),
                _ => return None,
            });
            value = lifted.args(value)[0];
        }
        hops.reverse();
        let param = lifted[Block::ENTRY].params.iter().position(|&param| param == value)?;

        let (bytecode, back) = (lifted.new_param(I32), lifted.constant(I32, offset.wrapping_neg() & W32.mask()));
        let sum = lifted.new_inst(Op::Int(IntOp::Add, W32), &[bytecode, back], &[I32], Origin::default());
        let mut aliases = Aliases::new(lifted);
        aliases.set(base, sum);
        aliases.apply(lifted);
        lifted[Block::ENTRY].params.push(bytecode);
        lifted[Block::ENTRY].insts.insert(0, sum);
        Some(Self { function, slot, param, hops })
    }

    /// Appends the code that finds the bytecode of a call with these arguments.
    pub fn bytecode(&self, function: &mut Function, block: Block, args: &[Value], origin: Origin) -> Value {
        self.hops.iter().fold(args[self.param], |value, &hop| match hop {
            Hop::Add(offset) => {
                let offset = function.constant(I32, offset);
                function.append(block, Op::Int(IntOp::Add, W32), &[value, offset], &[I32], origin)
            }
            Hop::Load(access) => function.append(block, Op::Load(access), &[value], &[I32], origin),
        })
    }
}
