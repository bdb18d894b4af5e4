//! Running a WASI program, or one export of a module or component.

use super::cache::CodeCache;
use super::invoke::{self, Call};
use super::serve::Server;
use super::stdio::PipeSignal;
use super::{CacheFolder, Sandbox, TierReport, TierSettings, TieredModule, Tiers, engine, failure, wasi};
use crate::profile::{Profile, Recorder};
use crate::wasm::component::is_component;
use anyhow::{Context, Result, bail};
use wasmtime::component::{self, Component};
use wasmtime::{ExternType, Module, Store, Val};
use wasmtime_wasi::WasiCtxBuilder;

/// How to set up the engine.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RunSettings {
    /// The bytes of native stack for the guest. The default is wasmtime's.
    pub max_stack: usize,
    /// Write `/tmp/perf-PID.map`, so that Linux's `perf` can name the guest's functions.
    pub perf_map: bool,
    /// Compile as `wasmtime run` does: ignore branch hints, and fill tables lazily.
    pub engine_defaults: bool,
}

impl Default for RunSettings {
    fn default() -> Self {
        Self { max_stack: 512 << 10, perf_map: false, engine_defaults: false }
    }
}

/// How a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The function returned these values.
    Returned(Vec<String>),
    /// The program exited with this status. As in a shell, 141 says that it wrote to a pipe that had no reader.
    Exited(i32),
    /// It trapped, or threw an exception that nothing caught. The text says why and where.
    Trapped(String),
}

/// A module or component, compiled. Intrinsics that are still in it do what their polyfills do.
pub struct Program {
    code: Code,
    recorder: Option<Recorder>,
}

enum Code {
    Module(Module),
    Tiered(Box<TieredModule>),
    Component(Component),
}

impl Program {
    /// Compiles binary Wasm, or finds it in the cache.
    pub fn new(wasm: &[u8], settings: &RunSettings, cache: &CacheFolder) -> Result<Self> {
        let cache = CodeCache::new(&engine::fast(settings)?, cache);
        let code = match is_component(wasm) {
            true => cache.component(wasm).map(Code::Component),
            false => cache.module(wasm).map(Code::Module),
        };
        Ok(Self { code: code.context("cannot compile it")?, recorder: None })
    }

    /// The same for Wasm that was made with [`Options::instrument`](crate::Options::instrument), to [`Self::record`]
    /// it.
    pub fn for_recording(wasm: &[u8], settings: &RunSettings, cache: &CacheFolder) -> Result<Self> {
        let recorder = Recorder::new(wasm)?;
        Ok(Self { code: Self::new(recorder.wasm(), settings, cache)?.code, recorder: Some(recorder) })
    }

    /// Compiles an interpreter whose hot functions are to be specialized while it runs.
    pub fn tiered(wasm: &[u8], settings: &RunSettings, tiering: TierSettings, cache: &CacheFolder) -> Result<Self> {
        let engine = engine::fast(settings)?;
        Ok(Self { code: Code::Tiered(Box::new(TieredModule::new(&engine, wasm, tiering, cache)?)), recorder: None })
    }

    /// Runs it as a command, or makes the call `invoke`. That is `name(1, 2)`, or a name alone, which takes the
    /// sandbox's arguments. A component's values are written in WAVE.
    pub fn run(&self, sandbox: &Sandbox, invoke: Option<&str>) -> Result<Ending> {
        self.run_with(sandbox, invoke, &mut Findings::default())
    }

    /// Runs it and takes a profile. A component that traps or calls `exit` cannot be entered again, and gives none.
    pub fn record(&self, sandbox: &Sandbox, invoke: Option<&str>) -> Result<(Ending, Option<Profile>)> {
        let recorder = self.recorder.as_ref().context("the program was not compiled for recording")?;
        let mut findings = Findings::default();
        let ending = self.run_with(sandbox, invoke, &mut findings)?;
        Ok((ending, findings.counts.map(|counts| recorder.profile(&counts)).transpose()?))
    }

    /// Runs it, and says what tiering did: nothing, unless it was made by [`Self::tiered`].
    pub fn run_tiered(&self, sandbox: &Sandbox, invoke: Option<&str>) -> Result<(Ending, TierReport)> {
        let mut findings = Findings::default();
        let ending = self.run_with(sandbox, invoke, &mut findings)?;
        Ok((ending, findings.tiers.as_ref().map(Tiers::report).unwrap_or_default()))
    }

    /// It must be a component that exports `wasi:http/incoming-handler`.
    pub fn into_server(self, sandbox: &Sandbox) -> Result<Server> {
        let Code::Component(component) = &self.code else {
            bail!("it is a core module, and only a component can serve")
        };
        Server::new(component, sandbox, self.recorder)
    }

    fn run_with(&self, sandbox: &Sandbox, invoke: Option<&str>, findings: &mut Findings) -> Result<Ending> {
        let call = invoke.map(|text| Call::parse(text, sandbox.args.get(1..).unwrap_or_default()));
        let result = match &self.code {
            Code::Module(module) => engine::block_on(run_module(module, None, sandbox, call, findings))?,
            Code::Tiered(main) => engine::block_on(run_module(main.module(), Some(main), sandbox, call, findings))?,
            Code::Component(component) => engine::block_on(run_component(component, sandbox, call, findings))?,
        };
        Ok(result.unwrap_or_else(|error| match failure::exit_status(&error) {
            Some(status) => Ending::Exited(status),
            None => Ending::Trapped(failure::describe(&error)),
        }))
    }
}

/// The outer error is the caller's fault, and the inner one the guest's.
type Attempt = Result<wasmtime::Result<Ending>>;

/// What is collected from a run, however it ends.
#[derive(Default)]
struct Findings {
    /// What a [`Recorder`] counted.
    counts: Option<Vec<u8>>,
    tiers: Option<Tiers>,
}

async fn run_module(
    module: &Module,
    tiered: Option<&TieredModule>,
    sandbox: &Sandbox,
    call: Option<Call<'_>>,
    findings: &mut Findings,
) -> Attempt {
    let is_command = call.is_none();
    let call = call.unwrap_or_else(|| Call::parse("_start", &[]));
    let ty = match module.get_export(call.name) {
        Some(ExternType::Func(ty)) => ty,
        _ if is_command => bail!("the module exports no `_start`; name a function with --invoke"),
        _ => bail!("the module exports no function `{}`", call.name),
    };
    let arguments = call.core_arguments(&ty)?;

    let (mut wasi, sigpipe) = context(sandbox)?;
    let mut store = Store::new(module.engine(), wasi.build_p1());
    let mut linker = wasi::module_linker(module.engine())?;
    linker.define_unknown_imports_as_traps(module)?;
    let linked = linker.instantiate_pre(module)?;
    let mut memory = None;
    let run = async {
        let instance = match tiered {
            Some(main) => {
                let (instance, tiers) = main.instantiate_async(&mut store, &linker).await?;
                findings.tiers = Some(tiers);
                instance
            }
            None => linked.instantiate_async(&mut store).await?,
        };
        memory = instance.get_memory(&mut store, Recorder::EXPORT);
        if let Some(initialize) = instance.get_func(&mut store, "_initialize").filter(|_| call.name != "_initialize") {
            initialize.call_async(&mut store, &[], &mut []).await?;
        }
        let function = instance.get_func(&mut store, call.name).expect("the module exports it");
        let mut results = vec![Val::I32(0); ty.results().len()];
        function.call_async(&mut store, &arguments, &mut results).await?;
        Ok(Ending::Returned(results.iter().map(invoke::show_core).collect()))
    };
    let ending = sigpipe.interrupt(run).await;
    findings.counts = memory.map(|memory| memory.data(&store).to_vec());
    Ok(ending)
}

async fn run_component(
    component: &Component,
    sandbox: &Sandbox,
    call: Option<Call<'_>>,
    findings: &mut Findings,
) -> Attempt {
    let is_command = call.is_none();
    let call = match call {
        Some(call) => call.in_component(component)?,
        None => {
            let mut names = invoke::component_functions(component).into_iter().map(|(name, _)| name);
            let name = names
                .find(|name| name.starts_with("wasi:cli/run@") && name.ends_with("#run"))
                .context("the component does not export `wasi:cli/run`; name a function with --invoke")?;
            Call::parse(&name, &[]).in_component(component)?
        }
    };

    let (wasi, sigpipe) = context(sandbox)?;
    let mut store = wasi::component_store(component.engine(), wasi);
    let linked = wasi::link_component(component, sandbox.interfaces)?;
    let run = async {
        let instance = linked.instantiate_async(&mut store).await?;
        let results = call.make(&mut store, &instance).await?;
        findings.counts = counts_of_component(&mut store, &instance).await?;
        Ok(match results.as_slice() {
            [component::Val::Result(result)] if is_command => Ending::Exited(result.is_err().into()),
            results => Ending::Returned(results.iter().map(invoke::show_component).collect()),
        })
    };
    Ok(sigpipe.interrupt(run).await)
}

/// What a [`Recorder`] has counted, if the component has one.
pub(super) async fn counts_of_component(
    store: &mut Store<wasi::ComponentState>,
    instance: &component::Instance,
) -> wasmtime::Result<Option<Vec<u8>>> {
    let Ok(function) = instance.get_typed_func::<(), (Vec<u8>,)>(&mut *store, Recorder::EXPORT) else {
        return Ok(None);
    };
    store.set_hostcall_fuel(usize::MAX);
    Ok(Some(function.call_async(store, ()).await?.0))
}

fn context(sandbox: &Sandbox) -> Result<(WasiCtxBuilder, PipeSignal)> {
    let (mut wasi, sigpipe) = (sandbox.context(true)?, PipeSignal::default());
    sigpipe.connect(&mut wasi, sandbox.stdout_to_stderr);
    Ok((wasi, sigpipe))
}
