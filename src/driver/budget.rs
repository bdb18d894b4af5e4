//! Spends a size budget on the functions that are likely to pay most.

use super::{Compiled, Job};
use crate::{Report, Warning};
use rustc_hash::FxHashSet;
use std::cmp::Reverse;

/// A budget of at least this size first spends a quarter on the smallest functions. They cost next to nothing, and
/// an engine's inline-cache stubs, which every loop calls, are among them.
const LARGE: usize = 1 << 20;

pub fn apply(budget: usize, jobs: &mut [Job], report: &mut Report) {
    let mut candidates: Vec<(&Compiled, &mut bool)> =
        jobs.iter_mut().filter_map(|job| Some((job.unit.result.as_ref().ok()?, &mut job.over_budget))).collect();
    candidates.iter_mut().for_each(|(_, over_budget)| **over_budget = true);
    let (mut spent, mut shared) = (0, FxHashSet::default());
    let mut spend = |candidates: &mut [(&Compiled, &mut bool)], up_to: usize| {
        for (compiled, over_budget) in candidates.iter_mut().filter(|(_, over_budget)| **over_budget) {
            let new = compiled.shared.iter().filter(|(digest, _)| !shared.contains(digest));
            let cost = compiled.body.code.size() + new.map(|(_, body)| body.code.size()).sum::<usize>();
            if spent + cost <= up_to {
                (spent, **over_budget) = (spent + cost, false);
                shared.extend(compiled.shared.iter().map(|(digest, _)| *digest));
            }
        }
    };
    candidates.sort_by_key(|(compiled, _)| compiled.body.code.size());
    if budget >= LARGE {
        spend(&mut candidates, budget / 4);
    }
    candidates.sort_by_key(|(compiled, _)| Reverse(compiled.loop_depth));
    spend(&mut candidates, budget);

    let left = candidates.iter().filter(|(_, over_budget)| **over_budget).count();
    if left > 0 {
        let place = format!("{left} of {}; those with loops came first", candidates.len());
        report.module_warnings.push(Warning { reason: "the size budget left some functions generic".into(), place });
    }
}
