//! Partial escape analysis for frames on the shadow stack.
//!
//! An interpreter keeps a record there for its slow paths, fills it on every call, and passes its address to them. In a
//! superblock only the side exits do that. Until its address escapes, a frame is *private*: no other pointer and no
//! callee reaches it. So its loads are answered from its stores, and those wait, as does the move of the stack pointer.
//!
//! ```text
//! v1 = add v0, -16;  global.set sp v1              branch v3, b1, rare b2
//! store v1, 0;  store +4 v1, v2                    b1: return v2
//! branch v3, b1, rare b2                      =>   b2: global.set sp v1
//! b1: v4 = load +4 v1;  global.set sp v0               store v1, 0;  store +4 v1, v2
//!     return v4                                        call f7 v1
//! b2: call f7 v1
//! ```
//!
//! A store that a likely path would have to catch up on is left where it is, since each rare path would need a copy
//! too. Only constants wait past a call, because a conservative garbage collector looks for pointers on the stack.

mod depths;

use super::sweep::{Deferral, Fate, Output, sweep};
use crate::config::Config;
use crate::ir::{Access, Block, Effect, Function, IntOp, Op, Value, Values, Width};
use depths::Depths;
use rustc_hash::FxHashSet;
use std::ops::Range;
use std::rc::Rc;

/// The most stores that are known of one frame. Each side exit may have a copy of them.
const MAX_SLOTS: usize = 64;

pub fn run(function: &mut Function, stack_pointer: Option<u32>, config: &Config) -> bool {
    let Some((global, depths)) = stack_pointer.and_then(|it| Some((it, Depths::find(function, it)?))) else {
        return false;
    };
    let mut frames =
        Frames { global, depths, stay: FxHashSet::default(), late: Vec::new(), copied: Vec::new(), is_sound: true };
    sweep(function.clone(), config, &mut frames);
    if frames.is_sound {
        frames.stay = frames.late.drain(..).collect();
        frames.copied.clear();
        *function = sweep(std::mem::take(function), config, &mut frames);
    }
    frames.is_sound
}

struct Frames {
    /// The stack pointer.
    global: u32,
    depths: Depths,
    /// The instructions that may not wait, and those that a likely path has caught up on.
    stay: FxHashSet<Value>,
    late: Vec<Value>,
    /// The places whose address went into another value or into memory, and whether that was in cold code. Earlier
    /// passes reuse such a copy for a later frame at the same place, which is then never private.
    copied: Vec<(Range<i64>, bool)>,
    /// False once an address below the stack pointer has escaped. A later frame there would not be private.
    is_sound: bool,
}

/// All places are distances from the stack pointer on entry.
#[derive(Clone, Default)]
struct State {
    depth: i64,
    /// If the global is out of date: what it holds, and the instruction that should have set it.
    stale: Option<(i64, Value)>,
    private: Vec<Frame>,
}

#[derive(Clone)]
struct Frame {
    bytes: Range<i64>,
    /// In order. No two overlap.
    slots: Rc<Vec<Slot>>,
}

/// What a store has put in a frame.
#[derive(Clone, Copy)]
struct Slot {
    store: Value,
    start: i64,
    access: Access,
    value: Value,
    is_waiting: bool,
}

impl Slot {
    fn bytes(&self) -> Range<i64> {
        self.start..self.start + i64::from(self.access.kind.bytes())
    }

    fn is_like(&self, other: &Self) -> bool {
        (self.start, self.access.kind, self.value) == (other.start, other.access.kind, other.value)
    }
}

impl State {
    fn frame(&self, bytes: &Range<i64>) -> Option<&Frame> {
        self.private.iter().find(|frame| frame.bytes == *bytes)
    }

    fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.private.iter().flat_map(|frame| frame.slots.iter())
    }
}

fn overlap(a: &Range<i64>, b: &Range<i64>) -> bool {
    a.start < b.end && b.start < a.end
}

fn holds(outer: &Range<i64>, inner: &Range<i64>) -> bool {
    outer.start <= inner.start && inner.end <= outer.end
}

impl Frames {
    /// Where a value points, if it is an address on the stack.
    fn place(&self, function: &Function, mut value: Value) -> Option<i64> {
        let mut distance = 0u64;
        while value != self.depths.root {
            let (base, step) = Some(function.as_sum(value)).filter(|&(base, _)| base != value)?;
            (value, distance) = (base, distance.wrapping_add(step));
        }
        Some(Width::W32.signed(distance & Width::W32.mask()))
    }

    /// The bytes whose frames a value leads into. A pointer may be just past the end of its object.
    fn reach(&self, function: &Function, value: Value) -> Option<Range<i64>> {
        self.place(function, value).map(|place| place - 1..place + 1)
    }

    fn address(&self, out: &mut Output, place: i64) -> Value {
        out.builder.value(out.builder.abstract_value(self.depths.root).plus(place as u64))
    }

    /// Emits the chosen stores, if they wait.
    fn flush(&mut self, out: &mut Output, frame: &mut Frame, chosen: impl Fn(&Function, &Slot) -> bool) {
        for number in 0..frame.slots.len() {
            let slot = frame.slots[number];
            if slot.is_waiting && chosen(&out.builder.function, &slot) {
                let access = Access { offset: (slot.start - frame.bytes.start) as u32, ..slot.access };
                let base = self.address(out, frame.bytes.start);
                out.builder.inst(Op::Store(access), &[base, slot.value], &[]);
                self.late.extend((!out.is_cold).then_some(slot.store));
                Rc::make_mut(&mut frame.slots)[number].is_waiting = false;
            }
        }
    }

    fn update_stack_pointer(&mut self, out: &mut Output, state: &mut State) {
        if let Some((_, set)) = state.stale.take() {
            let address = self.address(out, state.depth);
            out.builder.inst(Op::GlobalSet(self.global), &[address], &[]);
            self.late.extend((!out.is_cold).then_some(set));
        }
    }

    /// The frames that touch these bytes are no longer private, nor are those that they point to.
    fn publish(&mut self, out: &mut Output, state: &mut State, bytes: Range<i64>) {
        let mut work = vec![bytes];
        while let Some(bytes) = work.pop() {
            for mut frame in state.private.extract_if(.., |frame| overlap(&frame.bytes, &bytes)).collect::<Vec<_>>() {
                self.flush(out, &mut frame, |_, _| true);
                work.extend(frame.slots.iter().filter_map(|slot| self.reach(&out.builder.function, slot.value)));
            }
        }
    }

    fn note_copies(&mut self, out: &Output, values: &[Value]) {
        for &value in values {
            let copy = self.reach(&out.builder.function, value).map(|reach| (reach, out.is_cold));
            self.copied.extend(copy.filter(|copy| !self.copied.contains(copy)));
        }
    }

    fn move_stack_pointer(&mut self, out: &mut Output, state: &mut State, set: Value, depth: i64) {
        if state.private.iter().any(|frame| frame.bytes.start < depth && depth < frame.bytes.end) {
            self.publish(out, state, depth..depth + 1);
        }
        state.private.retain(|frame| frame.bytes.start >= depth);
        let is_copied = |(bytes, is_cold): &(_, bool)| overlap(bytes, &(depth..state.depth)) && *is_cold <= out.is_cold;
        if depth < state.depth && !self.copied.iter().any(is_copied) {
            state.private.push(Frame { bytes: depth..state.depth, slots: Rc::default() });
        }
        let held = state.stale.map_or(state.depth, |(held, _)| held);
        (state.depth, state.stale) = (depth, (held != depth).then_some((held, set)));
        if self.stay.contains(&set) {
            self.update_stack_pointer(out, state);
        }
    }

    /// A load or store at this place on the stack.
    fn access(&mut self, out: &mut Output, state: &mut State, inst: Value, access: Access, place: i64) -> Fate {
        let start = place + i64::from(access.offset);
        let bytes = start..start + i64::from(access.kind.bytes());
        let stored = out.builder.function.args(inst).get(1).copied();
        // A pointer must not come out in another form.
        let is_whole =
            |slot: &Slot| !overlap(&slot.bytes(), &bytes) || (slot.start, slot.access.kind) == (start, access.kind);
        let is_plain = |slot: &Slot| is_whole(slot) || self.place(&out.builder.function, slot.value).is_none();
        let fits = |frame: &Frame| {
            holds(&frame.bytes, &bytes) && frame.slots.len() < MAX_SLOTS && frame.slots.iter().all(is_plain)
        };
        let Some(number) = state.private.iter().position(fits) else {
            self.publish(out, state, bytes);
            self.note_copies(out, stored.as_slice());
            stored.map(|value| self.operand(out, state, value));
            return keep(out, inst);
        };
        let frame = &mut state.private[number];
        let Some(value) = stored else {
            if let Some(slot) = frame.slots.iter().find(|slot| holds(&slot.bytes(), &bytes)) {
                let whole = out.builder.abstract_value(slot.value);
                return Fate::Gives(out.builder.view(whole, (start - slot.start) as u32, access.kind));
            }
            self.flush(out, frame, |_, slot| overlap(&slot.bytes(), &bytes));
            return keep(out, inst);
        };
        self.flush(out, frame, |_, slot| overlap(&slot.bytes(), &bytes) && !holds(&bytes, &slot.bytes()));
        let is_waiting = !self.stay.contains(&inst);
        let (slots, slot) = (Rc::make_mut(&mut frame.slots), Slot { store: inst, start, access, value, is_waiting });
        slots.retain(|slot| !overlap(&slot.bytes(), &bytes));
        slots.insert(slots.partition_point(|slot| slot.start < start), slot);
        if is_waiting { Fate::Goes } else { keep(out, inst) }
    }
}

/// Leaves an instruction as it is, and lets no operand escape.
fn keep(out: &mut Output, inst: Value) -> Fate {
    out.builder.function[out.builder.block].insts.push(inst);
    Fate::Goes
}

impl Deferral for Frames {
    type State = State;

    fn inst(&mut self, out: &mut Output, state: &mut State, inst: Value) -> Fate {
        let function = &out.builder.function;
        let (op, place) = (function[inst].op, function.args(inst).first().and_then(|&it| self.place(function, it)));
        match op {
            Op::GlobalGet(global) if global == self.global && inst != self.depths.root => {
                Fate::Gives(out.builder.abstract_value(self.depths.root).plus(state.depth as u64))
            }
            Op::GlobalSet(_) if let Some(depth) = self.depths.after[inst] => {
                self.move_stack_pointer(out, state, inst, depth);
                Fate::Goes
            }
            Op::Load(access) | Op::Store(access) if let Some(place) = place => {
                self.access(out, state, inst, access, place)
            }
            Op::Int(IntOp::Add, _) if place.is_some() && function.is_constant(function.args(inst)[1]) => {
                keep(out, inst)
            }
            Op::Int(op, _) if op.is_test() => keep(out, inst),
            _ if function.effect(inst) >= Effect::Ordered && !matches!(op, Op::Store(_) | Op::GlobalSet(_)) => {
                self.update_stack_pointer(out, state);
                let may_be_pointer = |function: &Function, slot: &Slot| !function.is_constant(slot.value);
                state.private.iter_mut().for_each(|frame| self.flush(out, frame, may_be_pointer));
                Fate::Stays
            }
            _ => {
                self.note_copies(out, function.args(inst));
                Fate::Stays
            }
        }
    }

    fn operand(&mut self, out: &mut Output, state: &mut State, value: Value) -> Value {
        if let Some(reach) = self.reach(&out.builder.function, value) {
            self.is_sound &= reach.end > state.depth;
            self.publish(out, state, reach);
        }
        value
    }

    fn merge(&mut self, out: &mut Output, block: Block, arrivals: &[&State]) -> State {
        let mut merged = State { depth: self.depths.at[block], ..State::default() };
        let Some((first, others)) = arrivals.split_first() else { return merged };
        let held = |state: &State| state.stale.map(|(held, _)| held);
        merged.stale = first.stale.filter(|_| others.iter().all(|other| held(other) == held(first)));
        for Frame { bytes, slots } in &first.private {
            let Some(twins) = others.iter().map(|other| other.frame(bytes)).collect::<Option<Vec<_>>>() else {
                continue;
            };
            let agreed = |&slot: &Slot| {
                twins.iter().try_fold(slot, |slot, twin| {
                    let same = twin.slots.iter().find(|other| other.is_like(&slot))?;
                    Some(Slot { is_waiting: slot.is_waiting && same.is_waiting, ..slot })
                })
            };
            merged
                .private
                .push(Frame { bytes: bytes.clone(), slots: Rc::new(slots.iter().filter_map(agreed).collect()) });
        }
        // A pointer that is forgotten here has escaped.
        while let Some(number) = arrivals.iter().flat_map(|state| state.slots()).find_map(|slot| {
            let reach = self.reach(&out.builder.function, slot.value)?;
            let is_known = merged.slots().any(|known| known.is_like(slot));
            merged.private.iter().position(|frame| !is_known && overlap(&frame.bytes, &reach))
        }) {
            merged.private.remove(number);
        }
        merged
    }

    fn connect(&mut self, out: &mut Output, mut state: State, entry: &State) -> Values {
        if entry.stale.is_none() {
            self.update_stack_pointer(out, &mut state);
        }
        for mut frame in state.private {
            let slots = entry.frame(&frame.bytes).map_or(&[][..], |frame| &frame.slots);
            self.flush(out, &mut frame, |_, slot| !slots.iter().any(|it| it.is_waiting && it.is_like(slot)));
        }
        Values::new()
    }
}
