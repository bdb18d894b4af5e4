//! The side exit that `leave` asks for: deoptimization, with a [`Continuation`] in the place of each stack frame that a
//! JIT would rebuild.
//!
//! The activations finish one after another, innermost first, and each one's results go to its caller's continuation.
//! For a `leave` in `f5`, which was inlined into `f3`:
//!
//! ```text
//! v9 = call f5.b2 v4                              the rest of f5, from its live values
//! side_exit f3.b7.globals1.direct16 v0, v9, ..    the rest of f3; then a global and 16 registers
//! ```

use crate::intrinsics::Intrinsic;
use crate::ir::{
    AbstractValue, Block, Call, Callee, Continuation, ExternName, Op, SideExit, TerminatorKind, ValType, Values,
    VirtualParams,
};
use crate::specialize::Generic;
use crate::specialize::call_stack::{ActivationData, CallStack};
use crate::specialize::eval::{Cell, Control, Evaluator};
use crate::specialize::virtual_state::{self, Registers};
use crate::wasm::{DIRECT_REGISTERS, SEARCHED_REGISTERS};
use wasmparser::FuncType;

/// The most parameters of a continuation. Engines take no more than 1,000.
const MAX_PARAMS: usize = 900;
/// How many direct registers a continuation may take. Each count in use makes a copy of the generic code, and each
/// register that is passed for nothing costs every exit two bytes.
const DIRECT_COUNTS: [u32; 3] = [16, 64, DIRECT_REGISTERS];

/// How one activation goes on in generic code.
struct Resumption<'a> {
    generic: &'a Generic,
    continuation: Continuation,
    /// The arguments before and after the results of the call that it waits for.
    live: Vec<AbstractValue>,
    virtual_args: Vec<AbstractValue>,
}

impl Resumption<'_> {
    fn callee(&self, eval: &mut Evaluator) -> Callee {
        let code = &self.generic.code;
        let own = code.entry_values(self.continuation.block).map(|value| code.function[value].ty);
        let params = own.chain(self.virtual_args.iter().map(|_| ValType::I64));
        let signature = FuncType::new(params, code.function.results.clone());
        eval.builder.function.declare(ExternName::Continuation(self.continuation), signature)
    }

    fn args(&self, eval: &mut Evaluator, results: &[AbstractValue]) -> Vec<AbstractValue> {
        eval.meter.add(self.live.len() + self.virtual_args.len());
        [&self.live, results, &self.virtual_args].concat().into_iter().map(|arg| eval.builder.resolve(arg)).collect()
    }
}

/// What the partial evaluator holds of the activations that an exit must finish.
pub struct ExitState<'s, 'a> {
    pub active: ActivationData<'a>,
    pub call_stack: &'s CallStack<'a>,
    pub globals: &'s [Option<AbstractValue>],
    pub registers: &'s Registers,
}

impl<'a> ExitState<'_, 'a> {
    /// `None` where there is state that generic code cannot be given.
    pub fn side_exit(&self, eval: &mut Evaluator<'a>) -> Option<Control> {
        if eval.builder.buffers().iter().any(|buffer| eval.builder.is_symbolic(buffer)) {
            return None;
        }
        let resumptions = self.resumptions(eval)?;
        let (outermost, inlined) = resumptions.split_last()?;
        virtual_state::sync(eval);
        let mut results = Vec::new();
        for resumption in inlined {
            let (callee, args, builder) = (resumption.callee(eval), resumption.args(eval, &results), &mut eval.builder);
            let args: Values = args.into_iter().map(|arg| builder.value(arg)).collect();
            let call = builder.inst(Op::Call(Call::of(callee)), &args, &resumption.generic.code.function.results);
            results = builder.function.results_of(call).map(|result| builder.abstract_value(result)).collect();
        }
        let exit = SideExit { callee: outermost.callee(eval), tail: outermost.generic.code.function.has_tail_calls() };
        let args = outermost.args(eval, &results);
        Some(eval.end_path(TerminatorKind::SideExit(exit), &args))
    }

    /// Of all activations, innermost first.
    fn resumptions(&self, eval: &Evaluator) -> Option<Vec<Resumption<'a>>> {
        let (mut activation, mut waiting) = (self.active, eval.callers());
        let block = activation.generic.return_block(eval.path.block, eval.path.position)?;
        let live = activation.generic.code.live_in(block).iter().map(|&value| eval.raw(value)).collect();
        let mut all = vec![self.resumption(eval, activation, block, live)?];
        while let Some(caller) = activation.caller {
            activation = self.call_stack[caller.activation];
            let live = waiting.split_off(waiting.len() - activation.generic.code.live_in(caller.block).len()..)?;
            all.push(self.resumption(eval, activation, caller.block, live.to_vec())?);
        }
        Some(all)
    }

    fn resumption(
        &self,
        eval: &Evaluator,
        ActivationData { generic, depth, .. }: ActivationData<'a>,
        block: Block,
        live: Vec<AbstractValue>,
    ) -> Option<Resumption<'a>> {
        if !self.globals.is_empty() && generic.may_call_reader_of_globals(eval.module, block) {
            return None;
        }
        let uses = |intrinsic| eval.module.intrinsics_in(generic.index).contains(intrinsic);
        let globals = if uses(Intrinsic::ReadSpecializationGlobal) { self.globals } else { &[] };
        let globals = globals.iter().copied().collect::<Option<Vec<_>>>()?;
        let [direct, searched] = if uses(Intrinsic::ReadReg) {
            register_args(self.registers.held(eval, depth))?
        } else {
            Default::default()
        };

        let virtual_args = [&globals[..], &direct, &searched].concat();
        (generic.code.entry_values(block).count() + virtual_args.len() <= MAX_PARAMS).then_some(())?;
        let [globals, direct, searched] = [globals.len(), direct.len(), searched.len() / 2].map(|count| count as u16);
        let virtual_params = VirtualParams { globals, direct, searched };
        let continuation = Continuation { function: generic.index, block, virtual_params };
        Some(Resumption { generic, continuation, live, virtual_args })
    }
}

/// The arguments for these indices and values: the direct registers in order, and pairs for the searched ones. Both are
/// padded with zeros, so that exits share continuations. `None` if generic code cannot hold them all.
fn register_args(held: impl Iterator<Item = (u64, AbstractValue)>) -> Option<[Vec<AbstractValue>; 2]> {
    let (mut direct, mut searched) = (vec![Cell::EMPTY_REGISTER; DIRECT_COUNTS[0] as usize], Vec::new());
    for (index, value) in held.filter(|&(_, value)| value != Cell::EMPTY_REGISTER) {
        match DIRECT_COUNTS.into_iter().find(|&count| index < count.into()) {
            Some(count) => {
                direct.resize(direct.len().max(count as usize), Cell::EMPTY_REGISTER);
                direct[index as usize] = value;
            }
            None => searched.extend([AbstractValue::constant(ValType::I64, index), value]),
        }
    }
    if !searched.is_empty() {
        searched.resize(searched.len().next_power_of_two(), Cell::EMPTY_REGISTER);
    }
    (searched.len() / 2 <= SEARCHED_REGISTERS as usize).then_some([direct, searched])
}
