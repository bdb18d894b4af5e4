//! When compiling pays: its expected gain against its measured cost.
//!
//! A function is expected to run for as long again as it has so far. So it is compiled once the new code would have
//! saved what it costs, which is the break-even rule of the ski rental problem.

use super::message::Stage;
use std::time::{Duration, Instant};

/// Making a compiler and a module costs more than a shorter run can regain.
const SHORT_RUN: Duration = Duration::from_millis(20);
/// A program that has run for this long is likely to go on for much longer.
const LONG_RUN: Duration = Duration::from_secs(1);

/// An *advance* is compiling that has not been earned yet. It may cost this many times what it would have saved.
/// Baseline code gets one if it is kept for later runs, and optimized code in a long run.
const ADVANCE: f64 = 6.0;
/// Advances are made only while all compiling has taken less than this share of the time: in a first run, in one that
/// is to gain by the advances of an earlier one, and in a long run.
const FIRST_SHARE: f64 = 0.28;
const REPEAT_SHARE: f64 = 0.06;
const LONG_SHARE: f64 = 0.4;
/// Code that earlier runs have earned this many times over waits for no share.
const OVERDUE: f64 = 2.0;

/// The seconds that a bytecode runs faster: in baseline code than interpreted, and optimized than in baseline code.
const BASELINE_GAIN: f64 = 3e-9;
const OPTIMIZED_GAIN: f64 = 0.7e-9;
/// The part of a function's time in the interpreter that baseline code saves.
const BASELINE_SAVING: f64 = 0.5;

/// The seconds that compiling a bytecode takes at each stage. Measurements outweigh these after `PRIOR` bytecodes.
const FIRST_GUESSES: [f64; 3] = [90e-6, 400e-6, 700e-6];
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
    /// The time that sampling puts down to its interpretation.
    pub time: Duration,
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
        let share = if keeps_code { FIRST_SHARE } else { 0.0 };
        Self { start, share, spent: 0.0, costs: FIRST_GUESSES.map(|guess| (guess * PRIOR, PRIOR)) }
    }

    /// This run has found code of an earlier one.
    pub fn note_earlier_run(&mut self) {
        self.share = self.share.min(REPEAT_SHARE);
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

    fn approve_at(&self, now: Duration, prospect: Prospect) -> Option<f64> {
        let ((saved, saved_earlier), cost) = (prospect.savings(), self.cost(prospect));
        let share = match prospect.stage {
            _ if now >= LONG_RUN => LONG_SHARE,
            Stage::Baseline => self.share,
            Stage::Instrumented | Stage::Optimized => 0.0,
        };
        let has_room = self.spent + cost <= share * now.as_secs_f64();
        let credit = if now < SHORT_RUN { 0.0 } else { saved };
        let is_overdue = now >= SHORT_RUN && saved_earlier >= OVERDUE * cost;
        let repays = credit >= cost || is_overdue || (has_room && ADVANCE * credit + saved_earlier >= cost);
        repays.then_some((saved + saved_earlier) / cost)
    }

    /// Instrumented code is of use only with the optimized code that follows it.
    fn cost(&self, Prospect { stage, bytecodes, .. }: Prospect) -> f64 {
        let next = (stage == Stage::Instrumented).then_some(Stage::Optimized);
        let rates =
            [stage].into_iter().chain(next).map(|stage| self.costs[stage as usize]).map(|(time, size)| time / size);
        rates.sum::<f64>() * (bytecodes as f64 + FUNCTION_OVERHEAD)
    }
}

impl Prospect {
    /// The seconds that its new code would have saved: in this run, and in earlier ones.
    ///
    /// A call or an iteration runs most of a short function, and as a rule less and less of a longer one. Its time
    /// shows where it runs more; but that includes the runtime's, so no event counts for more than all its bytecodes.
    fn savings(self) -> (f64, f64) {
        let gain = if self.stage == Stage::Baseline { BASELINE_GAIN } else { OPTIMIZED_GAIN };
        let (events, bytecodes) = (self.events as f64, self.bytecodes as f64);
        let per_event = 2.5 * bytecodes.max(1.0).sqrt() * gain;
        let by_time = (BASELINE_SAVING * self.time.as_secs_f64()).min(events * bytecodes * gain);
        (by_time.max(events * per_event), self.earlier_events as f64 * per_event)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MOMENT: Duration = Duration::from_millis(500);
    const STAGES: [Stage; 3] = [Stage::Baseline, Stage::Instrumented, Stage::Optimized];
    const PROSPECT: Prospect =
        Prospect { stage: Stage::Baseline, bytecodes: 100, events: 0, earlier_events: 0, time: Duration::ZERO };

    /// The fewest thousands of events with which it is approved.
    fn threshold(policy: &Policy, now: Duration, prospect: Prospect) -> u64 {
        let is_approved = |count: &u64| policy.approve_at(now, Prospect { events: 1000 * count, ..prospect }).is_some();
        (0..100_000).find(is_approved).unwrap()
    }

    #[test]
    fn a_short_run_compiles_only_what_earlier_runs_have_paid_for() {
        let (policy, now) = (Policy::new(Instant::now(), true), SHORT_RUN - Duration::from_micros(1));
        let small = |earlier_events| Prospect { bytecodes: 10, events: 1 << 30, earlier_events, ..PROSPECT };
        assert!(policy.approve_at(now, small(0)).is_none() && policy.approve_at(now, small(1 << 20)).is_some());
    }

    #[test]
    fn code_that_is_kept_comes_sooner_until_the_share_is_spent() {
        let (mut keeping, forgetting) = (Policy::new(Instant::now(), true), Policy::new(Instant::now(), false));
        let [soon, late] = [&keeping, &forgetting].map(|policy| threshold(policy, MOMENT, PROSPECT));
        assert!(4 * soon < late, "{soon} {late}");
        assert!(threshold(&keeping, MOMENT, Prospect { earlier_events: 40_000, ..PROSPECT }) < soon);
        keeping.spend(MOMENT / 2);
        assert_eq!(threshold(&keeping, MOMENT, PROSPECT), late);
        assert_eq!(threshold(&keeping, MOMENT, Prospect { earlier_events: 3000 * late, ..PROSPECT }), 0);
    }

    #[test]
    fn time_counts_only_as_far_as_the_bytecodes_explain_it() {
        let policy = Policy::new(Instant::now(), false);
        let [untimed, slow] =
            [Duration::ZERO, MOMENT].map(|time| threshold(&policy, MOMENT, Prospect { time, ..PROSPECT }));
        assert!(untimed / 5 < slow && slow < untimed / 3, "{untimed} {slow}");
    }

    #[test]
    fn a_slow_engine_raises_the_threshold_of_its_stage() {
        let mut policy = Policy::new(Instant::now(), false);
        let thresholds =
            |policy: &Policy| STAGES.map(|stage| threshold(policy, MOMENT, Prospect { stage, ..PROSPECT }));
        let before = thresholds(&policy);
        policy.measure(Stage::Baseline, 5000, 20 * MOMENT);
        let after = thresholds(&policy);
        assert!(after[0] > 10 * before[0] && after[1..] == before[1..], "{before:?} {after:?}");
    }

    #[test]
    fn a_long_run_optimizes_sooner() {
        let (policy, prospect) =
            (Policy::new(Instant::now(), true), Prospect { stage: Stage::Instrumented, ..PROSPECT });
        assert!(4 * threshold(&policy, LONG_RUN, prospect) < threshold(&policy, MOMENT, prospect));
    }
}
