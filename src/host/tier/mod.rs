//! Tiered compilation: the guest starts in its interpreter, and its hot functions are specialized while it runs. See
//! `docs/tiering.md`.
//!
//! Two threads share the work and communicate by `message`s. `session` handles the guest's calls to the host, and is
//! the only one to touch the store. On the other `thread`, the `agenda` holds work until the `policy` finds that it
//! pays, and the `compiler` makes side modules. The `archive` keeps code between runs.

mod agenda;
mod archive;
mod batch;
mod compiler;
mod courier;
mod functions;
mod message;
mod policy;
mod session;
mod side_instances;
mod thread;

use super::CacheFolder;
use super::cache::CodeCache;
use crate::config::Limit;
use crate::diagnostics::Warning;
use crate::driver::options::Options;
use crate::intrinsics::Intrinsic;
use crate::wasm::component::is_component;
use crate::wasm::{Edits, link, side};
use anyhow::{Result, bail, ensure};
use session::Session;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake};
use std::time::Duration;
use wasmtime::{AsContextMut, Engine, Instance, Linker, Module};

/// When to compile, and how much.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TierSettings {
    /// The number of calls and loop iterations after which a function is hot. `tier.threshold` returns it to the guest.
    pub first_threshold: u32,
    /// The number of calls and loop iterations in the first tier after which a function is recompiled in the second.
    pub second_threshold: u32,
    /// Past its threshold, a function also waits until it is expected to repay its compiling. That is the default.
    pub weigh_costs: bool,
    /// Once the machine code exceeds this many bytes, new functions stay interpreted. Each module counts as at least 16
    /// KiB.
    pub code_budget: usize,
    /// Make the guest wait while its code is compiled. That is slower, but code comes at the same point of every run,
    /// as the thresholds alone decide.
    pub wait: bool,
    /// How to specialize. Only the limits, the mechanisms, `strict` and `verify` apply.
    pub options: Options,
}

impl Default for TierSettings {
    fn default() -> Self {
        let mut options = Options::default();
        // While one request is compiled, the others wait.
        options.limits[Limit::Steps] /= 10;
        Self {
            first_threshold: 1000,
            second_threshold: 20_000,
            weigh_costs: true,
            code_budget: 64 << 20,
            wait: false,
            options,
        }
    }
}

impl TierSettings {
    fn has_policy(&self) -> bool {
        self.weigh_costs && !self.wait
    }
}

/// What tiering has done so far.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TierReport {
    /// The requests that the guest made.
    pub requests: usize,
    /// The number of functions installed, in the first tier and in the second.
    pub installed: [usize; 2],
    /// Those of the first tier whose machine code came from the cache.
    pub cached: usize,
    /// How often a function of the second tier was optimized again.
    pub reoptimized: usize,
    /// The side modules that hold them.
    pub modules: usize,
    /// The bytes that those modules count against [`TierSettings::code_budget`].
    pub code_size: usize,
    /// The bytecodes that were compiled, in both tiers: the values that the guest's outermost context took.
    pub bytecodes: usize,
    /// The time that compiling took, by the clock.
    pub compile_time: Duration,
    /// The baseline compiler's part of that.
    pub baseline: BaselineReport,
    /// The first hundred warnings.
    pub warnings: Vec<Warning>,
}

/// The work on baseline code.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BaselineReport {
    /// The bytecodes that rufus made Wasm of.
    pub stitched_bytecodes: usize,
    /// The time that took, with that for making stencils or reading them from the cache.
    pub stitching_time: Duration,
    /// The bytecodes that the engine then compiled.
    pub engine_bytecodes: usize,
    /// The time that took, with that for linking.
    pub engine_time: Duration,
}

impl BaselineReport {
    fn stitched(&mut self, bytecodes: usize, time: Duration) {
        self.stitched_bytecodes += bytecodes;
        self.stitching_time += time;
    }

    fn compiled(&mut self, bytecodes: usize, time: Duration) {
        self.engine_bytecodes += bytecodes;
        self.engine_time += time;
    }
}

/// An interpreter, compiled so that specialized functions can join its instances.
#[derive(Clone)]
pub struct TieredModule {
    wasm: Arc<[u8]>,
    module: Module,
    settings: TierSettings,
    cache: CacheFolder,
}

impl TieredModule {
    /// Takes a binary module as its compiler made it, with its intrinsics. The engine must allow several memories.
    pub fn new(engine: &Engine, wasm: &[u8], settings: TierSettings, cache: &CacheFolder) -> Result<Self> {
        ensure!(!is_component(wasm), "only a core module can be tiered, and this is a component");
        let module = CodeCache::new(engine, cache).rewritten_module(wasm, Some(("tiered", main_module)))?;
        Ok(Self { wasm: wasm.into(), module, settings, cache: cache.clone() })
    }

    /// Whether the guest says how hot its requests are.
    fn counts_events(&self) -> bool {
        self.module.imports().any(|import| (import.module(), import.name()) == ("rufus", Intrinsic::TierCount.name()))
    }

    /// The module that is instantiated, to look at its imports and exports.
    pub fn module(&self) -> &Module {
        &self.module
    }

    /// Makes an instance. `linker` has the guest's imports but for the intrinsics. The first request starts a thread,
    /// which ends with the store.
    pub fn instantiate<T: Send + 'static>(
        &self,
        mut store: impl AsContextMut<Data = T>,
        linker: &Linker<T>,
    ) -> wasmtime::Result<(Instance, Tiers)> {
        let (session, linker) = Session::define(self, linker)?;
        let instance = linker.instantiate(&mut store, &self.module)?;
        Ok((instance, block_on(Session::attach(&session, store, instance))?))
    }

    /// The same, for a store whose host functions are asynchronous.
    pub async fn instantiate_async<T: Send + 'static>(
        &self,
        mut store: impl AsContextMut<Data = T>,
        linker: &Linker<T>,
    ) -> wasmtime::Result<(Instance, Tiers)> {
        let (session, linker) = Session::define(self, linker)?;
        let instance = linker.instantiate_async(&mut store, &self.module).await?;
        Ok((instance, Session::attach(&session, store, instance).await?))
    }
}

/// A view of one instance's tiering. Dropping it changes nothing.
#[derive(Clone)]
pub struct Tiers {
    report: Arc<Mutex<TierReport>>,
    code_budget: Arc<AtomicUsize>,
}

impl Tiers {
    fn new(code_budget: usize) -> Self {
        Self { report: Arc::default(), code_budget: Arc::new(code_budget.into()) }
    }

    /// What has been done so far.
    pub fn report(&self) -> TierReport {
        self.lock().clone()
    }

    fn lock(&self) -> MutexGuard<'_, TierReport> {
        self.report.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn has_budget(&self) -> bool {
        self.lock().code_size < self.code_budget.load(Relaxed)
    }

    /// Ends the budget early.
    fn stop(&self, cause: &str, details: String) {
        if self.code_budget.swap(0, Relaxed) > 0 {
            self.warn(Warning::new(format!("{cause}, so new functions stay interpreted")).at(details));
        }
    }

    fn spend(&self, bytes: usize) {
        self.lock().code_size += bytes;
        if !self.has_budget() {
            self.stop("the code budget is spent", String::new());
        }
    }

    fn warn(&self, warning: Warning) {
        const MAX_WARNINGS: usize = 100;
        let warnings = &mut self.lock().warnings;
        if warnings.len() < MAX_WARNINGS {
            warnings.push(warning);
        }
    }
}

fn main_module(wasm: &[u8]) -> Result<Vec<u8>> {
    let module = crate::wasm::Module::read(wasm)?;
    if !module.imported_intrinsics().contains(Intrinsic::TierPoll) {
        bail!("it cannot be tiered, because it does not import `rufus.tier.poll`; nor does any output of rufus");
    } else if module.abi_exports(&["pending.head"]).next().is_none() {
        bail!("it cannot be tiered, because it does not export `rufus.pending.head`");
    } else if let Some(obstacle) = side::obstacle(&module) {
        bail!("it cannot be tiered, because {obstacle}");
    }
    link(&module, &Edits { lends: true, ..Edits::default() })?.into_valid()
}

/// Only the asynchronous forms of wasmtime's functions work in every store. Those used here seldom have to wait.
fn block_on<T>(work: impl Future<Output = T>) -> T {
    struct Unpark(std::thread::Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let (mut work, waker) = (std::pin::pin!(work), Arc::new(Unpark(std::thread::current())).into());
    loop {
        match work.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(result) => return result,
            Poll::Pending => std::thread::park(),
        }
    }
}
