//! Spends a size budget on the functions that are likely to pay most.

use super::jobs::Job;
use crate::compile::Compiled;
use crate::diagnostics::Warning;
use crate::report::Report;
use rustc_hash::FxHashSet;
use std::cmp::Reverse;

/// A budget of at least this size first spends a quarter on the smallest functions. They cost next to nothing, and
/// an engine's inline-cache stubs, which every loop calls, are among them.
const LARGE: usize = 1 << 20;

struct Contender<'a> {
    compiled: &'a Compiled,
    weight: u64,
    over_budget: &'a mut bool,
}

pub fn apply(budget: usize, jobs: &mut [Job], report: &mut Report) {
    let mut candidates = Vec::new();
    for Job { unit, weight, over_budget, .. } in jobs {
        if let Ok(compiled) = &unit.result {
            *over_budget = true;
            candidates.push(Contender { compiled, weight: *weight, over_budget });
        }
    }
    let (mut spent, mut shared) = (0, FxHashSet::default());
    let mut spend = |candidates: &mut [Contender], up_to: usize| {
        for Contender { compiled, over_budget, .. } in candidates.iter_mut().filter(|other| *other.over_budget) {
            let new = compiled.shared.iter().filter(|(digest, _)| !shared.contains(digest));
            let cost = compiled.body.code.size() + new.map(|(_, body)| body.code.size()).sum::<usize>();
            if spent + cost <= up_to {
                (spent, **over_budget) = (spent + cost, false);
                shared.extend(compiled.shared.iter().map(|(digest, _)| *digest));
            }
        }
    };
    let size = |candidate: &Contender| candidate.compiled.body.code.size();
    candidates.sort_by_key(|candidate| Reverse((u128::from(candidate.weight) << 32) / size(candidate) as u128));
    let ran = candidates.partition_point(|candidate| candidate.weight > 0);
    spend(&mut candidates[..ran], budget);
    candidates.sort_by_key(size);
    if budget >= LARGE {
        spend(&mut candidates, budget / 4);
    }
    candidates.sort_by_key(|candidate| Reverse(candidate.compiled.loop_depth));
    spend(&mut candidates, budget);

    let left = candidates.iter().filter(|candidate| *candidate.over_budget).count();
    if left > 0 {
        let first = if ran > 0 { "that the profile saw busy" } else { "with loops" };
        let place = format!("{left} of {}; those {first} came first", candidates.len());
        report.module_warnings.push(Warning::new("the size budget left some functions generic").at(place));
    }
}
