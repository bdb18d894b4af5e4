//! Frame promotion: holds the slots of the guest's declared frame as SSA values.
//!
//! It is register promotion with partial dead-store elimination (Lo et al., "Register Promotion by Sparse Partial
//! Redundancy Elimination of Loads and Stores", 1998), done by evaluation. The slots form a write-back cache in the
//! path's storage:
//!
//! - A load of a slot that is held gives its value. Any other load of the frame is emitted, and fills the slot.
//! - A store fills the slot. It is emitted at once, unless a likely path overwrites it; then the slot is *dirty*.
//! - Before code that may see the frame, dirty slots are stored. After code that may change it, none is held.
//! - At a merge, slots become block parameters. A cold edge loads and stores what it must to fit the likely ones.
//!
//! One frame is promoted at a time: the one that was declared last. To that one, the others are ordinary memory.
//!
//! So a loop that calls nothing runs in locals, and the stores move to its exits and slow paths.

mod plan;
mod syncs;

pub use plan::Slots;

use super::loop_plan::LoopPlan;
use crate::config::{Meter, Promise};
use crate::diagnostics::Attempt;
use crate::ir::Width::W32;
use crate::ir::{AbstractValue, Access, AccessKind, AliasClass, Block, Effects, Frame, Function, IntOp, Op, Value};
use crate::specialize::eval::{Cell, Evaluator, Place};
use plan::FramePlan;

/// The most slots in locals. With more, all go back to memory: each one may be a parameter of every merge.
const MAX_SLOTS: usize = 96;

/// Whether a function has anything for this pass to do.
pub fn declares_frame(function: &Function) -> bool {
    function.insts().any(|inst| matches!(function[inst].op, Op::DeclareFrame(_) | Op::SyncFrame))
}

pub struct FramePromotion {
    plan: FramePlan,
}

impl FramePromotion {
    pub fn new(function: &Function, slots: Slots, loops: &LoopPlan, meter: &mut Meter) -> Attempt<Self> {
        Ok(Self { plan: FramePlan::new(function, slots, loops, meter)? })
    }

    pub fn wants(&self, block: Block, slot: Place) -> bool {
        self.plan.wants(block, slot)
    }

    pub fn load(&self, eval: &mut Evaluator, access: Access, address: AbstractValue) -> AbstractValue {
        let (access, address) = eval.locate(access, address);
        audit(eval, access, address, |slot| slot.dirty);
        if let Some(base) = frame_base(eval, access) {
            return load_slot(eval, access, base);
        } else if may_touch_frame(eval, access) {
            write_back(eval, is_slot);
        }
        eval.load_located(access, address)
    }

    pub fn store(&self, eval: &mut Evaluator, inst: Value, access: Access, [address, value]: [AbstractValue; 2]) {
        let (access, address) = eval.locate(access, address);
        audit(eval, access, address, |_| true);
        if eval.is_stored(access, address, value) {
            return;
        }
        eval.forget_overlapping(access, address);
        if frame_base(eval, access).is_none() {
            if may_touch_frame(eval, access) {
                evict_all(eval);
            }
            return eval.store_located(access, address, value);
        }
        let (place, bits) =
            (Place::slot(access), eval.builder.view(value, 0, AccessKind::of_size(access.kind.bytes())));
        let mut cell = Cell { dirty: true, ..Cell::clean(place, bits) };
        match eval.path.storage.get(place) {
            Some(old) if eval.builder.resolve(old.value) == cell.value => cell.dirty = old.dirty,
            Some(_) => {}
            None => make_room(eval, access),
        }
        if cell.dirty && !self.plan.may_delay(inst) {
            cell.write_back(&mut eval.builder, eval.path.storage.frame());
            cell.dirty = false;
        }
        eval.path.storage.set(cell);
    }

    /// On the way to a loop's header, loads the slots that it reads, so that it does not load them on every turn.
    pub fn preload(&self, eval: &mut Evaluator, header: Block) {
        let Some((base, Frame { id, size })) = eval.path.storage.frame() else { return };
        for access in self.plan.wanted_slots(header).filter_map(|slot| slot.access(id)) {
            let is_held = eval.path.storage.slots().iter().any(|cell| overlaps(cell.place, access));
            if access.offset + access.kind.bytes() <= size && !is_held {
                load_slot(eval, access, base);
            }
        }
    }
}

/// At a declaration.
pub fn declare(eval: &mut Evaluator, base: AbstractValue, frame: Frame) {
    if !eval.has_frame(base, frame) {
        evict_all(eval);
        eval.set_frame(base, frame);
    }
}

/// At a `SyncFrame`: memory gets up to date, and nothing is known of it. `syncs.rs` keeps merges from undoing that.
pub fn sync(eval: &mut Evaluator) {
    evict_all(eval);
    eval.path.storage.forget_loads(|_| true);
}

/// Before code that has these effects.
pub fn before_effects(eval: &mut Evaluator, effects: Effects) {
    let Some((_, frame)) = eval.path.storage.frame() else { return };
    if effects.writes.may_touch(AliasClass::InFrame(frame.id)) {
        evict_all(eval);
    } else if effects.reads.may_touch(AliasClass::InFrame(frame.id)) {
        write_back(eval, is_slot);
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

/// Stores the dirty slots, and forgets all.
fn evict_all(eval: &mut Evaluator) {
    evict(eval, is_slot);
}

fn is_slot(place: Place) -> bool {
    matches!(place, Place::Slot { .. })
}

fn overlaps(place: Place, access: Access) -> bool {
    matches!(place, Place::Slot { offset, bytes }
        if offset < access.offset + access.kind.bytes() && access.offset < offset + u32::from(bytes))
}

/// The base of the declared frame, if the access lies in it.
fn frame_base(eval: &Evaluator, access: Access) -> Option<AbstractValue> {
    eval.path.storage.frame().filter(|(_, frame)| access.class == AliasClass::InFrame(frame.id)).map(|(base, _)| base)
}

fn load_slot(eval: &mut Evaluator, access: Access, base: AbstractValue) -> AbstractValue {
    let held = eval.path.storage.slots().iter().find(|cell| overlaps(cell.place, access)).copied();
    if let Some(Cell { place: Place::Slot { offset, bytes }, value, .. }) = held
        && offset <= access.offset
        && access.offset + access.kind.bytes() <= offset + u32::from(bytes)
    {
        let (value, is_whole) = (eval.builder.resolve(value), access.kind == AccessKind::of_size(bytes.into()));
        return if is_whole { value } else { eval.builder.view(value, access.offset - offset, access.kind) };
    }
    make_room(eval, access);
    let value = eval.builder.load(access, base);
    let bits = eval.builder.view(value, 0, AccessKind::of_size(access.kind.bytes()));
    eval.path.storage.set(Cell::clean(Place::slot(access), bits));
    value
}

fn make_room(eval: &mut Evaluator, access: Access) {
    let full = eval.path.storage.slots().len() >= MAX_SLOTS;
    evict(eval, |place| overlaps(place, access) || (full && is_slot(place)));
}

fn evict(eval: &mut Evaluator, chosen: impl Fn(Place) -> bool) {
    if !eval.path.storage.slots().is_empty() {
        write_back(eval, &chosen);
        eval.path.storage.forget(chosen);
    }
}

fn write_back(eval: &mut Evaluator, chosen: impl Fn(Place) -> bool) {
    let storage = eval.path.storage.clone();
    for cell in storage.slots().iter().filter(|cell| cell.dirty && chosen(cell.place)) {
        cell.write_back(&mut eval.builder, storage.frame());
        eval.path.storage.set(Cell { dirty: false, ..*cell });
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
        let distance = builder.int(IntOp::Sub, W32, last_byte, base.plus(offset.into()));
        let misses = builder.int(IntOp::GeU, W32, distance, AbstractValue::i32(u32::from(bytes) + size - 1));
        builder.trap_unless(misses);
    }
}
