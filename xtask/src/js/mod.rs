//! `cargo xtask bench js`: rufus beside weval, under SpiderMonkey.

pub mod engine_profile;
pub mod program;

pub use program::stand_in;

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use crate::shell;
use crate::timing::geometric_mean;
use program::Tool::{self, Plain, Profiled, Rufus, Weval};
use program::{Program, Speed};

const USAGE: &str = "usage: cargo xtask bench js [FOLDER] [--only NAME].. [--rounds N] [--weval PATH] [--reuse]";

const OCTANE: &[&str] =
    &["richards", "deltablue", "crypto", "raytrace", "navier-stokes", "splay", "earley-boyer", "box2d", "pdfjs"];
/// Each is also built at a tenth of this size, to show how the cost grows.
const LARGE_FUNCTIONS: &[(&str, usize)] = &[("branches", 2000), ("switch", 5000)];
const TYPESCRIPT_BUDGET: &str = "10M";
/// What the manual gives for deep recursion: a flag for the build, and one for the host.
const DEEP_RECURSION: (&str, [&str; 2]) = ("--shadow-stack 16M", ["--max-stack", "8M"]);
const MIB: f64 = 1024.0 * 1024.0;

struct Bench<'a> {
    weval: Tool<'a>,
    rounds: usize,
    reuse: bool,
}

pub fn run(mut args: &[&str]) -> Result<()> {
    let (mut only, mut rounds, mut weval, mut reuse) = (Vec::new(), 3, shell::which("weval"), false);
    let mut libraries = Vec::new();
    while let Some(&first) = args.split_off_first() {
        let mut value = || args.split_off_first().copied().with_context(|| format!("{first} needs a value\n{USAGE}"));
        match first {
            "--only" => only.extend(value()?.split(',')),
            "--rounds" => {
                rounds = value()?.parse().ok().filter(|&n| n > 0).context("--rounds needs a number above 0")?
            }
            "--weval" => weval = Some(std::path::absolute(value()?)?),
            "--reuse" => reuse = true,
            _ if Path::new(first).is_dir() => libraries.extend(read_programs(Path::new(first))?),
            _ => bail!("cannot understand `{first}`\n{USAGE}"),
        }
    }
    let own: Vec<&str> = libraries.iter().map(|(name, _)| name.as_str()).collect();
    let names = [&own, OCTANE, &["recursion", "branches", "switch", "typescript"]].concat();
    for name in &only {
        ensure!(names.contains(name), "there is no benchmark `{name}`; there are {}", names.join(", "));
    }
    let chosen = |name: &str| only.is_empty() || only.contains(&name);
    let weval = weval.filter(|path| path.is_file()).context(
        "weval is needed: run `cargo install weval --version 0.5.1 --locked`, or give its path with --weval",
    )?;

    program::prepare()?;
    Bench { weval: Weval(&weval), rounds, reuse }.run(&libraries, &chosen)
}

/// The name and the source of each `.js` file in a folder.
pub fn read_programs(folder: &Path) -> Result<Vec<(String, String)>> {
    let files = shell::list(folder)?;
    let named = files.iter().filter_map(|file| Some((file.file_name()?.to_str()?.strip_suffix(".js")?, file)));
    named.map(|(name, file)| Ok((name.to_owned(), shell::read(file)?))).collect()
}

/// One program's figures: for weval, and for rufus.
struct Row<'a> {
    name: &'a str,
    costs: [[f64; COSTS.len()]; 2],
    /// The third is with a profile.
    speeds: Vec<Speed>,
}

const COSTS: [&str; 5] =
    ["Whole call, CPU s", "Specializer, CPU s", "Its peak, MiB", "Code added, MiB", "wasmtime's compile, CPU s"];

impl Bench<'_> {
    fn run(&self, libraries: &[(String, String)], chosen: &dyn Fn(&str) -> bool) -> Result<()> {
        let empty = self.first_build()?;
        let libraries = libraries.iter().filter(|(name, _)| chosen(name));
        let libraries = libraries.map(|(name, source)| self.compare(name, &Program::new(name, source, self.reuse)?));
        print_tables(&libraries.collect::<Result<Vec<_>>>()?);
        let octane = OCTANE.iter().filter(|name| chosen(name));
        let octane = octane.map(|name| self.compare(name, &Program::named(name, self.reuse)?));
        print_tables(&octane.collect::<Result<Vec<_>>>()?);
        if chosen("recursion") {
            self.recursion()?;
        }
        for &(kind, size) in LARGE_FUNCTIONS.iter().filter(|(kind, _)| chosen(kind)) {
            self.large_function(kind, size, &empty)?;
        }
        if chosen("typescript") {
            self.typescript()?;
        }
        Ok(())
    }

    fn built(&self, name: &str, tools: &[Tool], flags: &str) -> Result<Program> {
        let program = Program::named(name, self.reuse)?;
        for &tool in tools {
            program.build(tool, flags).with_context(|| format!("cannot build {name}"))?;
        }
        Ok(program)
    }

    fn first_build(&self) -> Result<Program> {
        _ = std::fs::remove_dir_all(program::shared_cache());
        let empty = self.built("empty", &[Rufus, self.weval], "")?;
        let (weval, rufus) = (empty.whole_call(self.weval)?.cpu, empty.whole_call(Rufus)?.cpu);
        println!("The first call on an engine, CPU s: weval {weval:.2}, rufus {rufus:.2} ({:.2}x)", rufus / weval);
        Ok(empty)
    }

    fn compare<'a>(&self, name: &'a str, program: &Program) -> Result<Row<'a>> {
        let costs = |tool: Tool| {
            program.build(tool, "")?;
            let (alone, call, compile) =
                (program.specialize(tool, &[])?, program.whole_call(tool)?, program.compile(tool)?);
            anyhow::Ok([call.cpu, alone.cpu, alone.peak, program.added(tool)? / MIB, compile.cpu])
        };
        let row = || {
            let costs = [costs(self.weval)?, costs(Rufus)?];
            ensure!(program.stat("fell_back")? == 0.0, "a request fell back");
            program.build(Plain, "")?;
            program.build_with_profile()?;
            Ok(Row { name, costs, speeds: program.speeds(&[self.weval, Rufus, Profiled], self.rounds)? })
        };
        row().with_context(|| format!("in {name}"))
    }

    fn recursion(&self) -> Result<()> {
        let tools = [Plain, self.weval, Rufus];
        let program = self.built("recursion", &tools, "")?;
        let [plain, weval, rufus] = tools.map(|tool| program.depth(tool, &[]));
        println!(
            "Depth of recursion on wasmtime's default stack: plain {}, weval {}, rufus {}",
            plain?, weval?, rufus?
        );
        let (build, run) = DEEP_RECURSION;
        program.build(Rufus, build)?;
        println!("With {build} and {}: {}", run.join(" "), program.depth(Rufus, &run)?);
        Ok(())
    }

    /// weval gives up on these. The engine's own requests are taken off each figure.
    fn large_function(&self, kind: &str, size: usize, empty: &Program) -> Result<()> {
        let cost = |program: &Program| {
            let runs = (0..self.rounds).map(|_| Ok(program.specialize(Rufus, &[])?.cpu));
            let cpu = runs.collect::<Result<Vec<f64>>>()?.into_iter().fold(f64::INFINITY, f64::min);
            anyhow::Ok([cpu, program.added(Rufus)? / MIB, program.stat("fell_back")?])
        };
        let base = cost(empty)?;
        for size in [size / 10, size] {
            let program = self.built(&format!("{kind}-{size}"), &[Rufus, Plain], "")?;
            let own = cost(&program)?;
            let [cpu, code, fell_back] = [0, 1, 2].map(|figure| own[figure] - base[figure]);
            let speed = program.speeds(&[Rufus], self.rounds)?[0].steady;
            println!(
                "{kind}-{size}: {cpu:.3} CPU s, {code:.2} MiB, {fell_back} fall-backs, \
                 {speed:.2}x the plain engine's speed"
            );
        }
        Ok(())
    }

    fn typescript(&self) -> Result<()> {
        let program = self.built("typescript", &[Rufus, Plain], &format!("--size-budget {TYPESCRIPT_BUDGET}"))?;
        let usage = program.specialize(Rufus, &[])?;
        let (requests, fell_back, code) =
            (program.stat("requests")?, program.stat("fell_back")?, program.added(Rufus)?);
        println!(
            "typescript: {requests} requests, {fell_back} fall-backs, {:.1} CPU s, \
             {:.0} MiB at the peak, {:.1} MiB of code",
            usage.cpu,
            usage.peak,
            code / MIB
        );
        let (size, speed) = (program.size(Rufus)? / MIB, program.speeds(&[Rufus], self.rounds)?[0].steady);
        println!(
            "With a budget of {TYPESCRIPT_BUDGET}: a component of {size:.1} MiB, {speed:.2}x the plain engine's speed"
        );
        Ok(())
    }
}

fn print_tables(rows: &[Row]) {
    if rows.is_empty() {
        return;
    }
    let mean =
        |figure: &dyn Fn(&Row) -> f64| geometric_mean(rows.iter().map(|row| Some(figure(row)))).unwrap_or(f64::NAN);
    let line = |name: &str, cells: Vec<String>| println!("| {name} | {} |", cells.join(" | "));

    let speeds: [fn(&Row) -> f64; 5] = [
        |row| 1.0 / row.speeds[0].steady,
        |row| row.speeds[1].steady / row.speeds[0].steady,
        |row| row.speeds[2].steady / row.speeds[0].steady,
        |row| row.speeds[1].first_call / row.speeds[0].first_call,
        |row| row.speeds[2].first_call / row.speeds[0].first_call,
    ];
    println!("\n| Speed over weval | Plain engine | rufus | With a profile | First call | With a profile |");
    println!("|---|--:|--:|--:|--:|--:|");
    rows.iter().for_each(|row| line(row.name, speeds.map(|speed| format!("{:.2}", speed(row))).into()));
    line("Geometric mean", speeds.map(|speed| format!("{:.2}", mean(&speed))).into());

    println!("\n| weval / rufus | {} |\n|---|--:|--:|--:|--:|--:|", COSTS.join(" | "));
    for Row { name, costs: [weval, rufus], .. } in rows {
        let digits = |cost: f64| [2, 1, 0][(cost.max(1.0).log10() as usize).min(2)];
        line(name, weval.iter().zip(rufus).map(|(&a, b)| format!("{a:.0$} / {b:.0$}", digits(a))).collect());
    }
    let ratio = |cost: usize| format!("{:.3}", mean(&|row| row.costs[1][cost] / row.costs[0][cost]));
    line("rufus over weval, geometric mean", (0..COSTS.len()).map(ratio).collect());
    println!();
}
