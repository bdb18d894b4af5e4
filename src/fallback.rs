//! Why one request gets no function, and the meter that stops it when it takes too much work.

use crate::{Limit, Limits, Warning};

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
        let advice = match limit {
            Limit::Blocks | Limit::Steps => "; look for a context that never repeats, or raise it",
            _ => "",
        };
        Self::because(format_args!("reached the limit --{} {}{advice}", limit.name(), limits[limit]))
    }

    pub fn internal(error: impl std::fmt::Display) -> Box<Self> {
        Self::because("an internal error in rufus; please report it").at(error.to_string())
    }

    /// What happened, without what came of it.
    pub fn cause(&self) -> Warning {
        Warning { reason: self.warning.reason.trim_start_matches(PREFIX).to_owned(), place: self.warning.place.clone() }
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
