//! Basic block versioning (Chevalier-Boisvert and Feeley, "Simple and Effective Type Check Removal through Lazy Basic
//! Block Versioning", 2015), ahead of time and in tight loops only.
//!
//! Where a path that has checked a tag meets one that has not, the merged state forgets the tag, and the next bytecode
//! checks it again. Here edges that know different tags go to different copies of the block. For `x = x + 1` in a loop:
//!
//! ```text
//! header, any x:      branch tag(x) == INT, int path, slow path
//! header, x is INT:   x = x + 1; jump header, x is INT                the check folds, and the loop stays here
//! ```
//!
//! The solver keeps the versions. This file says what each edge knows, and how many versions a block may have. One
//! version is the catch-all, and takes the edges for which there is no room.
//!
//! Each version of a header evaluates the body in a context of its own, and so gets its own copy. The versions are then
//! separate loops, and only a change of type leads from one to another.
//!
//! Loop peeling is one more assumption: that the edge is a back edge. The first turn then runs in the catch-all, and
//! the version that it leads to starts with all that it has loaded and checked. That is loop-invariant code motion, as
//! in LuaJIT and PyPy (Ardö, Bolz and Fijałkowski, "Loop-Aware Optimizations in PyPy's Tracing JIT", 2012).

use super::loop_plan::LoopPlan;
use super::tags::Tags;
use crate::config::Meter;
use crate::ir::{AbstractValue, Block, Builder, Function, Op, Table};
use crate::specialize::eval::{Analyzed, Arrival, Assumptions, Context, Path, Place, State, Visit};

/// The most versions of a block in a tight loop, counting the catch-all. Each is a copy of the code.
const MAX_VERSIONS: usize = 4;
/// Each version of a header copies the whole loop, to save one check of each carried value in a turn. A long loop does
/// not repay that, so the copies may have only this many likely instructions in all.
const MAX_COPIED_INSTS: usize = 450;
/// A loop gets versions only while the squares of its merges' edge counts add up to at most this: one merge of 140
/// edges, or 5,000 merges of two. Versions carry more values through each merge, and an engine's register allocator
/// takes time in the square of the edges that bring a value together. At 500 arms in one loop that was ten times all
/// other work.
const MAX_MERGE_COST: u64 = 20_000;
/// No new versions are made once the pass has taken this many steps for each instruction.
const MAX_STEPS_PER_INST: u64 = 1000;

/// Whether a loop that needs no call carries a tagged value round, so that versions could take out its checks. It is a
/// quick test of whether the pass is worth running, which then finds its tight loops by what they do to the frame.
pub fn has_loop_on_tags(function: &Function) -> bool {
    if !function.has_loops() {
        return false;
    }
    let loops = LoopPlan::new(function, |inst| matches!(function[inst].op, Op::Call(_)));
    let mut carried = function.blocks.iter().filter(|&(block, _)| loops.is_tight(block)).flat_map(|(_, it)| &it.params);
    let tags = std::cell::LazyCell::new(|| Tags::new(function));
    carried.any(|&param| tags.in_value(param).is_some())
}

/// Where a loop's first turn runs.
#[derive(Clone, Copy, PartialEq)]
pub enum FirstTurn {
    InLoop,
    Peeled,
}

/// The assumption that an edge has been round its loop.
const LATER_TURN: (u32, u64) = (u32::MAX, 0);

pub struct BlockVersions<'a> {
    first_turn: FirstTurn,
    code: &'a Analyzed,
    loops: &'a LoopPlan,
    tags: Tags,
    /// The headers of the tight loops that the engine can afford several copies of.
    versioned: Table<Block, bool>,
    /// For each header, the instructions of its loop that are not cold.
    sizes: Table<Block, usize>,
    /// The steps at which versioning ends.
    deadline: u64,
}

impl<'a> BlockVersions<'a> {
    pub fn new(code: &'a Analyzed, loops: &'a LoopPlan, first_turn: FirstTurn, meter: &Meter) -> Self {
        let (function, tags) = (&code.function, Tags::new(&code.function));
        let costs = merge_costs(function, loops);
        Self {
            versioned: costs.iter().map(|(header, &cost)| loops.is_tight(header) && cost <= MAX_MERGE_COST).collect(),
            sizes: likely_sizes(function, loops),
            deadline: meter.steps() + MAX_STEPS_PER_INST * function.insts().count() as u64,
            first_turn,
            code,
            loops,
            tags,
        }
    }

    /// As [`JoinPolicy::triage`](crate::specialize::eval::JoinPolicy::triage).
    pub fn triage(
        &self,
        block: Block,
        arrivals: &mut [Arrival],
        wants_slot: impl Fn(Place) -> bool,
        builder: &Builder,
        meter: &Meter,
    ) -> usize {
        let in_versioned_loop = self.loops.around(block).is_some_and(|header| self.versioned[header]);
        if !in_versioned_loop || self.loops.is_cold(block) || meter.steps() >= self.deadline {
            return 1;
        }
        let peels = self.first_turn == FirstTurn::Peeled && self.versioned[block] && !self.loops.is_in_fallback(block);
        for arrival in arrivals.iter_mut().filter(|arrival| !peels || (arrival.retreats && !arrival.cold)) {
            let mut assumptions = self.known_tags(block, &arrival.state, &wants_slot, builder);
            assumptions.extend(peels.then_some(LATER_TURN));
            arrival.assumptions = Some(assumptions);
        }
        arrivals.sort_by_key(|arrival| (arrival.cold, arrival.assumptions.as_ref().map(type_mix)));
        if self.versioned[block] && !peels {
            MAX_VERSIONS.min(1 + MAX_COPIED_INSTS / self.sizes[block].max(1))
        } else {
            MAX_VERSIONS
        }
    }

    /// The tags that an edge knows. A holder is a value's position in the state, or past those a slot's offset.
    fn known_tags(
        &self,
        block: Block,
        state: &State,
        wants_slot: impl Fn(Place) -> bool,
        builder: &Builder,
    ) -> Assumptions {
        let values = (0..).zip(self.code.entry_values(block).zip(&state.values));
        let values = values.filter_map(|(position, (value, &held))| Some((position, held, self.tags.in_value(value)?)));
        let slots = state.storage.slots().iter().filter(|cell| wants_slot(cell.place)).filter_map(|cell| {
            let Place::Slot { offset, .. } = cell.place else { return None };
            Some((state.values.len() as u32 + offset as u32, cell.value, self.tags.in_slot(cell.place)?))
        });
        let tag = |(holder, held, kind): (u32, AbstractValue, _)| {
            Some((holder, self.tags.known(state.fact(held, builder), held.width(), kind)?))
        };
        values.chain(slots).filter_map(tag).collect()
    }

    /// The context that a visit starts in. Each version of a header has its own, and none of them is the root.
    pub fn context_of(&self, visit: &Visit) -> Context {
        if self.versioned[visit.point.block] {
            Context::from_u32(visit.version.as_u32() + 1)
        } else {
            visit.point.context
        }
    }

    /// Ends that context on a back edge or a way out of the loop, so that all versions share what follows.
    pub fn before_edge(&self, path: &mut Path, to: Block) {
        let stays_in_body =
            || self.loops.around(path.block) == self.loops.around(to) && self.loops.around(to) != Some(to);
        if path.context != Context::ROOT && !stays_in_body() {
            path.change_context(Context::ROOT);
        }
    }
}

/// Orders edges by their distinct tags, then by how much they know. With no profile, the likeliest mix of types is the
/// most uniform one, so such edges get their versions first.
fn type_mix(tags: &Assumptions) -> (usize, std::cmp::Reverse<usize>) {
    let mut kinds: Vec<u64> = tags.iter().map(|&(_, tag)| tag).collect();
    kinds.sort_unstable();
    kinds.dedup();
    (kinds.len(), std::cmp::Reverse(tags.len()))
}

/// For each header, what [`MAX_MERGE_COST`] bounds.
fn merge_costs(function: &Function, loops: &LoopPlan) -> Table<Block, u64> {
    let mut costs = function.block_table(0);
    for (block, &edges) in function.predecessor_counts().iter().filter(|&(_, &edges)| edges > 1) {
        loops.around(block).into_iter().for_each(|header| costs[header] += u64::from(edges).pow(2));
    }
    costs
}

fn likely_sizes(function: &Function, loops: &LoopPlan) -> Table<Block, usize> {
    let mut sizes = function.block_table(0);
    for (block, data) in function.blocks.iter().filter(|&(block, _)| !loops.is_cold(block)) {
        loops.around(block).into_iter().for_each(|header| sizes[header] += data.insts.len());
    }
    sizes
}
