//! For `rufus check`: run-time tests of one of the guest's promises, in specialized code that still relies on it.
//! A breach traps. Nothing here adds code unless [`Options::audit`](crate::Options::audit) names the promise.

use super::evaluator::Evaluator;
use super::state::{Cell, Place};
use crate::config::Promise;
use crate::ir::Width::W32;
use crate::ir::{AbstractValue, Access, AccessKind, AliasClass, IntOp, Op, Width};

impl Evaluator<'_> {
    fn audits(&self, promise: Promise) -> bool {
        self.program.options.audit == Some(promise)
    }

    /// A division traps with no branch, so the code keeps the shape that it has without the test.
    fn trap_unless(&mut self, holds: AbstractValue) {
        self.out.int(IntOp::DivU, W32, AbstractValue::i32(1), holds);
    }

    /// At a load that folds: memory must hold what the request promised.
    pub fn audit_constant_load(&mut self, access: Access, address: AbstractValue) {
        if !self.audits(Promise::Buffers)
            || self
                .out
                .buffer(address)
                .is_some_and(|buffer| self.out.function[buffer.address[0]].op == Op::SymbolicBase)
        {
            return;
        }
        // As an integer, since floats do not compare by their bits. No store to the frame need come before it.
        let access =
            Access { kind: AccessKind::of_size(access.kind.bytes()), class: AliasClass::OutsideFrame, ..access };
        let Some(promised) = self.constant_load(access, address) else { return };
        let (ty, actual) = (access.kind.ty(), self.out.plain_load(access, address));
        let is_unchanged = self.out.int(IntOp::Eq, Width::of(ty), actual, AbstractValue::constant(ty, promised));
        self.trap_unless(is_unchanged);
    }

    /// At `specialize.value`: the value must lie in `low..=high`.
    pub fn audit_range(&mut self, value: AbstractValue, low: u32, high: u32) {
        if self.audits(Promise::Ranges) {
            let distance = value.plus(low.wrapping_neg().into());
            let is_in_range = self.out.int(IntOp::LeU, W32, distance, AbstractValue::i32(high - low));
            self.trap_unless(is_in_range);
        }
    }

    /// At an access that is taken to miss the frame: it must not overlap a slot that is held in a local.
    /// `conflicts` says which of those matter to it.
    pub fn audit_frame(&mut self, access: Access, address: AbstractValue, conflicts: impl Fn(&Cell) -> bool) {
        if !self.audits(Promise::Frame) || access.class != AliasClass::OutsideFrame {
            return;
        }
        let storage = self.path.storage.clone();
        let Some((base, _)) = storage.frame() else { return };
        let size = access.kind.bytes();
        for slot in storage.slots().iter().filter(|slot| conflicts(slot)) {
            let Place::Slot { offset, bytes } = slot.place else { continue };
            // They overlap if the access's last byte lies in the slot, or less than its own size past the slot's last.
            let last_byte = address.plus(u64::from(access.offset) + u64::from(size - 1));
            let distance = self.out.int(IntOp::Sub, W32, last_byte, base.plus(offset.into()));
            let misses = self.out.int(IntOp::GeU, W32, distance, AbstractValue::i32(u32::from(bytes) + size - 1));
            self.trap_unless(misses);
        }
    }
}
