//! What a command that specializes writes at its end: the module, the reports on it, and a summary.

use crate::console::{Console, counted, show_size};
use crate::files::{self, Destination};
use crate::report::{self, Build};
use crate::stats::{self, Times};
use anyhow::{Result, ensure};
use rufus::{Options, Outcome, Output, Report};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

#[derive(clap::Args)]
pub struct ReportFlags {
    /// Fail, and write no output, if there is a warning
    #[arg(long, hide_short_help = true)]
    deny_warnings: bool,
    /// Write counts, sizes and times to this file, as JSON
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    stats: Option<PathBuf>,
    /// Write a page of HTML on what became of each request
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    pub console: Console,
}

impl ReportFlags {
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.stats.iter().chain(&self.report)
    }
}

pub struct Outputs<'a> {
    flags: &'a ReportFlags,
    module: Option<Destination>,
    stats: Option<Destination>,
    page: Option<Destination>,
    uses_stdout: bool,
    start: Instant,
}

impl<'a> Outputs<'a> {
    /// Checks that each can be written. `stdout_uses` counts what the caller will write to standard output.
    pub fn open(module: Option<&Path>, flags: &'a ReportFlags, stdout_uses: usize) -> Result<Self> {
        let module = module.map(Destination::for_binary).transpose()?;
        let stats = flags.stats.as_deref().map(Destination::new).transpose()?;
        let page = flags.report.as_deref().map(Destination::new).transpose()?;
        let uses = stdout_uses + [&module, &stats, &page].into_iter().flatten().filter(|it| it.is_stdout()).count();
        if uses > 1 {
            crate::usage_error("only one of -o, --stats, --report, --record and --emit can have standard output");
        }
        Ok(Self { flags, module, stats, page, uses_stdout: uses > 0, start: Instant::now() })
    }

    pub fn uses_stdout(&self) -> bool {
        self.uses_stdout
    }

    pub fn needs_details(&self) -> bool {
        self.page.is_some()
    }

    pub fn write_module(&self, wasm: &[u8]) -> Result<()> {
        self.module.as_ref().map_or(Ok(()), |destination| destination.write(wasm))
    }

    pub fn write(&self, input: &Path, output: &Output, options: &Options, snapshot_taken: Instant) -> Result<()> {
        let (Output { wasm, report, .. }, console) = (output, self.flags.console);
        let times = Times { snapshot: snapshot_taken - self.start, specialize: snapshot_taken.elapsed() };
        console.report(report);
        if let Some(destination) = &self.stats {
            destination.write_text(&stats::json(report, wasm.len(), &times))?;
        }
        if let Some(destination) = &self.page {
            let input = files::input_name(input.file_name().map_or(input, Path::new));
            let build = Build { input, output_size: wasm.len(), time: times.specialize };
            destination.write_text(&report::html(report, &build))?;
        }
        let warnings = report.warnings().count();
        ensure!(warnings == 0 || !self.flags.deny_warnings, "{}, and --deny-warnings", counted(warnings, "warning"));
        self.write_module(wasm)?;
        console.status(&summary(report, options, self.start.elapsed()));
        Ok(())
    }
}

fn summary(report: &Report, options: &Options, time: Duration) -> String {
    let others = [
        (report.requests.iter().filter(|request| request.cached).count(), "cached"),
        (report.count(Outcome::FellBack), "fell back"),
        (report.count(Outcome::Skipped), "skipped"),
    ];
    let others: Vec<_> = others.iter().filter(|(n, _)| *n > 0).map(|(n, what)| format!("{n} {what}")).collect();
    let others = if others.is_empty() { String::new() } else { format!(" ({})", others.join(", ")) };
    let rebuilt = match options.rebuild_all {
        true => format!(", rebuilt {}", counted(report.rebuilt, "function")),
        false => String::new(),
    };
    let optimized = match report.optimized {
        0 => String::new(),
        count => format!(", optimized {}", counted(count, "other function")),
    };
    format!(
        "specialized {} of {}{others}{optimized}{rebuilt}: {} of code in {:.2} s",
        report.count(Outcome::Specialized),
        counted(report.requests.len(), "request"),
        show_size(report.code_size),
        time.as_secs_f64()
    )
}
