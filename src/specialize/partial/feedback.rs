//! Value profiling (Calder, Feller and Eustace, "Value Profiling", 1997) as type feedback: a guest counts values while
//! it trains, and gets the usual ones back as constants.

use crate::config::Mechanism;
use crate::intrinsics::Intrinsic;
use crate::ir::{AbstractValue, Fact, Op, Origin, ValType, Value, Width};
use crate::profile::Site;
use crate::specialize::Profiling;
use crate::specialize::eval::{Control, Evaluator};

/// The feedback for one context of a generic function.
pub struct Feedback<'a> {
    pub profiling: Profiling<'a>,
    pub function: u32,
    /// Where in the bytecode the context is.
    pub position: Option<u32>,
}

impl Feedback<'_> {
    pub fn count(&self, eval: &mut Evaluator, key: AbstractValue, value: AbstractValue) {
        if let (Profiling::Recording, Some(origin)) = (self.profiling, self.origin_of_key(eval, key)) {
            let own = std::mem::replace(&mut eval.builder.origin, origin);
            record(eval, value);
            eval.builder.origin = own;
        }
    }

    pub fn usual(&self, eval: &Evaluator, key: AbstractValue) -> Option<u32> {
        let Profiling::Guided(profile) = self.profiling else { return None };
        let origin = self.origin_of_key(eval, key).filter(|_| eval.config.uses(Mechanism::Feedback))?;
        profile.sure_value(origin, self.position)
    }

    /// A key's site is in the current context, and has the key's digest as the path to the function's first byte. So it
    /// is the same for every call that names the key, however the C compiler has copied those.
    fn origin_of_key(&self, eval: &Evaluator, key: AbstractValue) -> Option<Origin> {
        let offset = eval.module.body(self.function).range().start as u32;
        Some(Origin { offset, call_path: Site::digest(&[key.as_constant()? as u32]), ..eval.builder.origin })
    }
}

/// Leaves a mark that `instrument` makes a probe of.
pub fn record(eval: &mut Evaluator, value: AbstractValue) {
    let value = eval.builder.value(value);
    eval.builder.inst(Op::Intrinsic(Intrinsic::ProfileValue), &[value], &[ValType::I32]);
}

/// At a `profile.trusted`: one path for the likely code, and one for general code.
pub fn fork_on_trust(eval: &mut Evaluator, inst: Value) -> Control {
    let is_likely = eval.builder.inst_with(Op::IsLikely, &[], ValType::I32, Fact::any(Width::W32));
    for (arm, answer) in eval.fork_on(is_likely, [false, true]).iter_mut().zip([1, 0]) {
        arm.binding = Some((inst, AbstractValue::i32(answer)));
    }
    Control::Stop
}
