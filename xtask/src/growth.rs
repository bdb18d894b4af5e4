//! `cargo xtask bench growth`: what ten times the bytecode costs, and what it costs to reach a limit.

#[path = "../../tests/support/snapshot.rs"]
mod snapshot;

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use crate::build;
use crate::shell::{self, target};
use crate::usage::Usage;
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

/// The least CPU seconds, with that run's peak MiB and the output's KiB.
fn cost(text: &str, flags: &[&str]) -> Result<[f64; 3]> {
    shell::write(&target("growth/in.wat"), text)?;
    let runs = (0..ROUNDS).map(|_| Usage::of(&mut rufus(flags), &[])).collect::<Result<Vec<_>>>()?;
    let best = runs.into_iter().min_by(|a, b| a.cpu.total_cmp(&b.cpu)).context("no rounds")?;
    Ok([best.cpu, best.peak, std::fs::metadata(output())?.len() as f64 / 1024.0])
}

fn print_row(label: &str, [time, memory, size]: [f64; 3]) {
    println!("{label:<40} {time:>8.2} {memory:>9.1} {size:>10.1}");
}

pub fn run() -> Result<()> {
    build::tool()?;
    println!("{:<40} {:>8} {:>9} {:>10}", "", "CPU s", "peak MiB", "output KiB");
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
    Ok(())
}
