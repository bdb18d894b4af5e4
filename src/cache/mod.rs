//! The cache of specialized functions, as the library sees it.
//!
//! A key covers this build of rufus, the whole `Config`, the module's declarations, the request and its generic
//! function. What else the work looked at is known only afterwards, so an entry lists that with a digest, which a hit
//! must match.

mod format;

use crate::compile::{Compiler, Strategy, Unit};
use crate::diagnostics::Attempt;
use crate::intrinsics::{Intrinsic, Request};
use crate::specialize::{Dependency, Generics};
use crate::util::codec::{Codec, seal, unseal};
use crate::util::digest;
use crate::wasm::Body;
use std::collections::BTreeSet;
use std::sync::OnceLock;

/// Keeps bytes under keys, between runs. It may lose or damage any entry: rufus checks what it gets back.
pub trait Cache: Sync {
    /// What was last put under this key.
    fn get(&self, key: &[u8; 32]) -> Option<Vec<u8>>;
    /// Keeps `entry` under this key, if it can.
    fn put(&self, key: &[u8; 32], entry: &[u8]);
}

pub struct Keys<'a> {
    cache: &'a dyn Cache,
    compiler: &'a Compiler<'a>,
    common: [u8; 32],
    /// Whether that covers all that a profile's inlining may look at, of which no list is kept.
    covers_plan: bool,
    functions: Vec<OnceLock<[u8; 32]>>,
}

impl<'a> Keys<'a> {
    pub fn new(cache: &'a dyn Cache, compiler: &'a Compiler<'a>) -> Self {
        let module = compiler.module;
        let globals: Vec<_> =
            (0..module.global_count()).map(|g| module.global(g)).map(|g| (g.ty, g.constant)).collect();
        let declarations: Vec<_> = module.declarations().collect();
        let build = env!("RUFUS_SOURCE_DIGEST");
        let memory: Vec<_> = (0..).map_while(|m| module.memory(m)).map(|m| (m.memory64, m.shared)).collect();
        let findings = (module.stack_pointer(), module.has_helper_that_reads_globals());
        let environment = (globals, findings, memory, declarations, compiler.image.is_some());
        let plan = compiler.plan.filter(|plan| plan.guides_handlers(module));
        let guidance = plan.map(|plan| (plan.inputs(), module.code_digest()));
        let common = digest(&(build, compiler.config, environment, guidance));
        let covers_plan = plan.is_some() && !module.imported_intrinsics().contains(Intrinsic::ConstMemory);
        Self {
            cache,
            compiler,
            common,
            covers_plan,
            functions: (0..module.function_count()).map(|_| OnceLock::new()).collect(),
        }
    }

    /// Whether the code that a request gets in this way can be kept. Of what a profile guides, only the engine's share
    /// is worth that.
    pub fn takes(&self, strategy: Strategy) -> bool {
        match strategy {
            Strategy::Static => true,
            Strategy::Guided(plan, request) => self.covers_plan && plan.is_engines(request),
            Strategy::Instrumented(_) | Strategy::Baseline => false,
        }
    }

    pub fn get(&self, request: &Request) -> Option<Unit> {
        let (state, unit): ([u8; 32], Unit) = self.load(&self.key(request))?;
        (self.state(request, &unit.log.dependencies) == state).then_some(unit)
    }

    pub fn put(&self, request: &Request, unit: &Unit) {
        self.store(&self.key(request), |out| {
            self.state(request, &unit.log.dependencies).put(out);
            unit.put(out);
        });
    }

    /// The new code of a function of the runtime: from the cache, or else from `optimize`.
    pub fn runtime(&self, function: u32, optimize: impl FnOnce() -> Attempt<Body>) -> Attempt<Body> {
        if !self.covers_plan {
            return optimize();
        }
        let key = digest(&(self.common, function));
        self.load(&key).unwrap_or_else(|| {
            let body = optimize();
            self.store(&key, |out| body.put(out));
            body
        })
    }

    /// Gives the baseline compiler of an interpreter the stencils of earlier builds, unless it has started.
    pub fn restore_stencils(&self, interpreter: u32) {
        self.compiler.baselines.restore(interpreter, || self.load(&self.stencils_key(interpreter)));
    }

    pub fn save_stencils(&self) {
        for (interpreter, stencils) in self.compiler.baselines.take_grown() {
            self.store(&self.stencils_key(interpreter), |out| stencils.put(out));
        }
    }

    fn load<T: Codec>(&self, key: &[u8; 32]) -> Option<T> {
        unseal(key, &self.cache.get(key)?)
    }

    fn store(&self, key: &[u8; 32], put: impl FnOnce(&mut Vec<u8>)) {
        self.cache.put(key, &seal(key, put));
    }

    /// No list is kept of the code and the table entries that stencils look at, so this covers them all.
    fn stencils_key(&self, interpreter: u32) -> [u8; 32] {
        let module = self.compiler.module;
        let table = Vec::from_iter(module.fixed_table_entries());
        digest(&("stencils", self.common, module.code_digest(), table, interpreter))
    }

    fn key(&self, request: &Request) -> [u8; 32] {
        digest(&(self.common, self.function(request.function), request))
    }

    /// Covers a function's code and name, and what decides whether its callees are looked at.
    fn function(&self, function: u32) -> Option<[u8; 32]> {
        let module = self.compiler.module;
        Some(*self.functions.get(function as usize)?.get_or_init(|| {
            let outline =
                |f: u32| (module.code(f).map(<[u8]>::len), module.intrinsics_in(f), module.intrinsics_under(f));
            let callees: Vec<_> = module.references(function).map(outline).collect();
            digest(&(module.code(function), module.function_name(function), outline(function), callees))
        }))
    }

    fn state(&self, request: &Request, dependencies: &BTreeSet<Dependency>) -> [u8; 32] {
        let Compiler { module, image, .. } = *self.compiler;
        let state = |&dependency: &Dependency| match dependency {
            Dependency::Function(function) => self.function(function),
            Dependency::Effects(function) => Some(digest(&self.compiler.effects(function))),
            Dependency::TableEntry(table, index) => {
                module.fixed_table_entry(table, index).map(|f| digest(&(f, self.function(f))))
            }
            Dependency::Callee(slot) => {
                self.compiler.callees.get(slot).map(|(index, request)| digest(&(index, self.key(request))))
            }
            Dependency::Recursion(slot) => Some(digest(&self.compiler.callees.holds(slot, request))),
            Dependency::Memory(start, len) => Some(digest(&image?.read(start, len))),
        };
        digest(&dependencies.iter().map(state).collect::<Vec<_>>())
    }
}
