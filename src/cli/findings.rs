//! Groups the warnings that have the same explanation, since one mistake in an interpreter shows in many requests.

use rufus::{Report, Warning};
use rustc_hash::FxHashMap;

pub struct Finding<'a> {
    /// The first of the warnings.
    pub warning: &'a Warning,
    /// The numbers of the requests that have one, in order. Empty for a warning about the module.
    pub requests: Vec<usize>,
}

/// In the order of their first warnings.
pub fn group(report: &Report) -> Vec<Finding<'_>> {
    let of_module = report.module_warnings.iter().map(|warning| Finding { warning, requests: Vec::new() });
    let (mut findings, mut index) = (Vec::from_iter(of_module), FxHashMap::default());
    for (number, request) in report.requests.iter().enumerate() {
        for warning in &request.warnings {
            let places: Vec<_> = warning.explanation.labels.iter().map(|label| &label.location).collect();
            let finding = *index.entry((&warning.reason, places)).or_insert_with(|| {
                findings.push(Finding { warning, requests: Vec::new() });
                findings.len() - 1
            });
            findings[finding].requests.push(number);
        }
    }
    findings
}
