//! What frame promotion works out in advance.
//!
//! Two backward dataflow analyses over the likely edges say which slots are live, and which stores can be delayed. They
//! only guide it, so a wrong answer costs speed and never a result.

use super::syncs::between_syncs;
use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::ir::{Access, AliasClass, AliasSet, Block, Effect, Function, LiveSlots, Op, Table, Value};
use crate::opt::loop_plan::LoopPlan;
use crate::specialize::eval::{Demand, Place};
use crate::util::BitSet;

/// The analyses need not converge on deeply nested loops.
const MAX_ROUNDS: usize = 6;
/// A slot has 1, 2, 4 or 8 bytes.
const SLOT_SIZES: usize = 4;

/// The slots that a function accesses in the frames that it declares.
pub struct Slots {
    /// In order. A set of slots holds indices into this. Those of different frames are not told apart.
    places: Vec<Place>,
    declared: BitSet,
}

/// What an instruction means for the slots that are held in locals.
enum Use {
    Read(usize),
    Write(usize),
    /// Memory must be up to date.
    Look,
    /// And it may change.
    Forget,
    /// The frame may move, or be another one. What is held may stay so.
    Declare,
    /// The slots from this offset on are dead.
    DeadFrom(u32),
}

impl Slots {
    pub fn new(function: &Function) -> Self {
        let mut slots = Self { places: Vec::new(), declared: BitSet::default() };
        for inst in function.insts() {
            if let Op::DeclareFrame(frame) = function[inst].op {
                slots.declared.insert(frame.id.0.into());
            }
        }
        let accesses = function.insts().filter_map(|inst| match function[inst].op {
            Op::Load(access) | Op::Store(access) if slots.covers(access) => Some(Place::slot(access)),
            _ => None,
        });
        slots.places = accesses.collect();
        slots.places.sort_unstable();
        slots.places.dedup();
        slots
    }

    pub(super) fn covers(&self, access: Access) -> bool {
        matches!(access.class, AliasClass::InFrame(frame) if self.declared.contains(frame.0.into()))
    }

    /// Whether no slot can stay in a local across this instruction.
    pub fn are_lost_at(&self, function: &Function, inst: Value) -> bool {
        matches!(self.use_of(function, inst), Some(Use::Forget))
    }

    /// In a set of live slots, this stands for all that may be read after the next declaration.
    fn past_declaration(&self) -> usize {
        self.places.len()
    }

    fn use_of(&self, function: &Function, inst: Value) -> Option<Use> {
        let reaches_frame = |set: AliasSet| !set.is_outside_frame();
        match function[inst].op {
            Op::Load(access) | Op::Store(access) if access.class.is_outside_frame() => None,
            Op::Load(access) if self.covers(access) => self.index(Place::slot(access)).map(Use::Read),
            Op::Store(access) if self.covers(access) => self.index(Place::slot(access)).map(Use::Write),
            Op::Load(_) | Op::Guard(_) => Some(Use::Look),
            // With no slots, a loop that stores is still tight for block versioning.
            Op::Store(_) if self.places.is_empty() => None,
            Op::Store(_) | Op::SyncFrame => Some(Use::Forget),
            Op::DeclareFrame(_) => Some(Use::Declare),
            Op::LiveSlots(slots) => Some(Use::DeadFrom(slots.live)),
            Op::Call(call) if reaches_frame(call.effects.writes) => Some(Use::Forget),
            Op::Call(call) => reaches_frame(call.effects.reads).then_some(Use::Look),
            Op::Opaque(opaque) => (opaque.effect == Effect::Writes).then_some(Use::Forget),
            _ => None,
        }
    }

    fn index(&self, place: Place) -> Option<usize> {
        self.places.binary_search(&place).ok()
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
        let mut sets = function.block_table(BitSet::default());
        for _ in 0..MAX_ROUNDS {
            let mut changed = false;
            for (block, data) in function.blocks.iter().rev() {
                let mut set = BitSet::default();
                for edge in data.terminator.edges.iter().filter(|edge| !edge.is_rare()) {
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
                meter.spend(data.insts.len() + 2 + self.places.len() / 32)?;
            }
            if !changed {
                break;
            }
        }
        Ok(sets)
    }

    /// The slots, of any size, that start where this one does.
    fn starting_with(&self, slot: usize) -> impl Iterator<Item = usize> {
        let start = |slot: usize| self.places[slot].range().start;
        // They are next to each other in the list.
        let near = slot.saturating_sub(SLOT_SIZES - 1)..(slot + SLOT_SIZES).min(self.places.len());
        near.filter(move |&other| start(other) == start(slot))
    }
}

pub struct FramePlan {
    slots: Slots,
    /// The slots that a likely path reads before it writes or forgets them.
    live: Table<Block, BitSet>,
    /// For a store to the frame: whether, on a likely path, the slot is overwritten or dies before anything could see
    /// it.
    needless: Table<Value, bool>,
    /// The `LiveSlots` that a block leads to before it does anything to the frame.
    first_marks: Table<Block, Option<LiveSlots>>,
    has_dead_slots: bool,
    /// Where no slot may be loaded early. Unlike the others, this must be right.
    between_syncs: Table<Block, bool>,
}

impl FramePlan {
    pub fn new(function: &Function, slots: Slots, loops: &LoopPlan, meter: &mut Meter) -> Attempt<Self> {
        let mut plan = Self {
            live: function.block_table(BitSet::default()),
            needless: function.value_table(false),
            first_marks: first_marks(function, &slots),
            has_dead_slots: function.insts().any(|inst| matches!(function[inst].op, Op::LiveSlots(_))),
            between_syncs: between_syncs(function, &slots),
            slots,
        };
        if !plan.slots.places.is_empty() {
            plan.find_live_slots(function, meter)?;
            plan.find_delayed_stores(function, loops, meter)?;
        }
        Ok(plan)
    }

    fn find_live_slots(&mut self, function: &Function, meter: &mut Meter) -> Attempt<()> {
        let slots = &self.slots;
        let transfer = |live: &mut BitSet, _, used| match used {
            // A narrow read is served by the wider slot that starts there too.
            Use::Read(slot) => {
                slots.starting_with(slot).filter(|&wider| wider >= slot).for_each(|slot| live.insert(slot))
            }
            Use::Write(slot) => slots.starting_with(slot).for_each(|slot| live.remove(slot)),
            Use::Look | Use::DeadFrom(_) => {}
            Use::Forget => live.clear(),
            Use::Declare => {
                live.clear();
                live.insert(slots.past_declaration());
            }
        };
        self.live = slots.solve(function, meter, |_, _, _| {}, transfer)?;
        Ok(())
    }

    fn find_delayed_stores(&mut self, function: &Function, loops: &LoopPlan, meter: &mut Meter) -> Attempt<()> {
        // Only what is live at a loop's header is carried round it.
        let across = |overwritten: &mut BitSet, from: Block, to: Block| match (to <= from, loops.is_tight(to)) {
            (false, _) => {}
            (true, true) => overwritten.intersect_with(&self.live[to]),
            (true, false) => overwritten.clear(),
        };
        self.slots.solve(function, meter, across, |overwritten, inst, used| match used {
            Use::Read(_) => {}
            Use::Write(slot) => {
                self.needless[inst] = overwritten.contains(slot);
                overwritten.insert(slot);
            }
            Use::DeadFrom(offset) => {
                let first = self.slots.places.partition_point(|slot| slot.range().start < offset as i32);
                (first..self.slots.places.len()).for_each(|slot| overwritten.insert(slot));
            }
            Use::Look | Use::Forget | Use::Declare => overwritten.clear(),
        })?;
        Ok(())
    }

    pub fn demand(&self, block: Block, slot: Place) -> Demand {
        let live = &self.live[block];
        if self.between_syncs[block] {
            Demand::None
        } else if self.slots.index(slot).is_some_and(|slot| live.contains(slot)) {
            Demand::Load
        } else if live.contains(self.slots.past_declaration()) {
            Demand::Keep
        } else {
            Demand::None
        }
    }

    /// The slots that may be loaded on the way to a block. Of those that start at one offset, the widest comes first.
    pub fn wanted_slots(&self, block: Block) -> impl Iterator<Item = Place> {
        let places = self.slots.places.iter().enumerate().rev();
        places
            .filter(move |&(slot, _)| !self.between_syncs[block] && self.live[block].contains(slot))
            .map(|(_, &it)| it)
    }

    pub fn is_needless(&self, store: Value) -> bool {
        self.needless[store]
    }

    pub fn has_dead_slots(&self) -> bool {
        self.has_dead_slots
    }

    pub fn live_slots_at(&self, block: Block) -> Option<LiveSlots> {
        self.first_marks[block]
    }
}

fn first_marks(function: &Function, slots: &Slots) -> Table<Block, Option<LiveSlots>> {
    let mut marks = function.block_table(None);
    for (block, data) in function.blocks.iter().rev() {
        marks[block] = match data.insts.iter().find(|&&inst| slots.use_of(function, inst).is_some()) {
            Some(&inst) if let Op::LiveSlots(mark) = function[inst].op => Some(mark),
            None if let [edge] = &data.terminator.edges[..] => marks[edge.to],
            _ => None,
        };
    }
    marks
}
