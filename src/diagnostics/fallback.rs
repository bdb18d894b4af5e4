//! Fallbacks: the error that abandons one request, so that the guest keeps using the generic function.

use super::{Explanation, Warning};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Ends the work on one request. The generic function serves instead, unless the guest asked to fail the build.
#[derive(Clone, Debug)]
pub struct Fallback {
    pub warning: Warning,
    pub fatal: bool,
}

pub type Attempt<T> = Result<T, Box<Fallback>>;

const PREFIX: &str = "fell back to generic code: ";
const INTERNAL: &str = "an internal error in rufus; please report it";

impl Fallback {
    pub fn because(reason: impl std::fmt::Display) -> Box<Self> {
        Box::new(Self { warning: Warning::new(format!("{PREFIX}{reason}")), fatal: false })
    }

    pub fn internal(error: impl std::fmt::Display) -> Box<Self> {
        Self::because(INTERNAL).at(error.to_string())
    }

    pub fn is_internal(&self) -> bool {
        self.warning.reason.ends_with(INTERNAL)
    }

    /// The warning, without the prefix that says that the request fell back.
    pub fn cause(&self) -> Warning {
        Warning { reason: self.warning.reason.trim_start_matches(PREFIX).to_owned(), ..self.warning.clone() }
    }

    pub fn advising(mut self: Box<Self>, help: &str) -> Box<Self> {
        self.warning.explanation.advise(&[help]);
        self
    }

    /// Appends the root cause. Its advice replaces the advice for the symptom.
    pub fn blame(&mut self, cause: &str, trail: &Explanation) {
        self.warning.reason += &format!(", because {cause}");
        self.warning.explanation.labels.extend_from_slice(&trail.labels);
        self.warning.explanation.help.clone_from(&trail.help);
    }

    pub fn at(mut self: Box<Self>, place: String) -> Box<Self> {
        self.warning.place = place;
        self
    }
}

/// Runs `work`, and turns a panic into a fallback.
pub fn contained<T>(work: impl FnOnce() -> Attempt<T>) -> Attempt<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Fallback::internal(message.unwrap_or("a panic")))
    })
}

impl From<wasmparser::BinaryReaderError> for Box<Fallback> {
    fn from(error: wasmparser::BinaryReaderError) -> Self {
        Fallback::internal(error)
    }
}
