//! Turns one function's record into guesses: which edges are rare, where calls go, and which values are usual.

use super::{Kind, Record, Seen, Site};
use crate::ir::{Block, Call, Callee, Function, Op, Origin, Table, TerminatorKind, Value};
use crate::opt::{self, SpeculatedTarget};
use crate::wasm::Module;
use rustc_hash::FxHashMap;

/// A site that ran less often says too little.
const MIN_RUNS: u64 = 16;
/// What happens less than once in so many times is rare.
const RARE: u64 = 100;
/// A call's target is worth a guard if it has one call in so many.
const WORTH_A_GUARD: u64 = 8;
const MAX_GUARDS: usize = 3;

/// A function that a table entry is known to hold.
#[derive(Clone, Copy)]
pub struct Target {
    /// The index in table 0.
    pub slot: u32,
    /// What a direct call names. Those past the module's own are for the linker to resolve.
    pub function: u32,
    /// The function of the module whose type it has.
    pub generic: u32,
}

#[derive(Clone, Copy)]
pub struct FunctionProfile<'a> {
    module: &'a Module<'a>,
    record: &'a Record,
    /// By the number of their records.
    targets: &'a FxHashMap<u32, Target>,
    /// A record with no inlined site may have been written by a release that named those by their offset alone.
    has_call_paths: bool,
}

impl<'a> FunctionProfile<'a> {
    pub fn new(module: &'a Module<'a>, record: &'a Record, targets: &'a FxHashMap<u32, Target>) -> Self {
        Self { module, record, targets, has_call_paths: record.sites.keys().any(Site::is_inlined) }
    }

    /// What a site saw, if it ran often enough to go by.
    fn seen(&self, kind: Kind, origin: Origin, position: Option<u32>) -> Option<&Seen> {
        let origin = if self.has_call_paths { origin } else { Origin { call_path: 0, ..origin } };
        let seen = self.record.sites.get(&Site::new(kind, origin, position, self.module)?);
        seen.filter(|seen| seen.total() >= MIN_RUNS)
    }

    fn seen_in(&self, kind: Kind, origin: Origin, positions: &[Option<u32>]) -> Option<&Seen> {
        self.seen(kind, origin, *positions.get(origin.context as usize)?)
    }

    /// The value that a `profile.value` sees most of the time, and whether all others are rare.
    pub fn usual_value(&self, origin: Origin, position: Option<u32>) -> Option<(u32, bool)> {
        let seen = self.seen(Kind::Value, origin, position)?;
        let (value, count) = *seen.values.first()?;
        let rest = seen.total() - count;
        (rest <= count / 4).then_some((value, rest <= count / RARE))
    }

    /// How often the call that came from there went to this function.
    pub fn calls(&self, origin: Origin, positions: &[Option<u32>], function: u32) -> u64 {
        let goes_there = |(record, _): &&(u32, u64)| self.targets.get(record).is_some_and(|to| to.function == function);
        let seen = self.seen_in(Kind::Call, origin, positions);
        seen.and_then(|seen| seen.values.iter().find(goes_there)).map_or(0, |&(_, count)| count)
    }

    /// The record of the bytecode on which the call from there most often had an interpreter run, and how often.
    pub fn usual_bytecode(&self, origin: Origin, positions: &[Option<u32>]) -> Option<(u32, u64)> {
        let seen = self.seen_in(Kind::Bytecode, origin, positions)?;
        seen.values.first().copied().filter(|&(_, count)| count > seen.total() / 3)
    }

    /// Marks rare edges, and puts direct calls, behind guards, in front of indirect ones. It overrules the guest's marks.
    pub fn apply(&self, function: &mut Function, positions: &[Option<u32>]) {
        self.mark_edges(function, positions);
        let guess = |function: &Function, inst: Value| {
            let Op::Call(Call { callee: Callee::Indirect { ty, table: 0 }, .. }) = function[inst].op else {
                return None;
            };
            let seen = self.seen_in(Kind::Call, function[inst].origin, positions)?;
            let (mut left, mut guesses) = (seen.total(), Vec::new());
            for &(record, count) in seen.values.iter().take(MAX_GUARDS) {
                if let Some(target) = self.targets.get(&record).filter(|_| count > seen.total() / WORTH_A_GUARD)
                    && self.module.has_type(target.generic, ty)
                {
                    left = left.saturating_sub(count);
                    let is_last = left <= seen.total() / RARE;
                    guesses.push(SpeculatedTarget {
                        slot: target.slot,
                        function: target.function,
                        others_are_rare: is_last,
                    });
                }
            }
            Some(guesses).filter(|guesses| !guesses.is_empty())
        };
        opt::guard_calls(function, guess);
    }

    fn mark_edges(&self, function: &mut Function, positions: &[Option<u32>]) {
        // For each block, how often it ran; and the edges that are marked rare although they were taken.
        let (mut runs, mut doubtful) = (function.block_table(0), Vec::new());
        for (block, data) in function.blocks.iter_mut() {
            let terminator = &mut data.terminator;
            let kind = match terminator.kind {
                TerminatorKind::Branch => Kind::Branch,
                TerminatorKind::Switch(_) => Kind::Switch,
                _ => continue,
            };
            let Some(seen) = self.seen_in(kind, terminator.origin, positions) else { continue };
            let mut counts = vec![seen.others; terminator.edges.len()];
            for &(value, count) in &seen.values {
                let edge = &mut counts[terminator.choose(value.into())];
                *edge = edge.saturating_add(count);
            }
            runs[block] = seen.total();
            for (number, (edge, count)) in terminator.edges.iter_mut().zip(counts).enumerate() {
                edge.rare = count <= runs[block] / if edge.rare { WORTH_A_GUARD } else { RARE };
                if edge.rare && count > 0 {
                    doubtful.push((block, number));
                }
            }
        }
        let leads_to_work = leads_to_work(function, &runs);
        for (block, number) in doubtful {
            let edge = &mut function[block].terminator.edges[number];
            edge.rare = !leads_to_work[edge.to];
        }
    }
}

/// The cold blocks from which a busy cold block is reached. The way out of one long loop is rare, and the next loop is not.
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
