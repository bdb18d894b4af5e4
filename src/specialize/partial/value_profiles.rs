//! Value profiling (Calder, Feller and Eustace, "Value Profiling", 1997): the intrinsics with which a guest records
//! values while it trains, and gets the usual ones back as constants.

use super::PartialEvaluator;
use crate::config::Mechanism;
use crate::intrinsics::Intrinsic;
use crate::ir::Width::W32;
use crate::ir::{AbstractValue, IntOp, Op, Origin, ValType, Value};
use crate::profile::Site;
use crate::specialize::Profiling;
use crate::specialize::context::Entry;
use crate::specialize::eval::{Control, Evaluator};

impl PartialEvaluator<'_> {
    /// Splits the path on the value that the profile saw most, as `specialize.value` does on every one.
    pub(super) fn profile_value(&mut self, eval: &mut Evaluator, inst: Value, value: AbstractValue) -> Control {
        eval.set(inst, value);
        let usual = match self.setup.profiling {
            _ if eval.builder.is_static(value) => None,
            Profiling::Off => None,
            Profiling::Recording => {
                record(eval, value);
                None
            }
            Profiling::Guided(profile) => {
                profile.usual_value(eval.builder.origin, self.position(eval, eval.path.context))
            }
        };
        let Some((usual, others_are_rare)) = usual else { return Control::Next };
        let is_usual = eval.builder.int(IntOp::Eq, W32, value, AbstractValue::i32(usual));
        if eval.builder.truth(is_usual).is_some() {
            return Control::Next;
        }
        let (call, outer) = self.begin_split(eval);
        let inner = self.contexts.push(outer, Entry::Split(call, usual));
        self.has_speculated = true;
        let arms = eval.fork_on(is_usual, [false, others_are_rare]);
        (arms[0].binding, arms[0].path.context) = (Some((inst, AbstractValue::i32(usual))), inner);
        (arms[1].binding, arms[1].path.context) = (Some((inst, value)), outer);
        Control::Stop
    }

    pub(super) fn profile_count(&self, eval: &mut Evaluator, key: AbstractValue, value: AbstractValue) {
        if let (Profiling::Recording, Some(origin)) = (self.setup.profiling, self.origin_of_key(eval, key)) {
            let own = std::mem::replace(&mut eval.builder.origin, origin);
            record(eval, value);
            eval.builder.origin = own;
        }
    }

    pub(super) fn profile_usual(&self, eval: &Evaluator, key: AbstractValue) -> Option<u32> {
        let Profiling::Guided(profile) = self.setup.profiling else { return None };
        let origin = self.origin_of_key(eval, key).filter(|_| eval.config.uses(Mechanism::Feedback))?;
        profile.sure_value(origin, self.position(eval, eval.path.context))
    }

    /// A key's site is in the current context, and has the key's digest as the path to the function's first byte. So it
    /// is the same for every call that names the key, however the C compiler has copied those.
    fn origin_of_key(&self, eval: &Evaluator, key: AbstractValue) -> Option<Origin> {
        let offset = eval.module.body(self.active.generic.index).range().start as u32;
        Some(Origin { offset, call_path: Site::digest(&[key.as_constant()? as u32]), ..eval.builder.origin })
    }
}

/// Leaves a mark that `instrument` makes a probe of.
fn record(eval: &mut Evaluator, value: AbstractValue) {
    let value = eval.builder.value(value);
    eval.builder.inst(Op::Intrinsic(Intrinsic::ProfileValue), &[value], &[ValType::I32]);
}
