//! What became of each request. Names and messages may hold any text that the guest chose: escape them for display.

pub mod details;
mod lines;
pub mod no_requests;
pub mod wat;

pub use lines::Locator;

use crate::diagnostics::Warning;
use details::Details;
use std::time::Duration;

/// All that rufus has to say about one run.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The requests, by number.
    pub requests: Vec<RequestReport>,
    /// Warnings that concern no one request, among them those that the guest left in its snapshot.
    pub module_warnings: Vec<Warning>,
    /// Remarks for a verbose run: dropped sections, and the output of the `print` intrinsic.
    pub notes: Vec<String>,
    /// The bytes of code that were added, shared code included.
    pub code_size: usize,
    /// How many of those are in functions that requests share.
    pub shared_size: usize,
    /// Those functions as text, if [`Options::keep_wat`](crate::Options::keep_wat) asked for that.
    pub shared_wat: Vec<String>,
    /// How many functions [`Options::rebuild_all`](crate::Options::rebuild_all) rebuilt. Each failure is a warning.
    pub rebuilt: usize,
    /// How many functions that no request covers were optimized by a profile. Their growth counts in `code_size`.
    pub optimized: usize,
}

impl Report {
    /// Every warning: the module's, then each request's.
    pub fn warnings(&self) -> impl Iterator<Item = &Warning> {
        self.module_warnings.iter().chain(self.requests.iter().flat_map(|request| &request.warnings))
    }

    pub(crate) fn note_dropped(&mut self, sections: &[String]) {
        let note = |name| format!("dropped the custom section `{name}`, which no longer describes the code");
        self.notes.extend(sections.iter().map(note));
    }

    /// How many requests had this outcome.
    pub fn count(&self, outcome: Outcome) -> usize {
        self.requests.iter().filter(|request| request.outcome == outcome).count()
    }
}

/// What became of one request.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RequestReport {
    /// The guest's name for it, or else the generic function's name and the request's number.
    pub name: String,
    /// Whether it got a function.
    pub outcome: Outcome,
    /// Whether the result came from the cache.
    pub cached: bool,
    /// Whether the baseline compiler made its function, which then has no IR and no details.
    pub baseline: bool,
    /// How many bytecodes its function has: the values that the outermost context took.
    pub bytecodes: usize,
    /// The bytes of its function, without shared code.
    pub code_size: usize,
    /// The steps of work that it took.
    pub steps: u64,
    /// How long that took. Unlike the steps, this differs from run to run.
    pub time: Duration,
    /// Why it fell back, or what kept it slow.
    pub warnings: Vec<Warning>,
    /// Its IR as text, if [`Options::keep_ir`](crate::Options::keep_ir) asked for that.
    pub ir: Option<String>,
    /// Its function as WebAssembly text, if [`Options::keep_wat`](crate::Options::keep_wat) asked for that.
    pub wat: Option<String>,
    /// What that is made of, if [`Options::keep_details`](crate::Options::keep_details) asked for that.
    pub details: Option<Details>,
}

impl RequestReport {
    pub(crate) fn skipped(name: String) -> Self {
        let (outcome, time, warnings) = (Outcome::Skipped, Duration::ZERO, Vec::new());
        Self {
            name,
            outcome,
            cached: false,
            baseline: false,
            bytecodes: 0,
            code_size: 0,
            steps: 0,
            time,
            warnings,
            ir: None,
            wat: None,
            details: None,
        }
    }
}

/// The three ends of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// Its slot holds a new function.
    Specialized,
    /// It could not be specialized, and a warning says why. The generic function serves.
    FellBack,
    /// The options or the size budget left it out.
    Skipped,
}
