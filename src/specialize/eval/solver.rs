//! The solver: an optimistic worklist algorithm, like sparse conditional constant propagation (Wegman and Zadeck,
//! 1991), over a graph that it discovers as it goes.
//!
//! Evaluation starts at a *join* and ends in edges to other joins. A join stands for a [`Point`]: a block of the input,
//! in one activation and context. It has one *version* as a rule, and several under block versioning. A version has an
//! entry state, which describes every edge that leads to it, and the code that was made for that state.
//!
//! 1. [`Solver::add_edge`] files an edge at its join, and queues the join.
//! 2. [`Solver::next`] takes the join of the least [`Priority`], and merges each new edge into a version.
//! 3. If that changed the entry state, the version's code is discarded, and with it the edges that it added. The
//!    caller gets a [`Visit`], and evaluates the version again.
//! 4. Once the queue is empty, [`Solver::connect_edges`] turns the edges that are left into jumps.
//!
//! Priorities follow the order of the program. So straight code is evaluated once, and a loop once more for each level
//! of nesting: its first visit assumes that the values on entry never change, and the back edge corrects that.
//!
//! A version's entry state only gets weaker, with one exception. When all its edges have been discarded it is *vacant*,
//! and *restarts*: the next edge replaces the state. After [`MAX_RESTARTS`] of those it keeps its state for good, and
//! so the solver ends.
//!
//! A version of a loop's header is never vacant by itself, as its own back edges keep it alive. So when the edge that
//! gave it its state is discarded, the others are *detached*, and those that outlive the restart are merged again last.
//! Otherwise the old and the new names of a loop invariant would meet, and it would be lost.

use super::merge::{self, Demand, MergeRules, ParamCause};
use super::{Place, STEPS_PER_VALUE, State};
use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::ir::{Block, BlockData, Builder, Checkpoint, Function, Origin, Value};
use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::num::NonZeroU64;
use std::ops::Range;
use std::rc::Rc;

/// The most keys that one block has in one context. Further edges share the join that has no key.
const MAX_KEYS: u32 = 64;
/// How often a version whose edges have all been replaced may start afresh. That spares it parameters for values that
/// only got new names; the bound keeps the work linear.
const MAX_RESTARTS: u8 = 6;
/// After this many changes a version's facts are widened, whichever edge brings the change.
const WIDEN_AFTER: u8 = 10;
/// What a new join costs, in steps of work.
const STEPS_PER_JOIN: usize = 60;

/// One inlined call. To the solver it is only a number.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Activation(u32);
entity_impl!(Activation);

/// Tells copies of the same code apart, such as those of a handler for two bytecodes. To the solver it is only a
/// number.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Context(u32);
entity_impl!(Context);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Version(u32);
entity_impl!(Version);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Join(u32);
entity_impl!(Join);

impl Activation {
    pub const ROOT: Self = Self(0);
}

impl Context {
    pub const LAST: Self = Self(u32::MAX - 1);
    pub const ROOT: Self = Self(0);
}

/// A block of the input, in the setting that it is evaluated for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Point {
    pub activation: Activation,
    pub context: Context,
    pub block: Block,
    /// A digest of constants that must not be merged. Edges with different keys go to different joins.
    pub key: Option<NonZeroU64>,
}

/// Joins are taken least first.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Priority {
    /// Where its context comes in the program. The client chooses the numbers.
    pub context: (u32, u32),
    /// Callees come before their callers.
    pub depth: Reverse<u16>,
    /// Its place in an order that finishes a loop before what follows it.
    pub block: u32,
}

/// What routes edges to versions: a sorted list of (holder, value), where a holder is the client's number for a part of
/// the state. A version's code relies only on the merge of the edges that it gets, so any routing is sound.
pub type Assumptions = Vec<(u32, u64)>;

/// An edge that waits to be given a version.
pub struct Arrival {
    pub state: Rc<State>,
    pub cold: bool,
    /// It comes from a join that is no earlier, as a back edge does.
    pub retreats: bool,
    /// What a version for it could assume. With `None` it goes to the version that takes every edge.
    pub assumptions: Option<Assumptions>,
    edge: usize,
}

/// How the edges to a join are merged. By default they all go to one version.
pub trait JoinPolicy {
    /// Orders the arrivals and fills in their assumptions. Gives the most versions that the block may have.
    fn triage(&self, _block: Block, _arrivals: &mut [Arrival], _builder: &Builder, _meter: &Meter) -> usize {
        1
    }

    /// Whether a version that only this edge leads to is cold.
    fn is_cold(&self, _block: Block, _arrival: &Arrival) -> bool {
        false
    }

    fn demand(&self, _block: Block, _slot: Place) -> Demand {
        Demand::None
    }
}

/// A version that needs code.
pub struct Visit {
    pub version: Version,
    pub point: Point,
    pub entry: Rc<State>,
    pub cold: bool,
    /// The empty block of the output where its code starts.
    pub output: Block,
}

struct JoinData {
    point: Point,
    priority: Priority,
    queued: bool,
    /// The edges that have no version yet.
    arrivals: SmallVec<[u32; 2]>,
    versions: SmallVec<[Version; 2]>,
}

#[derive(Default)]
struct VersionData {
    /// `None` while no edge leads here.
    entry: Option<Rc<State>>,
    cold: bool,
    /// The `entry` and `cold` that its code was made for.
    evaluated: Option<(Rc<State>, bool)>,
    params: Vec<Value>,
    assumptions: Option<Assumptions>,
    edges_in: u32,
    /// If a back edge gave it its entry state and it has assumptions: that edge, then the others since.
    tracked_edges: Vec<u32>,
    edges_out: Range<u32>,
    /// Its blocks in the output. The first is where edges lead.
    blocks: SmallVec<[Block; 4]>,
    restarts: u8,
    changes: u8,
}

impl VersionData {
    /// Whether the next edge may replace the entry state, instead of weakening it.
    fn is_vacant(&self) -> bool {
        self.edges_in == 0 && (self.restarts < MAX_RESTARTS || self.entry.is_none())
    }
}

struct EdgeData {
    /// `None` once the code that it left from has been discarded.
    state: Option<Rc<State>>,
    from: Block,
    origin: Origin,
    to: Option<Version>,
    cold: bool,
    /// It leads to a join that comes no later than its source, as a back edge does.
    retreats: bool,
}

#[derive(Default)]
pub struct Solver {
    joins: PrimaryMap<Join, JoinData>,
    join_at: FxHashMap<Point, Join>,
    key_counts: FxHashMap<Point, u32>,
    queue: BinaryHeap<Reverse<(Priority, Join)>>,
    versions: PrimaryMap<Version, VersionData>,
    join_of: PrimaryMap<Version, Join>,
    edges: Vec<EdgeData>,
    /// The versions of the join in hand that have not been looked at, last first.
    pending: Vec<Version>,
    /// The edges that a restart has taken from their versions.
    detached: Vec<(Join, u32)>,
    /// The version that is being evaluated.
    current: Option<Version>,
    /// Blocks of discarded code, for reuse.
    free_blocks: Vec<Block>,
    /// In the order of their parameters.
    causes: Vec<ParamCause>,
}

impl Solver {
    /// Ends the builder's block with an edge to a point.
    pub fn add_edge(&mut self, to: (Point, Priority), state: State, cold: bool, builder: &Builder, meter: &mut Meter) {
        meter.add(state.weight());
        let join = self.join(to, meter);
        let source = self.current.map(|version| self.joins[self.join_of[version]].priority);
        let retreats = source.is_some_and(|source| self.joins[join].priority <= source);
        // The tests of one condition often fail to the same place, and their edges can share a state.
        let previous = self.joins[join].arrivals.last().and_then(|&edge| self.edges[edge as usize].state.as_ref());
        let state = previous.filter(|previous| ***previous == state).cloned().unwrap_or_else(|| Rc::new(state));
        self.joins[join].arrivals.push(self.edges.len() as u32);
        let (from, origin) = (builder.block, builder.origin);
        self.edges.push(EdgeData { state: Some(state), from, origin, to: None, cold, retreats });
        if let Some(version) = self.current {
            self.versions[version].edges_out.end += 1;
        }
        self.enqueue(join);
    }

    fn join(&mut self, (mut point, priority): (Point, Priority), meter: &mut Meter) -> Join {
        if point.key.is_some() && !self.join_at.contains_key(&point) {
            let count = self.key_counts.entry(Point { key: None, ..point }).or_default();
            *count += 1;
            if *count > MAX_KEYS {
                point.key = None;
            }
        }
        *self.join_at.entry(point).or_insert_with(|| {
            meter.add(STEPS_PER_JOIN);
            let (arrivals, versions) = Default::default();
            self.joins.push(JoinData { point, priority, queued: false, arrivals, versions })
        })
    }

    fn enqueue(&mut self, join: Join) {
        if !std::mem::replace(&mut self.joins[join].queued, true) {
            self.queue.push(Reverse((self.joins[join].priority, join)));
        }
    }

    /// One more block for the code of the current version.
    pub fn new_block(&mut self, function: &mut Function) -> Block {
        let block = self.free_blocks.pop().unwrap_or_else(|| function.add_block());
        self.versions[self.current.expect("code is made in a visit")].blocks.push(block);
        block
    }

    /// The next version to evaluate, or `None` at the fixpoint.
    pub fn next(
        &mut self,
        policy: &impl JoinPolicy,
        builder: &mut Builder,
        meter: &mut Meter,
    ) -> Attempt<Option<Visit>> {
        loop {
            while let Some(version) = self.pending.pop() {
                if let Some(visit) = self.refresh(version, &mut builder.function) {
                    self.current = Some(version);
                    self.versions[version].edges_out = self.edges.len() as u32..self.edges.len() as u32;
                    return Ok(Some(visit));
                }
            }
            if self.queue.is_empty() {
                for (join, edge) in std::mem::take(&mut self.detached) {
                    self.joins[join].arrivals.push(edge);
                    self.enqueue(join);
                }
            }
            let Some(Reverse((_, join))) = self.queue.pop() else { return Ok(None) };
            self.joins[join].queued = false;
            self.admit_arrivals(join, policy, builder, meter)?;
            self.pending.extend(self.joins[join].versions.iter().rev());
        }
    }

    /// Discards a version's code if that is out of date, and says whether it needs new code.
    fn refresh(&mut self, version: Version, function: &mut Function) -> Option<Visit> {
        let data = &mut self.versions[version];
        // If no edge has come back by now, the version is dead. `admit` counts the restarts where one has.
        if data.is_vacant() {
            data.restarts += u8::from(data.entry.take().is_some());
        }
        let wanted = data.entry.clone().map(|entry| (entry, data.cold));
        if wanted == data.evaluated {
            return None;
        }
        data.evaluated.clone_from(&wanted);
        data.changes = data.changes.saturating_add(1);
        self.discard_code(version, function);
        let (point, output) = (self.joins[self.join_of[version]].point, self.versions[version].blocks[0]);
        wanted.map(|(entry, cold)| Visit { version, point, entry, cold, output })
    }

    fn discard_code(&mut self, version: Version, function: &mut Function) {
        let data = &mut self.versions[version];
        data.blocks.iter().for_each(|&block| function[block] = BlockData::default());
        self.free_blocks.extend(data.blocks.drain(1..));
        for edge in std::mem::take(&mut data.edges_out) {
            let edge = &mut self.edges[edge as usize];
            edge.state = None;
            if let Some(target) = edge.to {
                self.versions[target].edges_in -= 1;
                if self.versions[target].edges_in == 0 {
                    self.enqueue(self.join_of[target]);
                }
            }
        }
    }

    fn admit_arrivals(
        &mut self,
        join: Join,
        policy: &impl JoinPolicy,
        builder: &mut Builder,
        meter: &mut Meter,
    ) -> Attempt<()> {
        let block = self.joins[join].point.block;
        let arrival = |edge: u32| {
            let EdgeData { ref state, cold, retreats, .. } = self.edges[edge as usize];
            Some(Arrival { state: state.clone()?, cold, retreats, assumptions: None, edge: edge as usize })
        };
        let mut arrivals: SmallVec<[_; 2]> = self.joins[join].arrivals.drain(..).filter_map(arrival).collect();
        let max_versions = policy.triage(block, &mut arrivals, builder, meter);
        for mut arrival in arrivals {
            // A cold edge earns no version of its own.
            let room = if arrival.cold { 0 } else { max_versions };
            let version = self.version_for(join, arrival.assumptions.take(), room, &mut builder.function);
            meter.spend(arrival.state.weight())?;
            self.detach_if_stale(version);
            self.admit(version, block, arrival, policy, builder);
        }
        Ok(())
    }

    /// The version for an edge: its own while there is room for one beside the catch-all, else the closest that
    /// assumes nothing false, else the catch-all.
    fn version_for(&mut self, join: Join, known: Option<Assumptions>, room: usize, function: &mut Function) -> Version {
        let (all, versions) = (&mut self.versions, &mut self.joins[join].versions);
        let assumptions = known.and_then(|known| {
            let occupied = versions.iter().map(|&version| &all[version]).filter(|data| !data.is_vacant());
            let existing = occupied.filter_map(|data| data.assumptions.as_ref());
            if existing.clone().count() + 1 < room && !known.is_empty() {
                return Some(known);
            }
            let fitting = existing.filter(|assumed| assumed.iter().all(|item| known.binary_search(item).is_ok()));
            fitting.max_by_key(|assumed| assumed.len()).cloned()
        });
        let same = versions.iter().find(|&&version| all[version].assumptions == assumptions);
        if let Some(&version) = same.or_else(|| versions.iter().find(|&&version| all[version].is_vacant())) {
            all[version].assumptions = assumptions;
            return version;
        }
        let blocks = [function.add_block()].into_iter().collect();
        versions.push(all.push(VersionData { assumptions, blocks, ..VersionData::default() }));
        self.join_of.push(join)
    }

    /// Makes a version vacant if the back edge that gave it its state has been discarded.
    fn detach_if_stale(&mut self, version: Version) {
        let data = &mut self.versions[version];
        let is_stale = data.tracked_edges.first().is_some_and(|&first| self.edges[first as usize].state.is_none());
        if is_stale && data.restarts < MAX_RESTARTS {
            for edge in data
                .tracked_edges
                .drain(..)
                .filter(|&edge| self.edges[edge as usize].state.is_some())
                .collect::<Vec<_>>()
            {
                self.edges[edge as usize].to = None;
                self.detached.push((self.join_of[version], edge));
                data.edges_in -= 1;
            }
        }
    }

    /// Weakens a version's entry state until it describes this edge too.
    fn admit(&mut self, to: Version, block: Block, arrival: Arrival, policy: &impl JoinPolicy, builder: &mut Builder) {
        let cold = policy.is_cold(block, &arrival);
        let (data, edge, state) = (&mut self.versions[to], &mut self.edges[arrival.edge], arrival.state);
        if data.is_vacant() {
            data.tracked_edges.clear();
        }
        if !data.tracked_edges.is_empty() || (data.is_vacant() && edge.retreats && data.assumptions.is_some()) {
            data.tracked_edges.push(arrival.edge as u32);
        }
        match &data.entry {
            Some(entry) if !data.is_vacant() && Rc::ptr_eq(entry, &state) => data.cold &= cold,
            Some(entry) if !data.is_vacant() => {
                let rules = MergeRules {
                    edge: edge.origin,
                    widen: data.evaluated.is_some() && (edge.retreats || data.changes > WIDEN_AFTER),
                    tag: builder.function.tag,
                    edge_adapts: edge.cold && !data.cold,
                    demand: &|slot| policy.demand(block, slot),
                };
                let merged = merge::merge(entry, &mut data.params, &state, &rules, builder, &mut self.causes);
                if merged != **entry {
                    data.entry = Some(Rc::new(merged));
                }
                data.cold &= cold;
            }
            old => {
                data.restarts += u8::from(old.as_ref().is_some_and(|old| *old != state));
                (data.entry, data.cold) = (Some(state), cold);
                data.params.clear();
            }
        }
        data.edges_in += 1;
        edge.to = Some(to);
    }

    /// At the fixpoint: turns the edges that the entry reaches into jumps. Gives the versions on the way.
    pub fn connect_edges(&mut self, builder: &mut Builder, meter: &mut Meter) -> Attempt<Vec<Version>> {
        builder.origin = Origin::EDGE;
        // The first edge is the one from the function's entry.
        let (mut is_reached, mut reached, mut work) = (vec![false; self.versions.len()], Vec::new(), vec![0]);
        while let Some(edge) = work.pop() {
            let EdgeData { state: Some(state), from, to: Some(version), .. } = &self.edges[edge as usize] else {
                continue;
            };
            let data = &mut self.versions[*version];
            let Some(entry) = &data.entry else { continue };
            if !std::mem::replace(&mut is_reached[version.index()], true) {
                if !data.params.is_empty() {
                    let cells = entry.storage.cells.iter().flat_map(|cell| [cell.value, cell.address]);
                    let mut used: Vec<Value> = entry.values.iter().copied().chain(cells).map(|it| it.base).collect();
                    used.sort_unstable();
                    data.params.retain(|param| used.binary_search(param).is_ok());
                }
                builder.function[data.blocks[0]].params = data.params[..].into();
                reached.push(*version);
                work.extend(data.edges_out.clone());
            }
            builder.block = *from;
            let values_before = builder.function.value_count();
            merge::connect(state, entry, &data.params, data.blocks[0], builder);
            builder.rewind(Checkpoint::default());
            meter.spend(data.params.len() + STEPS_PER_VALUE * (builder.function.value_count() - values_before))?;
        }
        Ok(reached)
    }

    /// For work that ended short of the fixpoint: the versions that have code.
    pub fn evaluated_versions(&self) -> impl Iterator<Item = Version> {
        self.versions.iter().filter(|(_, data)| data.evaluated.is_some()).map(|(version, _)| version)
    }

    /// Why a block parameter was made.
    pub fn cause_of(&self, param: Value) -> Option<ParamCause> {
        self.causes.binary_search_by_key(&param, |cause| cause.param).ok().map(|index| self.causes[index])
    }

    /// The point that has this parameter, and the place that it takes there, counted from the last of the values, since
    /// those of the waiting callers come first.
    pub fn home_of(&self, param: Value) -> Option<(Point, usize)> {
        let (version, data) = self.versions.iter().find(|(_, data)| data.params.contains(&param))?;
        let place = data.entry.as_ref()?.values.iter().rev().position(|value| value.base == param)?;
        Some((self.joins[self.join_of[version]].point, place))
    }
}
