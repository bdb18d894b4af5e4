//! The stages of the pipeline: which passes each runs, and when.

use crate::compile::inline_policy::{LIKELY_PERCENT, SURE_PERCENT};
use crate::compile::inlinees::likely_callee;
use crate::compile::{Compiler, ProfileInfo, Strategy};
use crate::config::{Mechanism, Preserved};
use crate::diagnostics::{Attempt, Fallback};
use crate::emit::{Role, Sizes, TemplateCalls, emit};
use crate::intrinsics::Request;
use crate::ir::{Callee, Function, Origin, Value, lift, verify};
use crate::opt::Pass::*;
use crate::opt::{self, Filling, HotCalls, Outlined, Pass, Scope};
use crate::profile::{FunctionProfile, handlers};
use crate::specialize::{BytecodeMap, Compilation, Dependency, Generic, Generics};
use crate::wasm::Body;
use std::collections::BTreeSet;
use std::sync::Arc;

/// A function on its way through the passes. If the configuration says so, it is verified after each.
pub struct Pipeline<'c, 'a> {
    pub function: Function,
    pub activations: Activations,
    pub compilation: &'c mut Compilation<'a>,
}

/// How many of the guest's activations a function has the code of. Only a whole one has one frame on the shadow stack.
#[derive(Clone, Copy, PartialEq)]
pub enum Activations {
    One,
    /// After inlining.
    Several,
    /// In a continuation.
    Part,
}

impl<'c, 'a> Pipeline<'c, 'a> {
    pub fn new(function: Function, compilation: &'c mut Compilation<'a>) -> Attempt<Self> {
        let mut pipeline = Self { function, activations: Activations::One, compilation };
        pipeline.apply("construction", Function::renumber_rpo)?;
        Ok(pipeline)
    }

    pub fn lift(index: u32, compilation: &'c mut Compilation<'a>) -> Attempt<Self> {
        let mut pipeline = Self::new(lift(compilation.module, index, &mut compilation.meter)?, compilation)?;
        pipeline.clean_up()?;
        Ok(pipeline)
    }

    /// Takes out what only the partial evaluator puts in, and makes the loops natural ones.
    pub fn from_residual(function: Function, compilation: &'c mut Compilation<'a>) -> Attempt<Self> {
        let mut pipeline = Self::new(function, compilation)?;
        pipeline.clean_up()?;
        if pipeline.run_if(pipeline.uses(Mechanism::Unrolling), Unroll)? {
            pipeline.clean_up()?;
        }
        pipeline.run_all(&[SymbolicBases, ResidualFields, ColdMarks, LoopEntries])?;
        Ok(pipeline)
    }

    pub fn prepare(mut self, index: u32, handlers: Option<FunctionProfile>) -> Attempt<Generic> {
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

    pub fn clean_up(&mut self) -> Attempt<()> {
        self.run_all(&[TrivialParams, DeadCode])?;
        if self.run(SimplifyCfg)? {
            self.run(DeadCode)?;
        }
        Ok(())
    }

    pub fn narrow_call_effects(&mut self, compiler: &Compiler) -> Attempt<()> {
        opt::narrow_call_effects(&mut self.function, self.compilation, |callee| compiler.effects(callee));
        self.verify("call-effects")
    }

    /// Runs one of the passes of `opt/rewrite.rs`, which leave much to clean up.
    pub fn rewrite(&mut self, pass: Pass) -> Attempt<()> {
        self.run(pass)?;
        self.clean_up()
    }

    /// With no profile: promotes the calls whose callees the guest expects, and unless `depth` is 0, inlines them.
    pub fn use_expected_callees(&mut self, compiler: &Compiler, request: &Request, depth: usize) -> Attempt<()> {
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
    pub fn use_likely_callees(&mut self, compiler: &Compiler, request: &Request, map: &BytecodeMap) -> Attempt<()> {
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
    pub fn keep_fast_path(&mut self, whole: Callee) -> Attempt<()> {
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

    pub fn inline(&mut self, body: impl FnMut(&Function, Callee, Value) -> Option<Arc<Function>>) -> Attempt<()> {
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
            Strategy::Static => self.activations == Activations::Several || opt::objects_repay_exits(&self.function),
            Strategy::Instrumented(_) | Strategy::Baseline => false,
        }
    }

    /// Promotes frames and copies blocks, as far as the request has use for that, and optimizes what is left.
    pub fn promote(&mut self, strategy: Strategy, profiling: &ProfileInfo) -> Attempt<()> {
        if self.uses(Mechanism::SideExits) && self.wants_side_exits(strategy) {
            if self.run_if(profiling.is_guided && self.uses(Mechanism::FallbackLoops), FallbackLoops)? {
                self.clean_up()?;
            }
            self.rewrite(VersionWithExits)?;
            if self.run(ImpliedGuards)? {
                self.clean_up()?;
            }
            let moves_stores =
                self.uses(Mechanism::PrivateFrames) && self.compilation.config.preserves == Preserved::default();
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
    pub fn optimize(&mut self) -> Attempt<()> {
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

    pub fn outline(&mut self, scope: Scope, filling: Filling) -> Attempt<Vec<Outlined>> {
        let (scratch, is_wanted) = (self.compilation.module.first_scratch_global(), self.uses(Mechanism::Sharing));
        self.apply(
            "outline",
            |function| if is_wanted { opt::outline(function, scratch, scope, filling) } else { Vec::new() },
        )
    }

    pub fn shrink(&mut self) -> Attempt<()> {
        self.run_all(&[LowerSwitches, ShareOffsets])?;
        self.run_if(self.uses(Mechanism::Sharing), SinkTails)?;
        // Tails that differ only in their addresses would now differ in their instructions, so this comes last.
        if self.run_if(self.folds_addresses(), AddressModes)? {
            self.run_all(&[DeadCode, ShareOffsets])?;
        }
        Ok(())
    }

    pub fn folds_addresses(&self) -> bool {
        let Compilation { module, config, .. } = *self.compilation;
        let is_c = module.stack_pointer().is_some() && !config.preserves.low_memory;
        is_c && self.uses(Mechanism::AddressModes)
    }

    pub fn emit(&mut self, role: Role, calls: &TemplateCalls, sizes: Option<&mut Sizes>) -> Attempt<Body> {
        emit(&self.function, role, calls, self.compilation.config, &mut self.compilation.meter, sizes)
    }

    pub fn emit_shared(mut self, role: Role) -> Attempt<Body> {
        self.shrink()?;
        self.emit(role, &TemplateCalls::default(), None)
    }

    fn uses(&self, mechanism: Mechanism) -> bool {
        self.compilation.config.uses(mechanism)
    }

    pub fn run(&mut self, pass: Pass) -> Attempt<bool> {
        let changed = pass.run(&mut self.function, self.compilation)?;
        self.verify(pass.name()).map(|()| changed)
    }

    fn run_if(&mut self, wanted: bool, pass: Pass) -> Attempt<bool> {
        if wanted { self.run(pass) } else { Ok(false) }
    }

    pub fn run_all(&mut self, passes: &[Pass]) -> Attempt<()> {
        passes.iter().try_for_each(|&pass| self.run(pass).map(drop))
    }

    /// Runs a pass that takes more than the function.
    pub fn apply<T>(&mut self, name: &str, pass: impl FnOnce(&mut Function) -> T) -> Attempt<T> {
        self.try_apply(name, |function| Ok(pass(function)))
    }

    pub fn try_apply<T>(&mut self, name: &str, pass: impl FnOnce(&mut Function) -> Attempt<T>) -> Attempt<T> {
        let result = pass(&mut self.function)?;
        self.verify(name).map(|()| result)
    }

    fn verify(&self, after: &str) -> Attempt<()> {
        let verdict =
            if self.compilation.config.verify { verify(&self.function, self.compilation.module) } else { Ok(()) };
        verdict.map_err(|error| Fallback::internal(format_args!("after {after}: {error:#}")))
    }
}
