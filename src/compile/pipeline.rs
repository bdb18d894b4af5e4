//! The order of all passes.
//!
//! A request goes through these stages, each a method of [`Pipeline`]:
//!
//! ```text
//! generic function:  lift → clean_up → prepare
//! request:           specialize → probes, profile or expected callees → optimize → inline hot calls
//!                      → promote frames and version blocks, with side exits if they pay → remove objects → optimize
//!                      → lower guards → outline → shrink → emit
//! ```
//!
//! The functions of this file put the stages together for each kind of code that rufus makes.

use super::inline_policy::{LIKELY_PERCENT, MAX_PROFILED_DEPTH, SURE_PERCENT, WhileSpecializing};
use super::inlinees::{Caller, likely_callee};
use super::templates::SharedCallees;
use super::{Approach, Compiled, Compiler, Keep, Listing, PgoPlan, ProfileInfo, Strategy, Survey};
use crate::config::{Limit, Limits, Mechanism, Meter, Preserved, Promise};
use crate::diagnostics::{Attempt, Fallback};
use crate::emit::{Role, Sizes, TemplateCalls, emit};
use crate::intrinsics::{Argument, Intrinsics, Request};
use crate::ir::{Callee, Continuation, ExternName, Function, Loops, Op, Origin, Value, lift, verify};
use crate::opt::Pass::*;
use crate::opt::{self, Counters, HotCalls, Interpreter, Outlined, Pass, Scope};
use crate::profile::{FunctionProfile, handlers};
use crate::specialize;
use crate::specialize::census::Census;
use crate::specialize::{
    BytecodeMap, Compilation, ContextSource, Dependency, FoldedLoad, Generic, Generics, Profiling, Residual, Setup,
};
use crate::wasm::{Added, Body, Module};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;
use std::sync::Arc;

/// The most steps for an interpreter on unrequested bytecode. What takes more would be too large to inline.
const MAX_SPECULATION_STEPS: u64 = 200_000;

/// A function as the partial evaluator takes it.
pub fn generic(index: u32, handlers: Option<FunctionProfile>, compilation: &mut Compilation) -> Attempt<Generic> {
    Pipeline::lift(index, compilation)?.prepare(index, handlers)
}

/// The same with the address of its bytecode as a parameter, if it is an interpreter that can be given one.
pub fn interpreter(index: u32, slot: u32, compilation: &mut Compilation) -> Attempt<Option<(Interpreter, Generic)>> {
    let mut pipeline = Pipeline::lift(index, compilation)?;
    let found = pipeline.apply("expose-bytecode", |function| Interpreter::expose_bytecode(function, index, slot))?;
    let Some(interpreter) = found else { return Ok(None) };
    pipeline.clean_up()?;
    Ok(Some((interpreter, pipeline.prepare(index, None)?)))
}

/// A function as mod/ref analysis takes it.
pub fn callee(index: u32, compilation: &mut Compilation) -> Attempt<Function> {
    let mut pipeline = Pipeline::lift(index, compilation)?;
    pipeline.run(Fields)?;
    Ok(pipeline.function)
}

/// A request's function.
pub(super) fn request(
    compiler: &Compiler,
    request: &Request,
    strategy: Strategy,
    approach: Approach,
    compilation: &mut Compilation,
) -> Attempt<Compiled> {
    let feedback = Feedback::of(strategy, compiler.module);
    let (mut pipeline, profiling, census) =
        with_calls_inlined(compiler, request, feedback, approach, MAX_PROFILED_DEPTH, compilation)?;
    pipeline.promote(strategy, &profiling)?;
    pipeline.run_all(&[DropDiscards, LowerGuards])?;
    let loop_depth = loop_depth(&pipeline.function);
    let mut survey = (compiler.keep == Keep::Survey).then(|| Survey {
        census,
        left: origins(&pipeline.function),
        sizes: Sizes::default(),
    });

    let mut callees = SharedCallees::default();
    for continuation in continuations(&pipeline.function) {
        let template = compiler.templates.continuation(compiler, continuation, &mut pipeline.compilation.log)?;
        callees.add(ExternName::Continuation(continuation), template, Vec::new());
    }
    let scope = outlining_scope(compiler, strategy);
    for (number, Outlined { template, constants }) in (0..).zip(pipeline.outline(scope)?) {
        callees.add(ExternName::Template(number), compiler.templates.outlined(compiler, template)?, constants);
    }
    pipeline.shrink()?;
    let role = Role::Typed(compiler.module.type_index(request.function));
    let body = pipeline.emit(role, &callees.calls, survey.as_mut().map(|survey| &mut survey.sizes))?;
    let listing = (compiler.keep != Keep::Nothing).then_some(Listing { function: pipeline.function, survey });
    Ok(Compiled { body, shared: callees.templates, loop_depth, profiling, listing })
}

/// The code of a request that has this slot in the table, to be inlined. Inlined calls nest in it to `depth`.
pub fn inlinee(
    compiler: &Compiler,
    request: &Request,
    plan: &PgoPlan,
    profile: FunctionProfile,
    (slot, depth): (u32, usize),
    compilation: &mut Compilation,
) -> Attempt<Function> {
    let feedback = Feedback::Guided(plan, profile);
    let (mut pipeline, ..) = with_calls_inlined(compiler, request, feedback, Approach::Heuristic, depth, compilation)?;
    let signature = compiler.module.function_type(request.function).clone();
    let whole = pipeline.function.declare(ExternName::Added(Added::Specialized(slot)), signature);
    pipeline.keep_fast_path(whole)?;
    Ok(pipeline.function)
}

/// A function of the runtime, optimized by its profile.
pub fn runtime(
    compiler: &Compiler,
    plan: &PgoPlan,
    index: u32,
    profile: FunctionProfile,
    compilation: &mut Compilation,
) -> Attempt<Body> {
    let mut pipeline = runtime_with_calls_inlined(compiler, plan, index, profile, MAX_PROFILED_DEPTH, compilation)?;
    pipeline.optimize()?;
    pipeline.shrink()?;
    pipeline.emit(Role::Typed(compiler.module.type_index(index)), &TemplateCalls::default(), None)
}

/// The same, to be inlined. Inlined calls nest in it to `depth`.
pub fn runtime_inlinee(
    compiler: &Compiler,
    plan: &PgoPlan,
    index: u32,
    profile: FunctionProfile,
    depth: usize,
    compilation: &mut Compilation,
) -> Attempt<Function> {
    let mut pipeline = runtime_with_calls_inlined(compiler, plan, index, profile, depth, compilation)?;
    pipeline.keep_fast_path(Callee::Direct(index))?;
    Ok(pipeline.function)
}

fn runtime_with_calls_inlined<'c, 'a>(
    compiler: &Compiler,
    plan: &PgoPlan,
    index: u32,
    profile: FunctionProfile,
    depth: usize,
    compilation: &'c mut Compilation<'a>,
) -> Attempt<Pipeline<'c, 'a>> {
    let (mut pipeline, positions) = (Pipeline::lift(index, compilation)?, &[Some(0)][..]);
    pipeline.run(RareEdges)?;
    let direct_calls = pipeline.apply("apply-profile", |it| opt::apply_profile(it, profile, positions))?;
    if let Some(depth) = depth.checked_sub(1) {
        let caller = Caller { compiler, plan, profile, positions, direct_calls, generic: None, depth };
        pipeline.inline(caller.inliner(&pipeline.function))?;
    }
    pipeline.rewrite(Simplify)?;
    Ok(pipeline)
}

/// The code of a request with no profile, to be inlined where the guest expects it.
pub fn expected_inlinee(compiler: &Compiler, request: &Request, compilation: &mut Compilation) -> Attempt<Function> {
    Ok(with_calls_inlined(compiler, request, Feedback::None, Approach::Heuristic, 0, compilation)?.0.function)
}

/// A request's function just after specialization, to look at.
pub fn unoptimized(compiler: &Compiler, request: &Request, compilation: &mut Compilation) -> Attempt<Function> {
    let residual = residual(compiler, request, Profiling::Off, Approach::Heuristic, compilation)?;
    Ok(Pipeline::from_residual(residual.function, compilation)?.function)
}

/// A function that does what an interpreter does, and does it quickly if the bytecode starts with these bytes.
pub fn speculation(
    compiler: &Compiler,
    interpreter: &Interpreter,
    generic: &Generic,
    bytes: &[u8],
    compilation: &mut Compilation,
) -> Attempt<Function> {
    let mut limits = Limits::default();
    limits[Limit::Steps] = MAX_SPECULATION_STEPS;
    compilation.meter = Meter::new(&limits);
    let params = compiler.module.function_type(interpreter.function).params();
    let arguments = params.iter().map(|_| Argument::Runtime).chain([Argument::Buffer(bytes.to_vec())]);
    let setup = Setup { folded_loads: FoldedLoad::Marked, takes_census: false, ..literal_setup(compiler) };
    let request = Request::new(interpreter.function, arguments.collect());
    let residual = specialize::specialize(generic, &request, setup, compilation)?;
    if let Some(warning) = compilation.log.warnings.pop() {
        return Err(Fallback::because(warning.reason));
    }

    let mut pipeline = Pipeline::new(residual.function, compilation)?;
    pipeline.clean_up()?;
    pipeline.run_all(&[ResidualFields, ColdMarks, RareCalls])?;
    pipeline.optimize()?;
    pipeline.try_apply("guard-bytecode", |function| opt::guard_bytecode(function, interpreter, bytes))?;
    Ok(pipeline.function)
}

/// The generic code that a side exit leads to.
pub fn continuation(compiler: &Compiler, continuation: Continuation, compilation: &mut Compilation) -> Attempt<Body> {
    let function = specialize::continuation(compiler.generic(continuation.function)?, continuation, compilation)?;
    let mut pipeline = Pipeline::new(function, compilation)?;
    pipeline.activations = Activations::Part;
    pipeline.run_all(&[DropDiscards, LowerObjects])?;
    pipeline.clean_up()?;
    pipeline.optimize()?;
    pipeline.emit_shared()
}

/// A region that was outlined.
pub fn template(region: Function, compilation: &mut Compilation) -> Attempt<Body> {
    Pipeline::new(region, compilation)?.emit_shared()
}

/// A function of the input, for the self-test.
pub fn rebuild(compiler: &Compiler, index: u32, compilation: &mut Compilation) -> Attempt<Body> {
    let role = Role::Typed(compilation.module.type_index(index));
    let mut pipeline = Pipeline::lift(index, compilation)?;
    pipeline.narrow_call_effects(compiler)?;
    pipeline.rewrite(PromoteAndVersion)?;
    pipeline.optimize()?;
    pipeline.shrink()?;
    pipeline.emit(role, &TemplateCalls::default(), None)
}

/// What a [`Strategy`] comes to for one copy of a request's code.
#[derive(Clone, Copy)]
enum Feedback<'a> {
    None,
    Recording(Counters),
    Guided(&'a PgoPlan<'a>, FunctionProfile<'a>),
}

impl<'a> Feedback<'a> {
    fn of(strategy: Strategy<'a>, module: &'a Module) -> Self {
        match strategy {
            Strategy::Static => Self::None,
            Strategy::Instrumented(counters) => Self::Recording(counters),
            Strategy::Guided(plan, it) => plan.profile_of(module, it).map_or(Self::None, |it| Self::Guided(plan, it)),
        }
    }
}

/// A request, up to where it can be inlined: its frames are not yet promoted, and no block is copied. The last caller
/// does both, for all the code together. Inlined calls nest in it to `depth`.
fn with_calls_inlined<'c, 'a>(
    compiler: &Compiler,
    request: &Request,
    feedback: Feedback,
    approach: Approach,
    depth: usize,
    compilation: &'c mut Compilation<'a>,
) -> Attempt<(Pipeline<'c, 'a>, ProfileInfo, Census)> {
    let module = compiler.module;
    let profiling = match feedback {
        Feedback::None => Profiling::Off,
        Feedback::Recording(_) => Profiling::Recording,
        Feedback::Guided(_, profile) => Profiling::Guided(profile),
    };
    let Residual { function, bytecode, census } = residual(compiler, request, profiling, approach, compilation)?;
    let (mut pipeline, positions) = (Pipeline::from_residual(function, compilation)?, &bytecode.positions[..]);

    // Probes and profiles name their sites by origins, so both go in before any pass copies or moves code.
    let mut sites = Vec::new();
    match feedback {
        Feedback::Recording(counters) => {
            // Only a recorder samples bytecode.
            let interpreters =
                if let Counters::Recorder(_) = counters { &compiler.interpreters().all[..] } else { &[] };
            sites = pipeline.apply("instrument", |it| opt::instrument(it, positions, module, interpreters))?;
            pipeline.narrow_call_effects(compiler)?;
        }
        Feedback::Guided(plan, profile) => {
            let direct_calls = pipeline.apply("apply-profile", |it| opt::apply_profile(it, profile, positions))?;
            pipeline.narrow_call_effects(compiler)?;
            pipeline.optimize()?;
            if let Some(depth) = depth.checked_sub(1) {
                let generic = Some(request.function);
                let caller = Caller { compiler, plan, profile, positions, direct_calls, generic, depth };
                pipeline.inline(caller.inliner(&pipeline.function))?;
            }
        }
        Feedback::None => {
            pipeline.use_expected_callees(compiler, request, depth)?;
            pipeline.use_likely_callees(compiler, request, &bytecode)?;
        }
    }
    let is_guided = matches!(profiling, Profiling::Guided(_));
    let profiling = ProfileInfo { sites, buffer: bytecode.buffer, bytecodes: bytecode.reached, is_guided };
    Ok((pipeline, profiling, census))
}

/// Runs the partial evaluator.
fn residual(
    compiler: &Compiler,
    request: &Request,
    profiling: Profiling,
    approach: Approach,
    compilation: &mut Compilation,
) -> Attempt<Residual> {
    let (module, config, is_heuristic) = (compiler.module, compiler.config, approach == Approach::Heuristic);
    let has_bytecode = request.buffers().next().is_some() && config.trusts(Promise::Buffers);
    let is_annotated = module.intrinsics_under(request.function).meets(Intrinsics::CONTEXTS);
    let infers = is_heuristic && has_bytecode && !is_annotated && config.uses(Mechanism::ImplicitContexts);
    let contexts = if infers { ContextSource::Pointers } else { ContextSource::Annotations };
    let policy = WhileSpecializing { module, config, contexts, profiling };
    let inlining = (is_heuristic && config.uses(Mechanism::Inlining)).then_some(&policy as _);
    let setup = Setup { contexts, inlining, profiling, ..literal_setup(compiler) };
    specialize::specialize(compiler.generic(request.function)?, request, setup, compilation)
}

/// What follows the guest's annotations and no more. The other setups start from it.
fn literal_setup<'a>(compiler: &'a Compiler) -> Setup<'a> {
    Setup {
        generics: compiler,
        image: compiler.image,
        contexts: ContextSource::Annotations,
        inlining: None,
        folded_loads: if compiler.config.audits(Promise::Buffers) { FoldedLoad::Audited } else { FoldedLoad::Trusted },
        profiling: Profiling::Off,
        takes_census: compiler.keep == Keep::Survey,
    }
}

/// A function on its way through the passes. If the configuration says so, it is verified after each.
struct Pipeline<'c, 'a> {
    function: Function,
    activations: Activations,
    compilation: &'c mut Compilation<'a>,
}

/// How many of the guest's activations a function has the code of. Only a whole one has one frame on the shadow stack.
#[derive(Clone, Copy, PartialEq)]
enum Activations {
    One,
    /// After inlining.
    Several,
    /// In a continuation.
    Part,
}

impl<'c, 'a> Pipeline<'c, 'a> {
    fn new(function: Function, compilation: &'c mut Compilation<'a>) -> Attempt<Self> {
        let mut pipeline = Self { function, activations: Activations::One, compilation };
        pipeline.apply("construction", Function::renumber_rpo)?;
        Ok(pipeline)
    }

    fn lift(index: u32, compilation: &'c mut Compilation<'a>) -> Attempt<Self> {
        let mut pipeline = Self::new(lift(compilation.module, index, &mut compilation.meter)?, compilation)?;
        pipeline.clean_up()?;
        Ok(pipeline)
    }

    /// Takes out what only the partial evaluator puts in, and makes the loops natural ones.
    fn from_residual(function: Function, compilation: &'c mut Compilation<'a>) -> Attempt<Self> {
        let mut pipeline = Self::new(function, compilation)?;
        pipeline.clean_up()?;
        if pipeline.run_if(pipeline.uses(Mechanism::Unrolling), Unroll)? {
            pipeline.clean_up()?;
        }
        pipeline.run_all(&[SymbolicBases, ResidualFields, ColdMarks, LoopEntries])?;
        Ok(pipeline)
    }

    fn prepare(mut self, index: u32, handlers: Option<FunctionProfile>) -> Attempt<Generic> {
        self.run_if(self.uses(Mechanism::SlowPaths), RareEdges)?;
        if let Some(handlers) = handlers {
            self.apply("apply-handlers", |function| opt::apply_handlers(function, handlers))?;
        }
        let config = self.compilation.config;
        self.run_if(!config.cancels_counts(), LowerObjects)?;
        self.run_if(config.marks_allocations(), Allocations)?;
        self.run_all(&[AliasClasses, Fields, Rematerialize, DeadCode, ReturnBlocks])?;
        Generic::new(self.compilation.module, index, self.function, &mut self.compilation.meter)
    }

    fn clean_up(&mut self) -> Attempt<()> {
        self.run_all(&[TrivialParams, DeadCode])?;
        if self.run(SimplifyCfg)? {
            self.run(DeadCode)?;
        }
        Ok(())
    }

    fn narrow_call_effects(&mut self, compiler: &Compiler) -> Attempt<()> {
        opt::narrow_call_effects(&mut self.function, self.compilation, |callee| compiler.effects(callee));
        self.verify("call-effects")
    }

    /// Runs one of the passes of `opt/rewrite.rs`, which leave much to clean up.
    fn rewrite(&mut self, pass: Pass) -> Attempt<()> {
        self.run(pass)?;
        self.clean_up()
    }

    /// With no profile: promotes the calls whose callees the guest expects, and unless `depth` is 0, inlines them.
    fn use_expected_callees(&mut self, compiler: &Compiler, request: &Request, depth: usize) -> Attempt<()> {
        let (callees, slots) = (&compiler.callees, Vec::from_iter(opt::expected_slots(&self.function)));
        let mut dependencies: BTreeSet<_> = slots.iter().map(|&slot| Dependency::Recursion(slot)).collect();
        // Recursion is a loop too, and code is inlined only where it is hot.
        let is_recursive = slots.iter().any(|&slot| callees.holds(slot, request));
        let hot = if is_recursive || depth == 0 { HotCalls::All } else { HotCalls::InLoops };
        let target = |slot, ty| {
            dependencies.insert(Dependency::Callee(slot));
            callees.target(compiler.module, slot, ty)
        };
        let promote = |it: &mut _| opt::promote_expected_calls(it, hot, target);
        let has_promoted = self.apply("expected-calls", promote)?;
        self.narrow_call_effects(compiler)?;
        if has_promoted || depth == 0 {
            self.optimize()?;
        }
        if has_promoted && depth > 0 {
            self.inline(callees.inliner(compiler, &mut dependencies))?;
        }
        self.compilation.log.dependencies.append(&mut dependencies);
        Ok(())
    }

    /// With a profile of the handlers only: inlines the fast path of the usual callee of each call's opcode.
    fn use_likely_callees(&mut self, compiler: &Compiler, request: &Request, map: &BytecodeMap) -> Attempt<()> {
        let wanted = self.uses(Mechanism::LikelyCallees) && self.uses(Mechanism::Inlining);
        let found = compiler.plan.zip(compiler.profile_of_handlers(request.function)).filter(|_| wanted);
        let Some((plan, handlers)) = found else { return Ok(()) };
        let bytecode = map.buffer.and_then(|buffer| request.buffers().nth(buffer)).unwrap_or_default();
        let mut dependencies = BTreeSet::new();
        let guess = |origin: Origin, ty| {
            let opcode = handlers::opcode(bytecode, (*map.positions.get(origin.context as usize)?)?);
            let (target, percent) = handlers.usual_target(origin, opcode, ty).filter(|it| it.1 >= LIKELY_PERCENT)?;
            let body = likely_callee(compiler, plan, target, &mut dependencies)?;
            Some((opt::SpeculatedTarget { target, others_are_rare: percent >= SURE_PERCENT }, body))
        };
        if self.apply("likely-callees", |function| opt::inline_fast_paths(function, guess))? {
            self.clean_up()?;
        }
        self.compilation.log.dependencies.append(&mut dependencies);
        Ok(())
    }

    /// For a callee: cuts off the rare paths that can call the whole function instead.
    fn keep_fast_path(&mut self, whole: Callee) -> Attempt<()> {
        // A retry would leave the frame's declaration behind, and a tail call its promise of a flat stack.
        if !opt::declares_frame(&self.function) && !self.function.has_tail_calls() {
            let stack_pointer = self.compilation.module.stack_pointer();
            let stack_pointer = stack_pointer.filter(|_| !self.compilation.config.preserves.shadow_stack);
            self.apply("fast-path", |function| opt::keep_fast_path(function, whole, stack_pointer))?;
            self.clean_up()?;
            self.optimize()?;
        }
        Ok(())
    }

    fn inline(&mut self, body: impl FnMut(&Function, Callee, Value) -> Option<Arc<Function>>) -> Attempt<()> {
        if self.uses(Mechanism::Inlining) && self.apply("inline", |function| opt::inline_calls(function, body))? {
            self.activations = Activations::Several;
            self.clean_up()?;
        }
        Ok(())
    }

    /// Whether the function repays a general copy. With no profile, it must have work that only side exits save: the
    /// frames of inlined calls, or objects.
    fn wants_side_exits(&self, strategy: Strategy) -> bool {
        match strategy {
            Strategy::Guided(plan, number) => plan.is_very_hot(number),
            Strategy::Static => self.activations == Activations::Several || opt::has_objects(&self.function),
            Strategy::Instrumented(_) => false,
        }
    }

    /// Promotes frames and copies blocks, as far as the request has use for that, and optimizes what is left.
    fn promote(&mut self, strategy: Strategy, profiling: &ProfileInfo) -> Attempt<()> {
        if self.uses(Mechanism::SideExits) && self.wants_side_exits(strategy) {
            if self.run_if(profiling.is_guided && self.uses(Mechanism::FallbackLoops), FallbackLoops)? {
                self.clean_up()?;
            }
            self.rewrite(VersionWithExits)?;
            if self.run(ImpliedGuards)? {
                self.clean_up()?;
            }
            let moves_stores = self.uses(Mechanism::PrivateFrames) && self.compilation.config.preserves == Preserved::default();
            if self.run_if(profiling.is_guided && moves_stores, PrivateFrames)? {
                self.clean_up()?;
            }
        } else if opt::has_optional_code(&self.function)
            || opt::declares_frame(&self.function)
            || (self.uses(Mechanism::Versions) && opt::has_loop_on_tags(&self.function))
        {
            self.rewrite(PromoteAndVersion)?;
        } else if profiling.is_guided && !opt::has_objects(&self.function) {
            // It was optimized before inlining, and has not changed.
            return Ok(());
        }
        self.remove_objects()?;
        if let Strategy::Instrumented(counters) = strategy {
            let module = self.compilation.module;
            self.apply("lower-probes", |function| opt::lower_probes(function, &profiling.sites, counters, module))?;
            self.clean_up()?;
        }
        self.optimize()
    }

    /// Takes out the allocations and counts that it can, and lowers the rest.
    fn remove_objects(&mut self) -> Attempt<()> {
        for pass in [EscapeAnalysis, CancelCounts, LowerObjects] {
            if self.run(pass)? {
                self.clean_up()?;
            }
        }
        Ok(())
    }

    /// What all optimized code gets, and so where a new optimization goes as a rule.
    fn optimize(&mut self) -> Attempt<()> {
        let Compilation { module, config, .. } = *self.compilation;
        let is_unshared = module.memory(0).is_some_and(|memory| !memory.shared);
        let drops_stores = !config.preserves.stores_at_traps && is_unshared && config.uses(Mechanism::Forwarding);
        let moves_stack = self.activations == Activations::One && !config.preserves.shadow_stack;
        let changed = self.run(ThreadJumps)? | self.run_if(moves_stack, ShadowStack)?;
        if changed | self.run_if(drops_stores, DeadStores)? | self.run(FloatParams)? {
            self.function.renumber_rpo();
            self.clean_up()?;
        }
        Ok(())
    }

    fn outline(&mut self, scope: Scope) -> Attempt<Vec<Outlined>> {
        let (scratch, is_wanted) = (self.compilation.module.first_scratch_global(), self.uses(Mechanism::Sharing));
        self.apply("outline", |function| if is_wanted { opt::outline(function, scratch, scope) } else { Vec::new() })
    }

    fn shrink(&mut self) -> Attempt<()> {
        let Compilation { module, config, .. } = *self.compilation;
        let is_c = module.stack_pointer().is_some() && !config.preserves.low_memory;
        if self.run_if(is_c && self.uses(Mechanism::AddressModes), AddressModes)? {
            self.run(DeadCode)?;
        }
        self.run_all(&[LowerSwitches, ShareOffsets])?;
        self.run_if(self.uses(Mechanism::Sharing), SinkTails).map(drop)
    }

    fn emit(&mut self, role: Role, calls: &TemplateCalls, sizes: Option<&mut Sizes>) -> Attempt<Body> {
        emit(&self.function, role, calls, self.compilation.config, &mut self.compilation.meter, sizes)
    }

    fn emit_shared(mut self) -> Attempt<Body> {
        self.shrink()?;
        self.emit(Role::Template, &TemplateCalls::default(), None)
    }

    fn uses(&self, mechanism: Mechanism) -> bool {
        self.compilation.config.uses(mechanism)
    }

    fn run(&mut self, pass: Pass) -> Attempt<bool> {
        let changed = pass.run(&mut self.function, self.compilation)?;
        self.verify(pass.name()).map(|()| changed)
    }

    fn run_if(&mut self, wanted: bool, pass: Pass) -> Attempt<bool> {
        if wanted { self.run(pass) } else { Ok(false) }
    }

    fn run_all(&mut self, passes: &[Pass]) -> Attempt<()> {
        passes.iter().try_for_each(|&pass| self.run(pass).map(drop))
    }

    /// Runs a pass that takes more than the function.
    fn apply<T>(&mut self, name: &str, pass: impl FnOnce(&mut Function) -> T) -> Attempt<T> {
        self.try_apply(name, |function| Ok(pass(function)))
    }

    fn try_apply<T>(&mut self, name: &str, pass: impl FnOnce(&mut Function) -> Attempt<T>) -> Attempt<T> {
        let result = pass(&mut self.function)?;
        self.verify(name).map(|()| result)
    }

    fn verify(&self, after: &str) -> Attempt<()> {
        let verdict =
            if self.compilation.config.verify { verify(&self.function, self.compilation.module) } else { Ok(()) };
        verdict.map_err(|error| Fallback::internal(format_args!("after {after}: {error:#}")))
    }
}

/// A profile, or a guest that marks its slow paths, knows better than any estimate.
fn outlining_scope(compiler: &Compiler, strategy: Strategy) -> Scope {
    match strategy {
        Strategy::Guided(plan, number) if plan.is_hot(number) => Scope::ColdByProfile,
        _ if compiler.module.marks_slow_paths() => Scope::Cold,
        _ => Scope::Anywhere,
    }
}

/// How deeply the likely paths nest loops.
fn loop_depth(function: &Function) -> u32 {
    if !function.has_loops() {
        return 0;
    }
    let (loops, cold) = (Loops::new(function), function.cold_blocks());
    // A cycle with several entries is no natural loop, and counts all the same.
    function.blocks.keys().filter(|&block| !cold[block]).map(|block| loops.depth(block)).fold(1, u32::max)
}

/// Those that the function calls, in the order of their first calls.
fn continuations(function: &Function) -> Vec<Continuation> {
    let mut found = Vec::new();
    for inst in function.insts().filter(|_| !function.externs.is_empty()) {
        if let Op::Call(call) = function[inst].op
            && let Some(ExternName::Continuation(continuation)) = call.callee.extern_name(function)
            && !found.contains(&continuation)
        {
            found.push(continuation);
        }
    }
    found
}

/// Of the instructions and branches.
fn origins(function: &Function) -> FxHashSet<Origin> {
    let branches = function.blocks.values().map(|block| &block.terminator).filter(|it| it.edges.len() > 1);
    function.insts().map(|inst| function[inst].origin).chain(branches.map(|it| it.origin)).collect()
}
