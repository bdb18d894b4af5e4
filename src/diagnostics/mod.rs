//! Diagnostics as data: warnings, their explanations, and the fallback that ends work on a request.

mod explanation;
mod fallback;

pub use explanation::{Explanation, Label, Location, SourceLine, Spot};
pub use fallback::{Attempt, Fallback, contained};

use std::fmt;

/// Something that the user should know. Warnings with the same `reason` are of one kind, and can be grouped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    /// What happened and why, with nothing that is particular to one request.
    pub reason: String,
    /// Where it happened, or empty.
    pub place: String,
    /// The chain of causes, which `rufus explain` shows.
    pub explanation: Explanation,
}

impl Warning {
    /// A warning with no place.
    pub fn new(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), place: String::new(), explanation: Explanation::default() }
    }

    pub(crate) fn at(self, place: String) -> Self {
        Self { place, ..self }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.place.as_str() {
            "" => f.write_str(&self.reason),
            place => write!(f, "{} ({place})", self.reason),
        }
    }
}
