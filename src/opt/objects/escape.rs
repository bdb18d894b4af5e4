//! Partial escape analysis with scalar replacement (Stadler, Würthinger and Mössenböck, "Partial Escape Analysis and
//! Scalar Replacement for Java", 2014).
//!
//! A new object starts *virtual*: it is only a list of the stores to it, which its loads and counts are answered from.
//! It is *materialized*, by the allocator's call and those stores, just before any other use of its address, and on the
//! way to a loop or to a merge whose edges disagree about it.
//!
//! ```text
//! v1 = allocate f4 16                          branch v2, b1, rare b2
//! f64.store +8 v1, v0                          b1: v3 = v0
//! branch v2, b1, rare b2                 =>    b2: v1 = allocate f4 16
//! b1: v3 = f64.load +8 v1                          f64.store +8 v1, v0
//!     deallocate f5 v1                             call f6 v1
//! b2: call f6 v1
//! ```
//!
//! An object that a likely path would materialize is left where it is, since each rare path would need a copy too.

use crate::config::{Config, Meter};
use crate::diagnostics::Attempt;
use crate::ir::Width::W32;
use crate::ir::{
    AbstractValue, Access, Block, Builder, Effect, Fact, Function, IntOp, Op, Table, ValType, Value, Values, Width,
};
use crate::opt::sweep::{Deferral, Fate, Output, sweep};
use std::collections::{BTreeMap, BTreeSet};

/// The most stores in a virtual object. Each path that materializes it has a copy of them.
const MAX_STORES: usize = 32;
/// The most operators between an object's address and a value that is computed again wherever it is used.
const MAX_DERIVATION: u8 = 4;

pub fn run(function: &mut Function, config: &Config, meter: &mut Meter) -> Attempt<bool> {
    let has_size = |&inst: &Value| {
        matches!(function[inst].op, Op::Allocate { .. }) && function.is_constant(function.args(inst)[0])
    };
    let mut objects: BTreeSet<Value> = function.insts().filter(has_size).collect();
    if !objects.is_empty() {
        let mut trial = Escape::new(function, &objects, meter)?;
        sweep(function.clone(), config, &mut trial);
        objects.retain(|object| !trial.needed.contains(object));
    }
    if !objects.is_empty() {
        let mut escape = Escape::new(function, &objects, meter)?;
        *function = sweep(std::mem::take(function), config, &mut escape);
    }
    Ok(!objects.is_empty())
}

#[derive(Clone, PartialEq)]
enum Object {
    /// Its stores. No two overlap.
    Virtual(Vec<(Access, Value)>),
    /// Its address.
    Real(Value),
    /// Its address is a parameter of the block that has this as its entry state.
    Merged(Value),
}

/// By their `Allocate` instructions.
type Objects = BTreeMap<Value, Object>;

struct Escape {
    /// For an object's address, and for what is computed from that and constants alone: the object, and how many
    /// operators lie in between. Tagging a pointer is such a computation.
    roots: Table<Value, Option<(Value, u8)>>,
    /// The objects that each block or a later one uses.
    live: Table<Block, Vec<Value>>,
    /// Those that a likely path has materialized.
    needed: BTreeSet<Value>,
}

impl Escape {
    fn new(function: &Function, objects: &BTreeSet<Value>, meter: &mut Meter) -> Attempt<Self> {
        let (mut roots, mut homes, mut uses) = (function.value_table(None), BTreeMap::new(), Vec::new());
        for (block, data) in &function.blocks {
            for &inst in &data.insts {
                if objects.contains(&inst) {
                    homes.insert(inst, block);
                    roots[inst] = Some((inst, 0));
                } else if let Some((root, depth @ ..MAX_DERIVATION)) = source(function, inst).and_then(|it| roots[it]) {
                    roots[inst] = Some((root, depth + 1));
                }
            }
            let used = data.insts.iter().flat_map(|&inst| function.args(inst)).copied().chain(data.terminator.uses());
            uses.extend(used.filter_map(|value| Some((roots[value]?.0, block))));
        }
        // Each object's uses are walked back together, so that a block's list ends with it if it has it.
        uses.sort_unstable_by(|a, b| b.cmp(a));
        let (mut live, predecessors) = (function.block_table(Vec::new()), function.predecessors());
        while let Some((object, block)) = uses.pop() {
            if block != homes[&object] && live[block].last() != Some(&object) {
                live[block].push(object);
                uses.extend(predecessors[block].iter().map(|&(from, _)| (object, from)));
                meter.spend(MAX_STORES + predecessors[block].len())?;
            }
        }
        Ok(Self { roots, live, needed: BTreeSet::new() })
    }

    fn root(&self, value: Value) -> Option<Value> {
        Some((*self.roots.get(value)?)?.0)
    }

    /// Does an access to a virtual object, if it can be done there.
    fn access(&mut self, out: &mut Output, objects: &mut Objects, inst: Value, mut access: Access) -> Option<Fate> {
        let (op, args) = (out.builder.function[inst].op, Values::from(out.builder.function.args(inst)));
        let (object, distance) = out.builder.function.as_sum(args[0]);
        let Object::Virtual(_) = objects.get(&object)? else { return None };
        let size = out.builder.function.as_constant(out.builder.function.args(object)[0])?;
        let start = distance + u64::from(access.offset);
        access.offset = (start + u64::from(access.kind.bytes()) <= size).then_some(start as u32)?;
        let operand = args.get(1).map(|&value| self.operand(out, objects, value));
        let (Object::Virtual(stores), builder) = (objects.get_mut(&object)?, &mut out.builder) else { return None };
        match (op, operand) {
            (Op::Store(_), Some(value)) => store(stores, access, value).map(|()| Fate::Goes),
            (Op::Retain(_) | Op::Release(_), Some(condition)) => {
                let count = load(builder, stores, access)?;
                let is_counted = builder.int(IntOp::Ne, W32, builder.abstract_value(condition), AbstractValue::i32(0));
                let change = if let Op::Retain(_) = op { IntOp::Add } else { IntOp::Sub };
                let count = builder.int(change, W32, count, is_counted);
                store(stores, access, builder.value(count))?;
                let is_zero = builder.int(IntOp::Eq, W32, count, AbstractValue::i32(0));
                Some(Fate::Gives(builder.int(IntOp::And, W32, is_zero, is_counted)))
            }
            _ => load(builder, stores, access).map(Fate::Gives),
        }
    }

    /// Gives an object's address.
    fn materialize(&mut self, out: &mut Output, objects: &mut Objects, object: Value) -> Value {
        let stores = match objects.remove(&object) {
            Some(Object::Virtual(stores)) => stores,
            Some(Object::Real(address) | Object::Merged(address)) => {
                objects.insert(object, Object::Real(address));
                return address;
            }
            None => unreachable!("an object is live wherever it is used"),
        };
        let address = out.copy(object, &Values::from(out.builder.function.args(object)));
        for (access, value) in stores {
            out.builder.inst(Op::Store(access), &[address, value], &[]);
        }
        self.needed.extend((!out.is_cold).then_some(object));
        objects.insert(object, Object::Real(address));
        address
    }
}

impl Deferral for Escape {
    type State = Objects;

    fn inst(&mut self, out: &mut Output, objects: &mut Objects, inst: Value) -> Fate {
        let (op, args) = (out.builder.function[inst].op, Values::from(out.builder.function.args(inst)));
        match (op, self.root(inst)) {
            (Op::Allocate { .. }, Some(_)) => {
                let args: Values = args.iter().map(|&arg| self.operand(out, objects, arg)).collect();
                out.builder.function.set_args(inst, &args);
                objects.insert(inst, Object::Virtual(Vec::new()));
                Fate::Goes
            }
            (_, Some(_)) => Fate::Goes,
            (Op::Deallocate { .. }, _) if let Some(object @ Object::Virtual(_)) = objects.get_mut(&args[0]) => {
                // The pointer may linger in a dead slot, where any value will do.
                *object = Object::Real(out.builder.value(AbstractValue::i32(0)));
                Fate::Goes
            }
            _ => op.access().and_then(|access| self.access(out, objects, inst, access)).unwrap_or(Fate::Stays),
        }
    }

    fn operand(&mut self, out: &mut Output, objects: &mut Objects, value: Value) -> Value {
        match self.root(value) {
            None => value,
            Some(object) if object == value => self.materialize(out, objects, object),
            Some(_) => {
                let (data, args) = (out.builder.function[value], Values::from(out.builder.function.args(value)));
                let args: Values = args.iter().map(|&arg| self.operand(out, objects, arg)).collect();
                let result = out.builder.pure(data.op, &args, data.ty, Fact::any(Width::of(data.ty)));
                out.builder.value(result)
            }
        }
    }

    fn merge(&mut self, out: &mut Output, block: Block, arrivals: &[&Objects]) -> Objects {
        let merged = |&object: &Value| {
            let first = arrivals.first().and_then(|first| first.get(&object));
            let agreed = first.filter(|&first| arrivals.iter().all(|other| other.get(&object) == Some(first)));
            let state = match agreed {
                Some(&Object::Merged(address)) => Object::Real(address),
                Some(state) => state.clone(),
                None => {
                    let param = out.builder.new_param(ValType::I32);
                    out.builder.function[block].params.push(param);
                    Object::Merged(param)
                }
            };
            (object, state)
        };
        self.live[block].iter().map(merged).collect()
    }

    fn connect(&mut self, out: &mut Output, mut objects: Objects, entry: &Objects) -> Values {
        let merged = entry.iter().filter(|(_, state)| matches!(state, Object::Merged(_)));
        merged.map(|(&object, _)| self.materialize(out, &mut objects, object)).collect()
    }
}

/// The one operand of an integer operator that is not a constant, if it cannot trap.
fn source(function: &Function, inst: Value) -> Option<Value> {
    let is_arithmetic = matches!(function[inst].op, Op::Int(..) | Op::Convert(_));
    match *function.args(inst) {
        _ if !is_arithmetic || function.effect(inst) != Effect::Pure => None,
        [only] => Some(only),
        [value, other] | [other, value] if function.is_constant(other) => Some(value),
        _ => None,
    }
}

fn bytes(access: Access) -> std::ops::Range<u32> {
    access.offset..access.offset + access.kind.bytes()
}

fn load(builder: &mut Builder, stores: &[(Access, Value)], access: Access) -> Option<AbstractValue> {
    let covers = |stored: Access| stored.offset <= access.offset && bytes(access).end <= bytes(stored).end;
    let &(stored, value) = stores.iter().find(|&&(stored, _)| covers(stored))?;
    Some(builder.view(builder.abstract_value(value), access.offset - stored.offset, access.kind))
}

/// `None` if the store changes only a part of an earlier one, or there is no room.
fn store(stores: &mut Vec<(Access, Value)>, access: Access, value: Value) -> Option<()> {
    let new = bytes(access);
    let is_replaced = |old: Access| new.start <= old.offset && bytes(old).end <= new.end;
    let is_apart = |old: Access| bytes(old).end <= new.start || new.end <= old.offset;
    (stores.len() < MAX_STORES && stores.iter().all(|&(old, _)| is_replaced(old) || is_apart(old))).then_some(())?;
    stores.retain(|&(old, _)| is_apart(old));
    stores.insert(stores.partition_point(|(old, _)| old.offset < new.start), (access, value));
    Some(())
}
