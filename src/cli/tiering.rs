//! `rufus run --tiered`: its flags, and what it says when the program has ended.

use crate::console::Console;
use crate::files::Destination;
use crate::flags::parse_size;
use anyhow::{Context, Result};
use rufus::Report;
use rufus::host::{TierReport, TierSettings};
use std::num::NonZeroU32;
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(next_help_heading = "Tiering")]
pub struct TierFlags {
    /// Start in the interpreter, and specialize what gets hot while it runs; a script always does
    #[arg(long, conflicts_with = "record")]
    tiered: bool,
    /// Calls and loop iterations before each tier [default: as many as repay it]
    #[arg(long, value_name = "FIRST[,SECOND]", value_parser = parse_thresholds)]
    hot: Option<(u32, Option<u32>)>,
    /// Past BYTES of machine code, new functions stay interpreted [default: 64M]
    #[arg(long, value_name = "BYTES", value_parser = parse_size)]
    code_budget: Option<usize>,
    /// Make the program wait while its code is compiled, so that runs repeat
    #[arg(long)]
    wait: bool,
    /// Write what was compiled to this file, as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
}

fn parse_thresholds(text: &str) -> Result<(u32, Option<u32>)> {
    let parse = |text: &str| text.parse().map(NonZeroU32::get).ok().context("expected a whole number above 0, or two");
    match text.split_once(',') {
        Some((first, second)) => Ok((parse(first)?, Some(parse(second)?))),
        None => Ok((parse(text)?, None)),
    }
}

impl TierFlags {
    /// `None` if the program does not tier.
    pub fn settings(&self, is_script: bool) -> Option<TierSettings> {
        let tiers = self.tiered || is_script;
        if !tiers && (self.hot.is_some() || self.code_budget.is_some() || self.wait || self.stats.is_some()) {
            crate::usage_error("--hot, --code-budget, --wait and --stats need --tiered");
        }
        let mut settings = TierSettings::default();
        if let Some((first, second)) = self.hot {
            (settings.first_threshold, settings.weigh_costs) = (first, false);
            settings.second_threshold = second.unwrap_or(settings.second_threshold);
        }
        settings.code_budget = self.code_budget.unwrap_or(settings.code_budget);
        settings.wait = self.wait;
        tiers.then_some(settings)
    }
}

/// Prints the warnings, and writes the figures if they are wanted.
pub fn tell(tiers: TierReport, stats: Option<Destination>) -> Result<()> {
    let figures = serde_json::json!({
        "requests": tiers.requests,
        "first_tier": tiers.installed[0],
        "second_tier": tiers.installed[1],
        "cached": tiers.cached,
        "reoptimized": tiers.reoptimized,
        "modules": tiers.modules,
        "code_size": tiers.code_size,
        "bytecodes": tiers.bytecodes,
        "compile_seconds": tiers.compile_time.as_secs_f64(),
        "baseline": {
            "stitched_bytecodes": tiers.baseline.stitched_bytecodes,
            "stitching_seconds": tiers.baseline.stitching_time.as_secs_f64(),
            "engine_bytecodes": tiers.baseline.engine_bytecodes,
            "engine_seconds": tiers.baseline.engine_time.as_secs_f64(),
        },
        "warnings": tiers.warnings.iter().map(ToString::to_string).collect::<Vec<_>>(),
    });
    let mut report = Report::default();
    report.module_warnings = tiers.warnings;
    // With no advice to run `rufus explain`, which needs a snapshot.
    Console::QUIET.report(&report);
    stats.map_or(Ok(()), |stats| stats.write_text(&format!("{figures:#}\n")))
}
