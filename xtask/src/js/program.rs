//! One benchmark's builds and measurements, in `target/bench/js/NAME`.

use std::cell::OnceCell;
use std::env;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::shell::{self, root, target};
use crate::timing::{Runner, race, rounds_for_a_second};
use crate::usage::Usage;

const WORLD: &str = "export run: func(rounds: u32) -> u32;";

/// The variables that tell [`stand_in`] what to run and where to save. They reach it since they start with `RUFUS_`.
const TOOL: &str = "RUFUS_BENCH_TOOL";
const STEM: &str = "RUFUS_BENCH_STEM";

#[derive(Clone, Copy, PartialEq)]
pub enum Tool<'a> {
    /// The engine that is not annotated, with Wizer alone.
    Plain,
    Weval(&'a Path),
    Rufus,
    /// rufus with a warm-up call, and its profile.
    Profiled,
}

impl Tool<'_> {
    fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::Weval(_) => "weval",
            Self::Rufus => "rufus",
            Self::Profiled => "profiled",
        }
    }

    fn path(self) -> Option<PathBuf> {
        match self {
            Self::Plain => None,
            Self::Weval(path) => Some(path.to_owned()),
            _ => Some(shell::rufus()),
        }
    }
}

pub fn package() -> PathBuf {
    root().join("tests/js")
}

/// Builds rufus, and installs the packages.
pub fn prepare() -> Result<()> {
    crate::build::tool()?;
    if !package().join("node_modules/.package-lock.json").exists() {
        shell::run(Command::new("npm").arg("ci").current_dir(package()))?;
    }
    Ok(())
}

/// The cache of all of rufus's builds, so that each is of a new program on an engine that it has seen.
pub fn shared_cache() -> PathBuf {
    target("bench/js/cache")
}

pub struct Program {
    folder: PathBuf,
    /// Whether to keep what an earlier run built and measured without rufus.
    reuse: bool,
    rounds: OnceCell<u32>,
}

/// Over the plain engine.
#[derive(Clone, Copy)]
pub struct Speed {
    pub steady: f64,
    /// Of one round in a fresh instance.
    pub first_call: f64,
}

impl Program {
    /// One that `bench-source.js` knows.
    pub fn named(name: &str, reuse: bool) -> Result<Self> {
        let source = shell::output(Command::new("node").arg(package().join("bench-source.js")).arg(name))?;
        Self::new(name, &source, reuse)
    }

    /// `source` is a module that exports `run(rounds)`.
    pub fn new(name: &str, source: &str, reuse: bool) -> Result<Self> {
        eprintln!("{name}...");
        let folder = target("bench/js").join(name);
        let is_same = shell::read(&folder.join("source.js")).is_ok_and(|earlier| earlier == source);
        if !(reuse && is_same) {
            _ = fs::remove_dir_all(&folder);
        }
        shell::write(&folder.join("source.js"), source)?;
        Ok(Self { folder, reuse, rounds: OnceCell::new() })
    }

    pub fn file(&self, tool: Tool, extension: &str) -> PathBuf {
        self.folder.join(tool.name()).with_extension(extension)
    }

    fn reuses(&self, tool: Tool, extension: &str) -> bool {
        self.reuse && matches!(tool, Tool::Plain | Tool::Weval(_)) && self.file(tool, extension).exists()
    }

    fn measure(&self, tool: Tool, what: &str, command: &mut Command) -> Result<Usage> {
        let record = self.file(tool, what);
        if self.reuses(tool, what) { Usage::load(&record) } else { Usage::of(command, b"")?.save(&record) }
    }

    /// Makes the component, through componentize-js. `flags` are for rufus.
    pub fn build(&self, tool: Tool, flags: &str) -> Result<()> {
        if self.reuses(tool, "wasm") {
            return Ok(());
        }
        let mut node = Command::new("node");
        node.arg(package().join("componentize.js")).arg(self.folder.join("source.js"));
        node.arg(self.file(tool, "wasm")).arg(WORLD).env("RUFUS_FLAGS", flags).env("XDG_CACHE_HOME", shared_cache());
        if let Some(path) = tool.path() {
            node.arg(env::current_exe()?).env(TOOL, path).env(STEM, self.folder.join(tool.name()));
        }
        shell::run(&mut node)
    }

    /// Makes [`Tool::Profiled`], by the route that the manual gives. It trains on a tenth of the rounds that are timed.
    pub fn build_with_profile(&self) -> Result<()> {
        self.build(Tool::Profiled, &format!("--warm-up 'run({})' --train", self.rounds()?.div_ceil(10)))
    }

    /// The cost of the tool's whole call in [`Self::build`].
    pub fn whole_call(&self, tool: Tool) -> Result<Usage> {
        Usage::load(&self.file(tool, "call"))
    }

    /// Specializes the tool's snapshot, with no cache.
    pub fn specialize(&self, tool: Tool, flags: &[&str]) -> Result<Usage> {
        let mut command = Command::new(tool.path().context("the plain engine is not specialized")?);
        command.args(["weval", "-i"]).arg(self.file(tool, "snapshot")).arg("-o").arg(self.file(tool, "core"));
        if tool == Tool::Rufus {
            command.env_remove("RUFUS_FLAGS").args(["--no-cache", "--stats"]).arg(self.file(tool, "json")).args(flags);
        }
        // weval needs a large stack, which both JavaScript tools give it.
        self.measure(tool, "specialize", command.env("RUST_MIN_STACK", (1 << 30).to_string()))
    }

    /// The bytes of code that [`Self::specialize`] added.
    pub fn added(&self, tool: Tool) -> Result<f64> {
        Ok(code_size(&self.file(tool, "core"))? - code_size(&self.file(tool, "snapshot"))?)
    }

    /// A figure of rufus's last [`Self::specialize`].
    pub fn stat(&self, name: &str) -> Result<f64> {
        let stats: serde_json::Value = serde_json::from_str(&shell::read(&self.file(Tool::Rufus, "json"))?)?;
        stats[name].as_f64().with_context(|| format!("the stats have no {name}"))
    }

    fn command(&self, tool: Tool, argument: u32) -> Command {
        self.command_with(tool, argument, &[])
    }

    /// Calls `run(argument)` in a new instance. `flags` are for `rufus run`.
    pub fn command_with(&self, tool: Tool, argument: u32, flags: &[&str]) -> Command {
        let mut command = Command::new(shell::rufus());
        command.args(["run", "--engine-defaults", "--invoke", &format!("run({argument})")]).args(flags);
        command.arg("--cache").arg(self.file(tool, "cache")).arg(self.file(tool, "wasm"));
        command
    }

    /// What wasmtime takes to compile the component.
    pub fn compile(&self, tool: Tool) -> Result<Usage> {
        if !self.reuses(tool, "compile") {
            _ = fs::remove_dir_all(self.file(tool, "cache"));
        }
        self.measure(tool, "compile", &mut self.command(tool, 0))
    }

    /// As many rounds as take the plain engine a second or so.
    fn rounds(&self) -> Result<u32> {
        if let Some(&rounds) = self.rounds.get() {
            return Ok(rounds);
        }
        Usage::of(&mut self.command(Tool::Plain, 0), b"")?;
        let rounds = rounds_for_a_second(|rounds| Ok(Usage::of(&mut self.command(Tool::Plain, rounds), b"")?.cpu))?;
        Ok(*self.rounds.get_or_init(|| rounds))
    }

    /// The speed of each of these builds over the plain one, whose results they must give.
    pub fn speeds(&self, tools: &[Tool], races: usize) -> Result<Vec<Speed>> {
        let rounds = self.rounds()?;
        let tools = [&[Tool::Plain], tools].concat();
        let results: Vec<_> =
            tools.iter().map(|&tool| shell::output(&mut self.command(tool, rounds))).collect::<Result<_>>()?;
        ensure!(results.iter().all(|result| *result == results[0]), "the results differ: {results:?}");

        let time = |rounds: u32, races: usize| {
            let runner = |&tool: &Tool| Runner {
                label: tool.name().into(),
                command: self.command(tool, rounds),
                is_optional: false,
            };
            let times = race(&mut tools.iter().map(runner).collect::<Vec<_>>(), races)?;
            anyhow::Ok(times.into_iter().flatten().collect::<Vec<_>>())
        };
        // A run of no rounds gives the time to start, which is taken off.
        let (start, first, all) = (time(0, 2 * races)?, time(1, races)?, time(rounds, races)?);
        let speed = |times: &[f64], tool: usize| (times[0] - start[0]) / (times[tool] - start[tool]);
        Ok((1..tools.len()).map(|tool| Speed { steady: speed(&all, tool), first_call: speed(&first, tool) }).collect())
    }

    /// The largest argument, up to a million, that `run` returns from.
    pub fn depth(&self, tool: Tool, flags: &[&str]) -> Result<u32> {
        let (mut good, mut bad) = (0u32, 1_000_001);
        while bad - good > 1 {
            let depth = good.midpoint(bad);
            let output = self.command_with(tool, depth, flags).output()?;
            if output.stdout == format!("{depth}\n").as_bytes() { good = depth } else { bad = depth }
        }
        Ok(good)
    }

    pub fn size(&self, tool: Tool) -> Result<f64> {
        Ok(fs::metadata(self.file(tool, "wasm"))?.len() as f64)
    }
}

/// Of a module's code section.
fn code_size(path: &Path) -> Result<f64> {
    const CODE: u8 = 10;
    fn number(bytes: &mut &[u8]) -> Option<usize> {
        let digits = bytes.split_off(..=bytes.iter().position(|byte| byte & 0x80 == 0)?)?;
        Some(digits.iter().rev().fold(0, |value, byte| value << 7 | usize::from(byte & 0x7f)))
    }
    let find = |mut rest: &[u8]| loop {
        let (id, size) = (*rest.split_off_first()?, number(&mut rest)?);
        rest.split_off(..size)?;
        if id == CODE {
            return Some(size as f64);
        }
    };
    fs::read(path)?.get(8..).and_then(find).with_context(|| format!("{} has no code section", path.display()))
}

/// componentize-js runs xtask in weval's place. This runs the real tool and records the cost. It also saves the
/// snapshot that the tool has specialized, so that the specializer can be measured alone.
pub fn stand_in(args: &[&str]) -> Result<()> {
    let variable = |name: &str| env::var_os(name).map(PathBuf::from).context("only `cargo xtask bench js` calls this");
    let (tool, stem) = (variable(TOOL)?, variable(STEM)?);
    let mut input = Vec::new();
    std::io::stdin().read_to_end(&mut input)?;
    let command = |program: &Path| {
        let mut command = Command::new(program);
        command.args(args).env_remove(TOOL).env_remove(STEM);
        command
    };
    Usage::of(&mut command(&tool), &input)?.save(&stem.with_extension("call"))?;
    if !stem.ends_with(Tool::Profiled.name()) {
        // weval cannot write a snapshot, and rufus without its preset takes the same one.
        let (mut snapshot, preset) = (command(&shell::rufus()), (tool != shell::rufus()).then_some("--no-preset"));
        Usage::of(snapshot.args(preset).args(["--snapshot-only", "-o"]).arg(stem.with_extension("snapshot")), &input)?;
    }
    Ok(())
}
