//! Partial dead store elimination (Knoop, Rüthing and Steffen, "Partial Dead Code Elimination", 1994) for the fields of
//! call records and the like: a store waits until something could see it, and is dropped if the guest discards the
//! field first. In a superblock, only the side exits are then left with it.
//!
//! ```text
//! store call.pc, 7                      branch int, rare exit
//! branch int, rare exit         =>      ...
//! ...                                   exit: store call.pc, 7
//! discard call.pc
//! ```
//!
//! The stores wait in the path's storage, in order. Two of them are either to one field with one size, and may then
//! have one address, or do not overlap. So any field's stores may be emitted without the others.

use crate::config::{Config, Mechanism};
use crate::ir::{AbstractValue, Access, AliasClass, Effects, Function, Op, Value};
use crate::specialize::eval::{AvailableLoad, Evaluator, with_room};
use crate::util::BitSet;
use crate::wasm::Module;
use std::rc::Rc;

/// The most stores that wait. Each side exit has a copy of them.
const MAX_DELAYED: usize = 32;

pub struct StoreSinking {
    /// The kinds of object that the function discards fields of. Stores to other kinds would only be done later.
    kinds: BitSet,
}

impl StoreSinking {
    /// `None` if no store may wait.
    pub fn new(function: &Function, module: &Module, config: &Config) -> Option<Self> {
        let mut kinds = BitSet::default();
        for inst in function.insts() {
            if let Op::Discard { kind } = function[inst].op {
                kinds.insert(kind.into());
            }
        }
        let is_unseen = !config.preserves.stores_at_traps && module.memory(0).is_some_and(|memory| !memory.shared);
        (is_unseen && config.uses(Mechanism::StoreSinking)).then_some(Self { kinds })
    }

    /// Says whether a store now waits.
    pub fn delay(&self, eval: &mut Evaluator, access: Access, address: AbstractValue, value: AbstractValue) -> bool {
        if !matches!(access.class, AliasClass::Field(field) if self.kinds.contains(field.kind.into())) {
            return false;
        }
        let store = AvailableLoad { address, access, value, stored: true };
        let is_full = eval.path.storage.delayed.len() >= MAX_DELAYED;
        flush(eval, |old| is_full || (old.access.may_overlap(access) && !is_same_field(old, &store)));

        let storage = &mut eval.path.storage;
        let delayed = with_room(&mut storage.delayed);
        let last = delayed.iter().rposition(|old| is_same_field(old, &store));
        let replaced = last.filter(|&last| delayed[last].distance(access, address) == Some(0));
        let place = replaced.inspect(|&last| _ = delayed.remove(last)).unwrap_or(delayed.len());
        // As when a call has put back the pointer to the current record.
        let changes_nothing = !delayed.iter().any(|old| is_same_field(old, &store))
            && storage
                .loads
                .iter()
                .any(|known| is_same_field(known, &store) && known.value == value && known.covers(access, address));
        if !changes_nothing {
            delayed.insert(place, store);
        }
        true
    }
}

/// Gives the value of a load, if a store that waits has it. If not, it emits those that the load could see.
pub fn load(eval: &mut Evaluator, access: Access, address: AbstractValue) -> Option<AbstractValue> {
    let last = *eval.path.storage.delayed.iter().rfind(|store| store.may_overlap(access, address))?;
    let spare = last.access.kind.bytes().checked_sub(access.kind.bytes());
    match last.distance(access, address).zip(spare) {
        Some((skip, spare)) if skip <= spare => {
            Some(eval.builder.view(eval.builder.resolve(last.value), skip, access.kind))
        }
        _ => {
            before_access(eval, access, address);
            None
        }
    }
}

/// Emits the stores that an access could see or overwrite.
pub fn before_access(eval: &mut Evaluator, access: Access, address: AbstractValue) {
    flush(eval, |store| store.may_overlap(access, address));
}

/// Before code that has these effects.
pub fn before_effects(eval: &mut Evaluator, Effects { reads, writes }: Effects) {
    flush(eval, |store| reads.may_touch(store.access.class) || writes.may_touch(store.access.class));
}

/// At a `Discard`.
pub fn discard(eval: &mut Evaluator, inst: Value) {
    let [start, len] = eval.operands(inst);
    let is_dead = |store: &AvailableLoad| {
        let first = store.address.plus(store.access.offset.into()).minus(start);
        first.zip(len.as_constant()).is_some_and(|(first, len)| first + u64::from(store.access.kind.bytes()) <= len)
    };
    if eval.path.storage.delayed.iter().any(is_dead) {
        with_room(&mut eval.path.storage.delayed).retain(|store| !is_dead(store));
    }
}

/// The pass `drop-discards`, once no store can sink any more.
pub fn drop_discards(function: &mut Function) -> bool {
    let has_some = function.insts().any(|inst| matches!(function[inst].op, Op::Discard { .. }));
    if has_some {
        function.retain_insts(|_, data| !matches!(data.op, Op::Discard { .. }));
    }
    has_some
}

fn is_same_field(a: &AvailableLoad, b: &AvailableLoad) -> bool {
    a.access.class == b.access.class && a.access.kind.bytes() == b.access.kind.bytes()
}

/// Emits the chosen stores, and the others to their fields.
fn flush(eval: &mut Evaluator, chosen: impl Fn(&AvailableLoad) -> bool) {
    let delayed = eval.path.storage.delayed.clone();
    if !delayed.iter().any(&chosen) {
        return;
    }
    let is_due = |store: &&AvailableLoad| delayed.iter().any(|other| is_same_field(store, other) && chosen(other));
    let (due, rest): (Vec<AvailableLoad>, _) = delayed.iter().partition(is_due);
    eval.path.storage.delayed = Rc::new(rest);
    for AvailableLoad { access, address, value, .. } in due {
        eval.forget_overlapping(access, address);
        eval.store_located(access, address, value);
    }
}
