//! What each intrinsic does in specialized code. `docs/abi.md` is the contract.

use super::feedback::{self, Feedback};
use super::side_exits::ExitState;
use super::{PartialEvaluator, frames};
use crate::config::{Limit, Mechanism, Promise};
use crate::diagnostics::{Attempt, Fallback};
use crate::intrinsics::Intrinsic;
use crate::ir::Width::W32;
use crate::ir::{AbstractValue, Block, Builder, Fact, IntOp, Op, TagLayout, ValType, Value};
use crate::specialize::context::{Entry, SplitCall};
use crate::specialize::eval::{Cell, Context, Control, Evaluator, Place};
use crate::specialize::observer::{Remark, UnusedPromise};
use crate::specialize::{ContextSource, Dependency, Profiling, virtual_state};

const MAX_MESSAGE: u32 = 200;

impl<'a> PartialEvaluator<'a> {
    pub(super) fn evaluate_intrinsic(
        &mut self,
        eval: &mut Evaluator<'a>,
        inst: Value,
        intrinsic: Intrinsic,
    ) -> Attempt<Control> {
        use Intrinsic::*;
        let ([a, b, c], config) = (eval.operands(inst), eval.config);
        let index = |value: AbstractValue| value.as_constant().map(|index| index as u32);
        let staging = |answer: bool| AbstractValue::i32((answer && config.uses(Mechanism::Staging)).into());
        let mut result = a;
        match intrinsic {
            PushContext | UpdateContext | PopContext if self.setup.contexts == ContextSource::Pointers => {}
            PushContext if self.active.generic.binding_times.ends_split(inst) => {
                self.push_context(eval, self.contexts.without_splits(eval.path.context), a);
            }
            PushContext => self.push_context(eval, eval.path.context, a),
            UpdateContext => self.push_context(eval, self.contexts.pop(eval.path.context), a),
            PopContext => eval.path.change_context(self.contexts.pop(eval.path.context)),
            SpecializeValue => return self.specialize_value(eval, inst, a, [b, c]),
            ProfileValue => return Ok(self.profile_value(eval, inst, a)),
            // A profile knows better.
            ExpectCallee if !self.setup.profiling.is_on() && config.uses(Mechanism::ExpectedCalls) => {
                if index(b).is_some_and(|slot| slot != 0) && !eval.builder.is_static(a) {
                    let args = [a, b].map(|operand| eval.builder.value(operand));
                    result = eval.builder.inst_with(Op::Intrinsic(ExpectCallee), &args, ValType::I32, Fact::any(W32));
                    frames::restate(eval);
                }
            }
            ProfileRecording => result = staging(matches!(self.setup.profiling, Profiling::Recording)),
            ProfileTrusted if matches!(self.setup.profiling, Profiling::Guided(_)) => {
                return Ok(feedback::fork_on_trust(eval, inst));
            }
            ProfileTrusted => result = AbstractValue::i32(0),
            ProfileCount => self.feedback(eval).count(eval, a, b),
            ProfileUsual => result = AbstractValue::i32(self.feedback(eval).usual(eval, a).unwrap_or(0)),

            ReadReg | WriteReg => {
                let Some(index) = a.as_constant() else {
                    return Ok(self.observer.fail(
                        eval,
                        Fallback::because("a register's index is not constant"),
                        Some(a),
                    ));
                };
                let (place, storage) = (self.registers.place(self.active.depth, index), &mut eval.path.storage);
                if intrinsic == ReadReg {
                    result = storage.get(place).map_or(Cell::EMPTY_REGISTER, |cell| cell.value);
                } else {
                    storage.set(Cell::clean(place, b));
                }
            }
            ReadSpecializationGlobal => {
                let Some(index) = index(a) else {
                    let fallback = Fallback::because("a specialization global's index is not constant");
                    return Ok(self.observer.fail(eval, fallback, Some(a)));
                };
                let Some(&Some(global)) = self.globals.get(index as usize) else {
                    let fallback = Fallback::because("it reads a specialization global that the request lacks");
                    return Ok(self.observer.fail(eval, fallback, None));
                };
                result = global;
            }
            PushStack => virtual_state::push(eval, a, b),
            PopStack => result = virtual_state::pop(eval, &self.constants, a),
            ReadStack => result = virtual_state::read(eval, &self.constants, index(b).map(Place::Stack), a),
            ReadLocal => result = virtual_state::read(eval, &self.constants, index(b).map(Place::Local), a),
            WriteStack => virtual_state::write(eval, index(b).map(Place::Stack), a, c),
            WriteLocal => virtual_state::write(eval, index(b).map(Place::Local), a, c),
            SyncStack => virtual_state::sync(eval),

            // The branch that made this path rare may have folded, and then an earlier one does.
            Cold | Leave if config.uses(Mechanism::SlowPaths) => {
                if !std::mem::replace(&mut eval.path.cold, true) {
                    eval.builder.inst(Op::Intrinsic(Cold), &[], &[]);
                }
                if intrinsic == Leave
                    && let Some(control) = self.exit_state().side_exit(eval)
                {
                    return Ok(control);
                }
            }
            InSpecialized => result = staging(true),
            IsConstant => result = staging(eval.builder.is_static(a)),
            ConstMemory if config.uses(Mechanism::Staging) && config.trusts(Promise::Buffers) => {
                match (index(a), index(b)) {
                    (Some(start), Some(len)) => self.const_memory(eval, start, len)?,
                    // A buffer is constant already.
                    _ if eval.builder.is_in_buffer(a) => {}
                    (start, _) => {
                        let argument = if start.is_none() { a } else { b };
                        self.observer.remark(eval, Remark::Unused(UnusedPromise::ConstMemory(argument)));
                    }
                }
            }
            Frame if config.promotes_frames() => frames::declare(&mut self.observer, eval, [a, b, c]),
            FrameLive if config.trusts(Promise::Live) => frames::mark_live(eval, [a, b]),
            Object if b.as_constant().is_none_or(|kind| u8::try_from(kind).is_err()) => {
                self.observer.remark(eval, Remark::Unused(UnusedPromise::Kind));
            }
            Object if !eval.builder.is_static(a) => {
                let args = [a, b].map(|operand| eval.builder.value(operand));
                result = eval.builder.pure(Op::Intrinsic(Object), &args, ValType::I32, eval.builder.fact(a));
            }
            FrameSync if config.promotes_frames() => eval.sync_frame(),
            FramePrivate if eval.builder.truth(a) == Some(true) && config.trusts(Promise::Private) => {
                eval.path.storage.set(Cell::clean(Place::FramePrivate, AbstractValue::NONE));
            }
            FramePrivate => eval.path.storage.forget(|place| place == Place::FramePrivate),
            Tag if config.uses(Mechanism::Tags) => self.declare_tag(eval, inst),

            // The pass `allocations` has taken out those that it could use.
            Allocation | Deallocation if config.marks_allocations() => {
                self.observer.remark(eval, Remark::Unused(UnusedPromise::Allocation));
            }

            AssertConst32 if !eval.builder.is_static(a) => {
                let reason = format!("the value that assert.const32 checks at line {} is not constant", line(b));
                return Ok(self.observer.fail(eval, Fallback::because(reason), Some(a)));
            }
            AbortIfFatal if eval.builder.truth(b) != Some(true) => {}
            AbortSpecialization | AbortIfFatal => {
                let mut fallback =
                    Fallback::because(format_args!("it reached abort.specialization at line {}", line(a)));
                fallback.fatal = eval.builder.truth(b) == Some(true);
                return Ok(self.observer.fail(eval, fallback, None));
            }
            TraceLine => eval.path.line = index(a),
            Print => {
                let note = format!("line {}: {}: {}", line(b), self.message(eval, a), describe(&eval.builder, c));
                eval.meter.add(8 * note.len());
                self.observer.remark(eval, Remark::Note(note));
            }
            // These do nothing in specialized code, or nothing with the settings or the arguments that they have here.
            ContextBucket | AssertSpecialized | AssertConst32 | AssertConstMemory | Cold | Leave | FrameSync => {}
            AssumeConstMemory
            | AssumeConstMemoryTransitive
            | ConstMemory
            | Frame
            | FrameLive
            | Object
            | Discard
            | Tag => {}
            Allocation | Deallocation | ExpectCallee => {}
            // Lifting has made globals, calls and operators of these.
            Retain | Release => {}
            ReadGlobal0 | ReadGlobal1 | WriteGlobal0 | WriteGlobal1 => {}
            ProfileSaveKey | ProfileSavedKeys | TierThreshold | TierPoll | TierForget | TierCount | TierOutdated => {}
        }
        if !intrinsic.results().is_empty() {
            eval.set(inst, result);
        }
        Ok(Control::Next)
    }

    fn push_context(&mut self, eval: &mut Evaluator, parent: Context, value: AbstractValue) {
        let mut entry = Entry::At(value.base, value.offset);
        // Past a buffer's end nothing folds, and each handler would lead to a pc that is further out still.
        let distance = (value.offset as i32).unsigned_abs() as usize;
        if eval.builder.buffer(value).is_some_and(|buffer| distance > buffer.bytes.len())
            || !eval.builder.is_static(value)
        {
            entry = Entry::Unknown;
            self.observer.remark(eval, Remark::Context(value));
        }
        let known = self.contexts.len();
        eval.path.change_context(self.contexts.push(parent, entry));
        if self.contexts.len() > known {
            self.observer.note_context(eval.path.context, eval.builder.origin);
        }
    }

    /// The first declaration counts, for the whole function.
    fn declare_tag(&mut self, eval: &mut Evaluator, inst: Value) {
        let args = eval.operands(inst);
        let is_constant = args.iter().all(|arg| arg.as_constant().is_some());
        match TagLayout::new(args.map(|arg| arg.offset as u32)).filter(|_| is_constant) {
            Some(layout) => _ = eval.builder.function.tag.get_or_insert(layout),
            None => self.observer.remark(eval, Remark::Unused(UnusedPromise::Tag)),
        }
    }

    /// Names the current call of a splitting intrinsic, and gives the context that its arms start from.
    fn begin_split(&self, eval: &Evaluator) -> (SplitCall, Context) {
        let call = (eval.builder.origin.offset, self.active.caller.map_or(Block::NONE, |caller| caller.block));
        (call, self.contexts.without_split(eval.path.context, call))
    }

    /// Splits the path on each value in a range: "The Trick" of Jones, Gomard and Sestoft (Fallin and Bernstein, 3.3).
    fn specialize_value(
        &mut self,
        eval: &mut Evaluator,
        inst: Value,
        value: AbstractValue,
        [low, high]: [AbstractValue; 2],
    ) -> Attempt<Control> {
        eval.set(inst, value);
        let (Some(low), Some(high)) = (low.as_constant(), high.as_constant()) else {
            self.observer.remark(eval, Remark::Range(if low.as_constant().is_none() { low } else { high }));
            return Ok(Control::Next);
        };
        let (fact, low) = (eval.builder.fact(value), low.min(high));
        if eval.config.audits(Promise::Ranges) {
            let (distance, span) = (value.less(low), AbstractValue::i32((high - low) as u32));
            let is_in_range = eval.builder.int(IntOp::LeU, W32, distance, span);
            eval.builder.trap_unless(is_in_range);
        }
        let (least, most) = fact.bounds(W32);
        let (first, last) = (least.max(low), most.min(high));
        if let Err(fallback) = eval.meter.check(Limit::Split, (last + 1).saturating_sub(first)) {
            return Ok(self.observer.fail(eval, fallback, None));
        }

        // What each copy gives. The last one also runs for a value outside the range.
        let possible = (first..=last).filter(|&case| fact.admits(case, W32));
        let mut cases: Vec<_> = possible.map(|case| AbstractValue::i32(case as u32)).collect();
        let may_stray = least < low || most > high || cases.is_empty();
        if may_stray && !eval.config.trusts(Promise::Ranges) {
            cases.push(value);
        } else if may_stray && cases.last() != Some(&AbstractValue::i32(high as u32)) {
            cases.push(AbstractValue::i32(high as u32));
        }
        eval.meter.spend(40 * cases.len())?;
        if let [only] = cases[..] {
            eval.set(inst, only);
            return Ok(Control::Next);
        }

        let (call, context) = self.begin_split(eval);
        for (number, (arm, &case)) in eval.fork_on_cases(value, &cases).iter_mut().zip(&cases).enumerate() {
            let label = case.as_constant().map_or(u32::MAX, |case| case as u32);
            (arm.binding, arm.path.context) =
                (Some((inst, case)), self.contexts.push(context, Entry::Split(call, label)));
            if cases.len() > 2 && (number + 1 < cases.len() || !may_stray) {
                arm.assumption = Some((value, Fact::exactly(case.offset)));
            }
        }
        Ok(Control::Stop)
    }

    /// Splits the path on the value that the profile saw most, as `specialize.value` does on every one.
    fn profile_value(&mut self, eval: &mut Evaluator, inst: Value, value: AbstractValue) -> Control {
        eval.set(inst, value);
        let usual = match self.setup.profiling {
            _ if eval.builder.is_static(value) => None,
            Profiling::Off => None,
            Profiling::Recording => {
                feedback::record(eval, value);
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

    fn exit_state(&self) -> ExitState<'_, 'a> {
        ExitState {
            active: self.active,
            call_stack: &self.call_stack,
            globals: &self.globals,
            registers: &self.registers,
        }
    }

    fn feedback(&self, eval: &Evaluator) -> Feedback<'a> {
        let position = self.position(eval, eval.path.context);
        Feedback { profiling: self.setup.profiling, function: self.active.generic.index, position }
    }

    /// A range binds all paths, and the guest may never ask for one that comes from a speculated value. So after
    /// speculating, only the ranges of the baseline count.
    fn const_memory(&mut self, eval: &mut Evaluator, start: u32, len: u32) -> Attempt<()> {
        if self.constants.promised().contains(&(start, len)) {
            return Ok(());
        }
        match self.baseline {
            None if self.has_speculated => {
                self.needs_baseline = true;
                Err(Fallback::because("a speculated value may reach const.memory"))
            }
            Some(ranges) if self.has_speculated && !ranges.contains(&(start, len)) => Ok(()),
            _ => self.constants.promise(eval, self.setup.image, start, len),
        }
    }

    /// The C string that `print` was given.
    fn message(&self, eval: &mut Evaluator, pointer: AbstractValue) -> String {
        let (Some(image), Some(start)) = (self.setup.image, pointer.as_constant()) else { return "?".into() };
        let bytes = (0..MAX_MESSAGE).map_while(|n| image.read((start as u32).checked_add(n)?, 1)?.pop());
        let text: Vec<u8> = bytes.take_while(|&byte| byte != 0).collect();
        eval.log.dependencies.insert(Dependency::Memory(start as u32, text.len() as u32 + 1));
        String::from_utf8_lossy(&text).into_owned()
    }
}

fn describe(builder: &Builder, value: AbstractValue) -> String {
    let (least, most) = builder.fact(value).bounds(value.width());
    match value.as_constant() {
        Some(bits) => format!("the constant {bits}"),
        None if builder.is_static(value) => format!("a pointer {} bytes into a constant buffer", value.offset as i32),
        None if value.ty == ValType::I32 && most - least < u32::MAX.into() => {
            format!("a run-time value in {least}..={most}")
        }
        None => "a run-time value".into(),
    }
}

fn line(number: AbstractValue) -> String {
    number.as_constant().map_or("?".into(), |line| line.to_string())
}
