//! `cargo xtask bench quickjs FOLDER`: compiled QuickJS beside stock, and beside SpiderMonkey with weval.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::js::program::{self as spidermonkey, Tool};
use crate::js::read_programs;
use crate::shell::{self, target};
use crate::timing::{Runner, print_table, race, rounds_for_a_second};
use crate::usage::Usage;

const USAGE: &str = "usage: cargo xtask bench quickjs FOLDER [--only NAME].. [--rounds N] [--weval PATH] [--reuse]";

const DRIVER: &str = "import { run } from './program.js';\nprint(run(Number(scriptArgs[1])));\n";
const MIB: f64 = 1024.0 * 1024.0;

struct Bench {
    races: usize,
    weval: Option<PathBuf>,
    /// Whether to keep weval's builds from an earlier run.
    reuse: bool,
}

pub fn run(mut args: &[&str]) -> Result<()> {
    let (mut bench, mut only, mut programs) = (Bench { races: 3, weval: None, reuse: false }, Vec::new(), Vec::new());
    while let Some(&first) = args.split_off_first() {
        let mut value = || args.split_off_first().copied().with_context(|| format!("{first} needs a value\n{USAGE}"));
        match first {
            "--only" => only.extend(value()?.split(',')),
            "--rounds" => {
                bench.races = value()?.parse().ok().filter(|&n| n > 0).context("--rounds needs a number above 0")?
            }
            "--weval" => bench.weval = Some(std::path::absolute(value()?)?),
            "--reuse" => bench.reuse = true,
            _ if Path::new(first).is_dir() => programs.extend(read_programs(Path::new(first))?),
            _ => bail!("cannot understand `{first}`\n{USAGE}"),
        }
    }
    programs.retain(|(name, _)| only.is_empty() || only.contains(&name.as_str()));
    let form = "each is a module whose export `run(rounds)` gives a checksum of 32 bits";
    ensure!(!programs.is_empty(), "there is no program to run; {form}\n{USAGE}");
    crate::build::all()?;
    if bench.weval.is_some() {
        spidermonkey::prepare()?;
    }

    let mut rows = Vec::new();
    for (name, source) in &programs {
        rows.push((&name[..], bench.measure(name, source).with_context(|| format!("in {name}"))?));
    }
    print_table(&COLUMNS, &rows);
    Ok(())
}

/// The first two are speeds over stock. The last two are of the build with no profile, over SpiderMonkey with weval.
const COLUMNS: [&str; 6] = ["Compiled", "With a profile", "MiB", "Build, CPU s", "Speed over weval", "Size over weval"];

impl Bench {
    fn measure(&self, name: &str, source: &str) -> Result<Vec<f64>> {
        let program = Program::new(name, source)?;
        let cost = program.build("compiled.wasm", &[])?;
        let rounds = program.rounds()?;
        program.build("train.wasm", &["--instrument"])?;
        Usage::of(&mut program.command(&["--record", "app.profile", "train.wasm"], rounds.div_ceil(10)), b"")?;
        program.build("profiled.wasm", &["--profile", "app.profile"])?;

        let peer = self.weval.as_deref().map(|weval| {
            let peer = spidermonkey::Program::new(name, source, self.reuse)?;
            peer.build(Tool::Weval(weval), "").map(|()| (peer, Tool::Weval(weval)))
        });
        let peer = peer.transpose()?;
        let time = |rounds: u32| {
            let ours = [program.stock(rounds), program.command(&["compiled.wasm"], rounds)];
            let commands = (ours.into_iter().chain([program.command(&["profiled.wasm"], rounds)]))
                .chain(peer.iter().map(|(peer, tool)| peer.command_with(*tool, rounds, &[])));
            let labels = ["stock", "compiled", "profiled", "weval"];
            let runner =
                |(command, label): (Command, &str)| Runner { label: label.into(), command, is_optional: false };
            race(&mut commands.zip(labels).map(runner).collect::<Vec<_>>(), self.races)
        };
        // A run of no rounds gives the time to start, and for stock to parse. That is taken off.
        let times: Vec<f64> = (time(rounds)?.into_iter().flatten().zip(time(0)?.into_iter().flatten()))
            .map(|(all, start)| all - start)
            .collect();

        let size = fs::metadata(program.folder.join("compiled.wasm"))?.len() as f64;
        let mut row = vec![times[0] / times[1], times[0] / times[2], size / MIB, cost.cpu];
        if let Some((peer, tool)) = &peer {
            row.extend([times[3] / times[1], size / peer.size(*tool)?]);
        }
        Ok(row)
    }
}

/// One benchmark's builds, in `target/bench/quickjs/NAME`.
struct Program {
    folder: PathBuf,
}

impl Program {
    fn new(name: &str, source: &str) -> Result<Self> {
        eprintln!("{name}...");
        let folder = target("bench/quickjs").join(name);
        shell::write(&folder.join("program.js"), source)?;
        shell::write(&folder.join("main.mjs"), DRIVER)?;
        Ok(Self { folder })
    }

    fn rufus(&self) -> Command {
        let mut command = Command::new(shell::rufus());
        command.current_dir(&self.folder);
        command
    }

    fn build(&self, output: &str, flags: &[&str]) -> Result<Usage> {
        let mut command = self.rufus();
        command.arg("-w").arg(target("interpreters/quickjs.wasm")).args(["--dir", ".", "--deny-warnings"]);
        Usage::of(command.args(["--no-cache", "-o", output]).args(flags).args(["--", "main.mjs"]), b"")
    }

    fn command(&self, args: &[&str], rounds: u32) -> Command {
        let mut command = self.rufus();
        command.args(["run", "--engine-defaults"]).args(args).arg(rounds.to_string());
        command
    }

    fn stock(&self, rounds: u32) -> Command {
        let stock = target("interpreters/quickjs-stock.wasm");
        self.command(&["--dir", ".", &stock.to_string_lossy(), "main.mjs"], rounds)
    }

    /// As many rounds as take stock QuickJS a second or so.
    fn rounds(&self) -> Result<u32> {
        Usage::of(&mut self.stock(0), b"")?;
        rounds_for_a_second(|rounds| Ok(Usage::of(&mut self.stock(rounds), b"")?.cpu))
    }
}
