//! `cargo xtask bench js`: rufus beside weval, under SpiderMonkey.

mod program;

pub use program::stand_in;

use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::build;
use crate::shell;
use crate::timing::geometric_mean;
use program::Program;
use program::Tool::{self, Plain, Profiled, Rufus, Weval};

const USAGE: &str = "usage: cargo xtask bench js [--only NAME].. [--rounds N] [--weval PATH] [--reuse]";

const OCTANE: &[&str] =
    &["richards", "deltablue", "crypto", "raytrace", "navier-stokes", "splay", "earley-boyer", "box2d", "pdfjs"];
/// Each is also built at a tenth of this size, to show how the cost grows.
const LARGE_FUNCTIONS: &[(&str, usize)] = &[("branches", 2000), ("switch", 5000)];
const TYPESCRIPT_BUDGET: &str = "10M";
const MIB: f64 = 1024.0 * 1024.0;

struct Bench<'a> {
    weval: Tool<'a>,
    rounds: usize,
    reuse: bool,
}

pub fn run(mut args: &[&str]) -> Result<()> {
    let (mut only, mut rounds, mut weval, mut reuse) = (Vec::new(), 3, shell::which("weval"), false);
    while let Some(&first) = args.split_off_first() {
        let mut value = || args.split_off_first().copied().with_context(|| format!("{first} needs a value\n{USAGE}"));
        match first {
            "--only" => only.extend(value()?.split(',')),
            "--rounds" => {
                rounds = value()?.parse().ok().filter(|&n| n > 0).context("--rounds needs a number above 0")?
            }
            "--weval" => weval = Some(std::path::absolute(value()?)?),
            "--reuse" => reuse = true,
            _ => bail!("cannot understand `{first}`\n{USAGE}"),
        }
    }
    let names = [OCTANE, &["recursion", "branches", "switch", "typescript"]].concat();
    for name in &only {
        ensure!(names.contains(name), "there is no benchmark `{name}`; there are {}", names.join(", "));
    }
    let chosen = |name: &str| only.is_empty() || only.contains(&name);
    let weval = weval.filter(|path| path.is_file()).context(
        "weval is needed: run `cargo install weval --version 0.5.1 --locked`, or give its path with --weval",
    )?;

    build::tool()?;
    if !program::package().join("node_modules/.package-lock.json").exists() {
        shell::run(Command::new("npm").arg("ci").current_dir(program::package()))?;
    }
    Bench { weval: Weval(&weval), rounds, reuse }.run(&chosen)
}

impl Bench<'_> {
    fn run(&self, chosen: &dyn Fn(&str) -> bool) -> Result<()> {
        let empty = self.first_build()?;
        let octane: Vec<_> = OCTANE.iter().copied().filter(|name| chosen(name)).collect();
        if !octane.is_empty() {
            self.octane(&octane)?;
        }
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
        let program = Program::new(name, self.reuse)?;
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

    fn octane(&self, names: &[&str]) -> Result<()> {
        const FIGURES: [&str; 6] = [
            "Whole call on a known engine, CPU s",
            "Specializer with no cache, CPU s",
            "Specializer's peak memory, MiB",
            "Code added, MiB",
            "wasmtime's compile, CPU s",
            "Speed over the plain engine",
        ];
        let (mut rows, mut counts, mut profiled) = (Vec::new(), Vec::new(), Vec::new());
        for name in names {
            let program = self.built(name, &[Rufus, self.weval, Plain], "")?;
            let [one, two] = ["1", "2"].map(|jobs| program.specialize(Rufus, &["--jobs", jobs]));
            let figures = |tool: Tool| {
                let (alone, call, compile) =
                    (program.specialize(tool, &[])?, program.whole_call(tool)?, program.compile(tool)?);
                anyhow::Ok(vec![call.cpu, alone.cpu, alone.peak, program.added(tool)?.0 / MIB, compile.cpu])
            };
            let mut row = [figures(self.weval)?, figures(Rufus)?];
            program.build_with_profile()?;
            let speeds = program.speeds(&[self.weval, Rufus, Profiled], self.rounds);
            let speeds = speeds.with_context(|| format!("in {name}"))?;
            profiled.push((speeds[2], speeds[2] / speeds[0], (program.size(Profiled)? - program.size(Rufus)?) / MIB));
            row.iter_mut().zip(speeds).for_each(|(figures, speed)| figures.push(speed));
            rows.push(row);
            let (requests, fell_back) = (program.stat("requests")?, program.stat("fell_back")?);
            let (by_weval, threads) = (program.added(self.weval)?.1, one?.wall / two?.wall);
            counts.push(format!("| {name} | {requests} | {by_weval} | {fell_back} | {threads:.2}x |"));
        }

        for (figure, title) in FIGURES.iter().enumerate() {
            println!("\n| {title} | weval | rufus | rufus / weval |\n|---|--:|--:|--:|");
            for (name, [weval, rufus]) in names.iter().zip(&rows) {
                let (weval, rufus) = (weval[figure], rufus[figure]);
                println!("| {name} | {weval:.2} | {rufus:.2} | {:.3} |", rufus / weval);
            }
            let mean = geometric_mean(rows.iter().map(|[weval, rufus]| Some(rufus[figure] / weval[figure])));
            println!("| geometric mean | | | {:.3} |", mean.unwrap_or(f64::NAN));
        }
        println!("\n| With a profile | Speed over the plain engine | Over weval | More code, MiB |\n|---|--:|--:|--:|");
        for (name, (over_plain, over_weval, code)) in names.iter().zip(&profiled) {
            println!("| {name} | {over_plain:.2} | {over_weval:.3} | {code:.2} |");
        }
        let mean = geometric_mean(profiled.iter().map(|&(_, over_weval, _)| Some(over_weval)));
        println!("| geometric mean | | {:.3} | |", mean.unwrap_or(f64::NAN));
        println!("\n| Program | Requests | Functions from weval | Fall-backs in rufus | Two threads over one |");
        println!("|---|--:|--:|--:|--:|\n{}\n\nAll give the results of the plain engine.", counts.join("\n"));
        Ok(())
    }

    fn recursion(&self) -> Result<()> {
        let tools = [Plain, self.weval, Rufus];
        let program = self.built("recursion", &tools, "")?;
        let [plain, weval, rufus] = tools.map(|tool| program.depth(tool));
        println!(
            "Depth of recursion on wasmtime's default stack: plain {}, weval {}, rufus {}",
            plain?, weval?, rufus?
        );
        Ok(())
    }

    /// weval gives up on these. The engine's own requests are taken off each figure.
    fn large_function(&self, kind: &str, size: usize, empty: &Program) -> Result<()> {
        let cost = |program: &Program| {
            let runs = (0..self.rounds).map(|_| Ok(program.specialize(Rufus, &[])?.cpu));
            let cpu = runs.collect::<Result<Vec<f64>>>()?.into_iter().fold(f64::INFINITY, f64::min);
            anyhow::Ok([cpu, program.added(Rufus)?.0 / MIB, program.stat("fell_back")?])
        };
        let base = cost(empty)?;
        for size in [size / 10, size] {
            let program = self.built(&format!("{kind}-{size}"), &[Rufus, Plain], "")?;
            let own = cost(&program)?;
            let [cpu, code, fell_back] = [0, 1, 2].map(|figure| own[figure] - base[figure]);
            let speed = program.speeds(&[Rufus], self.rounds)?[0];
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
            (program.stat("requests")?, program.stat("fell_back")?, program.added(Rufus)?.0);
        println!(
            "typescript: {requests} requests, {fell_back} fall-backs, {:.1} CPU s, \
             {:.0} MiB at the peak, {:.1} MiB of code",
            usage.cpu,
            usage.peak,
            code / MIB
        );
        let (size, speed) = (program.size(Rufus)? / MIB, program.speeds(&[Rufus], self.rounds)?[0]);
        println!(
            "With a budget of {TYPESCRIPT_BUDGET}: a component of {size:.1} MiB, {speed:.2}x the plain engine's speed"
        );
        Ok(())
    }
}
