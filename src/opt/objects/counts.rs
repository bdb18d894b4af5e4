//! Reference count elimination: a retain waits until something could see the count, and if the release comes first,
//! both go. The count was at least 1 before the retain, so that release frees nothing.
//!
//! ```text
//! retain v0, 1                               v1 = f64.load +8 v0
//! v1 = f64.load +8 v0                        branch v2, b1, rare b2
//! branch v2, b1, rare b2               =>    b1: v3 = 0
//! b1: v3 = release v0, 1                     b2: retain v0, 1
//! b2: call f6 v0                                 call f6 v0
//! ```
//!
//! Retains commute, so any number may wait. The release of another pointer ends the wait, as that may be the same
//! object. A retain that no likely path cancels is left where it is, since each rare path would need a copy.

use crate::config::Config;
use crate::ir::Width::W32;
use crate::ir::{AbstractValue, Access, AliasClass, Block, Builder, Effect, Fact, Function, Op, Table, Value, Values};
use crate::opt::sweep::{Deferral, Fate, Output, sweep};
use std::collections::BTreeSet;

/// The most retains that wait. Each side exit has a copy of them.
const MAX_PENDING: usize = 8;
/// How many operators deep two values are compared, and a condition is worked out again.
const MAX_DEPTH: u8 = 3;

pub fn cancel(function: &mut Function, config: &Config) -> bool {
    let retains: BTreeSet<Value> =
        function.insts().filter(|&inst| matches!(function[inst].op, Op::Retain(_))).collect();
    if retains.is_empty() {
        return false;
    }
    let mut order = function.value_table(0);
    function.insts().zip(0..).for_each(|(inst, number)| order[inst] = number);
    let mut counts = Counts { order, chosen: retains, cancelled: BTreeSet::new() };
    sweep(function.clone(), config, &mut counts);
    counts.chosen = std::mem::take(&mut counts.cancelled);
    if !counts.chosen.is_empty() {
        *function = sweep(std::mem::take(function), config, &mut counts);
    }
    !counts.chosen.is_empty()
}

/// A retain that waits. Its condition becomes a constant once a branch has settled it.
#[derive(Clone, Copy, PartialEq)]
struct Pending {
    inst: Value,
    access: Access,
    address: Value,
    condition: Value,
}

struct Counts {
    /// Of two instructions on one path, the later has the greater number.
    order: Table<Value, u32>,
    /// The retains that may wait, and those that a likely path has cancelled.
    chosen: BTreeSet<Value>,
    cancelled: BTreeSet<Value>,
}

impl Counts {
    /// Whether an instruction could see or change the count of a retain that waits.
    fn sees(&self, function: &Function, inst: Value, retain: &Pending) -> bool {
        let op = function[inst].op;
        match (op, op.access()) {
            (Op::Retain(_) | Op::Allocate { .. } | Op::Deallocate { .. } | Op::GlobalSet(_), _) => false,
            (_, Some(access)) => {
                let (base, _) = function.as_sum(function.args(inst)[0]);
                let is_newer =
                    matches!(function[base].op, Op::Allocate { .. }) && self.order[base] > self.order[retain.inst];
                !is_newer && !access.class.is_in_frame() && access.may_overlap(retain.access)
            }
            (Op::Call(call), _) => {
                [call.effects.reads, call.effects.writes].iter().any(|it| it.may_touch(AliasClass::Any))
            }
            (Op::Guard(_), _) => true,
            _ => function.effect(inst) == Effect::Writes,
        }
    }
}

impl Deferral for Counts {
    type State = Vec<Pending>;

    fn inst(&mut self, out: &mut Output, pending: &mut Vec<Pending>, inst: Value) -> Fate {
        let function = &out.builder.function;
        match (function[inst].op, function.args(inst)) {
            (Op::Retain(access), &[address, condition])
                if self.chosen.contains(&inst) && pending.len() < MAX_PENDING =>
            {
                pending.push(Pending { inst, access, address, condition });
                return Fate::Goes;
            }
            (Op::Release(access), &[address, condition]) => {
                let is_match = |retain: &Pending| {
                    retain.access.offset == access.offset
                        && are_equal(function, retain.address, address, MAX_DEPTH)
                        && are_equal(function, retain.condition, condition, MAX_DEPTH)
                };
                if let Some(index) = pending.iter().rposition(is_match) {
                    let retain = pending.remove(index);
                    self.cancelled.extend((!out.is_cold).then_some(retain.inst));
                    return Fate::Gives(AbstractValue::i32(0));
                }
            }
            _ => {}
        }
        let due: Vec<Pending> = pending.extract_if(.., |retain| self.sees(function, inst, retain)).collect();
        due.iter().for_each(|retain| emit(out, retain));
        Fate::Stays
    }

    fn assume(&mut self, out: &mut Output, pending: &mut Vec<Pending>, condition: Value, holds: bool) {
        let builder = &mut out.builder;
        if pending.iter().all(|retain| builder.function.is_constant(retain.condition)) {
            return;
        }
        builder.assume(builder.abstract_value(condition), if holds { Fact::all_but(0, W32) } else { Fact::exactly(0) });
        pending.retain_mut(|retain| {
            let condition = evaluate(builder, builder.abstract_value(retain.condition), MAX_DEPTH);
            let truth = builder.truth(condition);
            if truth == Some(true) {
                retain.condition = builder.value(AbstractValue::i32(1));
            }
            self.cancelled.extend((truth == Some(false) && !out.is_cold).then_some(retain.inst));
            truth != Some(false)
        });
    }

    fn merge(&mut self, _out: &mut Output, _block: Block, arrivals: &[&Vec<Pending>]) -> Vec<Pending> {
        let mut common = arrivals.first().map_or(Vec::new(), |first| first.to_vec());
        common.retain(|retain| arrivals.iter().all(|other| other.contains(retain)));
        common
    }

    fn connect(&mut self, out: &mut Output, pending: Vec<Pending>, entry: &Vec<Pending>) -> Values {
        pending.iter().filter(|retain| !entry.contains(retain)).for_each(|retain| emit(out, retain));
        Values::new()
    }
}

fn emit(out: &mut Output, retain: &Pending) {
    out.copy(retain.inst, &[retain.address, retain.condition]);
}

/// Value numbering ends at a merge, so equal values may have two names.
fn are_equal(function: &Function, a: Value, b: Value, depth: u8) -> bool {
    let has_equal_operands =
        || function.args(a).iter().zip(function.args(b)).all(|(&a, &b)| are_equal(function, a, b, depth - 1));
    let is_arithmetic = matches!(function[a].op, Op::Int(..) | Op::Convert(_));
    a == b || (depth > 0 && is_arithmetic && function[a].op == function[b].op && has_equal_operands())
}

/// Works a value out again, with what the builder now knows of its operands.
fn evaluate(builder: &mut Builder, value: AbstractValue, depth: u8) -> AbstractValue {
    let base = value.less(value.offset);
    match builder.definition(base).filter(|_| depth > 0) {
        Some((Op::Int(op, width), a, b)) if !op.is_division() => {
            let (a, b) =
                (evaluate(builder, a, depth - 1), if op.is_unary() { b } else { evaluate(builder, b, depth - 1) });
            builder.int(op, width, a, b).plus(value.offset)
        }
        _ => builder.resolve(value),
    }
}
