//! The stack of values. A callee's frame starts at the caller's register that holds the receiver, so arguments are not
//! copied, and every slot below the innermost frame's top holds a value.
//!
//! A SOM call is a Wasm call too. Wasm cannot see how much of the host's stack is left, so each call passes on a
//! [`Budget`], less an estimate of its own share.

use super::{Slot, Value};
use crate::{Global, wasi};
use std::cell::Cell;
use std::fmt::Write;

/// A place in the stack.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Frame(*const Slot);

/// Bytes of the host's stack.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Budget(pub i32);

rufus_guest::scalar!(Frame, Budget);

/// The most arguments of a message.
pub const MAX_ARITY: usize = 64;

/// What a call takes of the host's stack, and what each of its registers and instructions adds. The engine spills more
/// in a longer function.
const CALL_BYTES: usize = 128;
const REGISTER_BYTES: usize = 16;
const INSTRUCTION_BYTES: usize = 4;
const MAX_SPILL_BYTES: usize = 32 << 10;

/// The most calls that a trace lists.
const MAX_TRACE: usize = 20;

static BOTTOM: Global<Cell<Frame>> = Global(Cell::new(Frame(std::ptr::dangling())));

pub fn create(bytes: i32) -> (Frame, Budget) {
    // The budget runs out before the slots do. A message is set up above the last frame before it is charged.
    let slots = vec![Slot::new(Value::from(0)); bytes as usize / REGISTER_BYTES + 2 * MAX_ARITY].leak();
    BOTTOM.set(Frame(slots.as_ptr()));
    (BOTTOM.get(), Budget(bytes))
}

impl Frame {
    #[inline(always)]
    pub fn of(slots: &[Slot]) -> Self {
        Self(slots.as_ptr())
    }

    #[inline(always)]
    pub fn offset(self, slots: usize) -> Self {
        Self(self.0.wrapping_add(slots))
    }

    /// `count` slots that a budget has been charged for, or else those of one message.
    #[inline(always)]
    pub fn slots(self, count: usize) -> &'static [Slot] {
        // SAFETY: `create` has made room for those.
        unsafe { std::slice::from_raw_parts(self.0, count) }
    }

    #[inline(always)]
    pub fn get(self, index: usize) -> Value {
        self.slots(index + 1)[index].get()
    }

    #[inline(always)]
    pub fn set(self, index: usize, value: Value) {
        self.slots(index + 1)[index].set(value);
    }
}

impl Budget {
    /// What is left for the callees of a helper that has this frame.
    #[inline(always)]
    pub fn charge(self, frame: Frame) -> Self {
        self.charge_for(frame, 0, 0)
    }

    /// The same for a function of this size.
    #[inline(always)]
    pub fn charge_for(self, frame: Frame, registers: usize, instructions: usize) -> Self {
        let left = self.0
            - (CALL_BYTES + REGISTER_BYTES * registers + (INSTRUCTION_BYTES * instructions).min(MAX_SPILL_BYTES))
                as i32;
        if left < 0 {
            fail(frame, "stack overflow: the recursion is too deep");
        }
        Self(left)
    }
}

pub fn below(top: Frame) -> &'static [Slot] {
    BOTTOM.get().slots((top.0 as usize - BOTTOM.get().0 as usize) / size_of::<Slot>())
}

/// The calls in progress, from the innermost. Each has left its function in a register.
pub fn trace(top: Frame) -> String {
    let mut functions = below(top).iter().rev().filter_map(|slot| slot.get().as_function());
    let mut text = String::new();
    functions.by_ref().take(MAX_TRACE).for_each(|function| _ = writeln!(text, "    in {}", function.name));
    if let more @ 1.. = functions.count() {
        _ = writeln!(text, "    and {more} more");
    }
    text
}

/// Ends the run with an error that SOM code cannot handle.
#[cold]
#[inline(never)]
pub fn fail(top: Frame, message: &str) -> ! {
    wasi::fail(format!("{message}\n{}", trace(top)).trim_end())
}
