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

use super::inline_policy::{MAX_PROFILED_DEPTH, WhileSpecializing};
use super::templates::SharedCallees;
use super::{Approach, Compiled, Compiler, Keep, Listing, PgoPlan, ProfileInfo, Strategy, Survey};
use crate::config::{Limit, Limits, Mechanism, Meter, Promise};
use crate::diagnostics::{Attempt, Fallback};
use crate::emit::{Role, Sizes, TemplateCalls, emit};
use crate::intrinsics::{Argument, Intrinsic, Intrinsics, Request};
use crate::ir::{Callee, Continuation, ExternName, Function, Loops, Op, Origin, lift, verify};
use crate::opt::Pass::*;
use crate::opt::{self, Counters, HotCalls, Interpreter, Outlined, Pass, Scope};
use crate::specialize;
use crate::specialize::census::Census;
use crate::specialize::{
    Compilation, ContextSource, Dependency, FoldedLoad, Generic, Generics, Profiling, Residual, Setup,
};
use crate::wasm::Body;
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;
use std::sync::Arc;

/// The most steps for an interpreter on unrequested bytecode. What takes more would be too large to inline.
const MAX_SPECULATION_STEPS: u64 = 200_000;

/// A function as the partial evaluator takes it.
pub fn generic(index: u32, compilation: &mut Compilation) -> Attempt<Generic> {
    Pipeline::lift(index, compilation)?.prepare(index)
}

/// The same with the address of its bytecode as a parameter, if it is an interpreter that can be given one.
pub fn interpreter(index: u32, slot: u32, compilation: &mut Compilation) -> Attempt<Option<(Interpreter, Generic)>> {
    let mut pipeline = Pipeline::lift(index, compilation)?;
    let found = pipeline.apply("expose-bytecode", |function| Interpreter::expose_bytecode(function, index, slot))?;
    let Some(interpreter) = found else { return Ok(None) };
    pipeline.clean_up()?;
    Ok(Some((interpreter, pipeline.prepare(index)?)))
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
    let (mut pipeline, profiling, census) =
        with_calls_inlined(compiler, request, strategy, approach, MAX_PROFILED_DEPTH, compilation)?;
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
    let is_hot = matches!(strategy, Strategy::Guided(plan, number) if plan.is_hot(number));
    for (number, Outlined { template, constants }) in (0..).zip(pipeline.outline(is_hot)?) {
        callees.add(ExternName::Template(number), compiler.templates.outlined(compiler, template)?, constants);
    }
    pipeline.shrink()?;
    let role = Role::Typed(compiler.module.type_index(request.function));
    let body = pipeline.emit(role, &callees.calls, survey.as_mut().map(|survey| &mut survey.sizes))?;
    let listing = (compiler.keep != Keep::Nothing).then_some(Listing { function: pipeline.function, survey });
    Ok(Compiled { body, shared: callees.templates, loop_depth, profiling, listing })
}

/// The code of the request with this number in the plan, to be inlined. Inlined calls nest in it to `depth`.
pub fn inlinee(
    compiler: &Compiler,
    request: &Request,
    plan: &PgoPlan,
    number: usize,
    depth: usize,
    compilation: &mut Compilation,
) -> Attempt<Function> {
    let strategy = Strategy::Guided(plan, number);
    Ok(with_calls_inlined(compiler, request, strategy, Approach::Heuristic, depth, compilation)?.0.function)
}

/// The code of a request with no profile, to be inlined where the guest expects it.
pub fn expected_inlinee(compiler: &Compiler, request: &Request, compilation: &mut Compilation) -> Attempt<Function> {
    Ok(with_calls_inlined(compiler, request, Strategy::Static, Approach::Heuristic, 0, compilation)?.0.function)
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

/// A request, up to where it can be inlined: its frames are not yet promoted, and no block is copied. The last caller
/// does both, for all the code together. Inlined calls nest in it to `depth`.
fn with_calls_inlined<'c, 'a>(
    compiler: &Compiler,
    request: &Request,
    strategy: Strategy,
    approach: Approach,
    depth: usize,
    compilation: &'c mut Compilation<'a>,
) -> Attempt<(Pipeline<'c, 'a>, ProfileInfo, Census)> {
    let module = compiler.module;
    let profiling = match strategy {
        Strategy::Static => Profiling::Off,
        Strategy::Instrumented(_) => Profiling::Recording,
        Strategy::Guided(plan, number) => plan.profile_of(module, number).map_or(Profiling::Off, Profiling::Guided),
    };
    let Residual { function, bytecode, census } = residual(compiler, request, profiling, approach, compilation)?;
    let (mut pipeline, positions) = (Pipeline::from_residual(function, compilation)?, &bytecode.positions[..]);

    // Probes and profiles name their sites by origins, so both go in before any pass copies or moves code.
    let mut sites = Vec::new();
    match (strategy, profiling) {
        (Strategy::Instrumented(counters), _) => {
            // Only a recorder samples bytecode.
            let interpreters =
                if let Counters::Recorder(_) = counters { &compiler.interpreters().all[..] } else { &[] };
            sites = pipeline.apply("instrument", |it| opt::instrument(it, positions, module, interpreters))?;
            pipeline.narrow_call_effects(compiler)?;
        }
        (Strategy::Guided(plan, _), Profiling::Guided(profile)) => {
            pipeline.apply("apply-profile", |it| opt::apply_profile(it, profile, positions))?;
            pipeline.narrow_call_effects(compiler)?;
            pipeline.optimize()?;
            if let Some(depth) = depth.checked_sub(1) {
                pipeline.inline(plan.inliner(compiler, profile, positions, depth))?;
            }
        }
        _ => pipeline.use_expected_callees(compiler, request, depth)?,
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
        pipeline.run_all(&[SymbolicBases, ResidualFields, ColdMarks, LoopEntries])?;
        Ok(pipeline)
    }

    fn prepare(mut self, index: u32) -> Attempt<Generic> {
        self.run_if(self.uses(Mechanism::SlowPaths), RareEdges)?;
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

    fn inline(&mut self, body: impl FnMut(&Function, Callee, Origin) -> Option<Arc<Function>>) -> Attempt<()> {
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

    /// `is_hot` says that a profile has marked the function's rare edges.
    fn outline(&mut self, is_hot: bool) -> Attempt<Vec<Outlined>> {
        let module = self.compilation.module;
        if !self.uses(Mechanism::Sharing) {
            return Ok(Vec::new());
        }
        // A profile, or a guest that marks its slow paths, knows better than any estimate.
        let has_marks = module.imported_intrinsics().contains(Intrinsic::Cold);
        let scope = match (is_hot, has_marks) {
            (true, _) => Scope::ColdByProfile,
            (false, true) => Scope::Cold,
            (false, false) => Scope::Anywhere,
        };
        self.apply("outline", |function| opt::outline(function, module.first_scratch_global(), scope))
    }

    fn shrink(&mut self) -> Attempt<()> {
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
