//! Explains promises that come to nothing: a frame that is not kept in locals, and a `const.memory` with no effect.

use super::{Cause, Evidence, Finding, Findings, MAX_TRACED, Root};
use crate::diagnostics::{Explanation, Warning};
use crate::ir::{AbstractValue, Op, Origin, Value};
use crate::specialize::FrameReach;
use crate::specialize::observer::{MAX_FRAME, Observation, Remark, UnusedPromise};
use rustc_hash::FxHashSet;

const NO_FRAME: &str = "the frame stays in memory";
const EVICTED: &str = "an access forces the frame to memory";

/// A declaration in the residual code, and the size of its frame.
type Declaration = (Origin, u32);

impl Evidence<'_> {
    /// Adds a finding for each new cause. Where the pc is lost nothing is constant, so remarks from there are dropped.
    pub(super) fn trace_promises(&mut self, mut remarks: Vec<Observation>, findings: &mut Findings) {
        if remarks.is_empty() {
            return;
        }
        let mut seen = FxHashSet::default();
        remarks.sort_by_key(|it| it.time);
        remarks.retain(|it| !self.is_lost(it.origin, findings) && seen.insert(it.origin.offset));
        let declarations = self.declarations();
        for Observation { remark, origin, line, .. } in remarks.into_iter().take(MAX_TRACED) {
            let Remark::Unused(promise) = remark else { continue };
            let mut trail = Explanation::default();
            let Some((symptom, root)) = self.trace_promise(promise, origin, &declarations, &mut trail) else {
                continue;
            };
            if findings.list.iter().all(|old| old.root != root) {
                trail.advise(root.0.advice());
                let reason = format!("{symptom}, because {}", root.0.summary());
                let warning = Warning { reason, place: self.place(origin, line), explanation: trail };
                findings.list.push(Finding { warning, root, leads_astray: false });
            }
        }
    }

    /// Those of frames that are not empty.
    fn declarations(&self) -> Vec<Declaration> {
        let function = &self.builder.function;
        let declaration = |inst: Value| match function[inst].op {
            Op::DeclareFrame(frame) if frame.size > 0 => Some((function[inst].origin, frame.size)),
            _ => None,
        };
        function.insts().filter_map(declaration).collect()
    }

    /// Gives the symptom and its cause, or `None` if nothing is lost after all.
    fn trace_promise(
        &mut self,
        promise: UnusedPromise,
        origin: Origin,
        declarations: &[Declaration],
        trail: &mut Explanation,
    ) -> Option<(&'static str, Root)> {
        match promise {
            UnusedPromise::ConstMemory(argument) => {
                self.label(trail, origin, "the address or the length of this range is not constant");
                Some(("a const.memory does nothing: its range is not constant", self.trace_argument(argument, trail)?))
            }
            UnusedPromise::FrameSize(argument) => {
                self.label(trail, origin, "the size of this frame is not constant");
                Some(("the frame stays in memory: its size is not constant", self.trace_argument(argument, trail)?))
            }
            UnusedPromise::LargeFrame(size) => {
                self.label(trail, origin, format!("this frame has {size} bytes, and the most is {MAX_FRAME}"));
                Some((NO_FRAME, (Cause::LargeFrame, origin.offset)))
            }
            UnusedPromise::NoFrame => Some((NO_FRAME, self.trace_missing_frame(origin, declarations, trail)?)),
            UnusedPromise::Eviction(access) => {
                Some((EVICTED, self.trace_eviction(access, origin, declarations, trail)?))
            }
        }
    }

    /// A buffer's address is static and yet no constant. It has no cause to walk back to.
    fn trace_argument(&mut self, argument: AbstractValue, trail: &mut Explanation) -> Option<Root> {
        (!self.builder.is_static(argument)).then(|| self.trace(argument, trail))
    }

    /// The declarations in the same generic function as an access.
    fn beside(&self, access: Origin, declarations: &[Declaration]) -> impl Iterator<Item = Declaration> {
        let function = self.module.function_at(access.offset);
        declarations.iter().copied().filter(move |(origin, _)| self.module.function_at(origin.offset) == function)
    }

    /// A merge keeps the frame only if every edge brings one of the same size. `None` if the request reaches no
    /// declaration at all, which is the guest's choice.
    fn trace_missing_frame(&self, access: Origin, all: &[Declaration], trail: &mut Explanation) -> Option<Root> {
        let mut declarations = self.beside(access, all);
        let (first, size) = declarations.next()?;
        self.label(trail, access, "this access to the frame stays a load or a store");
        let Some((second, other)) = declarations.find(|&(_, other)| other != size) else {
            self.label(trail, first, "the frame is declared here, but not on every path to the access");
            return Some((Cause::Undeclared, first.offset));
        };
        self.label(trail, first, format!("this declares a frame of {size} bytes"));
        self.label(trail, second, format!("and this declares one of {other} bytes"));
        Some((Cause::FrameSizes, first.offset))
    }

    fn trace_eviction(
        &self,
        access: Value,
        origin: Origin,
        declarations: &[Declaration],
        trail: &mut Explanation,
    ) -> Option<Root> {
        let generic = self.generics.generic(self.module.function_at(origin.offset)).ok()?;
        let (function, taint) = (&generic.code.function, generic.frame_taint()?);
        self.label(trail, origin, "rufus must assume that this access reaches the frame");
        if taint.reach(access) == FrameReach::Undeclared {
            let (declaration, _) = self.beside(origin, declarations).next()?;
            self.label(trail, declaration, "the frame is declared here, but not on every path to the access");
            return Some((Cause::Undeclared, declaration.offset));
        }
        let (reload, spill) = taint.reload_and_spill(function, access)?;
        let (cause, home) = match function[reload].op {
            Op::GlobalGet(_) => (Cause::FrameInGlobal, "a global"),
            Op::Intrinsic(_) => (Cause::FrameInVirtual, "a virtual register, stack entry or local"),
            _ => (Cause::FrameOnShadowStack, "the shadow stack"),
        };
        let spot = |inst: Value| self.module.spot(function[inst].origin.offset);
        trail.label(spot(reload), None, format!("its address depends on this read of {home}"));
        trail.label(spot(spill), None, "which may give the pointer into the frame that is written here");
        Some((cause, function[spill].origin.offset))
    }
}
