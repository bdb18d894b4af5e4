//! Type-based alias analysis (Diwan, McKinley and Moss, 1998), on the kinds of object that the guest declares.
//!
//! An access at a constant distance from the result of an `object` gets the class of that field. The intrinsic has then
//! done its work, and is removed.

use crate::config::{Config, Mechanism, Promise};
use crate::intrinsics::Intrinsic;
use crate::ir::{Access, AliasClass, Aliases, Field, Function, Op, Value};

const OBJECT: Op = Op::Intrinsic(Intrinsic::Object);

pub fn classify(function: &mut Function, config: &Config) -> bool {
    let declarations: Vec<Value> = function.insts().filter(|&inst| function[inst].op == OBJECT).collect();
    if declarations.is_empty() {
        return false;
    }
    if config.uses(Mechanism::Fields) && config.trusts(Promise::Objects) {
        for inst in function.insts().collect::<Vec<_>>() {
            if let Op::Load(access) | Op::Store(access) = function[inst].op
                && let Some(field) = field_at(function, function.args(inst)[0], access)
            {
                function[inst].op = function[inst].op.map_classes(|_| AliasClass::Field(field));
            }
        }
    }
    let mut aliases = Aliases::new(function);
    declarations.iter().for_each(|&inst| aliases.set(inst, function.args(inst)[0]));
    aliases.apply(function);
    function.retain_insts(|_, data| data.op != OBJECT);
    true
}

fn field_at(function: &Function, address: Value, access: Access) -> Option<Field> {
    let (object, distance) = Some(function.as_sum(address)).filter(|&(object, _)| function[object].op == OBJECT)?;
    let kind = function.as_constant(function.args(object)[1])?.try_into().ok()?;
    Some(Field { kind, start: (distance + u64::from(access.offset)).try_into().ok()? })
}
