//! The report as JSON for `--stats`, and as a table for `rufus weval --show-stats`.

use crate::console::escape;
use rufus::{Outcome, Report, RequestReport};
use serde::Serialize;
use std::fmt::Write;
use std::time::Duration;

pub struct Times {
    pub snapshot: Duration,
    pub specialize: Duration,
}

#[derive(Serialize)]
struct Stats<'a> {
    requests: usize,
    specialized: usize,
    cached: usize,
    baseline: usize,
    bytecodes: usize,
    fell_back: usize,
    skipped: usize,
    rebuilt: usize,
    optimized: usize,
    warnings: usize,
    code_size: usize,
    output_size: usize,
    snapshot_seconds: f64,
    specialize_seconds: f64,
    notes: &'a [String],
    module_warnings: Vec<String>,
    functions: Vec<FunctionStats<'a>>,
}

#[derive(Serialize)]
struct FunctionStats<'a> {
    name: &'a str,
    outcome: &'static str,
    cached: bool,
    code_size: usize,
    steps: u64,
    warnings: Vec<String>,
}

impl<'a> FunctionStats<'a> {
    fn of(request: &'a RequestReport) -> Self {
        let RequestReport { name, cached, code_size, steps, .. } = request;
        let outcome = match request.outcome {
            Outcome::Specialized => "specialized",
            Outcome::FellBack => "fell_back",
            Outcome::Skipped => "skipped",
        };
        let warnings = request.warnings.iter().map(ToString::to_string).collect();
        Self { name, outcome, cached: *cached, code_size: *code_size, steps: *steps, warnings }
    }
}

pub fn json(report: &Report, output_size: usize, times: &Times) -> String {
    let stats = Stats {
        requests: report.requests.len(),
        specialized: report.count(Outcome::Specialized),
        cached: report.requests.iter().filter(|request| request.cached).count(),
        baseline: report.requests.iter().filter(|request| request.baseline).count(),
        bytecodes: report.requests.iter().map(|request| request.bytecodes).sum(),
        fell_back: report.count(Outcome::FellBack),
        skipped: report.count(Outcome::Skipped),
        rebuilt: report.rebuilt,
        optimized: report.optimized,
        warnings: report.warnings().count(),
        code_size: report.code_size,
        output_size,
        snapshot_seconds: times.snapshot.as_secs_f64(),
        specialize_seconds: times.specialize.as_secs_f64(),
        notes: &report.notes,
        module_warnings: report.module_warnings.iter().map(ToString::to_string).collect(),
        functions: report.requests.iter().map(FunctionStats::of).collect(),
    };
    serde_json::to_string_pretty(&stats).expect("it has only strings and numbers") + "\n"
}

/// The largest functions, and the rest as one line.
pub fn table(report: &Report) -> String {
    const ROWS: usize = 20;
    let mut requests: Vec<_> = report.requests.iter().filter(|it| it.outcome == Outcome::Specialized).collect();
    requests.sort_by_key(|request| std::cmp::Reverse(request.code_size));
    let mut text = format!("{:>10} {:>12}  request\n", "bytes", "steps");
    for request in requests.iter().take(ROWS) {
        _ = writeln!(text, "{:>10} {:>12}  {}", request.code_size, request.steps, escape(&request.name));
    }
    let steps: u64 = requests.iter().map(|request| request.steps).sum();
    _ = writeln!(text, "{:>10} {steps:>12}  all {}, with their shared code", report.code_size, requests.len());
    text
}
