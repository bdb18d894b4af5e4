//! What the partial evaluator notes while it runs, for `diagnose` to explain afterwards.
//!
//! Evaluation is optimistic, so a path may go away again. A remark therefore belongs to the version of a join that was
//! being evaluated, and counts only if that version's code is still there at the end. It holds a value and no text.

use super::Generic;
use super::eval::{Control, Evaluator, Version};
use crate::diagnostics::Fallback;
use crate::ir::{AbstractValue, Origin, TerminatorKind, Value};
use crate::specialize::eval::Context;
use rustc_hash::FxHashMap;

/// What the evaluator has to say about a path.
pub enum Remark {
    /// This context is not constant, or points outside its buffer.
    Context(AbstractValue),
    /// This bound of a `specialize.value` is not constant.
    Range(AbstractValue),
    /// What may be the interpreter's dispatch stays, with this selector.
    Dispatch(AbstractValue),
    /// With the value that should have been constant, if that is the trouble.
    Failure(Box<Fallback>, Option<AbstractValue>),
    Unused(UnusedPromise),
    Note(String),
}

/// The most bytes in a frame, so that no offset in it overflows.
pub const MAX_FRAME: u64 = 1 << 24;

/// Why a `const.memory`, a `frame` or another declaration does not have the effect that the guest expects.
#[derive(Clone, Copy)]
pub enum UnusedPromise {
    /// This argument of a `const.memory` is not constant.
    ConstMemory(AbstractValue),
    /// This argument of a `frame` is not constant.
    FrameSize(AbstractValue),
    /// A frame has this many bytes, which is more than [`MAX_FRAME`].
    LargeFrame(u64),
    /// An access goes through the frame's pointer where no frame is declared.
    NoFrame,
    /// The same where the frame has been ended, which leaves an empty one.
    EndedFrame,
    /// This access of the generic code may reach the frame, though its address is not computed from the frame's.
    Eviction(Value),
    /// The address of this access comes from the frame's by more than adding to it.
    MaskedFrame,
    /// The kind of an `object` is no constant from 0 to 255.
    Kind,
    /// The arguments of a `tag` are not constant, or name no field.
    Tag,
    /// An `allocation` or a `deallocation` has no direct call beside it.
    Allocation,
}

/// A remark, with its circumstances.
pub struct Observation {
    pub remark: Remark,
    pub origin: Origin,
    /// What `trace.line` said last.
    pub line: Option<u32>,
    /// The steps of work before it.
    pub time: u64,
}

pub struct Observer {
    current: Version,
    remarks: FxHashMap<Version, Vec<Observation>>,
    /// The guest's contexts in the order of their making, each with the offset of the call that made it.
    new_contexts: Vec<(Context, u32)>,
}

impl Observer {
    pub fn new() -> Self {
        Self { current: Version::from_u32(0), remarks: FxHashMap::default(), new_contexts: Vec::new() }
    }

    /// At the start of a visit, whose code replaces that of the last.
    pub fn enter(&mut self, version: Version) {
        self.current = version;
        self.remarks.remove(&version);
    }

    pub fn remark(&mut self, eval: &mut Evaluator, remark: Remark) {
        eval.meter.add(30);
        let observation =
            Observation { remark, origin: eval.builder.origin, line: eval.path.line, time: eval.meter.steps() };
        self.remarks.entry(self.current).or_default().push(observation);
    }

    /// At a `switch` or an indirect tail call that stays.
    pub fn remark_on_choice(&mut self, eval: &mut Evaluator, generic: &Generic, selector: AbstractValue) {
        if !eval.builder.is_static(selector) && generic.may_dispatch_at(eval.builder.origin.offset) {
            self.remark(eval, Remark::Dispatch(selector));
        }
    }

    /// Ends the path. If it is still there at the fixpoint, the request falls back. `subject` is the value that should
    /// have been constant, if that is the trouble.
    pub fn fail(&mut self, eval: &mut Evaluator, fallback: Box<Fallback>, subject: Option<AbstractValue>) -> Control {
        self.remark(eval, Remark::Failure(fallback, subject));
        eval.end_path(TerminatorKind::Trap, &[])
    }

    pub fn note_context(&mut self, context: Context, call: Origin) {
        self.new_contexts.push((context, call.offset));
    }

    pub fn new_contexts(&self) -> &[(Context, u32)] {
        &self.new_contexts
    }

    pub fn take_remarks(&mut self, versions: &[Version]) -> Vec<Observation> {
        versions.iter().filter_map(|version| self.remarks.remove(version)).flatten().collect()
    }
}
