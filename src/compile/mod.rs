//! The compiler: from a request to relocatable Wasm. Builds ahead of time and tiering hosts both call [`Compiler`].
//!
//! This file decides what to try for a request, and keeps its failure its own. `pipeline.rs` has the passes of each
//! try.

mod baseline;
mod callees;
pub mod inline_policy;
mod inlinees;
mod pgo;
mod pipeline;
mod share;
mod templates;
mod unrequested;

pub use callees::KnownCallees;
pub use pgo::PgoPlan;
pub use share::fill_templates;

use crate::config::{Config, Limit, Mechanism};
use crate::diagnostics::{Attempt, Fallback, contained};
use crate::emit::Sizes;
use crate::intrinsics::Request;
use crate::ir::{Block, Effects, Function, Origin, Terminator, TerminatorKind, ValType};
use crate::opt::Counters;
use crate::profile::{FunctionProfile, Site};
use crate::specialize::census::Census;
use crate::specialize::{Compilation, Generic, Generics, Log, ModRef};
use crate::wasm::{Body, Image, Module};
use baseline::Baselines;
use rustc_hash::FxHashSet;
use std::sync::OnceLock;
use templates::{Template, Templates};
use unrequested::Interpreters;

/// Compiles the requests of one module, from any number of threads.
pub struct Compiler<'a> {
    pub module: &'a Module<'a>,
    pub image: Option<&'a Image>,
    pub config: &'a Config,
    pub callees: KnownCallees<'a>,
    /// What it says of the handlers guides every request.
    pub plan: Option<&'a PgoPlan<'a>>,
    pub baselines: Baselines,
    keep: Keep,
    generics: Vec<OnceLock<Attempt<Box<Generic>>>>,
    mod_ref: ModRef<'a>,
    interpreters: OnceLock<Interpreters>,
    templates: Templates,
}

/// What to keep of each function beside its code. It does not change the code.
#[derive(Clone, Copy, PartialEq)]
pub enum Keep {
    Nothing,
    Ir,
    /// The IR and its [`Survey`].
    Survey,
}

/// How a request is compiled, and what it has to do with profiles.
#[derive(Clone, Copy)]
pub enum Strategy<'a> {
    /// From stencils if that can be done, and else as for `Static`.
    Baseline,
    Static,
    /// It gets probes, which count there.
    Instrumented(Counters),
    /// It is the request with this number in that plan.
    Guided(&'a PgoPlan<'a>, usize),
}

/// How far the evaluator goes beyond the guest's annotations.
#[derive(Clone, Copy, PartialEq)]
enum Approach {
    /// It inlines calls, and infers contexts where there are no annotations.
    Heuristic,
    Literal,
}

/// All that came of one request.
pub struct Unit {
    pub result: Attempt<Compiled>,
    pub log: Log,
    pub steps: u64,
}

pub struct Compiled {
    pub body: Body,
    /// The templates that it calls, which other requests may have too; once those are filled, the functions.
    pub shared: Vec<Template>,
    /// How deeply its likely paths nest loops.
    pub loop_depth: u32,
    pub profiling: ProfileInfo,
    /// Whether the baseline compiler made it.
    pub is_baseline: bool,
    pub listing: Option<Listing>,
}

impl From<Body> for Compiled {
    fn from(body: Body) -> Self {
        Self {
            body,
            shared: Vec::new(),
            loop_depth: 0,
            profiling: ProfileInfo::default(),
            is_baseline: false,
            listing: None,
        }
    }
}

/// What ties a function to a profile.
#[derive(Default)]
pub struct ProfileInfo {
    /// The sites that got probes, by number.
    pub sites: Vec<Site>,
    /// Which of the request's buffers holds the bytecode, and how many bytecodes were reached.
    pub buffer: Option<usize>,
    pub bytecodes: usize,
    /// Whether it went by a profile, as the copies that are inlined elsewhere do.
    pub is_guided: bool,
}

/// What [`Keep`] asked for.
pub struct Listing {
    /// As it was emitted.
    pub function: Function,
    pub survey: Option<Survey>,
}

/// What became of the generic code's instructions.
pub struct Survey {
    pub census: Census,
    /// The origins of the instructions and branches that optimization left.
    pub left: FxHashSet<Origin>,
    pub sizes: Sizes,
}

impl<'a> Compiler<'a> {
    pub fn new(module: &'a Module<'a>, image: Option<&'a Image>, config: &'a Config) -> Self {
        let generics = (0..module.function_count()).map(|_| OnceLock::new()).collect();
        let (callees, interpreters, templates) = Default::default();
        let mod_ref = ModRef::new(module, config);
        Self {
            module,
            image,
            config,
            callees,
            plan: None,
            keep: Keep::Nothing,
            generics,
            mod_ref,
            interpreters,
            templates,
            baselines: Baselines::new(module),
        }
    }

    pub fn keeping(self, keep: Keep) -> Self {
        Self { keep, ..self }
    }

    pub fn calling(self, callees: KnownCallees<'a>) -> Self {
        Self { callees, ..self }
    }

    pub fn guided_by(self, plan: Option<&'a PgoPlan<'a>>) -> Self {
        Self { plan, ..self }
    }

    /// Never fails or panics: whatever goes wrong is in the unit's result.
    pub fn compile(&self, request: &Request, strategy: Strategy) -> Unit {
        match strategy {
            Strategy::Baseline => self.with_baseline(request, || self.without_profile(request, Strategy::Static)),
            Strategy::Guided(plan, number) if plan.has_counts(number) => self.with_profile(request, strategy),
            Strategy::Guided(..) => self.without_profile(request, Strategy::Static),
            _ => self.without_profile(request, strategy),
        }
    }

    /// What the baseline compiler cannot handle gets the partial evaluator's code, which `full` gives. Only a fault of
    /// rufus earns a warning.
    pub fn with_baseline(&self, request: &Request, full: impl FnOnce() -> Unit) -> Unit {
        let unit = self.baselines.compile(self, request, None);
        let Err(fallback) = unit.result else { return unit };
        let (mut full, mut warning) = (full(), fallback.cause());
        warning.reason = format!("did without the baseline compiler: {}", warning.reason);
        if fallback.is_internal() {
            full.log.warnings.push(warning);
        } else {
            full.log.notes.push(warning.reason);
        }
        full
    }

    /// If the profile makes the request fail, it does without.
    fn with_profile(&self, request: &Request, strategy: Strategy) -> Unit {
        let unit = self.attempt(request, strategy, Approach::Heuristic, 0);
        let Err(fallback) = &unit.result else { return unit };
        let (mut plain, mut warning) = (self.without_profile(request, Strategy::Static), fallback.cause());
        warning.reason = format!("did without the profile, because with it: {}", warning.reason);
        plain.log.warnings.extend(plain.result.is_ok().then_some(warning));
        plain
    }

    /// If the heuristics make the request fail, it does without.
    fn without_profile(&self, request: &Request, strategy: Strategy) -> Unit {
        let first = self.attempt(request, strategy, Approach::Heuristic, 0);
        if !(first.log.used_heuristics && first.result.as_ref().is_err_and(|fallback| !fallback.fatal)) {
            return first;
        }
        // Both attempts count toward the limit, but the second has at least a quarter of it.
        let spent = first.steps.min(self.config.limits[Limit::Steps] / 4 * 3);
        let mut second = self.attempt(request, strategy, Approach::Literal, spent);
        if let (Ok(_), Err(mut fallback)) = (&second.result, first.result) {
            fallback.warning.reason =
                format!("inlined no calls and inferred no contexts, because with those it {}", fallback.warning.reason);
            second.log.warnings.push(fallback.warning);
        }
        second.log.dependencies.extend(first.log.dependencies);
        second
    }

    fn attempt(&self, request: &Request, strategy: Strategy, approach: Approach, spent: u64) -> Unit {
        let mut compilation = self.begin();
        compilation.meter.add(spent as usize);
        let result = contained(|| pipeline::request(self, request, strategy, approach, &mut compilation));
        Unit { result, steps: compilation.meter.steps(), log: compilation.log }
    }

    /// A function of the runtime, optimized by its record in the plan.
    pub fn optimize_runtime(&self, plan: &PgoPlan, function: u32) -> Attempt<Body> {
        let profile = plan.profile_of_runtime(self.module, function).ok_or_else(|| Fallback::internal("no record"))?;
        contained(|| pipeline::runtime(self, plan, function, profile, &mut self.begin()))
    }

    /// The self-test: a function with no intrinsics goes through lift, optimize and emit.
    pub fn rebuild(&self, function: u32) -> Attempt<Body> {
        contained(|| pipeline::rebuild(self, function, &mut self.begin()))
    }

    /// What a function with no parameters always returns, if that is an i32. Specializing it sees through however it
    /// was compiled.
    pub fn constant_result(&self, function: u32) -> Option<u32> {
        let signature = self.module.function_type(function);
        (signature.params().is_empty() && signature.results() == [ValType::I32]).then_some(())?;
        let request = Request::new(function, Vec::new());
        let function = contained(|| pipeline::unoptimized(self, &request, &mut self.begin())).ok()?;
        let Terminator { kind: TerminatorKind::Return, args, .. } = &function[Block::ENTRY].terminator else {
            return None;
        };
        function.as_constant(args[0]).map(|bits| bits as u32)
    }

    fn begin(&self) -> Compilation<'a> {
        Compilation::new(self.module, self.config)
    }

    fn profile_of_handlers(&self, generic: u32) -> Option<FunctionProfile<'a>> {
        self.plan.filter(|_| self.config.uses(Mechanism::Handlers))?.profile_of_handlers(self.module, generic)
    }

    fn interpreters(&self) -> &Interpreters {
        self.interpreters.get_or_init(|| Interpreters::find(self.module, self.config))
    }
}

impl Generics for Compiler<'_> {
    fn generic(&self, function: u32) -> Attempt<&Generic> {
        let analyze =
            || pipeline::generic(function, self.profile_of_handlers(function), &mut self.begin()).map(Box::new);
        self.generics[function as usize].get_or_init(analyze).as_deref().map_err(Clone::clone)
    }

    fn effects(&self, function: u32) -> Effects {
        self.mod_ref.effects(function, |callee| contained(|| pipeline::callee(callee, &mut self.begin())))
    }
}

#[cfg(all(test, feature = "host"))]
mod tests {
    use super::*;
    use crate::intrinsics::Argument;

    #[test]
    fn a_panic_makes_only_its_own_request_fall_back() {
        let text = r#"(module (import "rufus" "const.memory" (func $const (param i32 i32) (result i32))) (memory 1)
            (func (param i32) (result i32) (i32.load8_u (call $const (local.get 0) (i32.const 1)))))"#;
        let (wasm, config) = (wat::parse_str(text).unwrap(), Config::default());
        let module = Module::read(&wasm).unwrap();
        let image = Image::live(std::sync::Arc::new(|address, _| {
            assert_ne!(address, 13, "an unlucky address");
            Some(vec![address as u8])
        }));
        let compiler = Compiler::new(&module, Some(&image), &config).keeping(Keep::Ir);
        let compile =
            |address| compiler.compile(&Request::new(1, vec![Argument::I32(address)]), Strategy::Static).result;

        let fallback = compile(13).err().unwrap();
        assert!(!fallback.fatal && fallback.warning.reason.contains("an internal error"), "{fallback:?}");
        assert!(fallback.warning.place.contains("an unlucky address"), "{fallback:?}");
        // The same generic function, on the same thread, serves the next request.
        let function = compile(42).unwrap().listing.unwrap().function;
        assert_eq!(function.to_string(), "b0(v0: i32) -> i32:\n  return 42\n");
    }
}
