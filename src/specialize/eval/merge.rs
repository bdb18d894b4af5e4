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
//! Facts are joined. A place in storage that only one side knows is dropped. States only ever get weaker, and facts are
//! widened on back edges, so the solver ends.
//!
//! [`merge`] emits nothing, since the entry state may change again. At the fixpoint [`connect`] compares each edge with
//! the final state, and emits its arguments and the stores of the dirty cells that were dropped.

use super::state::{Cell, Place, State, Storage};
use crate::ir::{AbstractValue, Block, Builder, Fact, Origin, Terminator, ValType, Value, Values};
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// How to merge one edge into a block.
pub struct MergeRules<'a> {
    /// Where the edge leaves from.
    pub edge: Origin,
    /// Give up facts that change, so that a loop settles.
    pub widen: bool,
    /// Let the edge load the frame slots that it lacks and store those that only it has changed.
    pub edge_adapts: bool,
    /// Whether a frame slot may be read before it is written again.
    pub is_live: &'a dyn Fn(Place) -> bool,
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
    let mut merger =
        Merger { entry, params, incoming, rules, builder, causes, classes: FxHashMap::default(), facts: Vec::new() };
    let values = entry.values.iter().zip(&incoming.values).map(|(&old, &new)| merger.value(old, new)).collect();
    let storage = merger.storage();
    let Merger { mut facts, params, builder, .. } = merger;
    for &(value, old) in entry.facts.iter().filter(|(value, _)| params.binary_search(value).is_err()) {
        let abs = AbstractValue { base: value, ty: builder.function[value].ty, offset: 0 };
        let joined = join(old, incoming.fact(abs, builder), abs, rules);
        // Widening may fall below what the definition says.
        let joined = joined.and(builder.fact(abs), abs.width()).filter(|_| joined != old).unwrap_or(joined);
        facts.extend((joined != builder.fact(abs)).then_some((value, joined)));
    }
    facts.sort_unstable_by_key(|&(value, _)| value);
    State { values, storage, facts }
}

fn join(old: Fact, new: Fact, of: AbstractValue, rules: &MergeRules) -> Fact {
    if rules.widen { old.widen(new, of.width()) } else { old.or(new, of.width()) }
}

struct Merger<'a, 'r> {
    entry: &'a State,
    params: &'a mut Vec<Value>,
    incoming: &'a State,
    rules: &'a MergeRules<'a>,
    builder: &'a mut Builder<'r>,
    causes: &'a mut Vec<ParamCause>,
    /// For each way in which two values differ: the parameter that stands for it, and what it had on entry.
    classes: FxHashMap<Class, (Value, u64)>,
    facts: Vec<(Value, Fact)>,
}

#[derive(PartialEq, Eq, Hash)]
enum Class {
    Pair {
        old: AbstractValue,
        new: AbstractValue,
    },
    /// Marks an old parameter as spoken for.
    Taken(Value),
}

impl Merger<'_, '_> {
    fn value(&mut self, old: AbstractValue, new: AbstractValue) -> AbstractValue {
        let is_param = self.params.binary_search(&old.base).is_ok();
        if old == new && !is_param {
            return old;
        }
        // Pointers that keep their distance on both edges, such as a stack pointer and the entries above it, are one
        // class. Constants are not shifted: what is known of their bits would be lost.
        let shift = if old.base != Value::NONE && new.base != Value::NONE { old.offset.wrapping_neg() } else { 0 };
        let class = Class::Pair { old: old.plus(shift), new: new.plus(shift) };
        if let Some(&(param, offset)) = self.classes.get(&class) {
            return AbstractValue { base: param, ..old }.plus(offset.wrapping_neg());
        }
        let reuse = is_param && self.classes.insert(Class::Taken(old.base), (old.base, 0)).is_none();
        let (param, offset) = if reuse { (old.base, 0) } else { (self.builder.new_param(old.ty), old.offset) };
        if !reuse {
            self.params.push(param);
            self.causes.push(ParamCause { param, values: [old, new], edge: self.rules.edge });
        }
        self.classes.insert(class, (param, offset));

        let result = AbstractValue { base: param, ..old }.plus(offset.wrapping_neg());
        if old.is_int() && self.builder.learns_facts() {
            let [old, new] = [old, new].map(|abs| abs.plus(result.offset.wrapping_neg()));
            let fact = join(self.entry.fact(old, self.builder), self.incoming.fact(new, self.builder), old, self.rules);
            self.facts.extend((fact != Fact::any(old.width())).then_some((param, fact)));
        }
        result
    }

    fn storage(&mut self) -> Storage {
        let (old, new) = (&self.entry.storage, &self.incoming.storage);
        let same_frame = old.frame().zip(new.frame()).is_some_and(|(old, new)| old.1 == new.1);
        let mut cells = Vec::with_capacity(old.cells.len());
        for (place, old, new) in pair_up(&old.cells, &new.cells) {
            let zero = Cell::clean(place, AbstractValue::constant(ValType::I64, 0));
            let adapts = self.rules.edge_adapts;
            cells.push(match (place, old, new) {
                (Place::Register { .. }, ..) => {
                    Cell::clean(place, self.value(old.unwrap_or(zero).value, new.unwrap_or(zero).value))
                }
                (Place::Slot { .. }, ..) if !same_frame => continue,
                (Place::Slot { .. }, Some(old), None) if adapts && (self.rules.is_live)(place) => {
                    // Nothing else is known of what the edge will load.
                    let loaded = self.builder.new_param(old.value.ty);
                    Cell {
                        value: self.value(old.value, AbstractValue { base: loaded, ty: old.value.ty, offset: 0 }),
                        ..old
                    }
                }
                (Place::Slot { .. }, Some(old), Some(new)) => {
                    let live = (self.rules.is_live)(place);
                    let dirty = old.dirty || (new.dirty && !adapts);
                    if !live && old.value != new.value && !(old.dirty && new.dirty) {
                        continue;
                    }
                    Cell { value: self.value(old.value, new.value), dirty, ..old }
                }
                (Place::Global(_), Some(old), Some(new)) if old.value != new.value => continue,
                (_, Some(old), Some(new)) => Cell {
                    value: self.value(old.value, new.value),
                    address: self.value(old.address, new.address),
                    ..old
                },
                _ => continue,
            });
        }
        let mut storage = old.clone();
        if *storage.cells != cells {
            storage.cells = Rc::new(cells);
        }
        storage.forget_loads(|known| !new.loads.contains(known));
        storage
    }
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
    if params.is_empty() && Rc::ptr_eq(&have.cells, &want.cells) {
        builder.function[builder.block].terminator = Terminator::jump(to, Values::new());
        return;
    }
    let frame = have.frame();
    for (_, cell, kept) in pair_up(&have.cells, &want.cells) {
        if let Some(cell) = cell.filter(|cell| cell.dirty && !kept.is_some_and(|kept| kept.dirty)) {
            cell.write_back(builder, frame);
        }
    }

    let mut args: Values = params.iter().map(|_| Value::NONE).collect();
    let mut pass = |builder: &mut Builder, wanted: AbstractValue, given: &dyn Fn(&mut Builder) -> AbstractValue| {
        if let Ok(index) = params.binary_search(&wanted.base)
            && args[index] == Value::NONE
        {
            let given = given(builder).plus(wanted.offset.wrapping_neg());
            args[index] = builder.value(given);
        }
    };
    for (&wanted, &given) in entry.values.iter().zip(&incoming.values) {
        pass(builder, wanted, &|_| given);
    }
    for (place, wanted, given) in pair_up(&want.cells, &have.cells) {
        let Some(wanted) = wanted else { continue };
        pass(builder, wanted.value, &|builder| match (
            given,
            frame.and_then(|(base, it)| Some((base, place.access(it.id)?))),
        ) {
            (Some(given), _) => given.value,
            (None, Some((base, slot))) => builder.load(slot, base),
            (None, _) => AbstractValue::constant(ValType::I64, 0),
        });
        pass(builder, wanted.address, &|_| given.map_or(AbstractValue::NONE, |given| given.address));
    }
    builder.function[builder.block].terminator = Terminator::jump(to, args);
}
