//! `cargo xtask bench` and `cargo xtask demo`: how much faster compiled programs run.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::build::{self, WARNINGS};
use crate::shell::{self, root, target};
use crate::timing::{Runner, geometric_mean, race};
use crate::toolchain::Toolchain;

const USAGE: &str = "usage: cargo xtask bench [tiering] [FOLDER] [--only NAME] [--rounds N] [--train FOLDER] [--disable MECHANISM].. \
    [--disable-profiled MECHANISM]..";

/// Native interpreters that are timed too, where one of their programs is installed.
const NATIVE: &[(&str, &[&str])] = &[("lua", &["lua5.4", "lua"]), ("luajit", &["luajit"])];

#[derive(Default)]
pub struct Options<'a> {
    folder: Option<&'a str>,
    only: Vec<&'a str>,
    pub rounds: Option<usize>,
    /// The mechanisms to time without: with no profile, and with one.
    disabled: Vec<&'a str>,
    disabled_profiled: Vec<&'a str>,
    /// A folder whose scripts of the same names give a second profile.
    training: Option<&'a str>,
}

impl<'a> Options<'a> {
    pub fn parse(mut args: &[&'a str]) -> Result<Self> {
        let mut options = Self::default();
        while let [first, rest @ ..] = args {
            args = rest;
            let mut value =
                || args.split_off_first().copied().with_context(|| format!("{first} needs a value\n{USAGE}"));
            match *first {
                "--only" => options.only.push(value()?),
                "--disable" => options.disabled.extend(value()?.split(',')),
                "--disable-profiled" => options.disabled_profiled.extend(value()?.split(',')),
                "--train" => options.training = Some(value()?),
                "--rounds" => {
                    let rounds = value()?.parse().ok().filter(|&rounds| rounds > 0);
                    options.rounds = Some(rounds.context("--rounds needs a number above 0")?);
                }
                folder if !folder.starts_with('-') && options.folder.is_none() => options.folder = Some(folder),
                _ => bail!("cannot understand `{first}`\n{USAGE}"),
            }
        }
        Ok(options)
    }

    pub fn chooses(&self, name: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|part| name.contains(part))
    }

    /// The folder, and the names of the scripts in it that are chosen.
    pub fn scripts(&self) -> Result<(PathBuf, Vec<String>)> {
        let folder = self.folder.map_or_else(|| root().join("benches"), PathBuf::from);
        let names = shell::files(&folder, "lua")?.into_iter().map(|path| shell::name(&path));
        Ok((folder, names.filter(|name| self.chooses(name)).collect()))
    }
}

pub fn interpreter(name: &str) -> PathBuf {
    target("interpreters").join(name)
}

/// `rufus run` with wasmtime's default settings, in `folder` and with that folder open to the guest.
pub fn rufus_run(label: &str, folder: &Path, module: &Path, args: &[&str]) -> Runner {
    rufus_run_with(&[], label, folder, module, args)
}

pub fn rufus_run_with(flags: &[&str], label: &str, folder: &Path, module: &Path, args: &[&str]) -> Runner {
    tuned_run(&[&["--engine-defaults"], flags].concat(), label, folder, module, args)
}

/// With the engine's settings that `rufus run` chooses by itself.
fn tuned_run(flags: &[&str], label: &str, folder: &Path, module: &Path, args: &[&str]) -> Runner {
    let mut command = Command::new(shell::rufus());
    command.current_dir(folder).args(["run", "--dir", "."]).args(flags).arg(module).args(args);
    Runner { label: label.to_owned(), command, is_optional: false }
}

/// A file under `target/bench` for what these words make of a script.
fn made_of(script: &str, words: &[&str], extension: &str) -> Result<PathBuf> {
    std::fs::create_dir_all(target("bench"))?;
    let mut hasher = DefaultHasher::new();
    words.hash(&mut hasher);
    let variant = if words.is_empty() { String::new() } else { format!("-{:08x}", hasher.finish() as u32) };
    Ok(target("bench").join(format!("{}{variant}.{extension}", shell::name(Path::new(script)))))
}

fn profile_path(script: &str, training: &Path) -> Result<PathBuf> {
    made_of(script, &[&training.to_string_lossy()], "profile")
}

/// Compiles `script` of `folder` with an interpreter, and returns the module.
pub fn compile(interpreter: &Path, folder: &Path, script: &str, flags: &[&str]) -> Result<PathBuf> {
    let output = made_of(script, flags, "wasm")?;
    let mut command = Command::new(shell::rufus());
    command.current_dir(folder).arg("-w").arg(interpreter).args(["--dir", "."]).args(flags).arg("-o").arg(&output);
    shell::run(command.args(["--", script])).with_context(|| format!("cannot compile {script}"))?;
    Ok(output)
}

/// Compiles a Lua script with the profile of its namesake in the folder `training`, which runs with `args`.
pub fn profiled(folder: &Path, training: &Path, script: &str, flags: &[&str], args: &[&str]) -> Result<PathBuf> {
    let (lua, profile) = (interpreter("lua.wasm"), profile_path(script, training)?);
    let profile = profile.to_string_lossy();
    let instrumented = compile(&lua, training, script, &[&["-q", "--instrument"], flags].concat())?;
    let output = rufus_run_with(&["--record", &profile], "", training, &instrumented, args).command.output()?;
    ensure!(output.status.success(), "training {script} failed: {}", String::from_utf8_lossy(&output.stderr));
    compile(&lua, folder, script, &[&["-q", "--profile", &profile], flags].concat())
}

/// The ways to run a Lua script. The first is the baseline.
fn lua_runners(folder: &Path, script: &str, options: &Options) -> Result<Vec<Runner>> {
    let compiled = |label: &str, flags: &[&str]| {
        let module = compile(&interpreter("lua.wasm"), folder, script, &[&["-q"], flags].concat())?;
        anyhow::Ok(rufus_run(label, folder, &module, &[]))
    };
    let trained = |label: &str, training: &Path| {
        anyhow::Ok(rufus_run(label, folder, &profiled(folder, training, script, &[], &[])?, &[]))
    };
    let stock = rufus_run("stock", folder, &interpreter("lua-stock.wasm"), &[script]);
    let module = compile(&interpreter("lua.wasm"), folder, script, &["-q"])?;
    let mut runners = vec![stock, rufus_run("rufus", folder, &module, &[]), trained("profile", folder)?];
    runners.push(tuned_run(&[], "tuned engine", folder, &module, &[]));
    if let Some(training) = options.training {
        runners.push(trained("other input", Path::new(training))?);
    }
    runners.push(compiled("no-specialize", &["--no-specialize"])?);
    for mechanism in &options.disabled {
        runners.push(compiled(&format!("no {mechanism}"), &["--disable", mechanism])?);
    }
    for mechanism in &options.disabled_profiled {
        let profile = profile_path(script, folder)?;
        let flags = ["--profile", &profile.to_string_lossy(), "--disable", mechanism];
        runners.push(compiled(&format!("profile, no {mechanism}"), &flags)?);
    }
    for (label, programs) in NATIVE {
        if let Some(program) = programs.iter().find_map(|program| shell::which(program)) {
            let mut command = Command::new(program);
            command.current_dir(folder).arg(script);
            runners.push(Runner { label: label.to_string(), command, is_optional: true });
        }
    }
    Ok(runners)
}

fn print_row(first: &str, second: &str, labels: &[String], cells: impl Iterator<Item = String>) {
    let cells: String = labels.iter().zip(cells).map(|(label, cell)| format!("{cell:>0$}", label.len() + 4)).collect();
    println!("{first:<16}{second:>9}{cells}");
}

fn ratio(ratio: Option<f64>) -> String {
    ratio.map_or("-".to_owned(), |ratio| format!("{ratio:.2}x"))
}

fn lua_table(folder: &Path, scripts: &[String], options: &Options) -> Result<()> {
    let (mut labels, mut rows) = (Vec::new(), Vec::new());
    for script in scripts {
        let mut runners = lua_runners(folder, script, options)?;
        let seconds = race(&mut runners, options.rounds.unwrap_or(3)).with_context(|| format!("in {script}"))?;
        if rows.is_empty() {
            labels = runners[1..].iter().map(|runner| runner.label.clone()).collect();
            print_row("", "stock", &labels, labels.iter().cloned());
        }
        let stock = seconds[0].context("the baseline did not run")?;
        let row: Vec<_> = seconds[1..].iter().map(|seconds| seconds.map(|seconds| stock / seconds)).collect();
        print_row(script.trim_end_matches(".lua"), &format!("{stock:.3} s"), &labels, row.iter().copied().map(ratio));
        rows.push(row);
    }
    let means = (0..labels.len()).map(|column| geometric_mean(rows.iter().map(|row| row[column])));
    print_row("geometric mean", "", &labels, means.map(ratio));
    println!("Speed over lua-stock.wasm, by the least CPU time of interleaved runs. A dash: it failed there.");
    println!("A profile is from the same script, or else from --train.");
    Ok(())
}

/// Min's sum loop beside the same loop in C.
fn min_sum(rounds: usize) -> Result<()> {
    const COUNT: &str = "100000000";
    let in_c = target("bench/sum-in-c.wasm");
    let flags = [WARNINGS, &["-O2", "-fno-unroll-loops", "-s"]].concat();
    Toolchain::find()?.compile(&[root().join("benches/sum.c")], &flags, &in_c)?;
    let (folder, min) = (root().join("interpreters/min"), interpreter("min.wasm"));
    let mut runners = [
        rufus_run("in C", &folder, &in_c, &[COUNT]),
        rufus_run("Min, compiled", &folder, &compile(&min, &folder, "sum.min", &["-q"])?, &[COUNT]),
        rufus_run("Min, interpreted", &folder, &min, &["sum.min", COUNT]),
    ];
    let seconds: Vec<f64> = race(&mut runners, rounds)?.into_iter().flatten().collect();
    println!("The sum to {COUNT}:");
    for (runner, time) in runners.iter().zip(&seconds) {
        println!("  {:<18}{time:.4} s  {:.2} times C's", runner.label, time / seconds[0]);
    }
    Ok(())
}

/// A machine with counted boxes, with and without the mechanisms that Lua has no use for.
fn boxes(rounds: usize) -> Result<()> {
    const TURNS: &str = "20000000";
    let (folder, machine) = (root().join("benches"), target("bench/machine.wasm"));
    Toolchain::find()?.compile(&[folder.join("boxes.c")], &[WARNINGS, &["-O2"]].concat(), &machine)?;
    let compiled = |label: &str, flags: &[&str]| {
        let module = compile(&machine, &folder, "boxes.c", &[&["-q", "--deny-warnings"], flags].concat())?;
        anyhow::Ok(rufus_run(label, &folder, &module, &[TURNS]))
    };
    let mut runners = vec![rufus_run("interpreted", &folder, &machine, &[TURNS]), compiled("compiled", &[])?];
    for mechanism in ["escape-analysis", "cancel-counts", "tags"] {
        runners.push(compiled(&format!("no {mechanism}"), &["--disable", mechanism])?);
    }
    let seconds: Vec<f64> = race(&mut runners, rounds)?.into_iter().flatten().collect();
    println!("Counted boxes, {TURNS} turns:");
    for (runner, time) in runners.iter().zip(&seconds) {
        println!("  {:<20}{time:.4} s  {:.2}x", runner.label, seconds[0] / time);
    }
    Ok(())
}

pub fn run(args: &[&str]) -> Result<()> {
    let options = Options::parse(args)?;
    let (folder, scripts) = options.scripts()?;
    let [with_min, with_boxes] = ["sum.min", "boxes.c"].map(|name| options.folder.is_none() && options.chooses(name));
    ensure!(with_min || with_boxes || !scripts.is_empty(), "no Lua script to run in {}", folder.display());

    build::all()?;
    if !scripts.is_empty() {
        lua_table(&folder, &scripts, &options)?;
    }
    if with_min {
        min_sum(options.rounds.unwrap_or(15))?;
    }
    if with_boxes {
        boxes(options.rounds.unwrap_or(7))?;
    }
    Ok(())
}

pub fn demo() -> Result<()> {
    const SCRIPT: &str = "raytrace.lua";
    build::tool()?;
    crate::lua::build(&crate::toolchain::Toolchain::find()?)?;
    let folder = root().join("benches");
    println!("Compiling benches/{SCRIPT}, a ray tracer, to target/bench/{SCRIPT}.wasm");
    let module = compile(&interpreter("lua.wasm"), &folder, SCRIPT, &[])?;
    let mut runners = [
        rufus_run("Lua on Wasm", &folder, &interpreter("lua-stock.wasm"), &[SCRIPT]),
        rufus_run("compiled by rufus", &folder, &module, &[]),
    ];
    print!("{}", shell::output(&mut runners[1].command)?);
    let seconds: Vec<f64> = race(&mut runners, 3)?.into_iter().flatten().collect();
    for (runner, time) in runners.iter().zip(&seconds) {
        println!("{:<20}{time:.3} s", runner.label);
    }
    println!("Speed-up: {:.1}x", seconds[0] / seconds[1]);
    Ok(())
}
