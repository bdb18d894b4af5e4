//! When compiling pays: its expected gain against its measured cost.
//!
//! A function is expected to run for as long again as it has so far. So it is compiled once the new code would have
//! saved what it costs, which is the break-even rule of the ski rental problem.

use super::message::Stage;
use std::time::{Duration, Instant};

/// Making a compiler and a module costs more than a shorter run can regain.
const SHORT_RUN: Duration = Duration::from_millis(20);

/// Baseline code that is kept also pays in later runs, so it may cost this many times what it has saved in this one.
const RUNS_TO_REPAY: f64 = 5.0;
/// Such advances are made only while all compiling has taken less than this share of the time.
const MAX_SHARE: f64 = 0.25;
/// The same in a run that is itself a later one, and is to gain by the advances of the first.
const MAX_SHARE_AGAIN: f64 = 0.06;

/// The seconds that a bytecode runs faster: in baseline code than interpreted, and optimized than in baseline code.
const BASELINE_GAIN: f64 = 3e-9;
const OPTIMIZED_GAIN: f64 = 0.7e-9;

/// The seconds that compiling a bytecode takes at each stage. Measurements outweigh these after `PRIOR` bytecodes.
const FIRST_GUESSES: [f64; 3] = [60e-6, 400e-6, 700e-6];
const PRIOR: f64 = 500.0;
/// What an engine spends on any function, in bytecodes.
const FUNCTION_OVERHEAD: f64 = 5.0;

/// A function that might be compiled.
#[derive(Clone, Copy)]
pub struct Prospect {
    pub stage: Stage,
    pub bytecodes: usize,
    /// Its calls and loop iterations in this run, and in earlier ones.
    pub events: u64,
    pub earlier_events: u64,
}

pub struct Policy {
    start: Instant,
    /// The share of the time up to which it makes advances.
    share: f64,
    spent: f64,
    /// For each stage: seconds, and the bytecodes that were compiled in them.
    costs: [(f64, f64); 3],
}

impl Policy {
    pub fn new(start: Instant, keeps_code: bool) -> Self {
        let share = if keeps_code { MAX_SHARE } else { 0.0 };
        Self { start, share, spent: 0.0, costs: FIRST_GUESSES.map(|guess| (guess * PRIOR, PRIOR)) }
    }

    pub fn note_earlier_run(&mut self) {
        self.share = self.share.min(MAX_SHARE_AGAIN);
    }

    /// Work that tells nothing of what the next function will cost.
    pub fn spend(&mut self, time: Duration) {
        self.spent += time.as_secs_f64();
    }

    pub fn measure(&mut self, stage: Stage, bytecodes: usize, time: Duration) {
        let (seconds, size) = &mut self.costs[stage as usize];
        (*seconds, *size) = (*seconds + time.as_secs_f64(), *size + bytecodes as f64 + FUNCTION_OVERHEAD);
        self.spend(time);
    }

    /// The share of its cost that the code would have saved by now, if that is enough to compile it.
    pub fn approve(&self, prospect: Prospect) -> Option<f64> {
        self.approve_at(self.start.elapsed(), prospect)
    }

    fn approve_at(
        &self,
        now: Duration,
        Prospect { stage, bytecodes, events, earlier_events }: Prospect,
    ) -> Option<f64> {
        let cost_of = |stage: Stage| {
            let (seconds, size) = self.costs[stage as usize];
            seconds / size * (bytecodes as f64 + FUNCTION_OVERHEAD)
        };
        let (gain, cost) = match stage {
            Stage::Baseline => (BASELINE_GAIN, cost_of(stage)),
            Stage::Instrumented => (OPTIMIZED_GAIN, cost_of(stage) + cost_of(Stage::Optimized)),
            Stage::Optimized => (OPTIMIZED_GAIN, cost_of(stage)),
        };
        let saved = |events: u64| events as f64 * bytecodes_per_event(bytecodes) * gain;
        let may_advance = stage == Stage::Baseline && self.spent + cost <= self.share * now.as_secs_f64();
        let repays = (saved(events) >= cost && now >= SHORT_RUN)
            || (may_advance && RUNS_TO_REPAY * saved(events) + saved(earlier_events) >= cost && now >= SHORT_RUN)
            || (may_advance && saved(earlier_events) >= cost);
        repays.then(|| saved(events + earlier_events) / cost)
    }
}

/// A call or an iteration runs most of a short function, and less and less of a longer one.
fn bytecodes_per_event(bytecodes: usize) -> f64 {
    2.5 * (bytecodes.max(1) as f64).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// The fewest thousands of events with which a function of 100 bytecodes is approved.
    fn threshold(policy: &Policy, now: Duration, stage: Stage, earlier_events: u64) -> Option<u64> {
        let prospect = |thousands: u64| Prospect { stage, bytecodes: 100, events: 1000 * thousands, earlier_events };
        (0..100_000).find(|&thousands| policy.approve_at(now, prospect(thousands)).is_some())
    }

    #[test]
    fn a_short_run_compiles_only_what_earlier_runs_have_paid_for() {
        let (policy, now) = (Policy::new(Instant::now(), true), SHORT_RUN - Duration::from_micros(1));
        let small =
            |earlier_events| Prospect { stage: Stage::Baseline, bytecodes: 10, events: 1 << 30, earlier_events };
        assert!(policy.approve_at(now, small(0)).is_none() && policy.approve_at(now, small(1 << 20)).is_some());
    }

    #[test]
    fn code_that_is_kept_comes_sooner_until_the_share_is_spent() {
        let (mut keeping, forgetting) = (Policy::new(Instant::now(), true), Policy::new(Instant::now(), false));
        let [soon, late] = [&keeping, &forgetting].map(|policy| threshold(policy, SECOND, Stage::Baseline, 0).unwrap());
        assert!(4 * soon < late, "{soon} {late}");
        assert!(threshold(&keeping, SECOND, Stage::Baseline, 40_000).unwrap() < soon);
        keeping.spend(SECOND / 2);
        assert_eq!(threshold(&keeping, SECOND, Stage::Baseline, 0), Some(late));
    }

    #[test]
    fn a_slow_engine_raises_the_threshold_of_its_stage() {
        let mut policy = Policy::new(Instant::now(), false);
        let stages = [Stage::Baseline, Stage::Instrumented, Stage::Optimized];
        let before = stages.map(|stage| threshold(&policy, SECOND, stage, 0).unwrap());
        policy.measure(Stage::Baseline, 5000, 5 * SECOND);
        let after = stages.map(|stage| threshold(&policy, SECOND, stage, 0).unwrap());
        assert!(
            after[0] > 10 * before[0] && after[1..] == before[1..] && before[1] > before[2],
            "{before:?} {after:?}"
        );
    }
}
