//! The ways to run a script: on native Lua, and on lua.wasm interpreted, tiered and compiled.

use crate::choices::{Choices, only_warns_of};
use crate::profiles::{WrongProfile, random_profile};
use anyhow::{Context, Result, ensure};
use rufus::host::{CacheFolder, Init, Initializer, TierSettings, TieredModule};
use rufus::{Mechanism, Options, Profile, Recorder, Specializer};
use std::cell::OnceCell;
use std::fmt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, LazyLock};
use wasmtime::{Engine, Instance, Linker, Module, Store};
use wasmtime_wasi::p1::WasiP1Ctx;
use wasmtime_wasi::p2::pipe::MemoryOutputPipe;
use wasmtime_wasi::{FsPerms, WasiCtxBuilder};

const SCRIPT: &str = "case.lua";
/// For the guest. Code that the engine does not optimize has far larger frames than Lua reckons with.
pub const STACK_BYTES: usize = 64 << 20;
/// Far more than any script needs. It ends one that was compiled into an endless loop.
const FUEL: u64 = 20_000_000_000;

#[derive(Clone, Copy, Debug)]
pub enum Way {
    Interpreted,
    Tiered,
    Compiled,
    RightProfile,
    WrongProfile,
}

/// The cheapest first, so that a failure is shrunk in the cheapest way that shows it.
pub const WAYS: [Way; 5] = [Way::Interpreted, Way::Tiered, Way::Compiled, Way::RightProfile, Way::WrongProfile];

/// How rufus and the collector are set up.
#[derive(Debug)]
pub struct Settings {
    options: Options,
    second_threshold: u32,
    /// Of the wrong profile's counts.
    seed: u64,
    /// For every way but the interpreter: see `prelude.lua`.
    collector: &'static str,
}

impl Settings {
    pub fn new(choices: &mut Choices) -> Self {
        let mut options = choices.options();
        // Without staging, every Lua function falls back.
        options.disabled.retain(|&mechanism| mechanism != Mechanism::Staging);
        // On functions of this size, verifying after each pass costs more than the passes.
        options.verify = choices.one_in(4);
        Self {
            options,
            second_threshold: choices.pick(&[1, 1, 6, 40]),
            seed: choices.below(1 << 16) as u64,
            collector: choices.pick(&["default", "incremental", "generational"]),
        }
    }
}

fn built(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/interpreters").join(name);
    assert!(path.exists(), "{name} is not built: run `cargo xtask build`");
    path
}

fn cache() -> CacheFolder {
    CacheFolder::at(env!("CARGO_TARGET_TMPDIR"))
}

fn once<T>(cell: &OnceCell<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}

static LUA: LazyLock<Vec<u8>> = LazyLock::new(|| std::fs::read(built("lua.wasm")).unwrap());

static ENGINE: LazyLock<Engine> = LazyLock::new(|| {
    let mut config = crate::engine::config();
    config.consume_fuel(true).max_wasm_stack(STACK_BYTES).async_stack_size(2 * STACK_BYTES);
    Engine::new(config.generate_address_map(false)).unwrap()
});

static INTERPRETER: LazyLock<Module> =
    LazyLock::new(|| Module::from_binary(&ENGINE, &rufus::polyfill(&LUA).unwrap()).unwrap());

/// A script in a folder of its own, and what the ways share of its builds.
pub struct Script {
    source: String,
    folder: tempfile::TempDir,
    settings: Settings,
    interpreted: OnceCell<String>,
    recorder: OnceCell<Recorder>,
}

/// What a run printed, and what it counted if it had probes.
struct Run {
    output: String,
    counts: Option<Vec<u8>>,
}

impl fmt::Display for Script {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}\n{:?}", self.source, self.settings)
    }
}

impl Script {
    pub fn new(source: String, settings: Settings) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        std::fs::write(folder.path().join(SCRIPT), &source)?;
        std::fs::write(folder.path().join("prelude.lua"), include_str!("prelude.lua"))?;
        Ok(Self { source, folder, settings, interpreted: OnceCell::new(), recorder: OnceCell::new() })
    }

    pub fn native(&self) -> Result<String> {
        let ran = Command::new(built("lua-native")).arg(SCRIPT).current_dir(&self.folder).output()?;
        ensure!(ran.status.success(), "native Lua fails: {}", String::from_utf8_lossy(&ran.stderr));
        Ok(String::from_utf8_lossy(&ran.stdout).into_owned())
    }

    pub fn interpreted(&self) -> Result<&String> {
        once(&self.interpreted, || self.output(Way::Interpreted))
    }

    pub fn output(&self, way: Way) -> Result<String> {
        let profile = match way {
            Way::Interpreted => return Ok(self.run_interpreted()?.output),
            Way::Tiered => return Ok(self.run_tiered()?.output),
            Way::Compiled => None,
            Way::RightProfile => Some(self.train()?),
            Way::WrongProfile => Some(random_profile(self.recorder()?, self.settings.seed)?),
        };
        let wasm = self.compile(|options| options.profile = profile.map(Arc::new))?;
        Ok(self.run_compiled(&wasm)?.output)
    }

    /// With a profile, it also requests the patterns that the profile has saved.
    fn snapshot(&self, profile: Option<Arc<Profile>>) -> Result<Vec<u8>> {
        let mut init = Init::default();
        init.sandbox.args = vec!["lua".into(), SCRIPT.into()];
        init.sandbox.dirs = vec![(self.folder.path().into(), ".".into())];
        init.profile = profile;
        Initializer::new(&LUA, &init, &cache())?.run()
    }

    fn compile(&self, adjust: impl FnOnce(&mut Options)) -> Result<Vec<u8>> {
        let mut options = self.settings.options.clone();
        adjust(&mut options);
        let snapshot = self.snapshot(options.profile.clone())?;
        let output = Specializer::new(options).run(&snapshot)?;
        only_warns_of(&output.report, &WrongProfile::WARNINGS)?;
        Ok(output.wasm)
    }

    fn recorder(&self) -> Result<&Recorder> {
        once(&self.recorder, || Recorder::new(&self.compile(|options| options.instrument = true)?))
    }

    /// A profile of this very script.
    fn train(&self) -> Result<Profile> {
        let Run { output, counts } = self.run_compiled(self.recorder()?.wasm())?;
        ensure!(&output == self.interpreted()?, "with probes, it prints something else:\n{output}");
        self.recorder()?.profile(&counts.context("the module has no counts")?)
    }

    fn run_interpreted(&self) -> Result<Run> {
        self.run(&[SCRIPT], |store, linker| linker.instantiate(store, &INTERPRETER))
    }

    fn run_compiled(&self, wasm: &[u8]) -> Result<Run> {
        let module = Module::from_binary(&ENGINE, wasm)?;
        self.run(&[self.settings.collector], |store, linker| linker.instantiate(store, &module))
    }

    fn run_tiered(&self) -> Result<Run> {
        let mut settings = TierSettings::default();
        (settings.first_threshold, settings.second_threshold) = (1, self.settings.second_threshold);
        (settings.wait, settings.options) = (true, self.settings.options.clone());
        let (lua, mut tiers) = (TieredModule::new(&ENGINE, &LUA, settings, &cache())?, None);
        let run = self.run(&[SCRIPT, self.settings.collector], |store, linker| {
            let (instance, its_tiers) = lua.instantiate(store, linker)?;
            tiers = Some(its_tiers);
            Ok(instance)
        })?;
        let report = tiers.context("there is no instance")?.report();
        ensure!(report.warnings.is_empty() && report.installed[0] > 0, "{report:?}");
        Ok(run)
    }

    fn run(
        &self,
        args: &[&str],
        instantiate: impl FnOnce(&mut Store<WasiP1Ctx>, &Linker<WasiP1Ctx>) -> wasmtime::Result<Instance>,
    ) -> Result<Run> {
        let (stdout, stderr) = (MemoryOutputPipe::new(usize::MAX), MemoryOutputPipe::new(usize::MAX));
        let mut wasi = WasiCtxBuilder::new();
        wasi.arg("lua").args(args).stdout(stdout.clone()).stderr(stderr.clone());
        wasi.preopened_dir(self.folder.path(), ".", FsPerms::ReadOnly)?;
        let (mut store, mut linker) = (Store::new(&ENGINE, wasi.build_p1()), Linker::new(&ENGINE));
        store.set_fuel(FUEL)?;
        wasmtime_wasi::p1::add_to_linker_sync(&mut linker, |wasi| wasi)?;

        let instance = instantiate(&mut store, &linker)?;
        let ended = instance.get_typed_func::<(), ()>(&mut store, "_start")?.call(&mut store, ());
        ended.map_err(anyhow::Error::from).with_context(|| String::from_utf8_lossy(&stderr.contents()).into_owned())?;
        let counts = instance.get_memory(&mut store, Recorder::EXPORT).map(|memory| memory.data(&store).to_vec());
        Ok(Run { output: String::from_utf8_lossy(&stdout.contents()).into_owned(), counts })
    }
}
