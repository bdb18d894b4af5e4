//! The evaluator's part in profiles: where in the bytecode each context is, and `profile.value`.

use super::context::{Context, Entry};
use super::evaluator::{Evaluator, Step};
use crate::intrinsics::Intrinsic;
use crate::ir::{AbstractValue, IntOp, Op, ValType, Value, Width};

impl Evaluator<'_> {
    /// Which of the request's buffers a context points into, and its position: how far in, or else its plain value.
    pub fn locate_context(&self, context: Context) -> Option<(Option<usize>, u32)> {
        let (base, value) = self.contexts.innermost(context)?;
        let holds = |&(start, len): &(AbstractValue, usize)| match self.out.buffer(start) {
            Some(buffer) => buffer.address.contains(&base),
            None => base == Value::NONE && value.wrapping_sub(start.offset) <= len as u64,
        };
        if let Some(number) = self.request_buffers.iter().position(holds) {
            return Some((Some(number), value.wrapping_sub(self.request_buffers[number].0.offset) as u32));
        }
        let is_address = base == Value::NONE && self.is_static_pointer(AbstractValue::i32(value as u32));
        let range = self.constant_memory.range(..=value).next_back().filter(|_| is_address);
        Some((None, (value - range.map_or(0, |(start, _)| *start)) as u32))
    }

    /// The position of each context, and the buffer that holds the bytecode.
    pub fn positions(&self) -> (Vec<Option<u32>>, Option<usize>) {
        let located: Vec<_> = self.contexts.all().map(|context| self.locate_context(context)).collect();
        let bytecode = located.iter().flatten().find_map(|&(buffer, _)| buffer);
        (located.into_iter().map(|at| at.map(|(_, position)| position)).collect(), bytecode)
    }

    /// Splits the path on the usual value, as `specialize.value` does on every one.
    pub fn profile_value(&mut self, inst: Value, value: AbstractValue) -> Step {
        self.env[inst] = value;
        if self.is_static(value) {
            return Step::Next;
        } else if self.mode.probes.is_some() {
            let value = self.out.value(value);
            self.out.inst(Op::Intrinsic(Intrinsic::ProfileValue), &[value], &[ValType::I32]);
        }
        let position = self.locate_context(self.path.context).map(|(_, position)| position);
        let usual = self.mode.guide.and_then(|guide| guide.usual_value(self.out.origin, position));
        let Some((usual, others_are_rare)) = usual else { return Step::Next };
        let is_usual = self.out.int(IntOp::Eq, Width::W32, value, AbstractValue::i32(usual));
        if self.out.truth(is_usual).is_some() {
            return Step::Next;
        }
        let site = (self.out.origin.offset, self.activations[self.activation].returns_to());
        let outer = self.contexts.without_split(self.path.context, site);
        let inner = self.contexts.push(outer, Entry::Split(site, usual));
        self.has_guessed = true;
        let arms = self.fork_on(is_usual, [false, others_are_rare]);
        (arms[0].binding, arms[0].path.context) = (Some((inst, AbstractValue::i32(usual))), inner);
        (arms[1].binding, arms[1].path.context) = (Some((inst, value)), outer);
        Step::Stop
    }
}
