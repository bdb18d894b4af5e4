//! Merges abstract states where paths meet (Fallin and Bernstein, section 3.4), and so builds SSA form as it goes.
//!
//! A block's first edge gives it its entry state as it is: constants stay constants, and values keep their names, as
//! they dominate the block so far. Each later edge *weakens* that state. Only where the two disagree does the block get
//! a parameter, and values that differ in the same way share one:
//!
//! ```text
//!                pc   sp       top      acc
//! entry state    12   v3 + 8   v3 + 16  0
//! new edge       12   v7       v7 + 8   v9
//! merged         12   p0       p0 + 8   p1       the edges will pass (v3 + 8, 0) and (v7, v9)
//! ```
//!
//! Facts are joined, and widened on back edges so that a loop settles. Storage merges place by place:
//!
//! | Place | On both sides | On one side |
//! |---|---|---|
//! | Register | Merged | Merged with 0 |
//! | Stack entry, local, the frame's base | Merged, with its address | Dropped |
//! | Global | Kept if equal | Dropped |
//! | Frame slot | Merged if it is wanted, equal, or dirty on both; else dropped | Dropped, unless a cold edge can load it |
//!
//! A merged slot is dirty if either side is, except that a cold edge stores its own. Delayed stores stay delayed only
//! if all edges have the same ones.
//!
//! [`merge`] emits nothing, since the entry state may change again. At the fixpoint [`connect`] compares each edge with
//! the final state, and emits its arguments and the stores of the dirty cells that were dropped.

use super::state::{Cell, Place, State, Storage};
use crate::ir::{AbstractValue, Block, Builder, Fact, Origin, TagLayout, Terminator, Value, Values};
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

/// How to merge one edge into a block.
pub struct MergeRules<'a> {
    /// Where the edge leaves from.
    pub edge: Origin,
    /// Give up facts that change, so that a loop settles.
    pub widen: bool,
    /// Widening keeps these bits, if all are known.
    pub tag: Option<TagLayout>,
    /// Let the edge load the frame slots that it lacks and store those that only it has changed.
    pub edge_adapts: bool,
    pub demand: &'a dyn Fn(Place) -> Demand,
}

/// How much a block wants a frame slot to be held on entry.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Demand {
    None,
    /// It is worth a parameter.
    Keep,
    /// And an edge that lacks it may load it.
    Load,
}

/// Why a block got a parameter.
#[derive(Clone, Copy)]
pub struct ParamCause {
    pub param: Value,
    /// What the block had, and what a later edge brought.
    pub values: [AbstractValue; 2],
    /// Where that edge leaves from.
    pub edge: Origin,
}

/// Weakens `entry` until it also describes `incoming`. `params` are the block's own, old and new, in increasing order.
pub fn merge(
    entry: &State,
    params: &mut Vec<Value>,
    incoming: &State,
    rules: &MergeRules,
    builder: &mut Builder,
    causes: &mut Vec<ParamCause>,
) -> State {
    let (classes, reused, facts) = Default::default();
    let mut merger = Merger { entry, params, incoming, rules, builder, causes, classes, reused, facts };
    let values = entry.values.iter().zip(&incoming.values).map(|(&old, &new)| merger.value(old, new)).collect();
    let storage = merger.storage();
    let Merger { mut facts, params, builder, .. } = merger;
    for &(value, old) in entry.facts.iter().filter(|(value, _)| params.binary_search(value).is_err()) {
        let held = AbstractValue { base: value, ty: builder.function[value].ty, offset: 0 };
        let (mut joined, defined) = (join(old, incoming.fact(held, builder), held, rules), builder.fact(held));
        // Widening may fall below what the definition says. A fact that did not change is left alone, or the block
        // would be evaluated again for nothing.
        if joined != old {
            joined = joined.and(defined, held.width()).unwrap_or(joined);
        }
        facts.extend((joined != defined).then_some((value, joined)));
    }
    facts.sort_unstable_by_key(|&(value, _)| value);
    State { values, storage, facts }
}

fn join(old: Fact, new: Fact, of: AbstractValue, rules: &MergeRules) -> Fact {
    let tag_bits = rules.tag.map_or(0, |tag| tag.mask_in_word(of.width()));
    if rules.widen { old.widen(new, of.width(), tag_bits) } else { old.or(new, of.width()) }
}

struct Merger<'a, 'r> {
    entry: &'a State,
    params: &'a mut Vec<Value>,
    incoming: &'a State,
    rules: &'a MergeRules<'a>,
    builder: &'a mut Builder<'r>,
    causes: &'a mut Vec<ParamCause>,
    /// For each way in which an old and a new value differ: the parameter that stands for it, and the old value's
    /// distance from its base that the parameter takes in.
    classes: FxHashMap<[AbstractValue; 2], (Value, u64)>,
    /// The old parameters that stand for a class. Another class with the same base needs a new one.
    reused: FxHashSet<Value>,
    facts: Vec<(Value, Fact)>,
}

impl Merger<'_, '_> {
    /// A value that is `old` on the edges so far and `new` on this one, once each edge passes the right argument.
    fn value(&mut self, old: AbstractValue, new: AbstractValue) -> AbstractValue {
        let is_param = self.params.binary_search(&old.base).is_ok();
        if old == new && !is_param {
            return old;
        }
        // Pointers that keep their distance on both edges, such as a stack pointer and the entries above it, are one
        // class. Constants are not shifted: what is known of their bits would be lost.
        let shift = if old.base != Value::NONE && new.base != Value::NONE { old.offset } else { 0 };
        let class = [old.less(shift), new.less(shift)];
        let rebased = |(param, taken_in)| AbstractValue { base: param, ..old }.less(taken_in);
        if let Some(&known) = self.classes.get(&class) {
            return rebased(known);
        }
        let (param, taken_in) = if is_param && self.reused.insert(old.base) {
            (old.base, 0)
        } else {
            let param = self.builder.new_param(old.ty);
            self.params.push(param);
            self.causes.push(ParamCause { param, values: [old, new], edge: self.rules.edge });
            (param, old.offset)
        };
        self.classes.insert(class, (param, taken_in));

        let result = rebased((param, taken_in));
        if old.is_int() && self.builder.learns_facts() {
            // The parameter's fact is that of the two arguments that it will get.
            let old_fact = self.entry.fact(old.less(result.offset), self.builder);
            let fact = join(old_fact, self.incoming.fact(new.less(result.offset), self.builder), old, self.rules);
            self.facts.extend((fact != Fact::any(old.width())).then_some((param, fact)));
        }
        result
    }

    fn storage(&mut self) -> Storage {
        let (old, new) = (&self.entry.storage, &self.incoming.storage);
        // The bases may differ: they merge like any value, and the slots go with them.
        let same_frame = old.frame().zip(new.frame()).is_some_and(|((_, old), (_, new))| old == new);
        let mut cells = Vec::with_capacity(old.cells.len());
        for (place, old, new) in pair_up(&old.cells, &new.cells) {
            cells.extend(match place {
                Place::Register { .. } => {
                    let [old, new] = [old, new].map(|cell| cell.map_or(Cell::EMPTY_REGISTER, |cell| cell.value));
                    Some(Cell::clean(place, self.value(old, new)))
                }
                Place::Slot { .. } => old.filter(|_| same_frame).and_then(|old| self.slot(old, new)),
                Place::Global(_) if old.map(|cell| cell.value) != new.map(|cell| cell.value) => None,
                Place::FramePrivate | Place::SlotsWhole => old.and(new),
                Place::Global(_) | Place::Stack(_) | Place::Local(_) | Place::Frame(_) => {
                    old.zip(new).map(|(old, new)| Cell {
                        value: self.value(old.value, new.value),
                        address: self.value(old.address, new.address),
                        ..old
                    })
                }
            });
        }
        let stores_slot = |side: &Storage| side.slots().iter().any(|cell| is_stored_on_edge(cell, &cells));
        if stores_slot(old) || stores_slot(new) {
            cells.retain(|cell| cell.place != Place::SlotsWhole);
        }
        let mut storage = old.clone();
        if *storage.cells != cells {
            storage.cells = Rc::new(cells);
        }
        storage.forget_loads(|known| !new.loads.contains(known));
        if old.delayed != new.delayed {
            let stores = || old.delayed.iter().chain(new.delayed.iter());
            storage.forget_loads(|known| stores().any(|store| known.may_overlap(store.access, store.address)));
            storage.delayed = Rc::default();
        }
        storage
    }

    fn slot(&mut self, old: Cell, new: Option<Cell>) -> Option<Cell> {
        let (adapts, demand) = (self.rules.edge_adapts, || (self.rules.demand)(old.place));
        let (value, dirty) = match new {
            // One that nobody reads is worth a parameter only if that saves a store on each edge.
            Some(new) if old.value == new.value || (old.dirty && new.dirty) || demand() >= Demand::Keep => {
                (new.value, old.dirty || (new.dirty && !adapts))
            }
            // Nothing is known of what the edge will load.
            None if adapts && demand() == Demand::Load => {
                (AbstractValue { base: self.builder.new_param(old.value.ty), ty: old.value.ty, offset: 0 }, old.dirty)
            }
            _ => return None,
        };
        Some(Cell { value: self.value(old.value, value), dirty, ..old })
    }
}

/// Whether an edge must store this cell of its own, to enter a block that has these.
fn is_stored_on_edge(cell: &Cell, entry: &[Cell]) -> bool {
    cell.dirty && !entry.binary_search_by_key(&cell.place, |kept| kept.place).is_ok_and(|index| entry[index].dirty)
}

/// Each place that either list has, with its cell in each.
fn pair_up<'a>(mut a: &'a [Cell], mut b: &'a [Cell]) -> impl Iterator<Item = (Place, Option<Cell>, Option<Cell>)> {
    std::iter::from_fn(move || {
        let place = a.first().into_iter().chain(b.first()).map(|cell| cell.place).min()?;
        let take = |list: &mut &'a [Cell]| {
            list.first().filter(|cell| cell.place == place).and_then(|_| list.split_off_first())
        };
        Some((place, take(&mut a).copied(), take(&mut b).copied()))
    })
}

/// Ends an edge's block with a jump into a block whose entry state describes the edge's. On the way it stores what
/// the merge lost, and loads what the merge added. `params` are in increasing order.
pub fn connect(incoming: &State, entry: &State, params: &[Value], to: Block, builder: &mut Builder) {
    let (have, want) = (&incoming.storage, &entry.storage);
    if want.delayed.is_empty() {
        have.delayed.iter().for_each(|store| builder.store(store.access, store.address, store.value));
    }
    if params.is_empty() && Rc::ptr_eq(&have.cells, &want.cells) {
        builder.function[builder.block].terminator = Terminator::jump(to, Values::new());
        return;
    }
    for cell in have.to_write_back(|cell| is_stored_on_edge(cell, &want.cells)) {
        have.write_back(&cell, builder);
    }

    let mut args: Values = params.iter().map(|_| Value::NONE).collect();
    let mut pass = |builder: &mut Builder, wanted: AbstractValue, given: &dyn Fn(&mut Builder) -> AbstractValue| {
        if let Ok(index) = params.binary_search(&wanted.base)
            && args[index] == Value::NONE
        {
            let given = given(builder).less(wanted.offset);
            args[index] = builder.value(given);
        }
    };
    for (&wanted, &given) in entry.values.iter().zip(&incoming.values) {
        pass(builder, wanted, &|_| given);
    }
    for (place, wanted, given) in pair_up(&want.cells, &have.cells) {
        let Some(wanted) = wanted else { continue };
        let slot = have.slot_access(place);
        let missing =
            |builder: &mut Builder| slot.map_or(Cell::EMPTY_REGISTER, |(slot, base)| builder.load(slot, base));
        pass(builder, wanted.value, &|builder| given.map_or_else(|| missing(builder), |given| given.value));
        pass(builder, wanted.address, &|_| given.map_or(AbstractValue::NONE, |given| given.address));
    }
    builder.function[builder.block].terminator = Terminator::jump(to, args);
}
