//! `cargo xtask bench growth`: what ten times the bytecode costs rufus and the engine, what Lua's yields and data add,
//! and what it costs to reach a limit.

#[path = "../../tests/support/lua_shapes.rs"]
mod lua_shapes;
#[path = "../../tests/support/snapshot.rs"]
mod snapshot;

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use crate::build;
use crate::shell::{self, target};
use crate::usage::Usage;
use lua_shapes::{plain_arms, records, with_data, yielding_arms};
use snapshot::{endless, program, snapshot};

const ROUNDS: usize = 3;

fn output() -> PathBuf {
    target("growth/out.wasm")
}

fn rufus(flags: &[&str]) -> Command {
    let mut command = Command::new(shell::rufus());
    command.arg(target("growth/in.wat")).args(["--no-cache", "--jobs", "1", "-o"]).arg(output()).args(flags);
    command
}

/// The run that took the least CPU time.
fn best(command: impl Fn() -> Command) -> Result<Usage> {
    let runs = (0..ROUNDS).map(|_| Usage::of(&mut command(), &[])).collect::<Result<Vec<_>>>()?;
    runs.into_iter().min_by(|a, b| a.cpu.total_cmp(&b.cpu)).context("no rounds")
}

/// CPU seconds, peak MiB and the output's KiB.
fn cost(text: &str, flags: &[&str]) -> Result<[f64; 3]> {
    shell::write(&target("growth/in.wat"), text)?;
    let usage = best(|| rufus(flags))?;
    Ok([usage.cpu, usage.peak, std::fs::metadata(output())?.len() as f64 / 1024.0])
}

/// The same for building a Lua program and then running it from a cold start, with the KiB of the code that it got.
fn lua_cost(program: &str) -> Result<[f64; 3]> {
    shell::write(&target("growth/app.lua"), program)?;
    let in_folder = |args: &[&str]| {
        let mut command = Command::new(shell::rufus());
        command.current_dir(target("growth")).args(args);
        command
    };
    let flags =
        "-w ../interpreters/lua.wasm --dir . --jobs 1 --deny-warnings --stats stats.json -o out.wasm --no-cache";
    let build = best(|| in_folder(&flags.split(' ').chain(["--", "app.lua"]).collect::<Vec<_>>()))?;
    let run = best(|| in_folder(&["run", "--no-cache", "out.wasm"]))?;
    let stats: serde_json::Value = serde_json::from_str(&shell::read(&target("growth/stats.json"))?)?;
    let code = stats["code_size"].as_f64().context("the statistics have no code size")?;
    Ok([build.cpu + run.cpu, build.peak.max(run.peak), code / 1024.0])
}

fn lua() -> Result<()> {
    println!("\n{:<40} {:>8} {:>9} {:>10}", "Lua, rufus and the engine together", "CPU s", "peak MiB", "code KiB");
    let row = |label: &str, program: &str| lua_cost(program).inspect(|&cost| print_row(label, cost));
    let fixed = row("an empty program", "")?;
    let few = row("a loop of 200 arms", &plain_arms(200))?;
    let many = row("of 2000", &plain_arms(2000))?;
    print_row("  ratio", std::array::from_fn(|n| many[n] / few[n]));
    print_row(
        "  without the empty program's share",
        std::array::from_fn(|n| (many[n] - fixed[n]) / (few[n] - fixed[n])),
    );
    for arms in [20, 200] {
        let plain = row(&format!("a loop of {arms} arms"), &plain_arms(arms))?;
        let yielding = row("  with a yield", &yielding_arms(arms))?;
        print_row("  ratio", std::array::from_fn(|n| yielding[n] / plain[n]));
        row("  with the word yield alone", &(plain_arms(arms) + " local _ = 'yield'"))?;
    }
    for (place, program) in with_data(&records(100_000)) {
        row(&format!("100000 records {place}"), &program)?;
    }
    Ok(())
}

fn print_row(label: &str, [time, memory, size]: [f64; 3]) {
    println!("{label:<40} {time:>8.2} {memory:>9.1} {size:>10.1}");
}

pub fn run() -> Result<()> {
    build::all()?;
    println!("{:<40} {:>8} {:>9} {:>10}", "Irreducible bytecode, rufus alone", "CPU s", "peak MiB", "output KiB");
    for sizes in [[(1, 5000), (1, 50_000)], [(500, 40), (5000, 40)]] {
        let mut costs = Vec::new();
        for (count, length) in sizes {
            let programs: Vec<_> = (0..count).map(|seed| program(length, seed)).collect();
            costs.push(cost(&snapshot(&programs), &["--deny-warnings"])?);
            print_row(&format!("{count} of {length} bytecodes"), costs[costs.len() - 1]);
        }
        print_row("  ratio", std::array::from_fn(|n| costs[1][n] / costs[0][n]));
    }

    for (label, text) in
        [("a context that never repeats", endless()), ("1 of 400000 bytecodes", snapshot(&[program(400_000, 0)]))]
    {
        print_row(label, cost(&text, &[])?);
        eprint!("{}", String::from_utf8_lossy(&rufus(&["-q"]).output()?.stderr));
    }
    // Last, since a child's peak memory starts at that of this process, which these programs raise.
    lua()
}
