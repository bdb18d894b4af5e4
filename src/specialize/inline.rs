//! Calls. One that is followed starts an *activation*: the callee is specialized in place, and its returns lead back
//! to the block after the call. A tail call replaces the activation that makes it, and so becomes a jump.

use super::Dependency;
use super::context::Context;
use super::evaluator::{Evaluator, Step};
use super::generic::Generic;
use super::state::{Cell, Place};
use crate::config::Limit;
use crate::diagnostics::Attempt;
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{AbstractValue, Block, Call, Callee, Op, TerminatorKind, Value, Values};
use crate::profile::Site;
use crate::wasm::Module;
use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::hash::BuildHasher;

/// Code sizes in bytes: a callee that is worth following for constant arguments alone, and a helper, as opposed to an
/// interpreter in its own right.
const SMALL: usize = 120;
const HELPER: usize = 4096;
/// A callee that is followed where there are profiles, so that what it calls is counted for each caller.
const TINY: usize = 32;
const MAX_DEPTH: u16 = 200;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Activation(u32);
entity_impl!(Activation);

/// The call that an activation returns to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct CallSite {
    activation: Activation,
    /// The block after the call.
    block: Block,
    /// Of the call, in the module.
    offset: u32,
    /// These keep apart the calls whose callers must not be merged.
    context: Context,
    key: u64,
    /// A digest of the callee and its pointers into constant memory. Recursion that repeats it would not end.
    arguments: u64,
}

pub struct ActivationData<'a> {
    pub generic: &'a Generic,
    caller: Option<CallSite>,
    pub depth: u16,
    /// A bit for each parameter that points into constant memory.
    pub buffer_params: u64,
    /// As [`Origin::call_path`](crate::ir::Origin::call_path).
    pub call_path: u32,
}

impl ActivationData<'_> {
    pub fn returns_to(&self) -> Block {
        self.caller.map_or(Block::NONE, |caller| caller.block)
    }
}

#[derive(Default)]
pub struct Activations<'a> {
    all: PrimaryMap<Activation, ActivationData<'a>>,
    known: FxHashMap<(Option<CallSite>, u32, u64), Activation>,
}

impl<'a> Activations<'a> {
    pub fn root(&mut self, generic: &'a Generic, buffer_params: u64) -> Activation {
        self.intern(None, generic, buffer_params, 0)
    }

    fn intern(
        &mut self,
        caller: Option<CallSite>,
        generic: &'a Generic,
        buffer_params: u64,
        call_path: u32,
    ) -> Activation {
        *self.known.entry((caller, generic.index, buffer_params)).or_insert_with(|| {
            let depth = caller.map_or(0, |caller| self.all[caller.activation].depth + 1);
            self.all.push(ActivationData { generic, caller, depth, buffer_params, call_path })
        })
    }

    pub fn followed_any(&self) -> bool {
        self.all.len() > 1
    }
}

impl<'a> std::ops::Index<Activation> for Activations<'a> {
    type Output = ActivationData<'a>;

    fn index(&self, activation: Activation) -> &Self::Output {
        &self.all[activation]
    }
}

/// Whether a function is small enough that its caller's contexts may be its own.
pub fn is_helper(module: &Module, function: u32) -> bool {
    module.code(function).is_some_and(|code| code.len() <= HELPER)
}

impl<'a> Evaluator<'a> {
    pub fn call(&mut self, mut call: Call, inst: Value) -> Attempt<Step> {
        let mut args = self.generic.function.args(inst);
        if let Some(function) = self.resolve_callee(call.callee, args) {
            (call.callee, args) = (Callee::Direct(function), &args[..args.len() - 1]);
        }
        if let Callee::Direct(function) = call.callee
            && self.follows_calls
            && let Some(step) = self.follow(function, call.tail, args)
        {
            return Ok(step);
        }

        if let (Callee::Indirect { .. }, true, Some(&index)) = (call.callee, call.tail, args.last()) {
            self.remark_on_choice(self.get(index));
        }
        call.spares_frame |= !call.tail && self.path.storage.get(Place::FramePrivate).is_some();
        self.clobber_all(call.spares_frame);
        let args = self.residual_values(args);
        if !call.tail || self.activations[self.activation].caller.is_none() {
            self.copy(inst, Op::Call(call), &args);
            return Ok(Step::Next);
        }
        let types = call.callee.signature(self.program.module).results();
        let call = self.out.inst(Op::Call(Call { tail: false, ..call }), &args, types);
        Ok(self.return_with(self.out.function.results_of(call).map(|result| self.out.abs(result)).collect()))
    }

    /// The function that an indirect call is sure to reach.
    fn resolve_callee(&mut self, callee: Callee, args: &[Value]) -> Option<u32> {
        let module = self.program.module;
        let function = match callee {
            Callee::Direct(_) | Callee::Shared(_) => return None,
            Callee::Reference { .. } => self.get(*args.last()?).as_constant()? as u32,
            Callee::Indirect { ty, table } => {
                let index = self.get(*args.last()?).as_constant()?;
                self.dependencies.insert(Dependency::TableEntry(table, index));
                module.fixed_table_entry(table, index).filter(|&function| module.has_type(function, ty))?
            }
        };
        module.intrinsic(function).is_none().then_some(function)
    }

    fn follow(&mut self, function: u32, tail: bool, args: &[Value]) -> Option<Step> {
        let generic = self.generic;
        if generic.cold[self.path.block] || !(tail || generic.ends_in_call(self.path.block, self.path.position)) {
            return None;
        }
        // A callee's stack and locals are its own, and one state cannot hold both its and the caller's.
        let uses = self.program.module.intrinsics_under(function);
        let is_virtual = |cell: &Cell| matches!(cell.place, Place::Stack(_) | Place::Local(_));
        if !tail && uses.meets(Intrinsics::STACK) && self.path.storage.cells.iter().any(is_virtual) {
            return None;
        }
        let args: Vec<AbstractValue> = args.iter().map(|&arg| self.get(arg)).collect();
        let pointers = args.iter().enumerate().filter(|&(_, &arg)| self.is_static_pointer(arg));
        let buffer_params = pointers.clone().fold(0, |bits, (number, _)| bits | 1u64.unbounded_shl(number as u32));
        let arguments = FxBuildHasher.hash_one((function, pointers.collect::<Vec<_>>()));
        let callee = self.worth_following(function, tail, &args, buffer_params != 0)?;

        let mut values = self.callers.clone();
        let mut caller = self.activations[self.activation].caller;
        if !tail {
            let mut outer = std::iter::successors(caller, |site| self.activations[site.activation].caller);
            let out_of_budget = self.meter.steps() > self.program.options.limits[Limit::Steps] / 8;
            if out_of_budget
                || self.activations[self.activation].depth >= MAX_DEPTH
                || outer.any(|site| site.arguments == arguments)
            {
                return None;
            }
            let block = generic.function[self.path.block].terminator.edges[0].to;
            let typed = |&value: &Value| AbstractValue { ty: generic.function[value].ty, ..self.raw(value) };
            values.extend(generic.live[block].iter().map(typed));
            let (key, _) = self.key(self.activation, generic, block, &values[self.callers.len()..]);
            let (offset, context) = (self.out.origin.offset, self.path.context);
            caller = Some(CallSite { activation: self.activation, block, offset, context, key, arguments });
        } else {
            self.end_activation();
            self.sync_stack();
        }
        // The promise was about this activation's frame.
        if tail || uses.contains(Intrinsic::Frame) {
            self.path.storage.forget(|place| place == Place::FramePrivate);
        }
        values.extend(args);
        let call_path = if self.mode.has_profile() { self.call_path(caller, function) } else { 0 };
        let activation = self.activations.intern(caller, callee, buffer_params, call_path);
        Some(self.arrive(activation, Block::ENTRY, values))
    }

    /// Tells the activations of a request apart, in terms that outlast an edit of the guest's program: the caller's path,
    /// the bytecode and the instruction that make the call, and the callee. A tail call takes its caller's place.
    fn call_path(&self, caller: Option<CallSite>, callee: u32) -> u32 {
        let call = caller.map_or([0; 3], |CallSite { activation, context, offset, .. }| {
            let position = self.locate_context(context).map_or(u32::MAX, |(_, position)| position);
            let start = self.program.module.body(self.activations[activation].generic.index).range().start;
            [self.activations[activation].call_path, position, offset - start as u32]
        });
        Site::digest(&[call[0], call[1], call[2], callee])
    }

    fn worth_following(
        &mut self,
        function: u32,
        tail: bool,
        args: &[AbstractValue],
        has_pointer: bool,
    ) -> Option<&'a Generic> {
        let module = self.program.module;
        let (size, reached) = (module.code(function)?.len(), module.intrinsics_under(function));
        let root = self.activations[Activation(0)].generic.index;
        let has_constant = args.iter().any(|&arg| self.is_static(arg));
        let (own, from_wrapper) =
            (module.intrinsics_in(function), !module.intrinsics_in(root).meets(Intrinsics::CONTEXTS));
        // Much of a runtime can end up calling the interpreter, which is no reason to follow it.
        let uses_intrinsics =
            !own.is_empty() || (!reached.is_empty() && (from_wrapper || !reached.contains(Intrinsic::PushContext)));
        let is_tiny = size <= TINY && reached.is_empty() && self.mode.has_profile();
        let wanted = if own.contains(Intrinsic::PushContext) {
            // Another interpreter: follow it from a wrapper, and leave it be where a slow path hands over to it.
            has_pointer && (from_wrapper || is_helper(module, function)) && (function != root || !tail)
        } else if has_pointer && (self.implicit || tail) {
            true
        } else if uses_intrinsics {
            has_pointer || (is_helper(module, function) && !self.implicit && !reached.contains(Intrinsic::PushContext))
        } else {
            is_tiny || (has_constant && size <= SMALL)
        };
        if !wanted {
            return None;
        }
        self.dependencies.insert(Dependency::Function(function));
        let callee = self.program.generic(function).ok()?;
        let decides = |(number, &arg): (usize, &AbstractValue)| self.is_static(arg) && callee.decides.contains(number);
        let pays = uses_intrinsics || (has_pointer && (self.implicit || tail)) || args.iter().enumerate().any(decides);
        (pays || is_tiny).then_some(callee)
    }

    /// Before a followed function returns or makes a tail call.
    fn end_activation(&mut self) {
        let own = self.program.module.intrinsics_under(self.generic.index);
        self.drop_registers();
        if own.meets(Intrinsics::STACK) {
            self.sync_stack();
        }
        // The caller promised nothing about the callee's frame.
        if own.contains(Intrinsic::Frame) && self.uses_frames && self.activations[self.activation].depth > 0 {
            self.end_frame();
        }
        if own.contains(Intrinsic::FramePrivate) {
            self.path.storage.forget(|place| place == Place::FramePrivate);
        }
    }

    pub fn return_with(&mut self, results: smallvec::SmallVec<[AbstractValue; 2]>) -> Step {
        let Some(caller) = self.activations[self.activation].caller else {
            self.sync_frame();
            let results: Values = results.into_iter().map(|result| self.out.value(result)).collect();
            return self.end_path(TerminatorKind::Return, &results);
        };
        self.end_activation();
        let values = self.callers.iter().copied().chain(results).collect();
        self.arrive(caller.activation, caller.block, values)
    }
}
