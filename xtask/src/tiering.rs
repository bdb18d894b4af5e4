//! `cargo xtask bench tiering` and `bench jobs`: what tiering costs at the start, how it warms up, and what it reaches.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::bench::{Options, compile, interpreter, profiled, rufus_run, rufus_run_with};
use crate::build;
use crate::shell::{self, root, target};
use crate::timing::{geometric_mean, print_table, race};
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

/// A cache that has the interpreters' machine code, and nothing that tiering has kept. Gives its flag.
fn cold_cache() -> String {
    _ = std::fs::remove_dir_all(target("bench/cache/tiers"));
    format!("--cache={}", target("bench/cache").display())
}

/// Each script's speed over stock Lua, by the least CPU time of all threads.
pub fn jobs(args: &[&str]) -> Result<()> {
    let options = Options::parse(args)?;
    let (folder, scripts) = options.scripts()?;
    build::all()?;
    let mut rows = Vec::new();
    for script in &scripts {
        let mut least = [f64::INFINITY; 5];
        for _ in 0..options.rounds.unwrap_or(3) {
            let cache = cold_cache();
            let (plain, tiered) = (&[&*cache][..], &[&cache, "--tiered"][..]);
            let ways = [("lua-stock.wasm", plain), ("lua.wasm", plain)].into_iter().chain([("lua.wasm", tiered); 3]);
            for ((module, flags), least) in ways.zip(&mut least) {
                let mut runner = rufus_run_with(flags, "", &folder, &interpreter(module), &[script]);
                *least = least.min(Usage::of(&mut runner.command, b"")?.cpu);
            }
        }
        let speeds = least[1..].iter().map(|seconds| least[0] / seconds);
        rows.push((script.trim_end_matches(".lua"), [least[0]].into_iter().chain(speeds).collect()));
    }
    print_table(&["Stock, CPU s", "Interpreted", "Tiered, cold", "Second run", "Third run"], &rows);
    Ok(())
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
        [stock, rufus_run_with(&["--tiered", &cold_cache()], "tiered", &folder, &interpreter("lua.wasm"), &args)]
    };
    let sample = race(&mut runners(SAMPLE)[..1], 1)?[0].context("the baseline did not run")?;
    let mut least = [f64::INFINITY; 2];
    for _ in 0..rounds {
        for (mut runner, least) in runners(SAMPLE * LOOP_SECONDS / sample).into_iter().zip(&mut least) {
            *least = least.min(Usage::of(&mut runner.command, b"")?.cpu);
        }
    }
    let [stock, tiered] = least;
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

/// The ways to run a script whose speed is followed: a name, and the flags.
const WAYS: [(&str, &[&str]); 3] =
    [("Interpreter", &[]), ("One tier", &["--tiered", "--hot=1000,4000000000"]), ("Two tiers", &["--tiered"])];

/// For each way, shares of the speed ahead of time: at each of `MOMENTS`, warm, and warm over that with a profile.
fn measure(folder: &Path, script: &str) -> Result<Vec<Vec<f64>>> {
    let work = target("bench/repeated");
    let text = format!("local function program(...) {}\nend{REPEAT}", shell::read(&folder.join(script))?);
    shell::write(&work.join(script), &text)?;
    let (open, repeated) = (format!("--dir={}::/repeated", work.display()), format!("/repeated/{script}"));
    let lua = interpreter("lua.wasm");
    let warm = |module: &Path| Rounds::of(rufus_run("", folder, module, &[&COMPILED_SECONDS.to_string()]).command);
    let plain = warm(&compile(&lua, folder, &repeated, &["-q", &open])?)?.warm();
    let guided = warm(&profiled(folder, folder, &repeated, &[&open], &["0"])?)?.warm();
    let follow = |flags: &[&str]| {
        let (cache, seconds) = (cold_cache(), TIERED_SECONDS.to_string());
        let flags = [&[&*open, &cache], flags].concat();
        let rounds = Rounds::of(rufus_run_with(&flags, "", folder, &lua, &[&repeated, &seconds]).command)?;
        let curve = MOMENTS.map(|moment| plain / rounds.at(moment));
        Ok([&curve[..], &[plain / rounds.warm(), guided / rounds.warm()]].concat())
    };
    WAYS.iter().map(|(_, flags)| follow(flags)).collect()
}

fn warm_up(folder: &Path, scripts: &[String]) -> Result<()> {
    let print_row = |name: &str, shares: &mut dyn Iterator<Item = f64>| {
        println!("{name:<28}{}", shares.map(|share| format!("{:>8.0}%", 100.0 * share)).collect::<String>());
    };
    let moments: String = MOMENTS.iter().map(|moment| format!("{moment:>7} s")).collect();
    println!("{:<28}{moments}{:>9}{:>9}", "", "warm", "profile");
    let mut all = Vec::new();
    for script in scripts {
        let ways = measure(folder, script).with_context(|| format!("in {script}"))?;
        print_row(&format!("{}, two tiers", script.trim_end_matches(".lua")), &mut ways[2].iter().copied());
        all.push(ways);
    }
    for (way, (name, _)) in WAYS.iter().enumerate() {
        let mean = |column: usize| geometric_mean(all.iter().map(|ways| Some(ways[way][column])));
        print_row(name, &mut (0..MOMENTS.len() + 2).filter_map(mean));
    }
    println!(
        "Speed as a share of that ahead of time, by the clock, as each script repeats in one process from a cold start:\n\
         the round that is under way at each moment. Warm: the median round of the last half; under `profile`, as a\n\
         share of the speed with a profile. The last rows have geometric means."
    );
    Ok(())
}
