//! Running a guest's init function, and taking a snapshot with Wizer.
//!
//! Wizer instruments the original, the engine runs that with polyfills, and the snapshot gets the original's code.

mod chunk;
mod component;
mod core_call;
mod module;
mod obstacles;
mod split;
mod warm_up;

use super::{CacheFolder, Sandbox, engine, failure};
use crate::profile::Profile;
use anyhow::{Result, anyhow};
use std::borrow::Cow;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use wasmtime::{Engine, Trap};
use wasmtime_wasi::WasiCtxBuilder;
use wasmtime_wizer::Wizer;

const DEFAULT_FUNCTIONS: [&str; 2] = ["wizer-initialize", "wizer.initialize"];

/// How to initialize a guest.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Init {
    /// The export to call. By default `wizer-initialize`, or else `wizer.initialize`.
    pub function: Option<String>,
    /// What errors call that function, in place of its name.
    pub description: Option<String>,
    /// Keep that export in the snapshot.
    pub keep_function: bool,
    /// Calls to make after it, as in [`Program::run`](super::Program::run). Their effects stay in the snapshot.
    pub warm_up: Vec<String>,
    /// The time limit for the init function, and for each of those calls.
    pub timeout: Option<Duration>,
    /// What it can reach.
    pub sandbox: Sandbox,
    /// The profile whose keys it can read. Give it the one of [`Options::profile`](crate::Options::profile).
    pub profile: Option<Arc<Profile>>,
}

/// A module or component that is checked and compiled, ready for its init function to run.
pub struct Initializer<'a> {
    init: &'a Init,
    wasi: WasiCtxBuilder,
    guest: Guest<'a>,
}

enum Guest<'a> {
    Module(module::Guest<'a>),
    Component(component::Guest<'a>),
}

impl<'a> Initializer<'a> {
    /// Compiles binary Wasm with the fastest compiler that supports it. A missing init function or folder is reported
    /// first.
    pub fn new(wasm: &'a [u8], init: &'a Init, cache: &CacheFolder) -> Result<Self> {
        let wasi = init.sandbox.context(init.timeout.is_none())?;
        let guest = match crate::wasm::component::is_component(wasm) {
            true => Guest::Component(component::Guest::new(wasm, init, cache)?),
            false => Guest::Module(module::Guest::new(wasm, init, cache)?),
        };
        Ok(Self { init, wasi, guest })
    }

    /// Runs the init function and gives the snapshot. Its intrinsics are still there, and its requests pending.
    pub fn run(self) -> Result<Vec<u8>> {
        match self.guest {
            Guest::Module(guest) => engine::block_on(guest.snapshot(self.init, self.wasi)),
            Guest::Component(guest) => engine::block_on(guest.snapshot(self.init, self.wasi)),
        }
    }
}

impl Init {
    /// Chooses the init function among the names of the exported functions.
    fn choose<'a>(named: Option<&str>, exported: &[&'a str]) -> Result<&'a str> {
        let wanted = if named.is_some() { named.as_slice() } else { &DEFAULT_FUNCTIONS };
        wanted.iter().find_map(|wanted| exported.iter().copied().find(|name| name == wanted)).ok_or_else(|| {
            let likely = exported.iter().filter(|name| name.contains("init") || name.contains("wizer")).take(5);
            let likely: Vec<_> = likely.map(|name| format!("`{}`", name.escape_debug())).collect();
            let advice = match likely.as_slice() {
                [] => "name it with --init-func, or leave out -w if this is a snapshot already".to_owned(),
                likely => format!("name it with --init-func (is it {}?)", likely.join(" or ")),
            };
            anyhow!("no init function: there is no exported function `{}`; {advice}", wanted.join("` or `"))
        })
    }

    fn describe(&self, function: &str) -> String {
        self.description.clone().unwrap_or_else(|| format!("the init function `{function}`"))
    }

    fn wizer(&self, function: &str) -> Wizer {
        let mut wizer = Wizer::new();
        wizer.init_func(function).keep_init_func(self.keep_function);
        wizer
    }

    /// The code to run for the init function.
    fn with_keys<'a>(&self, wasm: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        self.profile.as_ref().map_or(Ok(wasm.into()), |profile| profile.supply_keys(wasm))
    }

    /// Tries the quickest compiler first.
    fn compile<T>(&self, compile: impl Fn(&Engine) -> Result<T>) -> Result<T> {
        let interruptible = self.timeout.is_some();
        let baseline = engine::baseline(interruptible).and_then(|engine| compile(&engine));
        baseline.or_else(|_| compile(&engine::unoptimized(interruptible)?))
    }

    /// Runs guest code under the time limit, and describes any failure. The store's epoch deadline must be 1.
    async fn supervise<T>(
        &self,
        engine: &Engine,
        subject: &str,
        work: impl Future<Output = wasmtime::Result<T>>,
    ) -> Result<T> {
        let result = match self.timeout {
            None => work.await,
            Some(timeout) => {
                // The epoch interrupts a guest that is computing, and the timer one that is blocked.
                let (_running, ended) = mpsc::channel::<()>();
                let engine = engine.clone();
                std::thread::Builder::new().stack_size(64 << 10).spawn(move || {
                    if ended.recv_timeout(timeout) == Err(RecvTimeoutError::Timeout) {
                        engine.increment_epoch();
                    }
                })?;
                tokio::time::timeout(timeout, work).await.unwrap_or_else(|_| Err(Trap::Interrupt.into()))
            }
        };
        result.map_err(|error| {
            let what = match (failure::exit_status(&error), error.downcast_ref(), self.timeout) {
                (Some(0), ..) => "exited with status 0, but it must return for a snapshot to be taken".to_owned(),
                (Some(status), ..) => format!("exited with status {status}"),
                (_, Some(Trap::Interrupt), Some(timeout)) => format!("timed out after {timeout:?} (--init-timeout)"),
                _ => format!("trapped: {}", failure::describe(&error)),
            };
            anyhow!("{subject} {what}")
        })
    }
}
