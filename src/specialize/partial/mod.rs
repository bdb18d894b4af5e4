//! The partial evaluator, as a client of `eval`. This file has its state and its run. `edges.rs` says which join an
//! edge leads to, `calls.rs` inlines, `frames.rs` declares frames, `side_exits.rs` leaves for generic code,
//! `feedback.rs` counts values for a profile, and `intrinsics.rs` says what each intrinsic does.

mod calls;
mod edges;
mod feedback;
mod frames;
mod intrinsics;
mod side_exits;

pub use calls::{InlineCandidate, InlinePolicy};

use super::call_stack::{ActivationData, CallStack};
use super::census::CensusTaker;
use super::constant_memory::{ConstantMemory, PromisedRanges};
use super::context::Contexts;
use super::diagnose::Evidence;
use super::eval::{Activation, Analyzed, Control, Evaluator, JoinPolicy, Semantics, Version, Visit, solve};
use super::observer::Observer;
use super::virtual_state::Registers;
use super::{BytecodeMap, Compilation, ContextSource, Generic, Profiling, Residual, Setup};
use crate::diagnostics::Attempt;
use crate::intrinsics::{Intrinsic, Request};
use crate::ir::{AbstractValue, Access, AliasClass, Block, Call, Op, Origin, Terminator, TerminatorKind, Value};
use crate::specialize::eval::Context;

struct PartialEvaluator<'a> {
    setup: Setup<'a>,
    contexts: Contexts,
    call_stack: CallStack<'a>,
    constants: ConstantMemory,
    registers: Registers,
    observer: Observer,
    census: Option<CensusTaker>,
    /// The specialization globals, as i64.
    globals: Vec<Option<AbstractValue>>,
    /// Whether a profile has made some value constant on some path.
    has_speculated: bool,
    /// The ranges that the request promises when nothing is speculated, if they have been found.
    baseline: Option<&'a PromisedRanges>,
    /// Whether the run was cut short for lack of those.
    needs_baseline: bool,
    /// The activation that is being evaluated.
    activation: Activation,
    active: ActivationData<'a>,
}

/// What one run of the evaluator gives.
struct Run {
    residual: Attempt<Residual>,
    promised: PromisedRanges,
    needs_baseline: bool,
}

/// Specializes a generic function to a request's arguments.
///
/// That takes one run, unless a `const.memory` follows a speculated value. Then a run without the profile finds the
/// ranges that do not depend on speculation, and a last run uses both.
pub fn specialize(
    generic: &Generic,
    request: &Request,
    setup: Setup,
    compilation: &mut Compilation,
) -> Attempt<Residual> {
    let (warnings, notes) = (compilation.log.warnings.len(), compilation.log.notes.len());
    let first = run(generic, request, setup, None, compilation);
    if !first.needs_baseline {
        return first.residual;
    }
    let baseline = run(generic, request, Setup { profiling: Profiling::Off, ..setup }, None, compilation);
    baseline.residual?;
    compilation.log.warnings.truncate(warnings);
    compilation.log.notes.truncate(notes);
    run(generic, request, setup, Some(&baseline.promised), compilation).residual
}

fn run(
    generic: &Generic,
    request: &Request,
    setup: Setup,
    baseline: Option<&PromisedRanges>,
    compilation: &mut Compilation,
) -> Run {
    compilation.log.used_heuristics = setup.contexts == ContextSource::Pointers;
    let mut eval = Evaluator::new(&generic.code, Block::ENTRY, compilation);
    let mut constants = ConstantMemory::new(setup.folded_loads);
    let globals = request.globals.iter().map(|global| constants.bind(&mut eval, global, None)).collect();
    let mut values = eval.params();
    for (value, argument) in values.iter_mut().zip(&request.arguments) {
        *value = constants.bind(&mut eval, argument, Some(*value)).unwrap_or(*value);
    }
    let mut call_stack = CallStack::default();
    let activation = call_stack.intern(None, generic, calls::buffer_params(&eval.builder, &constants, &values), 0);
    let mut partial = PartialEvaluator {
        setup,
        contexts: Contexts::new(),
        registers: Registers::default(),
        observer: Observer::new(),
        census: setup.takes_census.then(CensusTaker::default),
        has_speculated: false,
        baseline,
        needs_baseline: false,
        active: call_stack[activation],
        activation,
        call_stack,
        constants,
        globals,
    };
    let solved = solve(&mut partial, &mut eval, values);
    let (promised, needs_baseline) = (partial.constants.promised().clone(), partial.needs_baseline);
    Run { residual: partial.finish(eval, solved), promised, needs_baseline }
}

impl<'a> PartialEvaluator<'a> {
    /// `solved` has the versions that are left, or the limit that ended the work.
    fn finish(mut self, eval: Evaluator<'a>, solved: Attempt<Vec<Version>>) -> Attempt<Residual> {
        let (versions, limit) = match solved {
            Ok(versions) => (versions, None),
            Err(limit) => (eval.solver().evaluated_versions().collect(), Some(limit)),
        };
        let (remarks, mut log) = (self.observer.take_remarks(&versions), std::mem::take(eval.log));
        let evidence = Evidence {
            module: eval.module,
            generics: self.setup.generics,
            builder: &eval.builder,
            solver: eval.solver(),
            contexts: &self.contexts,
            call_stack: &self.call_stack,
            constants: &self.constants,
            new_contexts: self.observer.new_contexts(),
            log: &mut log,
        };
        let verdict = evidence.diagnose(remarks, limit);
        *eval.log = log;
        verdict?;

        let locate = |context| self.constants.locate(&eval.builder, &self.contexts, context);
        let located: Vec<_> = self.contexts.all().map(locate).collect();
        let bytecode = BytecodeMap {
            buffer: located.iter().flatten().find_map(|&(buffer, _)| buffer),
            positions: located.into_iter().map(|at| at.map(|(_, position)| position)).collect(),
            reached: self.contexts.outermost(),
        };
        let offset = |context| self.constants.bytecode_offset(&eval.builder, &self.contexts, context);
        let census = self.census.map(|census| census.finish(&versions, &self.contexts, offset)).unwrap_or_default();
        Ok(Residual { function: eval.finish(), bytecode, census })
    }

    /// Where in the bytecode a context is.
    fn position(&self, eval: &Evaluator, context: Context) -> Option<u32> {
        self.constants.locate(&eval.builder, &self.contexts, context).map(|(_, position)| position)
    }
}

impl JoinPolicy for PartialEvaluator<'_> {}

impl<'a> Semantics<'a> for PartialEvaluator<'a> {
    fn enter(&mut self, _eval: &mut Evaluator<'a>, visit: &Visit) -> (&'a Analyzed, Context) {
        (self.activation, self.active) = (visit.point.activation, self.call_stack[visit.point.activation]);
        self.observer.enter(visit.version);
        if let Some(census) = &mut self.census {
            census.enter(visit.version);
        }
        (&self.active.generic.code, visit.point.context)
    }

    fn origin(&self, eval: &Evaluator<'a>, origin: Origin) -> Origin {
        Origin { context: eval.path.context.as_u32(), call_path: self.active.call_path, ..origin }
    }

    fn define(&mut self, eval: &mut Evaluator<'a>, inst: Value, result: AbstractValue) -> Control {
        eval.set(inst, result);
        let is_needed = result.as_constant().is_none() && self.feeds_context(inst);
        if is_needed { eval.split_pair(inst, result) } else { Control::Next }
    }

    fn split_select(&mut self, eval: &mut Evaluator<'a>, inst: Value) -> Option<Control> {
        let ([a, b, condition], builder) = (eval.operands(inst), &eval.builder);
        let is_choice = a != b && builder.is_static(a) && builder.is_static(b) && builder.truth(condition).is_none();
        (is_choice && self.feeds_context(inst)).then(|| eval.split_choice(inst, [a, b], condition))
    }

    fn load(&mut self, eval: &mut Evaluator<'a>, access: Access, address: AbstractValue) -> AbstractValue {
        self.constants.load(eval, access, address)
    }

    fn call(&mut self, eval: &mut Evaluator<'a>, inst: Value, call: Call) -> Control {
        self.evaluate_call(eval, inst, call)
    }

    fn intrinsic(&mut self, eval: &mut Evaluator<'a>, inst: Value, intrinsic: Intrinsic) -> Attempt<Control> {
        self.evaluate_intrinsic(eval, inst, intrinsic)
    }

    fn arrive(&mut self, eval: &mut Evaluator<'a>, block: Block, values: Vec<AbstractValue>) -> Control {
        self.arrive_in(eval, self.activation, block, values)
    }

    fn return_with(&mut self, eval: &mut Evaluator<'a>, results: &[AbstractValue]) -> Control {
        let Some(caller) = self.active.caller else { return eval.end_path(TerminatorKind::Return, results) };
        self.end_activation(eval);
        self.arrive_in(eval, caller.activation, caller.block, [eval.callers(), results].concat())
    }

    fn observe_inst(&mut self, eval: &mut Evaluator<'a>, inst: Value, control: Control) {
        if matches!(eval.input()[inst].op, Op::Load(access) | Op::Store(access) if access.class == AliasClass::Any) {
            frames::observe_access(&mut self.observer, eval, self.active.generic, inst);
        }
        if let Some(census) = &mut self.census {
            census.count_inst(eval, self.active.generic, &self.constants, inst, control);
        }
    }

    fn observe_branch(&mut self, eval: &mut Evaluator<'a>, terminator: &Terminator, edge: Option<usize>) {
        if edge.is_none() && matches!(terminator.kind, TerminatorKind::Switch(_)) {
            self.observer.remark_on_choice(eval, self.active.generic, eval.get(terminator.args[0]));
        }
        if let Some(census) = &mut self.census {
            census.count_branch(eval, self.active.generic, terminator, edge);
        }
    }
}
