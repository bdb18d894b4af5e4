//! Applies a profile: marks the rare edges, and promotes indirect calls to their usual targets.
//!
//! It overrules the guest's own marks. No result depends on the profile: a rare edge only affects layout and what later
//! passes favour, and each direct call stands behind a test of the table index.

use super::calls::{SpeculatedTarget, promote_calls};
use super::rare::mark_edges_to;
use crate::ir::{Block, Call, Callee, Function, Likelihood, Op, Origin, Table, TerminatorKind};
use crate::profile::{FunctionProfile, Kind, RARE};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// A target is worth a test if it has more than one call in this many, and an edge that the guest marked stays rare
/// unless it is taken that often.
const COMMON: u64 = 8;
/// The most targets that one call tests for. Each miss pays for all the tests.
const MAX_TARGETS: usize = 3;

/// How often the direct calls ran, by their origins.
pub type CallCounts = FxHashMap<Origin, u64>;

/// For each block that ends in a site with counts, how often it took each edge.
type EdgeCounts = Table<Block, SmallVec<[u64; 2]>>;

/// `positions` says where in the bytecode each context is.
pub fn apply_profile(function: &mut Function, profile: FunctionProfile, positions: &[Option<u32>]) -> CallCounts {
    let edges = count_edges(function, profile, positions);
    mark_edges(function, &edges);
    let calls = count_calls(function, profile.record().entries(), &edges);
    mark_edges_to(function, |it| matches!(it.op, Op::Call(_)) && profile.is_skipped(it.origin, positions));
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
    calls
}

/// Only marks the rare edges, in a generic function, by the profile of its handlers.
pub fn apply_handlers(function: &mut Function, profile: FunctionProfile) {
    mark_edges(function, &count_edges(function, profile, &[Some(0)]));
}

fn count_edges(function: &Function, profile: FunctionProfile, positions: &[Option<u32>]) -> EdgeCounts {
    let mut edges: EdgeCounts = function.block_table(SmallVec::new());
    for (block, data) in &function.blocks {
        let kind = match data.terminator.kind {
            TerminatorKind::Branch => Kind::Branch,
            TerminatorKind::Switch(_) => Kind::Switch,
            _ => continue,
        };
        let Some(seen) = profile.seen_in(kind, data.terminator.origin, positions) else { continue };
        edges[block].resize(data.terminator.edges.len(), seen.others);
        for &(value, count) in &seen.values {
            let edge = &mut edges[block][data.terminator.choose(value.into())];
            *edge = edge.saturating_add(count);
        }
    }
    edges
}

fn sum(counts: &[u64]) -> u64 {
    counts.iter().copied().fold(0, u64::saturating_add)
}

/// A block that ends in no site runs as often as its edges lead to it.
fn count_calls(function: &Function, entries: u64, edges: &EdgeCounts) -> CallCounts {
    let (mut inflow, mut calls) = (function.block_table(0u64), CallCounts::default());
    inflow[Block::ENTRY] = entries;
    for (block, counts) in edges {
        let flows = function[block].terminator.successors().zip(counts);
        flows.for_each(|(to, &count)| inflow[to] = inflow[to].saturating_add(count));
    }
    for (block, data) in &function.blocks {
        let runs = if edges[block].is_empty() { inflow[block] } else { sum(&edges[block]) };
        if let [only] = &data.terminator.edges[..] {
            inflow[only.to] = inflow[only.to].saturating_add(runs);
        }
        let is_direct = |op| matches!(op, Op::Call(Call { callee: Callee::Direct(_), .. }));
        let direct = data.insts.iter().map(|&inst| function[inst]).filter(|it| runs > 0 && is_direct(it.op));
        calls.extend(direct.map(|it| (it.origin, runs)));
    }
    calls
}

fn mark_edges(function: &mut Function, edges: &EdgeCounts) {
    let runs: Table<Block, u64> = edges.values().map(|counts| sum(counts)).collect();
    // The edges that are marked rare although they were taken.
    let mut doubtful = Vec::new();
    for (block, data) in function.blocks.iter_mut() {
        for (number, (edge, &count)) in data.terminator.edges.iter_mut().zip(&edges[block]).enumerate() {
            edge.likelihood = match edge.likelihood {
                Likelihood::Rare => Likelihood::rare_if(count <= runs[block] / COMMON),
                _ if count <= runs[block] / RARE => Likelihood::RareInProfile,
                _ => Likelihood::Likely,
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
