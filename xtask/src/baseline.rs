//! `cargo xtask bench baseline`: how many bytecodes a second the baseline compiler does, alone and with the engine.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::shell::{self, target};
use crate::timing::clock;

const ROUNDS: usize = 3;

/// The least CPU time of `rufus ARGS`, whose standard error must have `expected`.
fn least_time(args: &[&str], expected: &str, rounds: usize) -> Result<f64> {
    let mut least = f64::INFINITY;
    for _ in 0..rounds {
        let start = clock();
        let stderr = Command::new(shell::rufus()).args(args).output()?.stderr;
        let stderr = String::from_utf8_lossy(&stderr);
        ensure!(stderr.contains(expected), "rufus {args:?} failed: {stderr}");
        least = least.min(clock() - start);
    }
    Ok(least)
}

fn row(snapshot: &str) -> Result<String> {
    let [output, stats, cache] =
        ["out.wasm", "stats.json", "cache"].map(|name| target("bench/baseline").join(name).display().to_string());
    _ = std::fs::remove_dir_all(target("bench/baseline"));
    std::fs::create_dir_all(target("bench/baseline"))?;
    let build = |flags: &[&str]| least_time(&[&[snapshot, "-o", &output], flags].concat(), "specialized", ROUNDS);
    // The engine has compiled it all when it finds that there is no such function.
    let compile =
        || least_time(&["run", "--engine-defaults", "--no-cache", "--invoke", "absent", &output], "absent", 1);

    let (plain, plain_engine) = (build(&["--no-cache", "--no-specialize"])?, compile()?);
    let full = build(&["--no-cache"])? - plain;
    let kept = build(&["--cache", &cache, "--quick"])? - plain;
    let first = build(&["--no-cache", "--quick", "--stats", &stats])? - plain;
    let engine = compile()? - plain_engine;
    let stats: serde_json::Value = serde_json::from_str(&shell::read(Path::new(&stats))?)?;
    let figure = |name: &str| stats[name].as_f64().with_context(|| format!("--stats gave no `{name}`"));
    let bytecodes = figure("bytecodes")?;
    let rates = [full, first, kept, kept + engine].map(|seconds| format!("{:.0}", bytecodes / seconds)).join(" | ");
    Ok(format!(
        "| {} | {bytecodes} | {:.0} | {rates} |",
        shell::name(Path::new(snapshot)),
        figure("code_size")? / bytecodes
    ))
}

pub fn run(snapshots: &[&str]) -> Result<()> {
    ensure!(!snapshots.is_empty(), "usage: cargo xtask bench baseline SNAPSHOT..");
    crate::build::all()?;
    println!("| Snapshot | Bytecodes | Bytes of each | Evaluator | Making stencils | With stencils | And the engine |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    snapshots.iter().try_for_each(|snapshot| row(snapshot).map(|row| println!("{row}")))?;
    println!(
        "The last four are bytecodes in a CPU second, less the time that the snapshot takes with --no-specialize."
    );
    Ok(())
}
