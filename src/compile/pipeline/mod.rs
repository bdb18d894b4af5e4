//! The order of all passes.
//!
//! A request goes through these stages, each a method of [`Pipeline`]:
//!
//! ```text
//! generic function:  lift → clean_up → prepare
//! request:           specialize → probes, profile or expected callees → optimize → inline hot calls
//!                      → promote frames and version blocks, with side exits if they pay → remove objects → optimize
//!                      → lower guards → outline → shrink → emit
//!
//! stencil:           generate → outline → encode
//! ```
//!
//! The functions of this file put the stages together for each kind of code that rufus makes.

mod stages;

use self::stages::{Activations, Pipeline};
use super::inline_policy::{MAX_PROFILED_DEPTH, WhileSpecializing};
use super::inlinees::Caller;
use super::templates::SharedCallees;
use super::{Approach, Compiled, Compiler, Keep, Listing, PgoPlan, ProfileInfo, Strategy, Survey};
use crate::baseline::{Lowered, Source};
use crate::config::{Limit, Limits, Mechanism, Meter, Promise};
use crate::diagnostics::{Attempt, Fallback};
use crate::emit::{Role, Sizes, TemplateCalls};
use crate::intrinsics::{Argument, Intrinsics, Request};
use crate::ir::{Callee, Continuation, ExternName, Function, Loops, Op, Origin};
use crate::opt::Pass::*;
use crate::opt::{self, Counters, Filling, Interpreter, Outlined, Scope};
use crate::profile::FunctionProfile;
use crate::specialize;
use crate::specialize::census::Census;
use crate::specialize::{Compilation, ContextSource, FoldedLoad, Generic, Generics, Profiling, Residual, Setup};
use crate::wasm::{Added, Body, Module};
use rustc_hash::FxHashSet;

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
    if let Strategy::Guided(&PgoPlan { exit_counter: Some(counter_block), .. }, _) = strategy {
        pipeline.apply("count-exits", |function| opt::count_exits(function, counter_block))?;
    }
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
    for (number, Outlined { template, constants }) in (0..).zip(pipeline.outline(scope, Filling::ByCalls)?) {
        callees.add(ExternName::Template(number), compiler.templates.outlined(compiler, template)?, constants);
    }
    pipeline.shrink()?;
    let role = Role::Typed(compiler.module.type_index(request.function));
    let body = pipeline.emit(role, &callees.calls, survey.as_mut().map(|survey| &mut survey.sizes))?;
    let listing = (compiler.keep != Keep::Nothing).then_some(Listing { function: pipeline.function, survey });
    Ok(Compiled { body, shared: callees.templates, loop_depth, profiling, is_baseline: false, listing })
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
    pipeline.run(LowerGuards)?;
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
    pipeline.emit_shared(Role::Template)
}

/// An interpreter as the baseline compiler takes it.
pub fn baseline_source(index: u32, compilation: &mut Compilation) -> Attempt<Source> {
    let mut pipeline = Pipeline::lift(index, compilation)?;
    let Compilation { module, config, .. } = *pipeline.compilation;
    let lift = |callee| Ok(Pipeline::lift(callee, &mut Compilation::new(module, config))?.function);
    if config.uses(Mechanism::Inlining) && pipeline.apply("fuse", |function| opt::fuse(function, module, lift))? {
        pipeline.clean_up()?;
    }
    if config.uses(Mechanism::ImplicitContexts) {
        pipeline.run(DispatchContexts)?;
    }
    pipeline.run_all(&[RareEdges, LowerObjects, ContextCuts, DeadCode])?;
    let Pipeline { function, compilation: Compilation { meter, .. }, .. } = pipeline;
    Source::new(module, Generic::new(module, index, function, meter)?)
}

/// The template of one stencil.
pub fn stencil(compiler: &Compiler, template: Function, compilation: &mut Compilation) -> Attempt<Lowered> {
    let mut pipeline = Pipeline::new(template, compilation)?;
    pipeline.run(ColdMarks)?;
    pipeline.clean_up()?;
    let outlined = pipeline.outline(outlining_scope(compiler, Strategy::Baseline), Filling::Never)?;
    let shared = outlined.into_iter().map(|it| compiler.templates.of_stencil(compiler, it.template));
    let shared = shared.collect::<Attempt<_>>()?;
    pipeline.shrink()?;
    if pipeline.folds_addresses() {
        pipeline.run_all(&[Displacements, DeadCode])?;
    }
    Ok(Lowered { function: pipeline.function, shared })
}

/// A region that was outlined.
pub fn template(region: Function, compilation: &mut Compilation) -> Attempt<Body> {
    Pipeline::new(region, compilation)?.emit_shared(Role::Template)
}

/// The same with no holes.
pub fn shared(region: Function, compilation: &mut Compilation) -> Attempt<Body> {
    Pipeline::new(region, compilation)?.emit_shared(Role::Shared)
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
            Strategy::Static | Strategy::Baseline => Self::None,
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

/// A profile, or a guest that marks its slow paths, knows better than any estimate.
fn outlining_scope(compiler: &Compiler, strategy: Strategy) -> Scope {
    match strategy {
        Strategy::Guided(plan, number) if plan.is_hot(number) => Scope::ColdByProfile,
        _ if compiler.module.marks_slow_paths() => Scope::Cold,
        Strategy::Baseline => Scope::Stencil,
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
