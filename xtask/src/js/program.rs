//! One benchmark's builds and measurements, in `target/bench/js/NAME`.

use std::env;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::shell::{self, root, target};
use crate::timing::{Runner, race};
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
    /// rufus with `--instrument`, and with the profile that this gave.
    Instrumented,
    Profiled,
}

impl Tool<'_> {
    fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::Weval(_) => "weval",
            Self::Rufus => "rufus",
            Self::Instrumented => "instrumented",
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

/// The cache of all of rufus's builds, so that each is of a new program on an engine that it has seen.
pub fn shared_cache() -> PathBuf {
    target("bench/js/cache")
}

pub struct Program {
    folder: PathBuf,
    /// Whether to keep what an earlier run built and measured without rufus.
    reuse: bool,
}

impl Program {
    pub fn new(name: &str, reuse: bool) -> Result<Self> {
        eprintln!("{name}...");
        let folder = target("bench/js").join(name);
        let source = shell::output(Command::new("node").arg(package().join("bench-source.js")).arg(name))?;
        let is_same = shell::read(&folder.join("source.js")).is_ok_and(|earlier| earlier == source);
        if !(reuse && is_same) {
            _ = fs::remove_dir_all(&folder);
        }
        shell::write(&folder.join("source.js"), &source)?;
        Ok(Self { folder, reuse })
    }

    fn file(&self, tool: Tool, extension: &str) -> PathBuf {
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

    /// Makes [`Tool::Profiled`], by the route that the manual gives. It trains on a third of the rounds that are timed.
    pub fn build_with_profile(&self) -> Result<()> {
        let profile = self.file(Tool::Profiled, "profile");
        self.build(Tool::Instrumented, "--instrument")?;
        let call = format!("run({})", self.rounds()?.div_ceil(3));
        let mut record = Command::new(shell::rufus());
        record.args(["run", "--no-cache", "--invoke", &call, "--record"]).arg(&profile);
        shell::output(record.arg(self.file(Tool::Instrumented, "wasm")))?;
        self.build(Tool::Profiled, &format!("--profile '{}'", profile.display()))
    }

    /// The cost of the tool's whole call in [`Self::build`].
    pub fn whole_call(&self, tool: Tool) -> Result<Usage> {
        Usage::load(&self.file(tool, "call"))
    }

    /// Specializes the snapshot that rufus's build left, with no cache.
    pub fn specialize(&self, tool: Tool, flags: &[&str]) -> Result<Usage> {
        let mut command = Command::new(tool.path().context("the plain engine is not specialized")?);
        command.args(["weval", "-i"]).arg(self.file(Tool::Rufus, "snapshot")).arg("-o").arg(self.file(tool, "core"));
        if tool == Tool::Rufus {
            command.env_remove("RUFUS_FLAGS").args(["--no-cache", "--stats"]).arg(self.file(tool, "json")).args(flags);
        }
        // weval needs a large stack, which both JavaScript tools give it.
        self.measure(tool, "specialize", command.env("RUST_MIN_STACK", (1 << 30).to_string()))
    }

    /// The bytes of code and the functions that [`Self::specialize`] added.
    pub fn added(&self, tool: Tool) -> Result<(f64, f64)> {
        let (before, after) =
            (code_section(&self.file(Tool::Rufus, "snapshot"))?, code_section(&self.file(tool, "core"))?);
        Ok((after.0 - before.0, after.1 - before.1))
    }

    /// A figure of rufus's last [`Self::specialize`].
    pub fn stat(&self, name: &str) -> Result<f64> {
        let stats: serde_json::Value = serde_json::from_str(&shell::read(&self.file(Tool::Rufus, "json"))?)?;
        stats[name].as_f64().with_context(|| format!("the stats have no {name}"))
    }

    fn command(&self, tool: Tool, argument: u32) -> Command {
        let mut command = Command::new(shell::rufus());
        command.args(["run", "--invoke", &format!("run({argument})"), "--cache"]).arg(self.file(tool, "cache"));
        command.arg(self.file(tool, "wasm"));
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
        let mut rounds = 1;
        Usage::of(&mut self.command(Tool::Plain, 0), b"")?;
        while let time @ ..1.0 = Usage::of(&mut self.command(Tool::Plain, rounds), b"")?.cpu {
            rounds = (f64::from(rounds) * (1.2 / time).min(10.0)).ceil() as u32;
        }
        Ok(rounds)
    }

    /// The speed of each of these builds over the plain one, whose results they must give.
    pub fn speeds(&self, tools: &[Tool], races: usize) -> Result<Vec<f64>> {
        let rounds = self.rounds()?;
        let tools = [&[Tool::Plain], tools].concat();
        let results: Vec<_> =
            tools.iter().map(|&tool| shell::output(&mut self.command(tool, rounds))).collect::<Result<_>>()?;
        ensure!(results.iter().all(|result| *result == results[0]), "the results differ: {results:?}");

        // A run of no rounds gives the time to start, which is taken off.
        let time = |rounds: u32| {
            let runner = |&tool: &Tool| Runner {
                label: tool.name().into(),
                command: self.command(tool, rounds),
                is_optional: false,
            };
            anyhow::Ok(race(&mut tools.iter().map(runner).collect::<Vec<_>>(), races)?.into_iter().flatten())
        };
        let times: Vec<f64> = time(rounds)?.zip(time(0)?).map(|(whole, start)| whole - start).collect();
        Ok(times[1..].iter().map(|time| times[0] / time).collect())
    }

    /// The largest argument, up to a million, that `run` returns from.
    pub fn depth(&self, tool: Tool) -> Result<u32> {
        let (mut good, mut bad) = (0u32, 1_000_001);
        while bad - good > 1 {
            let depth = good.midpoint(bad);
            let output = self.command(tool, depth).output()?;
            if output.stdout == format!("{depth}\n").as_bytes() { good = depth } else { bad = depth }
        }
        Ok(good)
    }

    pub fn size(&self, tool: Tool) -> Result<f64> {
        Ok(fs::metadata(self.file(tool, "wasm"))?.len() as f64)
    }
}

/// The size of a module's code section, and the number of its functions.
fn code_section(path: &Path) -> Result<(f64, f64)> {
    const CODE: u8 = 10;
    fn number(bytes: &mut &[u8]) -> Option<usize> {
        let digits = bytes.split_off(..=bytes.iter().position(|byte| byte & 0x80 == 0)?)?;
        Some(digits.iter().rev().fold(0, |value, byte| value << 7 | usize::from(byte & 0x7f)))
    }
    let find = |mut rest: &[u8]| loop {
        let (id, size) = (*rest.split_off_first()?, number(&mut rest)?);
        let mut contents = rest.split_off(..size)?;
        if id == CODE {
            return Some((size as f64, number(&mut contents)? as f64));
        }
    };
    fs::read(path)?.get(8..).and_then(find).with_context(|| format!("{} has no code section", path.display()))
}

/// componentize-js runs xtask in weval's place. This runs the real tool and records the cost; for rufus it also saves
/// the snapshot, so that both specializers can be measured alone on the same input.
pub fn stand_in(args: &[&str]) -> Result<()> {
    let variable = |name: &str| env::var_os(name).map(PathBuf::from).context("only `cargo xtask bench js` calls this");
    let (tool, stem) = (variable(TOOL)?, variable(STEM)?);
    let mut input = Vec::new();
    std::io::stdin().read_to_end(&mut input)?;
    let command = || {
        let mut command = Command::new(&tool);
        command.args(args).env_remove(TOOL).env_remove(STEM);
        command
    };
    Usage::of(&mut command(), &input)?.save(&stem.with_extension("call"))?;
    if stem.ends_with(Tool::Rufus.name()) {
        Usage::of(command().args(["--snapshot-only", "-o"]).arg(stem.with_extension("snapshot")), &input)?;
    }
    Ok(())
}
