//! Type-based alias analysis (Diwan, McKinley and Moss, 1998), on the kinds of object that the guest declares.
//!
//! An access at a constant distance from the result of an `object` gets the class of that field. The intrinsic has then
//! done its work, and is removed. One whose kind is computed stays for the partial evaluator, and this pass runs again
//! on its output. A `discard` of such fields becomes an operator that has their kind.

use crate::config::{Config, Mechanism, Promise};
use crate::intrinsics::Intrinsic;
use crate::ir::{AliasClass, Aliases, Field, Function, Op, Value};
use rustc_hash::FxHashSet;

const OBJECT: Op = Op::Intrinsic(Intrinsic::Object);

pub fn classify(function: &mut Function, config: &Config) -> bool {
    let is_literal = |inst: Value| function[inst].op == OBJECT && function.is_constant(function.args(inst)[1]);
    let declarations: Vec<Value> = function.insts().filter(|&inst| is_literal(inst)).collect();
    if declarations.is_empty() {
        return false;
    }
    if config.uses(Mechanism::Fields) && config.trusts(Promise::Objects) {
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
    let mut aliases = Aliases::new(function);
    declarations.iter().for_each(|&inst| aliases.set(inst, function.args(inst)[0]));
    aliases.apply(function);
    let removed: FxHashSet<Value> = declarations.into_iter().collect();
    function.retain_insts(|inst, _| !removed.contains(&inst));
    true
}

fn field_at(function: &Function, address: Value, offset: u32) -> Option<Field> {
    let (object, distance) = Some(function.as_sum(address)).filter(|&(object, _)| function[object].op == OBJECT)?;
    let kind = function.as_constant(function.args(object)[1])?.try_into().ok()?;
    Some(Field { kind, start: (distance + u64::from(offset)).try_into().ok()? })
}
