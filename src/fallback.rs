//! Why one request gets no function, and the meter that stops it when it takes too much work.

use crate::{Explanation, Limit, Limits, Warning};

/// Ends the work on one request. The generic function serves instead, unless the guest asked to fail the build.
#[derive(Clone, Debug)]
pub struct Fallback {
    pub warning: Warning,
    pub fatal: bool,
}

pub type Attempt<T> = Result<T, Box<Fallback>>;

const PREFIX: &str = "fell back to generic code: ";

impl Fallback {
    pub fn because(reason: impl std::fmt::Display) -> Box<Self> {
        Box::new(Self { warning: Warning::new(format!("{PREFIX}{reason}")), fatal: false })
    }

    pub fn limit(limit: Limit, limits: &Limits) -> Box<Self> {
        let help = match limit {
            Limit::Blocks | Limit::Steps => "if the function is just very large, raise the limit",
            Limit::Split => "narrow the range of the specialize.value, or raise the limit",
            _ => "move long handlers into functions that are not inlined, or raise the limit if your engine allows it",
        };
        Self::because(format_args!("reached the limit --{} {}", limit.name(), limits[limit])).advising(help)
    }

    pub fn internal(error: impl std::fmt::Display) -> Box<Self> {
        Self::because("an internal error in rufus; please report it").at(error.to_string())
    }

    /// What happened, without what came of it.
    pub fn cause(&self) -> Warning {
        Warning { reason: self.warning.reason.trim_start_matches(PREFIX).to_owned(), ..self.warning.clone() }
    }

    pub fn advising(mut self: Box<Self>, help: &str) -> Box<Self> {
        self.warning.explanation.advise(&[help]);
        self
    }

    /// Adds a deeper cause, whose advice replaces that for the symptom.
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

/// Counts steps of work. A step is a few nanoseconds or about eight bytes, so one limit bounds both time and memory.
#[derive(Clone)]
pub struct Meter<'a> {
    limits: &'a Limits,
    steps: u64,
}

impl<'a> Meter<'a> {
    pub fn new(limits: &'a Limits) -> Self {
        Self { limits, steps: 0 }
    }

    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// Counts work without checking: a later `spend` will.
    pub fn add(&mut self, steps: usize) {
        self.steps += steps as u64;
    }

    pub fn spend(&mut self, steps: usize) -> Attempt<()> {
        self.add(steps);
        self.check(Limit::Steps, self.steps)
    }

    pub fn check(&self, limit: Limit, amount: u64) -> Attempt<()> {
        if amount > self.limits[limit] { Err(Fallback::limit(limit, self.limits)) } else { Ok(()) }
    }
}
