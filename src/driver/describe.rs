//! Reports on each request of a linked module.

use super::Task;
use super::jobs::Job;
use super::options::Options;
use crate::diagnostics::Warning;
use crate::report::details::Handlers;
use crate::report::{Locator, Outcome, Report, RequestReport, wat};
use crate::wasm::{Edits, Linked, Module};
use anyhow::Result;

/// A module with its new functions.
pub struct Built<'a> {
    pub module: &'a Module<'a>,
    pub edits: &'a Edits<'a>,
    pub linked: &'a Linked,
    /// The function that each job got.
    pub functions: &'a [Option<u32>],
}

pub fn all(built: Built, tasks: &[Task], jobs: &[Job], options: &Options, report: &mut Report) -> Result<()> {
    let Built { module, edits, linked, functions } = built;
    let added = |function: u32| (function - module.function_count()) as usize;
    let mut shared: Vec<usize> = edits.shared.values().copied().map(added).collect();
    shared.sort_unstable();
    report.code_size += linked.sizes.iter().sum::<usize>();
    report.shared_size += shared.iter().map(|&function| linked.sizes[function]).sum::<usize>();

    let mut texts = Vec::new();
    if options.keep_wat && !edits.added.is_empty() {
        let first = module.defined_functions().len();
        texts = wat::functions(&linked.wasm, first..first + edits.added.len())?;
        report.shared_wat.extend(shared.iter().map(|&function| std::mem::take(&mut texts[function])));
    }

    let (mut locator, mut handlers) = (Locator::new(module), Handlers::default());
    for task in tasks {
        let mut entry = RequestReport::skipped(task.name.clone());
        if let Some(number) = task.job.filter(|&job| !jobs[job].over_budget) {
            let Job { unit, cached, time, ir, details, .. } = &jobs[number];
            let failure = unit.result.as_ref().err().map(|fallback| &fallback.warning);
            let locate = |warning: &Warning| named(locator.resolve(warning.clone()), &task.name);
            entry.warnings = failure.into_iter().chain(&unit.log.warnings).map(locate).collect();
            entry.outcome = if failure.is_some() { Outcome::FellBack } else { Outcome::Specialized };
            (entry.cached, entry.steps, entry.time) = (*cached, unit.steps, *time);
            entry.baseline = unit.result.as_ref().is_ok_and(|compiled| compiled.is_baseline);
            entry.bytecodes = unit.result.as_ref().map_or(0, |compiled| compiled.profiling.bytecodes);
            report.notes.extend(unit.log.notes.iter().map(|note| format!("{}: {note}", task.name)));
            if let Some(function) = functions[number].map(added) {
                let size = linked.sizes[function];
                (entry.code_size, entry.ir, entry.wat) = (size, ir.clone(), texts.get(function).cloned());
                entry.details = details.as_ref().map(|draft| draft.finish(size, &mut handlers, &mut locator));
            }
        }
        report.requests.push(entry);
    }
    Ok(())
}

/// A place begins with its request's name.
fn named(warning: Warning, name: &str) -> Warning {
    let place = if warning.place.is_empty() { name.to_owned() } else { format!("{name}: {}", warning.place) };
    warning.at(place)
}
