//! Calls: inlining while specializing, and the effects of those that stay.

use super::{PartialEvaluator, frames};
use crate::config::Mechanism;
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{
    AbstractValue, Block, BlockData, Builder, Call, Callee, Effects, FrameId, Op, TerminatorKind, ValType, Value,
};
use crate::profile::Site;
use crate::specialize::call_stack::{ActivationData, Caller};
use crate::specialize::constant_memory::ConstantMemory;
use crate::specialize::eval::{Activation, Control, Evaluator, Place, Semantics};
use crate::specialize::{Dependency, Generic, Profiling, virtual_state};
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;
use std::hash::BuildHasher;

/// A direct call that could be inlined.
pub struct InlineCandidate {
    /// The function of the request.
    pub root: u32,
    pub callee: u32,
    pub tail: bool,
    /// The numbers of its static arguments.
    pub static_args: SmallVec<[usize; 8]>,
    /// Whether one of them points into constant memory.
    pub has_pointer: bool,
    /// How many inlined calls wait for the caller, and the steps of work so far.
    pub depth: u16,
    pub steps: u64,
}

/// Says which calls are worth inlining. It is asked in two steps, so that most callees are never lifted.
pub trait InlinePolicy {
    fn considers(&self, call: &InlineCandidate) -> bool;
    fn accepts(&self, call: &InlineCandidate, callee: &Generic) -> bool;
}

/// A bit for each of these arguments that points into constant memory.
pub fn buffer_params(builder: &Builder, constants: &ConstantMemory, args: &[AbstractValue]) -> u64 {
    let pointers = args.iter().zip(0..).filter(|&(&arg, _)| constants.is_static_pointer(builder, arg));
    pointers.fold(0, |bits, (_, number)| bits | 1u64.unbounded_shl(number))
}

impl<'a> PartialEvaluator<'a> {
    pub(super) fn evaluate_call(&mut self, eval: &mut Evaluator<'a>, inst: Value, call: Call) -> Control {
        let (mut call, args) = eval.resolve_callee(call, inst);
        match (call.callee, args.last()) {
            (Callee::Direct(callee), _) if let Some(control) = self.inline(eval, callee, call.tail, args) => {
                return control;
            }
            (Callee::Indirect { .. }, Some(&index)) if call.tail => {
                self.observer.remark_on_choice(eval, self.active.generic, eval.get(index));
            }
            _ => {}
        }
        let storage = &eval.path.storage;
        if !call.tail && storage.get(Place::FramePrivate).is_some() && storage.frame().is_some() {
            call.effects = Effects::sparing(FrameId::OWN);
        } else if !call.tail && matches!(self.setup.profiling, Profiling::Guided(_)) {
            frames::restate(eval);
        }
        let inferred = self.inferred_effects(eval, call);
        eval.forget(inferred.intersection(call.effects).writes);
        if call.tail && self.active.caller.is_some() {
            return self.return_call(
                eval,
                call.callee,
                args,
                call.callee.signature(eval.input(), eval.module).results(),
            );
        }
        eval.residualize(inst, Op::Call(call), args);
        Control::Next
    }

    /// What the callee's code shows that the current call may do. The pass `call-effects` tells the later passes.
    fn inferred_effects(&self, eval: &mut Evaluator, call: Call) -> Effects {
        let BlockData { insts, terminator, .. } = &eval.input()[eval.path.block];
        let has_handlers = eval.path.position == insts.len() && matches!(terminator.kind, TerminatorKind::Try(_));
        match call.callee {
            Callee::Direct(callee) if !call.tail && !has_handlers && eval.config.uses(Mechanism::CallEffects) => {
                eval.log.dependencies.insert(Dependency::Effects(callee));
                self.setup.generics.effects(callee)
            }
            _ => Effects::ALL,
        }
    }

    /// Emits an ordinary call, whose results are those of the current activation.
    fn return_call(&mut self, eval: &mut Evaluator<'a>, callee: Callee, args: &[Value], types: &[ValType]) -> Control {
        let (args, builder) = (eval.materialize(args), &mut eval.builder);
        let call = builder.inst(Op::Call(Call::of(callee)), &args, types);
        let results: Vec<_> = builder.function.results_of(call).map(|result| builder.abstract_value(result)).collect();
        self.return_with(eval, &results)
    }

    /// Ends the path with an edge into the callee, if it can and should be inlined.
    fn inline(&mut self, eval: &mut Evaluator<'a>, callee: u32, tail: bool, args: &[Value]) -> Option<Control> {
        let (policy, generic) = (self.setup.inlining?, self.active.generic);
        let return_block = if tail { None } else { Some(generic.return_block(eval.path.block, eval.path.position)?) };
        // A callee's stack and locals are its own, and one state cannot hold both its and the caller's.
        let uses = eval.module.intrinsics_under(callee);
        let has_stack = || eval.path.storage.cells.iter().any(|cell| virtual_state::belongs_in_memory(cell.place));
        if generic.is_cold(eval.path.block) || (!tail && uses.meets(Intrinsics::STACK) && has_stack()) {
            return None;
        }

        let args: Vec<AbstractValue> = args.iter().map(|&arg| eval.get(arg)).collect();
        let buffer_params = buffer_params(&eval.builder, &self.constants, &args);
        let candidate = InlineCandidate {
            root: self.call_stack[Activation::ROOT].generic.index,
            callee,
            tail,
            static_args: (0..args.len()).filter(|&number| eval.builder.is_static(args[number])).collect(),
            has_pointer: buffer_params != 0,
            depth: self.active.depth,
            steps: eval.meter.steps(),
        };
        policy.considers(&candidate).then_some(())?;
        eval.log.dependencies.insert(Dependency::Function(callee));
        let body = self.setup.generics.generic(callee).ok().filter(|body| policy.accepts(&candidate, body))?;

        let mut values = eval.callers().to_vec();
        let caller = match return_block {
            Some(block) => Some(self.suspend(eval, block, callee, &args, &mut values)?),
            None => {
                self.end_activation(eval);
                virtual_state::sync(eval);
                self.active.caller
            }
        };
        // The promise was about this activation's frame.
        if tail || uses.contains(Intrinsic::Frame) {
            eval.path.storage.forget(|place| place == Place::FramePrivate);
        }
        values.extend(args);
        eval.log.used_heuristics = true;
        let call_path = if self.setup.profiling.is_on() { self.call_path(eval, caller, callee) } else { 0 };
        let activation = self.call_stack.intern(caller, body, buffer_params, call_path);
        Some(self.arrive_in(eval, activation, Block::ENTRY, values))
    }

    /// Makes the current activation wait for a call, and adds its live values. `None` for recursion that would not end.
    fn suspend(
        &self,
        eval: &Evaluator<'a>,
        return_block: Block,
        callee: u32,
        args: &[AbstractValue],
        values: &mut Vec<AbstractValue>,
    ) -> Option<Caller> {
        let pointers =
            args.iter().enumerate().filter(|&(_, &arg)| self.constants.is_static_pointer(&eval.builder, arg));
        let arguments = FxBuildHasher.hash_one((callee, pointers.collect::<Vec<_>>()));
        if self.call_stack.is_recursive(self.activation, arguments) {
            return None;
        }
        let (code, first) = (&self.active.generic.code, values.len());
        let typed = |&value: &Value| AbstractValue { ty: code.function[value].ty, ..eval.raw(value) };
        values.extend(code.live_in(return_block).iter().map(typed));
        let key = self.merge_key(&eval.builder, self.activation, return_block, &values[first..]).digest;
        let (offset, context) = (eval.builder.origin.offset, eval.path.context);
        Some(Caller { activation: self.activation, block: return_block, offset, context, key, arguments })
    }

    /// Tells the activations of a request apart, in terms that outlast an edit of the guest's program: the caller's
    /// path, the bytecode and the instruction that make the call, and the callee. A tail call takes its caller's place.
    fn call_path(&self, eval: &Evaluator, caller: Option<Caller>, callee: u32) -> u32 {
        let call = caller.map_or([0; 3], |Caller { activation, context, offset, .. }| {
            let ActivationData { generic, call_path, .. } = self.call_stack[activation];
            let start = eval.module.body(generic.index).range().start as u32;
            [call_path, self.position(eval, context).unwrap_or(u32::MAX), offset - start]
        });
        Site::digest(&[call[0], call[1], call[2], callee])
    }

    /// Before an inlined function returns or makes a tail call.
    pub(super) fn end_activation(&mut self, eval: &mut Evaluator<'a>) {
        let own = eval.module.intrinsics_under(self.active.generic.index);
        eval.path.storage.forget(|place| matches!(place, Place::Register { depth, .. } if depth == self.active.depth));
        if own.meets(Intrinsics::STACK) {
            virtual_state::sync(eval);
        }
        // The caller promised nothing about the callee's frame.
        if own.contains(Intrinsic::Frame) && eval.config.promotes_frames() && self.active.depth > 0 {
            eval.end_frame();
        }
        if own.contains(Intrinsic::FramePrivate) {
            eval.path.storage.forget(|place| place == Place::FramePrivate);
        }
    }
}
