//! What the second pass knows in advance of a residual function: which frame slots are read later, which stores can
//! wait, which values are tags, and where versions are worth their size.

use super::frame::place_of;
use super::state::Place;
use super::versions::{self, TagKind};
use crate::config::{Mechanism, Meter};
use crate::diagnostics::Attempt;
use crate::driver::options::Options;
use crate::intrinsics::Intrinsic;
use crate::ir::{AliasClass, Block, Effect, Function, Loops, Op, Table, Value};
use crate::util::BitSet;

/// How many versions a block may have in a loop that calls nothing, and elsewhere.
const VERSIONS: (usize, usize) = (4, 1);
/// A loop gets versions only while the squares of its merges' edge counts add up to at most this: one merge of 140
/// edges, or 5,000 merges of two. Versions carry more values through each merge, and an engine's register allocator takes
/// time in the square of the edges that bring a value together. At 500 arms in one loop that was ten times all other work.
const MAX_MERGE_COST: u64 = 20_000;
/// No new versions are made once the pass has taken so many steps for each instruction.
const STEPS_PER_INST: u64 = 1000;

pub struct LoopPlan {
    pub cold: Table<Block, bool>,
    /// For a store to the frame: whether a likely path overwrites the slot before anything else could see it.
    pub may_wait: Table<Value, bool>,
    pub tags: Table<Value, Option<TagKind>>,
    /// The slots that the function accesses, in order. Sets of slots hold indices into this.
    slots: Vec<Place>,
    /// The slots whose 64 bits hold a tag beside the value.
    boxed: BitSet,
    /// The slots that a likely path reads before it writes or forgets them.
    live: Table<Block, BitSet>,
    loops: Loops,
    /// The headers of innermost loops whose likely paths keep the frame in locals throughout.
    tight: Table<Block, bool>,
    /// Those of them that the engine can afford several copies of.
    versioned: Table<Block, bool>,
    /// The steps at which versioning ends.
    budget: u64,
}

/// What an instruction means for the slots that are held in locals.
enum Use {
    Read(usize),
    Write(usize),
    /// Memory must be up to date.
    Look,
    /// And it may change.
    Forget,
}

impl LoopPlan {
    pub fn new(function: &Function, options: &Options, meter: &mut Meter) -> Attempt<Self> {
        let accesses = function.insts().filter_map(|inst| match function[inst].op {
            Op::Load(access) | Op::Store(access) if access.class == AliasClass::InFrame => Some(place_of(access)),
            _ => None,
        });
        let mut slots: Vec<Place> = accesses.collect();
        slots.sort_unstable();
        slots.dedup();
        let size = function.insts().count() as u64;
        let mut hints = Self {
            cold: function.cold_blocks(),
            may_wait: function.value_table(false),
            tags: versions::find_tags(function),
            slots,
            boxed: BitSet::default(),
            live: function.block_table(BitSet::default()),
            loops: Loops::new(function),
            tight: function.block_table(false),
            versioned: function.block_table(false),
            budget: if options.uses(Mechanism::Versions) { meter.steps() + STEPS_PER_INST * size } else { 0 },
        };
        let forgets = |inst| matches!(hints.use_of(function, inst), Some(Use::Forget));
        hints.tight = tight_loops(function, &hints.loops, &hints.cold, forgets);
        let costs = merge_costs(function, &hints.loops);
        hints.versioned = hints.tight.iter().map(|(header, &tight)| tight && costs[header] <= MAX_MERGE_COST).collect();
        if !hints.slots.is_empty() {
            hints.find_live_slots(function, meter)?;
            hints.find_waiting_stores(function, meter)?;
        }
        Ok(hints)
    }

    fn use_of(&self, function: &Function, inst: Value) -> Option<Use> {
        match function[inst].op {
            Op::Load(access) | Op::Store(access) if access.class == AliasClass::OutsideFrame => None,
            Op::Load(access) if access.class == AliasClass::InFrame => self.index(place_of(access)).map(Use::Read),
            Op::Store(access) if access.class == AliasClass::InFrame => self.index(place_of(access)).map(Use::Write),
            Op::Load(_) => Some(Use::Look),
            Op::Store(_) if self.slots.is_empty() => None,
            Op::Store(_) | Op::Intrinsic(Intrinsic::Frame | Intrinsic::FrameSync) => Some(Use::Forget),
            Op::Call(call) => (!call.spares_frame).then_some(Use::Forget),
            Op::Opaque(opaque) => (opaque.effect == Effect::Writes).then_some(Use::Forget),
            _ => None,
        }
    }

    fn index(&self, place: Place) -> Option<usize> {
        self.slots.binary_search(&place).ok()
    }

    /// Solves a backward problem over the likely edges. `transfer` turns the set after an instruction into the set
    /// before it, and `across` changes the set that an edge to a block brings back.
    fn solve(
        &self,
        function: &Function,
        meter: &mut Meter,
        across: impl Fn(&mut BitSet, Block, Block),
        mut transfer: impl FnMut(&mut BitSet, Value, Use),
    ) -> Attempt<Table<Block, BitSet>> {
        /// These are only hints, so deeply nested loops need not converge.
        const MAX_ROUNDS: usize = 6;
        let mut sets = function.block_table(BitSet::default());
        for _ in 0..MAX_ROUNDS {
            let mut changed = false;
            for (block, data) in function.blocks.iter().rev() {
                let mut set = BitSet::default();
                for edge in data.terminator.edges.iter().filter(|edge| !edge.rare) {
                    let mut brought = sets[edge.to].clone();
                    across(&mut brought, block, edge.to);
                    set.union_with(&brought);
                }
                for (inst, used) in
                    data.insts.iter().rev().filter_map(|&inst| Some((inst, self.use_of(function, inst)?)))
                {
                    transfer(&mut set, inst, used);
                }
                changed |= sets[block].union_with(&set);
                meter.spend(data.insts.len() + 2 + self.slots.len() / 32)?;
            }
            if !changed {
                break;
            }
        }
        Ok(sets)
    }

    fn find_live_slots(&mut self, function: &Function, meter: &mut Meter) -> Attempt<()> {
        let mut boxed = BitSet::default();
        let transfer = |live: &mut BitSet, inst, used| match used {
            Use::Read(slot) => {
                // A narrow read is served by the wider slot that starts there too.
                self.starting_with(slot).filter(|&wider| wider >= slot).for_each(|slot| live.insert(slot));
                if self.tags[inst] == Some(TagKind::Boxed) {
                    boxed.insert(slot);
                }
            }
            Use::Write(slot) => self.starting_with(slot).for_each(|slot| live.remove(slot)),
            Use::Look => {}
            Use::Forget => live.clear(),
        };
        self.live = self.solve(function, meter, |_, _, _| {}, transfer)?;
        self.boxed = boxed;
        Ok(())
    }

    /// The slots, of any size, that start where this one does.
    fn starting_with(&self, slot: usize) -> impl Iterator<Item = usize> {
        let start = |slot: usize| if let Place::Slot { offset, .. } = self.slots[slot] { offset } else { 0 };
        (slot.saturating_sub(3)..(slot + 4).min(self.slots.len())).filter(move |&other| start(other) == start(slot))
    }

    fn find_waiting_stores(&mut self, function: &Function, meter: &mut Meter) -> Attempt<()> {
        let mut may_wait = function.value_table(false);
        // Only what is live at a loop's header is carried round it.
        let across = |overwritten: &mut BitSet, from: Block, to: Block| match (to <= from, self.tight[to]) {
            (false, _) => {}
            (true, true) => overwritten.intersect_with(&self.live[to]),
            (true, false) => overwritten.clear(),
        };
        self.solve(function, meter, across, |overwritten, inst, used| match used {
            Use::Read(_) => {}
            Use::Write(slot) => {
                may_wait[inst] = overwritten.contains(slot);
                overwritten.insert(slot);
            }
            Use::Look | Use::Forget => overwritten.clear(),
        })?;
        self.may_wait = may_wait;
        Ok(())
    }

    pub fn is_live(&self, block: Block, place: Place) -> bool {
        self.index(place).is_some_and(|slot| self.live[block].contains(slot))
    }

    pub fn is_boxed(&self, place: Place) -> bool {
        self.index(place).is_some_and(|slot| self.boxed.contains(slot))
    }

    /// The slots to load on the way to a block, widest first, so that a loop does not load them on every turn.
    pub fn preloaded(&self, block: Block) -> impl Iterator<Item = Place> {
        let count = if self.tight[block] { self.slots.len() } else { 0 };
        (0..count).rev().filter(move |&slot| self.live[block].contains(slot)).map(|slot| self.slots[slot])
    }

    pub fn is_versioned_loop(&self, block: Block) -> bool {
        self.versioned[block] && self.budget > 0
    }

    pub fn stays_in_loop(&self, from: Block, to: Block) -> bool {
        self.loops.around(from) == self.loops.around(to) && self.loops.around(to) != Some(to)
    }

    /// How many versions a block may have, after so many steps.
    pub fn versions(&self, block: Block, steps: u64) -> usize {
        match self.loops.around(block) {
            _ if steps >= self.budget || self.cold[block] => 1,
            Some(header) if self.versioned[header] => VERSIONS.0,
            // Two versions of the header of an outer loop would make it irreducible.
            Some(header) if header == block => 1,
            _ => VERSIONS.1,
        }
    }
}

/// For each header, what [`MAX_MERGE_COST`] bounds.
fn merge_costs(function: &Function, loops: &Loops) -> Table<Block, u64> {
    let mut costs = function.block_table(0);
    for (block, &edges) in function.predecessor_counts().iter().filter(|&(_, &edges)| edges > 1) {
        loops.around(block).into_iter().for_each(|header| costs[header] += u64::from(edges).pow(2));
    }
    costs
}

/// The headers of the innermost loops that can go round, by likely edges, without meeting an obstacle.
fn tight_loops(
    function: &Function,
    loops: &Loops,
    cold: &Table<Block, bool>,
    is_obstacle: impl Fn(Value) -> bool,
) -> Table<Block, bool> {
    let (mut clear, mut tight) = (function.block_table(false), function.block_table(false));
    for (block, data) in function.blocks.iter().filter(|&(block, _)| !cold[block]) {
        let Some(header) = loops.around(block).filter(|&header| !loops.has_inner(header)) else { continue };
        if (clear[block] || block == header) && !data.insts.iter().any(|&inst| is_obstacle(inst)) {
            for edge in data.terminator.edges.iter().filter(|edge| !edge.rare) {
                clear[edge.to] = true;
                tight[header] |= edge.to == header;
            }
        }
    }
    tight
}

/// Whether a loop that needs no call carries a tagged value round, so that versions could take out its checks.
pub fn has_loop_on_tags(function: &Function) -> bool {
    if !function.has_loops() {
        return false;
    }
    let is_call = |inst: Value| matches!(function[inst].op, Op::Call(_));
    let tight = tight_loops(function, &Loops::new(function), &function.cold_blocks(), is_call);
    let mut carried = tight.iter().filter(|(_, tight)| **tight).flat_map(|(header, _)| &function[header].params);
    let tags = std::cell::LazyCell::new(|| versions::find_tags(function));
    carried.any(|&param| tags[param].is_some())
}
