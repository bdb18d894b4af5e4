//! Type-based alias analysis (Diwan, McKinley and Moss, 1998), on the kinds of object that the guest declares.
//!
//! An access at a constant distance from the result of an `object` gets the class of that field, and a `discard` of
//! such fields becomes an operator that has their kind. The intrinsic has then done its work, and is removed.
//!
//! This runs on the generic code, and again on the residual code. An `object` stays for the second run if the partial
//! evaluator may bring more to light: if its kind is computed, or its result is merged or indexed.

use crate::config::{Config, Mechanism, Promise};
use crate::intrinsics::Intrinsic;
use crate::ir::{AliasClass, Aliases, Field, Function, IntOp, Op, Value};
use rustc_hash::FxHashSet;

const OBJECT: Op = Op::Intrinsic(Intrinsic::Object);

/// The pass `fields`.
pub fn classify_generic(function: &mut Function, config: &Config) -> bool {
    let mut done = classify(function, config);
    if !done.is_empty() {
        let is_index =
            |&inst: &Value| matches!(function[inst].op, Op::Int(IntOp::Add, _)) && function.as_sum(inst).0 == inst;
        let indexed = function.insts().filter(is_index).flat_map(|inst| function.args(inst));
        let merged = function.blocks.values().flat_map(|block| &block.terminator.edges).flat_map(|edge| &edge.args);
        indexed.chain(merged).for_each(|&value| _ = done.remove(&function.as_sum(value).0));
    }
    done.retain(|&object| kind_of(function, object).is_some());
    remove(function, &done)
}

/// The pass `residual-fields`.
pub fn classify_residual(function: &mut Function, config: &Config) -> bool {
    let objects = classify(function, config);
    remove(function, &objects)
}

/// Gives the `object` intrinsics.
fn classify(function: &mut Function, config: &Config) -> FxHashSet<Value> {
    let objects: FxHashSet<Value> = function.insts().filter(|&inst| function[inst].op == OBJECT).collect();
    if !objects.is_empty() && config.uses(Mechanism::Fields) && config.trusts(Promise::Objects) {
        for inst in function.insts().collect::<Vec<_>>() {
            let field = |offset| field_at(function, function.args(inst)[0], offset);
            function[inst].op = match function[inst].op {
                op if let Some(field) = op.access().and_then(|access| field(access.offset)) => {
                    op.map_classes(|_| AliasClass::Field(field))
                }
                Op::Intrinsic(Intrinsic::Discard)
                    if let Some(Field { kind, .. }) = field(0).filter(|_| config.trusts(Promise::Discard)) =>
                {
                    Op::Discard { kind }
                }
                op => op,
            };
        }
    }
    objects
}

fn remove(function: &mut Function, objects: &FxHashSet<Value>) -> bool {
    if objects.is_empty() {
        return false;
    }
    let mut aliases = Aliases::new(function);
    objects.iter().for_each(|&inst| aliases.set(inst, function.args(inst)[0]));
    aliases.apply(function);
    function.retain_insts(|inst, _| !objects.contains(&inst));
    true
}

fn field_at(function: &Function, address: Value, offset: u32) -> Option<Field> {
    let (object, distance) = Some(function.as_sum(address)).filter(|&(object, _)| function[object].op == OBJECT)?;
    Some(Field { kind: kind_of(function, object)?, start: (distance + u64::from(offset)).try_into().ok()? })
}

fn kind_of(function: &Function, object: Value) -> Option<u8> {
    function.as_constant(function.args(object)[1])?.try_into().ok()
}
