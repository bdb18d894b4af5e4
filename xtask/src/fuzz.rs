//! `cargo xtask fuzz`: the differential tests, on new seeds, for as long as asked.

use anyhow::{Context, Result, bail};

use crate::{build, shell, test};

const USAGE: &str = "usage: cargo xtask fuzz [--time 90s|10m|1h] [--only NAME] [--seed N] [--replay FILE]";

fn seconds(time: &str) -> Option<u64> {
    let units = [("s", 1), ("m", 60), ("h", 3600), ("", 1)];
    let (number, unit) = units.into_iter().find_map(|(suffix, unit)| Some((time.strip_suffix(suffix)?, unit)))?;
    number.parse::<u64>().ok()?.checked_mul(unit)
}

pub fn run(args: &[&str]) -> Result<()> {
    let mut command = test::suite("differential");
    command.args(["--ignored", "--nocapture"]);
    for pair in args.chunks(2) {
        match *pair {
            ["--time", time] => command.env("RUFUS_FUZZ_SECONDS", seconds(time).context(USAGE)?.to_string()),
            ["--seed", seed] => command.env("RUFUS_FUZZ_SEED", seed.parse::<u64>().context(USAGE)?.to_string()),
            ["--only", name] => command.env("RUFUS_FUZZ_ONLY", name),
            ["--replay", file] => command.env("RUFUS_FUZZ_REPLAY", std::path::absolute(file)?),
            _ => bail!(USAGE),
        };
    }
    build::interpreters()?;
    shell::run(&mut command)
}
