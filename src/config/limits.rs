//! The limits on one request, and the meter that holds work to them.

use crate::diagnostics::{Attempt, Fallback};

named_enum! {
    /// A bound on one request. Its name is also its flag.
    Limit {
        Blocks = "max-blocks", "Specialized blocks in one request";
        Steps = "max-steps", "Steps of work for one request";
        Split = "max-split", "Copies made by one specialize.value";
        FunctionSize = "max-function-size", "Bytes of code in one function";
        Locals = "max-locals", "Locals in one function";
    }
}

/// A value for each [`Limit`]. They count work, never time, so the output does not depend on the machine.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Limits([u64; Limit::ALL.len()]);

impl Default for Limits {
    fn default() -> Self {
        Self(std::array::from_fn(|i| match Limit::ALL[i] {
            Limit::Blocks => 1_000_000,
            Limit::Steps => 100_000_000,
            Limit::Split => 65_520,
            // These two are the limits of engines on the web.
            Limit::FunctionSize => 7_654_321,
            Limit::Locals => 50_000,
        }))
    }
}

impl std::ops::Index<Limit> for Limits {
    type Output = u64;
    fn index(&self, limit: Limit) -> &u64 {
        &self.0[limit as usize]
    }
}

impl std::ops::IndexMut<Limit> for Limits {
    fn index_mut(&mut self, limit: Limit) -> &mut u64 {
        &mut self.0[limit as usize]
    }
}

/// Counts steps of work. A step is a few nanoseconds or about eight bytes, so one limit bounds both time and memory.
#[derive(Clone)]
pub struct Meter {
    limits: Limits,
    steps: u64,
}

impl Meter {
    pub fn new(limits: &Limits) -> Self {
        Self { limits: limits.clone(), steps: 0 }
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
        if amount > self.limits[limit] { Err(self.reached(limit)) } else { Ok(()) }
    }

    #[cold]
    fn reached(&self, limit: Limit) -> Box<Fallback> {
        let help = match limit {
            Limit::Blocks | Limit::Steps => "if the function is just very large, raise the limit",
            Limit::Split => "narrow the range of the specialize.value, or raise the limit",
            _ => "move long handlers into functions that are not inlined, or raise the limit if your engine allows it",
        };
        Fallback::because(format_args!("reached the limit --{} {}", limit.name(), self.limits[limit])).advising(help)
    }
}
