//! What each intrinsic does in specialized code.

use super::Dependency;
use super::context::Entry;
use super::diagnose::Remark;
use super::evaluator::{Evaluator, Step};
use super::state::{Cell, Place};
use crate::config::{Mechanism, Promise};
use crate::diagnostics::{Attempt, Fallback};
use crate::intrinsics::Intrinsic;
use crate::ir::{AbstractValue, Op, ValType, Value};

/// A frame is at most this large, so that no offset in it overflows.
const MAX_FRAME: u64 = 1 << 24;
const MAX_MESSAGE: u32 = 200;

impl Evaluator<'_> {
    pub fn intrinsic(&mut self, intrinsic: Intrinsic, inst: Value) -> Attempt<Step> {
        use Intrinsic::*;
        let [a, b, c] = self.operands(inst);
        let options = self.program.options;
        let index = |abs: AbstractValue| abs.as_constant().map(|index| index as u32);
        let staging = |answer: bool| AbstractValue::i32((answer && options.uses(Mechanism::Staging)).into());
        let mut result = a;
        match intrinsic {
            PushContext | UpdateContext | PopContext if self.implicit => {}
            PushContext => {
                if self.generic.ends_split.contains(&inst) {
                    self.path.context = self.contexts.without_splits(self.path.context);
                }
                self.push_context(a);
            }
            UpdateContext => {
                self.pop_context();
                self.push_context(a);
            }
            PopContext => self.pop_context(),
            SpecializeValue => return self.specialize_value(inst, a, b, c),
            ProfileValue => return Ok(self.profile_value(inst, a)),

            ReadReg | WriteReg => match a.as_constant() {
                None => return Ok(self.fail_on(a, "a register's index is not constant")),
                Some(index) if intrinsic == ReadReg => result = self.read_register(index),
                Some(index) => self.write_register(index, b),
            },
            ReadSpecializationGlobal => match index(a).and_then(|index| *self.globals.get(index as usize)?) {
                Some(global) => result = global,
                None => {
                    return Ok(self.fail(Fallback::because("it reads a specialization global that the request lacks")));
                }
            },
            PushStack => self.push_stack(a, b),
            PopStack => result = self.pop_stack(a),
            ReadStack => result = self.read_virtual(index(b).map(Place::Stack), a),
            ReadLocal => result = self.read_virtual(index(b).map(Place::Local), a),
            WriteStack => self.write_virtual(index(b).map(Place::Stack), a, c),
            WriteLocal => self.write_virtual(index(b).map(Place::Local), a, c),
            SyncStack => self.sync_stack(),

            // The branch that made this path rare may have folded, and then an earlier one does.
            Cold | Leave if options.uses(Mechanism::SlowPaths) => {
                if !std::mem::replace(&mut self.path.cold, true) {
                    self.out.inst(Op::Intrinsic(Cold), &[], &[]);
                }
                if intrinsic == Leave
                    && let Some(step) = self.leave()
                {
                    return Ok(step);
                }
            }
            InSpecialized => result = staging(true),
            IsConstant => result = staging(self.is_static(a)),
            ConstMemory if options.uses(Mechanism::Staging) && options.trusts(Promise::Buffers) => {
                if let (Some(start), Some(len)) = (index(a), index(b)) {
                    self.const_memory(start, len)?;
                }
            }
            Frame if self.uses_frames => match b.as_constant().zip(c.as_constant()).map(|(slots, size)| slots * size) {
                Some(size @ ..=MAX_FRAME) => self.declare_frame(a, size as u32),
                _ => self.end_frame(),
            },
            FrameSync if self.uses_frames => self.request_frame_sync(),
            FramePrivate if self.out.truth(a) == Some(true) && options.trusts(Promise::Private) => {
                self.path.storage.set(Cell::clean(Place::FramePrivate, AbstractValue::NONE))
            }
            FramePrivate => self.path.storage.forget(|place| place == Place::FramePrivate),

            AssertConst32 if !self.is_static(a) => {
                let reason = format!("the value that assert.const32 checks at line {} is not constant", line(b));
                return Ok(self.fail_on(a, &reason));
            }
            AbortIfFatal if self.out.truth(b) != Some(true) => {}
            AbortSpecialization | AbortIfFatal => {
                let mut fallback =
                    Fallback::because(format_args!("it reached abort.specialization at line {}", line(a)));
                fallback.fatal = self.out.truth(b) == Some(true);
                return Ok(self.fail(fallback));
            }
            TraceLine => self.path.line = index(a),
            Print => {
                let note = format!("line {}: {}: {}", line(b), self.message(a), self.describe(c));
                self.meter.add(8 * note.len());
                self.remark(Remark::Note(note));
            }
            _ => {}
        }
        if !intrinsic.results().is_empty() {
            self.env[inst] = result;
        }
        Ok(Step::Next)
    }

    /// Whether a value is a constant, or a constant distance from a buffer.
    pub fn is_static(&self, value: AbstractValue) -> bool {
        value.as_constant().is_some() || self.out.buffer(value).is_some()
    }

    fn push_context(&mut self, value: AbstractValue) {
        let mut entry = Entry::At(value.base, value.offset);
        // Past a buffer's end nothing folds, and each handler would lead to a pc that is further out still.
        let strays = self
            .out
            .buffer(value)
            .is_some_and(|buffer| (value.offset as i32).unsigned_abs() as usize > buffer.bytes.len());
        if strays || !self.is_static(value) {
            entry = Entry::Unknown;
            self.remark(Remark::Context(value));
        }
        let known = self.contexts.len();
        self.path.context = self.contexts.push(self.path.context, entry);
        if self.contexts.len() > known {
            self.new_contexts.push((self.path.context, self.out.origin.offset));
        }
        self.path.context_changed = true;
    }

    fn pop_context(&mut self) {
        self.path.context = self.contexts.pop(self.path.context);
        self.path.context_changed = true;
    }

    fn const_memory(&mut self, start: u32, len: u32) -> Attempt<()> {
        if !self.promised_ranges.insert((start, len)) {
            return Ok(());
        }
        // The range would bind all paths, and the guest may never ask for it.
        if self.has_guessed {
            return Err(Fallback::because("a guessed value may reach const.memory"));
        }
        self.dependencies.insert(Dependency::Memory(start, len));
        self.meter.spend(len as usize / 4)?;
        if let Some(bytes) = self.program.image.and_then(|image| image.read(start, len)) {
            self.add_constant_memory(start.into(), bytes);
        }
        Ok(())
    }

    fn message(&mut self, pointer: AbstractValue) -> String {
        let (Some(image), Some(start)) = (self.program.image, pointer.as_constant()) else { return "?".into() };
        let bytes = (0..MAX_MESSAGE).map_while(|n| image.read((start as u32).checked_add(n)?, 1)?.pop());
        let text: Vec<u8> = bytes.take_while(|&byte| byte != 0).collect();
        self.dependencies.insert(Dependency::Memory(start as u32, text.len() as u32 + 1));
        String::from_utf8_lossy(&text).into_owned()
    }

    fn describe(&self, value: AbstractValue) -> String {
        let (least, most) = self.out.fact(value).bounds(value.width());
        match value.as_constant() {
            Some(bits) => format!("the constant {bits}"),
            None if self.is_static(value) => format!("a pointer {} bytes into a constant buffer", value.offset as i32),
            None if value.ty == ValType::I32 && most - least < u32::MAX.into() => {
                format!("a run-time value in {least}..={most}")
            }
            None => "a run-time value".into(),
        }
    }
}

fn line(number: AbstractValue) -> String {
    number.as_constant().map_or("?".into(), |line| line.to_string())
}
