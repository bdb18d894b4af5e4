//! The `leave` intrinsic: the rest of a call runs in generic code.
//!
//! Wasm cannot enter a function in its middle, so the generic code from that point on becomes a function of its own,
//! the *continuation*, whose parameters are the live values. All requests share it.

use super::evaluator::{Evaluator, Step};
use super::{Log, Program};
use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{AbstractValue, Block, Buffer, Call, Callee, Function, Op, TerminatorKind, ValType, Value, Values};
use crate::opt;

/// Engines take no more than 1,000 parameters.
const MAX_LIVE: usize = 500;

/// A generic function, and the block after one of its `leave`s.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Continuation(u32, Block);

impl<'a> Program<'a> {
    pub fn continuation(&self, Continuation(index, block): Continuation, meter: &mut Meter<'a>) -> Attempt<Function> {
        let generic = self.generic(index)?;
        let types: Vec<ValType> = generic.entry_values(block).map(|value| generic.function[value].ty).collect();
        let mut evaluator = Evaluator::new(self, generic, &types, meter.clone());
        evaluator.stays_generic = true;
        let mut function = evaluator.run(block, None, meter, &mut Log::default())?;
        opt::clean_up(&mut function, self.options.strict, self.options)?;
        Ok(function)
    }
}

impl Evaluator<'_> {
    /// `None` where there is state that no parameter can carry: registers, or a buffer with no address.
    pub fn leave(&mut self) -> Option<Step> {
        let generic = self.generic;
        let block = generic.function[self.path.block].terminator.edges[0].to;
        let live: Vec<Value> = generic.entry_values(block).collect();
        let has_no_address = |buffer: &Buffer| self.out.function[buffer.address[0]].op == Op::SymbolicBase;
        let uses = self.program.module.intrinsics_in(generic.index);
        if uses.meets(Intrinsics::of(&[Intrinsic::ReadReg, Intrinsic::WriteReg, Intrinsic::ReadSpecializationGlobal]))
            || self.out.buffers.iter().any(has_no_address)
            || live.len() > MAX_LIVE
        {
            return None;
        }
        let continuation = Continuation(generic.index, block);
        let number = self.continuations.iter().position(|&other| other == continuation).unwrap_or_else(|| {
            self.continuations.push(continuation);
            self.continuations.len() - 1
        });
        self.sync_stack();
        self.clobber_all(false);
        let args: Values = self.residual_values(&live);
        let call = Call::of(Callee::Shared(number as u32));
        // A guest with tail calls counts on them not to grow the stack.
        let has_tail_calls = generic
            .function
            .blocks
            .values()
            .filter_map(|block| block.insts.last())
            .any(|&inst| matches!(generic.function[inst].op, Op::Call(Call { tail: true, .. })));
        if has_tail_calls && self.activations[self.activation].depth == 0 {
            self.out.inst(Op::Call(Call { tail: true, ..call }), &args, &[]);
            return Some(self.end_path(TerminatorKind::NoReturn, &[]));
        }
        let call = self.out.inst(Op::Call(call), &args, &generic.function.results);
        Some(self.return_with(self.out.function.results_of(call).map(|result| self.out.abs(result)).collect()))
    }

    /// An intrinsic in a continuation does what its polyfill does.
    pub fn polyfill(&mut self, intrinsic: Intrinsic, inst: Value) {
        use Intrinsic::*;
        let [a, b, c] = self.operands(inst);
        match intrinsic {
            PopStack | ReadStack | ReadLocal => self.env[inst] = self.read_virtual(None, a),
            PushStack => self.write_virtual(None, a, b),
            WriteStack | WriteLocal => self.write_virtual(None, a, c),
            InSpecialized | IsConstant => self.env[inst] = AbstractValue::i32(0),
            _ => self.env[inst] = a,
        }
    }
}
