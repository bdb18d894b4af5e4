//! `cargo xtask bench tiering`: what tiering costs at the start, how it warms up, and what it reaches.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::bench::{Options, compile, interpreter, profiled, rufus_run, rufus_run_with};
use crate::build;
use crate::shell::{self, root, target};
use crate::timing::{geometric_mean, race};
use crate::usage::Usage;

/// How long a program is repeated, tiered and compiled ahead of time.
const TIERED_SECONDS: f64 = 4.0;
const COMPILED_SECONDS: f64 = 1.0;
/// The points of the warm-up curve, in seconds.
const MOMENTS: [f64; 7] = [0.0, 0.1, 0.2, 0.5, 1.0, 2.0, 4.0];
const LOOP_SECONDS: f64 = 5.0;

/// Calls `program` for as many seconds as its argument says, and tells when each round ended.
const REPEAT: &str = r#"
local seconds, rounds = tonumber(table.remove(arg)), 0
repeat
  program()
  rounds = rounds + 1
  io.stderr:write(os.clock(), "\n")
until os.clock() > seconds and rounds > 2
"#;

pub fn run(args: &[&str]) -> Result<()> {
    let options = Options::parse(args)?;
    let (folder, scripts) = options.scripts()?;
    build::all()?;
    if options.chooses("start-up") {
        start_up(&folder)?;
    }
    if options.chooses("loop") {
        long_loop(options.rounds.unwrap_or(2))?;
    }
    if scripts.is_empty() { Ok(()) } else { warm_up(&folder, &scripts) }
}

/// The second script gets hot, and so starts the compiler's thread.
fn start_up(folder: &Path) -> Result<()> {
    const RUNS: usize = 31;
    println!("Start-up, with the engine's compile cached: the median of {RUNS} runs, by the clock");
    for code in ["print 'hello'", "local s = 0 for i = 1, 1e5 do s = s + i end print(s)"] {
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..RUNS {
            for (flags, times) in [&[][..], &["--tiered"]].into_iter().zip(&mut times) {
                let mut runner = rufus_run_with(flags, "", folder, &interpreter("lua.wasm"), &["-e", code]);
                times.push(1000.0 * Usage::of(&mut runner.command, b"")?.wall);
            }
        }
        let [plain, tiered] = times.map(|mut times| *times.select_nth_unstable_by(RUNS / 2, f64::total_cmp).1);
        println!("  interpreted {plain:.1} ms, tiered {tiered:.1} ms ({:+.1} ms): {code}", tiered - plain);
    }
    Ok(())
}

fn long_loop(rounds: usize) -> Result<()> {
    const SAMPLE: f64 = 2e7;
    let folder = root().join("benches/tiering");
    let runners = |turns: f64| {
        let args = ["loop.lua", &format!("{turns:.0}")];
        let stock = rufus_run("stock", &folder, &interpreter("lua-stock.wasm"), &args);
        [stock, rufus_run_with(&["--tiered"], "tiered", &folder, &interpreter("lua.wasm"), &args)]
    };
    let sample = race(&mut runners(SAMPLE)[..1], 1)?[0].context("the baseline did not run")?;
    let seconds: Vec<f64> = race(&mut runners(SAMPLE * LOOP_SECONDS / sample), rounds)?.into_iter().flatten().collect();
    let (stock, tiered) = (seconds[0], seconds[1]);
    println!("One loop, made by `load`: the CPU time of all threads");
    println!("  stock {stock:.2} s, tiered {tiered:.2} s: {:.0}% of stock", 100.0 * tiered / stock);
    Ok(())
}

/// When each round of a repeated program ended.
struct Rounds(Vec<f64>);

impl Rounds {
    fn of(mut command: Command) -> Result<Self> {
        let output = command.stdout(Stdio::null()).output()?;
        let text = String::from_utf8_lossy(&output.stderr);
        let ends: Vec<f64> = text.lines().filter_map(|line| line.parse().ok()).collect();
        ensure!(output.status.success() && !ends.is_empty(), "{command:?} failed: {text}");
        Ok(Self(ends))
    }

    fn length(&self, round: usize) -> f64 {
        self.0[round] - round.checked_sub(1).map_or(0.0, |before| self.0[before])
    }

    /// The median of the last half.
    fn warm(&self) -> f64 {
        let mut lengths: Vec<f64> = (self.0.len() / 2..self.0.len()).map(|round| self.length(round)).collect();
        lengths.sort_by(f64::total_cmp);
        lengths[lengths.len() / 2]
    }

    /// The length of the round that was under way then.
    fn at(&self, moment: f64) -> f64 {
        self.length(self.0.partition_point(|&end| end <= moment).min(self.0.len() - 1))
    }
}

/// What one script gives.
struct Figures {
    /// Warm, of the speed without a profile and with one. Then at each of `MOMENTS`, of the speed without a profile.
    shares: Vec<f64>,
    bytecodes: f64,
    compile_seconds: f64,
}

fn measure(folder: &Path, script: &str) -> Result<Figures> {
    let work = target("bench/repeated");
    let text = format!("local function program(...) {}\nend{REPEAT}", shell::read(&folder.join(script))?);
    shell::write(&work.join(script), &text)?;
    let (open, repeated) = (format!("--dir={}::/repeated", work.display()), format!("/repeated/{script}"));
    let (lua, stats) = (interpreter("lua.wasm"), work.join("stats.json"));
    let tiered = |flags: &[&str], seconds: f64| {
        let flags = [&["--tiered", &open], flags].concat();
        Rounds::of(rufus_run_with(&flags, "", folder, &lua, &[&repeated, &seconds.to_string()]).command)
    };
    let warm = |module: &Path| Rounds::of(rufus_run("", folder, module, &[&COMPILED_SECONDS.to_string()]).command);

    let plain = warm(&compile(&lua, folder, &repeated, &["-q", &open])?)?.warm();
    let guided = warm(&profiled(folder, folder, &repeated, &[&open], &["0"])?)?.warm();
    // With `--wait`, the compiler never waits for the guest, so its time is its own.
    tiered(&["--wait", &format!("--stats={}", stats.display())], 0.0)?;
    let stats: serde_json::Value = serde_json::from_str(&shell::read(&stats)?)?;
    let figure = |name: &str| stats[name].as_f64().with_context(|| format!("--stats gave no `{name}`"));
    let rounds = tiered(&[], TIERED_SECONDS)?;
    let mut shares = vec![plain / rounds.warm(), guided / rounds.warm()];
    shares.extend(MOMENTS.map(|moment| plain / rounds.at(moment)));
    Ok(Figures { shares, bytecodes: figure("bytecodes")?, compile_seconds: figure("compile_seconds")? })
}

fn warm_up(folder: &Path, scripts: &[String]) -> Result<()> {
    let print_row = |name: &str, shares: &mut dyn Iterator<Item = f64>, rate: f64| {
        let shares: String = shares.map(|share| format!("{:>8.0}%", 100.0 * share)).collect();
        println!("{name:<16}{shares}{rate:>13.0}");
    };
    let moments: String = MOMENTS.iter().map(|moment| format!("{moment:>7} s")).collect();
    println!("{:<16}{:>9}{:>9}{moments}{:>13}", "", "warm", "profile", "bytecodes/s");
    let mut rows = Vec::new();
    for script in scripts {
        let row = measure(folder, script).with_context(|| format!("in {script}"))?;
        print_row(
            script.trim_end_matches(".lua"),
            &mut row.shares.iter().copied(),
            row.bytecodes / row.compile_seconds,
        );
        rows.push(row);
    }
    let mean = |column: usize| geometric_mean(rows.iter().map(|row| Some(row.shares[column])));
    let sum = |figure: fn(&Figures) -> f64| rows.iter().map(figure).sum::<f64>();
    let rate = sum(|row| row.bytecodes) / sum(|row| row.compile_seconds);
    print_row("all", &mut (0..2 + MOMENTS.len()).filter_map(mean), rate);
    println!(
        "Tiered speed as a share of that ahead of time, by the clock, as each script repeats in one process.\n\
         Warm: the median round of the last half; under `profile`, as a share of the speed with a profile.\n\
         Then the round that is under way at each moment. Bytecodes count in both tiers, over rufus's time and the\n\
         engine's. The last row has geometric means, and the rate of all."
    );
    Ok(())
}
