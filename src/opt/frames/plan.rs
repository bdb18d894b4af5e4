//! What frame promotion works out in advance.
//!
//! Two backward dataflow analyses over the likely edges say which slots are live, and which stores can be delayed. They
//! only guide it, so a wrong answer costs speed and never a result.

use super::syncs::between_syncs;
use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::ir::{Access, AliasClass, AliasSet, Block, Effect, Function, Op, Table, Value};
use crate::opt::loop_plan::LoopPlan;
use crate::specialize::eval::Place;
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

    fn use_of(&self, function: &Function, inst: Value) -> Option<Use> {
        let reaches_frame = |set: AliasSet| !set.is_outside_frame();
        match function[inst].op {
            Op::Load(access) | Op::Store(access) if access.class.is_outside_frame() => None,
            Op::Load(access) if self.covers(access) => self.index(Place::slot(access)).map(Use::Read),
            Op::Store(access) if self.covers(access) => self.index(Place::slot(access)).map(Use::Write),
            Op::Load(_) | Op::Guard(_) => Some(Use::Look),
            // With no slots, a loop that stores is still tight for block versioning.
            Op::Store(_) if self.places.is_empty() => None,
            Op::Store(_) | Op::DeclareFrame(_) | Op::SyncFrame => Some(Use::Forget),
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
        let start = |slot: usize| if let Place::Slot { offset, .. } = self.places[slot] { offset } else { 0 };
        // They are next to each other in the list.
        let near = slot.saturating_sub(SLOT_SIZES - 1)..(slot + SLOT_SIZES).min(self.places.len());
        near.filter(move |&other| start(other) == start(slot))
    }
}

pub struct FramePlan {
    slots: Slots,
    /// The slots that a likely path reads before it writes or forgets them.
    live: Table<Block, BitSet>,
    /// For a store to the frame: whether a likely path overwrites the slot before anything else could see it.
    may_delay: Table<Value, bool>,
    /// Where no slot may be loaded early. Unlike the others, this must be right.
    between_syncs: Table<Block, bool>,
}

impl FramePlan {
    pub fn new(function: &Function, slots: Slots, loops: &LoopPlan, meter: &mut Meter) -> Attempt<Self> {
        let (live, may_delay) = (function.block_table(BitSet::default()), function.value_table(false));
        let mut plan = Self { between_syncs: between_syncs(function, &slots), slots, live, may_delay };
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
            Use::Look => {}
            Use::Forget => live.clear(),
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
                self.may_delay[inst] = overwritten.contains(slot);
                overwritten.insert(slot);
            }
            Use::Look | Use::Forget => overwritten.clear(),
        })?;
        Ok(())
    }

    /// Whether a slot is worth holding at the start of a block, and may be loaded on the way there.
    pub fn wants(&self, block: Block, slot: Place) -> bool {
        !self.between_syncs[block] && self.slots.index(slot).is_some_and(|slot| self.live[block].contains(slot))
    }

    /// All of those. Of the ones that start at one offset, the widest comes first.
    pub fn wanted_slots(&self, block: Block) -> impl Iterator<Item = Place> {
        let places = self.slots.places.iter().enumerate().rev();
        places
            .filter(move |&(slot, _)| !self.between_syncs[block] && self.live[block].contains(slot))
            .map(|(_, &it)| it)
    }

    pub fn may_delay(&self, store: Value) -> bool {
        self.may_delay[store]
    }
}
