//! Frame promotion: holds the slots of the guest's declared frame as SSA values.
//!
//! It is register promotion with partial dead-store elimination (Lo et al., "Register Promotion by Sparse Partial
//! Redundancy Elimination of Loads and Stores", 1998), done by evaluation. The slots form a write-back cache in the
//! path's storage:
//!
//! - A load of a slot that is held gives its value. Any other load of the frame is emitted, and fills the slot.
//! - A store fills the slot. It is emitted at once, unless a likely path overwrites it; then the slot is *dirty*.
//! - Before code that may see the frame, dirty slots are stored. After code that may change it, none is held.
//! - A dirty slot that the guest calls dead is never stored.
//! - At a merge, slots become block parameters. A cold edge loads and stores what it must to fit the likely ones.
//!
//! So a loop that calls nothing runs in locals, and the stores move to its exits and slow paths.
//!
//! A collector may look at a dead slot, so memory must never be left with a part of one value and a part of another.
//! Hence the dirty parts of a slot are stored together, and once any is stored, all stores are emitted at once until
//! the next `LiveSlots`, where the guest's slots are whole again.

mod cache;
mod nesting;
mod plan;
mod syncs;

pub use plan::Slots;

use super::loop_plan::LoopPlan;
use crate::config::{Meter, Promise};
use crate::diagnostics::Attempt;
use crate::ir::Width::W32;
use crate::ir::{AbstractValue, Access, AliasClass, Block, Effects, Frame, Function, IntOp, LiveSlots, Op, Value};
use crate::specialize::eval::{Cell, Demand, Evaluator, Place};
use nesting::Nesting;
use plan::FramePlan;

/// Whether a function has anything for this pass to do.
pub fn declares_frame(function: &Function) -> bool {
    function.insts().any(|inst| matches!(function[inst].op, Op::DeclareFrame(_) | Op::SyncFrame))
}

/// Which stores to slots wait.
#[derive(Clone, Copy, PartialEq)]
pub enum Delay {
    /// Those that a likely path makes needless. Each rare path must do them before it rejoins.
    IfNeedless,
    Always,
}

pub struct FramePromotion {
    plan: FramePlan,
    nesting: Nesting,
}

impl FramePromotion {
    pub fn new(function: &Function, slots: Slots, loops: &LoopPlan, meter: &mut Meter) -> Attempt<Self> {
        Ok(Self { plan: FramePlan::new(function, slots, loops, meter)?, nesting: Nesting::new(function) })
    }

    pub fn demand(&self, block: Block, slot: Place) -> Demand {
        self.plan.demand(block, slot)
    }

    pub fn declare(&self, eval: &mut Evaluator, base: AbstractValue, frame: Frame) {
        self.nesting.declare(eval, base, frame);
    }

    /// Gives the value of a load from the frame. For any other, it brings memory up to date.
    pub fn load(&self, eval: &mut Evaluator, access: Access, address: AbstractValue) -> Option<AbstractValue> {
        audit(eval, access, address, |slot| slot.dirty);
        if is_in_frame(eval, access) {
            return Some(cache::load(eval, access));
        }
        cache::write_back(eval, touched_by(eval, access, address));
        None
    }

    /// Says whether a store is to the frame, and so is done. For any other, it evicts what that may change.
    pub fn store(
        &self,
        eval: &mut Evaluator,
        inst: Value,
        access: Access,
        operands: [AbstractValue; 2],
        delay: Delay,
    ) -> bool {
        let [address, value] = operands;
        audit(eval, access, address, |_| true);
        if self.nesting.is_shared(access) {
            eval.path.storage.forget_loads(|known| known.access.class.is_field());
        }
        if !is_in_frame(eval, access) {
            cache::evict(eval, touched_by(eval, access, address));
            return false;
        }
        eval.forget_overlapping(access, address);
        cache::store(eval, access, value);
        let is_wanted = delay == Delay::Always || self.plan.is_needless(inst);
        let may_tear = self.plan.has_dead_slots() && eval.path.storage.get(Place::SlotsWhole).is_none();
        if self.plan.has_dead_slots() && spans_slots(eval, access) {
            cache::write_back(eval, |_| true);
        } else if may_tear || !is_wanted {
            cache::write_back(eval, |place| place == Place::slot(access));
        }
        true
    }

    /// On the way to a block, drops the slots that are dead there, so that its edges do not store them.
    pub fn before_block(&self, eval: &mut Evaluator, block: Block) {
        if let Some(slots) = self.plan.live_slots_at(block) {
            drop_dead_slots(eval, slots);
        }
    }

    /// On the way to a loop's header, loads the slots that it reads, so that it does not load them on every turn.
    pub fn preload(&self, eval: &mut Evaluator, header: Block) {
        let Some((_, frame)) = eval.path.storage.frame() else { return };
        for slot in self.plan.wanted_slots(header).filter(|slot| slot.range().end as u32 <= frame.size) {
            if !eval.path.storage.slots().iter().any(|cell| cell.place.overlaps(slot))
                && let Some((access, _)) = eval.path.storage.slot_access(slot)
            {
                cache::load(eval, Access { offset: slot.range().start as u32, ..access });
            }
        }
    }
}

/// At a `LiveSlots`.
pub fn drop_dead_slots(eval: &mut Evaluator, slots: LiveSlots) {
    let storage = &mut eval.path.storage;
    let Some((_, frame)) = storage.frame().filter(|(_, frame)| frame.id == slots.frame) else { return };
    let is_dead = |cell: &&Cell| {
        cell.dirty && cell.place.range().start >= slots.live as i32 && cell.place.range().end <= frame.size as i32
    };
    let dead: Vec<Place> = storage.slots().iter().filter(is_dead).map(|cell| cell.place).collect();
    storage.forget(|place| dead.contains(&place));
    if storage.get(Place::SlotsWhole).is_none() {
        storage.set(Cell::clean(Place::SlotsWhole, AbstractValue::NONE));
    }
}

/// At a `SyncFrame`: memory gets up to date, and nothing is known of it. `syncs.rs` keeps merges from undoing that.
pub fn sync(eval: &mut Evaluator) {
    cache::evict(eval, |_| true);
    eval.path.storage.forget_loads(|_| true);
}

/// Before code that has these effects.
pub fn before_effects(eval: &mut Evaluator, effects: Effects) {
    let Some((_, frame)) = eval.path.storage.frame() else { return };
    if effects.writes.may_touch(AliasClass::InFrame(frame.id)) {
        cache::evict(eval, |_| true);
    } else if effects.reads.may_touch(AliasClass::InFrame(frame.id)) {
        cache::write_back(eval, |_| true);
    }
}

/// Once the whole function is promoted. With the declarations gone, no later pass could tell where a frame moves, and
/// so where the class `OutsideFrame` ends.
pub fn retire_classes(function: &mut Function) {
    let retire = |class: AliasClass| if let AliasClass::OutsideFrame(_) = class { AliasClass::Any } else { class };
    for inst in function.insts().collect::<Vec<_>>() {
        function[inst].op = function[inst].op.map_classes(retire);
    }
}

fn may_touch_frame(eval: &Evaluator, access: Access) -> bool {
    eval.path.storage.frame().is_some_and(|(_, frame)| access.class.may_overlap(AliasClass::InFrame(frame.id)))
}

/// An empty frame stands for one whose base is not known, so an access of its class keeps its own address.
fn is_in_frame(eval: &Evaluator, access: Access) -> bool {
    eval.path.storage.frame().is_some_and(|(_, frame)| frame.size > 0 && access.class == AliasClass::InFrame(frame.id))
}

fn spans_slots(eval: &Evaluator, access: Access) -> bool {
    let frame = eval.path.storage.frame();
    frame.is_some_and(|(_, frame)| access.offset % frame.slot_size + access.kind.bytes() > frame.slot_size)
}

/// The slots that an access may touch, which is not known to lie in the frame. At a constant distance from the frame it
/// may touch a caller's.
fn touched_by(eval: &Evaluator, access: Access, address: AbstractValue) -> impl Fn(Place) -> bool + use<> {
    let touches_all = may_touch_frame(eval, access);
    let distance = eval.path.storage.frame().and_then(|(base, _)| address.minus(base));
    let start = distance.map(|distance| i64::from((distance as u32).wrapping_add(access.offset) as i32));
    move |slot| {
        let (slot, bytes) = (slot.range(), i64::from(access.kind.bytes()));
        touches_all || start.is_some_and(|start| start < slot.end.into() && i64::from(slot.start) < start + bytes)
    }
}

/// For `rufus check`: traps if an access that is taken to miss the frame overlaps a slot that is held. `conflicts` says
/// which slots matter to it.
fn audit(eval: &mut Evaluator, access: Access, address: AbstractValue, conflicts: impl Fn(&Cell) -> bool) {
    if !eval.config.audits(Promise::Frame) || !access.class.is_outside_frame() || may_touch_frame(eval, access) {
        return;
    }
    let (builder, storage, size) = (&mut eval.builder, &eval.path.storage, access.kind.bytes());
    let Some((base, _)) = storage.frame() else { return };
    for slot in storage.slots().iter().filter(|slot| conflicts(slot)) {
        let Place::Slot { offset, bytes } = slot.place else { continue };
        // They overlap if the access's last byte lies in the slot, or less than its own size past the slot's last.
        let last_byte = address.plus(u64::from(access.offset) + u64::from(size - 1));
        let distance = builder.int(IntOp::Sub, W32, last_byte, base.plus(offset as u64));
        let misses = builder.int(IntOp::GeU, W32, distance, AbstractValue::i32(u32::from(bytes) + size - 1));
        builder.trap_unless(misses);
    }
}
