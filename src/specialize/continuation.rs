//! Where a side exit leads: the rest of a call, in generic code.
//!
//! Wasm cannot enter a function in its middle. So the generic code from that point on becomes a function of its own,
//! whose parameters are the live values. All requests share it.

use super::eval::{Control, Evaluator, JoinPolicy, Semantics, solve};
use super::{Compilation, Generic};
use crate::diagnostics::Attempt;
use crate::intrinsics::Intrinsic;
use crate::ir::{AbstractValue, Access, AccessKind, Block, Function, Value};

/// The code of `generic` from `block` on. It is not yet in reverse postorder.
pub fn continuation(generic: &Generic, block: Block, compilation: &mut Compilation) -> Attempt<Function> {
    let mut eval = Evaluator::new(&generic.code, block, compilation);
    let values = eval.params();
    solve(&mut Polyfills, &mut eval, values)?;
    Ok(eval.finish())
}

/// Each intrinsic does what it does in generic code.
struct Polyfills;

impl JoinPolicy for Polyfills {}

impl<'a> Semantics<'a> for Polyfills {
    fn intrinsic(&mut self, eval: &mut Evaluator<'a>, inst: Value, intrinsic: Intrinsic) -> Attempt<Control> {
        use Intrinsic::*;
        let ([a, b, c], word) = (eval.operands(inst), Access::new(AccessKind::I64, 0));
        let mut result = a;
        match intrinsic {
            PopStack | ReadStack | ReadLocal => result = eval.load(word, a),
            PushStack => eval.store(word, a, b),
            WriteStack | WriteLocal => eval.store(word, a, c),
            InSpecialized | IsConstant => result = AbstractValue::i32(0),
            _ => {}
        }
        eval.set(inst, result);
        Ok(Control::Next)
    }
}
