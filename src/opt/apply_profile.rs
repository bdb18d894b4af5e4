//! Applies a profile: marks the rare edges, and promotes indirect calls to their usual targets.
//!
//! It overrules the guest's own marks. No result depends on the profile: a rare edge only affects layout and what later
//! passes favour, and each direct call stands behind a test of the table index.

use super::calls::{SpeculatedTarget, promote_calls};
use crate::ir::{Block, Function, Likelihood, Table, TerminatorKind};
use crate::profile::{FunctionProfile, Kind, RARE};

/// A target is worth a test if it has more than one call in this many, and an edge that the guest marked stays rare
/// unless it is taken that often.
const COMMON: u64 = 8;
/// The most targets that one call tests for. Each miss pays for all the tests.
const MAX_TARGETS: usize = 3;

/// `positions` says where in the bytecode each context is.
pub fn apply_profile(function: &mut Function, profile: FunctionProfile, positions: &[Option<u32>]) {
    mark_edges(function, profile, positions);
    promote_calls(function, |origin, ty| {
        let Some(seen) = profile.seen_in(Kind::Call, origin, positions) else { return Vec::new() };
        let (mut left, mut targets) = (seen.total(), Vec::new());
        for &(record, count) in
            seen.values.iter().take(MAX_TARGETS).filter(|&&(_, count)| count > seen.total() / COMMON)
        {
            if let Some(target) = profile.target(record, ty) {
                left = left.saturating_sub(count);
                targets.push(SpeculatedTarget { target, others_are_rare: left <= seen.total() / RARE });
            }
        }
        targets
    });
}

fn mark_edges(function: &mut Function, profile: FunctionProfile, positions: &[Option<u32>]) {
    // For each block, how often it ran; and the edges that are marked rare although they were taken.
    let (mut runs, mut doubtful) = (function.block_table(0), Vec::new());
    for (block, data) in function.blocks.iter_mut() {
        let terminator = &mut data.terminator;
        let kind = match terminator.kind {
            TerminatorKind::Branch => Kind::Branch,
            TerminatorKind::Switch(_) => Kind::Switch,
            _ => continue,
        };
        let Some(seen) = profile.seen_in(kind, terminator.origin, positions) else { continue };
        let mut counts = vec![seen.others; terminator.edges.len()];
        for &(value, count) in &seen.values {
            let edge = &mut counts[terminator.choose(value.into())];
            *edge = edge.saturating_add(count);
        }
        runs[block] = seen.total();
        for (number, (edge, count)) in terminator.edges.iter_mut().zip(counts).enumerate() {
            edge.likelihood = match edge.is_rare() {
                true => Likelihood::rare_if(count <= runs[block] / COMMON),
                false if count <= runs[block] / RARE => Likelihood::RareInProfile,
                false => Likelihood::Likely,
            };
            if edge.is_rare() && count > 0 {
                doubtful.push((block, number));
            }
        }
    }
    let leads_to_work = leads_to_work(function, &runs);
    for (block, number) in doubtful {
        let edge = &mut function[block].terminator.edges[number];
        if leads_to_work[edge.to] {
            edge.likelihood = Likelihood::Likely;
        }
    }
}

/// The cold blocks from which a busy cold block is reached. The way out of one long loop is rare, and the next loop is
/// not.
fn leads_to_work(function: &Function, runs: &Table<Block, u64>) -> Table<Block, bool> {
    let (cold, predecessors) = (function.cold_blocks(), function.predecessors());
    let busy = runs.values().max().map_or(0, |most| most / RARE);
    let mut work: Vec<Block> = runs.keys().filter(|&block| runs[block] > busy).collect();
    let mut leads = function.block_table(false);
    while let Some(block) = work.pop() {
        if cold[block] && !std::mem::replace(&mut leads[block], true) {
            work.extend(predecessors[block].iter().map(|&(from, _)| from));
        }
    }
    leads
}
