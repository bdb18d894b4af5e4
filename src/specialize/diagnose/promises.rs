//! Explains promises that come to nothing: a frame that is not kept in locals, and a `const.memory` with no effect.

use super::{Cause, Evidence, Finding, Findings, MAX_TRACED, Root};
use crate::diagnostics::{Explanation, Warning};
use crate::ir::{AbstractValue, Function, Op, Origin, Value};
use crate::specialize::FrameReach;
use crate::specialize::observer::{MAX_FRAME, Observation, Remark, UnusedPromise};
use rustc_hash::FxHashSet;

const NO_FRAME: &str = "the frame stays in memory";
const EVICTED: &str = "an access forces the frame to memory";
const STAYS: &str = "this access to the frame stays a load or a store";
const NOT_EVERYWHERE: &str = "the frame is declared here, but not on every path to the access";
const CALLEE_ENDS: &str = "this inlined callee has a frame of its own, and leaves none declared";

/// A declaration in the residual code, and the size of its frame.
type Declaration = (Origin, u32);

/// Adds a finding for each new cause. Where the pc is lost nothing is constant, so remarks from there are dropped.
pub(super) fn explain(evidence: &mut Evidence, mut remarks: Vec<Observation>, findings: &mut Findings) {
    if remarks.is_empty() {
        return;
    }
    let mut seen = FxHashSet::default();
    remarks.sort_by_key(|it| it.time);
    remarks.retain(|it| !evidence.is_lost(it.origin, findings) && seen.insert(it.origin.offset));
    let mut tracer = Tracer { declarations: declarations(&evidence.builder.function), evidence };
    for Observation { remark, origin, line, .. } in remarks.into_iter().take(MAX_TRACED) {
        let mut trail = Explanation::default();
        if let Remark::Unused(promise) = remark
            && let Some((symptom, root)) = tracer.trace_promise(promise, origin, &mut trail)
            && findings.list.iter().all(|old| old.root != root)
        {
            trail.advise(root.0.advice());
            let reason = format!("{symptom}, because {}", root.0.summary());
            let warning = Warning { reason, place: tracer.evidence.place(origin, line), explanation: trail };
            findings.list.push(Finding { warning, root, leads_astray: false });
        }
    }
}

fn declarations(function: &Function) -> Vec<Declaration> {
    let declaration = |inst: Value| match function[inst].op {
        Op::DeclareFrame(frame) => Some((function[inst].origin, frame.size)),
        _ => None,
    };
    function.insts().filter_map(declaration).collect()
}

struct Tracer<'e, 'a> {
    evidence: &'e mut Evidence<'a>,
    declarations: Vec<Declaration>,
}

impl Tracer<'_, '_> {
    /// Gives the symptom and its cause, or `None` if nothing is lost after all.
    fn trace_promise(
        &mut self,
        promise: UnusedPromise,
        origin: Origin,
        trail: &mut Explanation,
    ) -> Option<(&'static str, Root)> {
        match promise {
            UnusedPromise::ConstMemory(argument) => {
                self.evidence.label(trail, origin, "the address or the length of this range is not constant");
                Some(("a const.memory does nothing: its range is not constant", self.trace_argument(argument, trail)?))
            }
            UnusedPromise::FrameSize(argument) => {
                self.evidence.label(trail, origin, "the size of this frame is not constant");
                Some(("the frame stays in memory: its size is not constant", self.trace_argument(argument, trail)?))
            }
            UnusedPromise::Allocation => {
                self.evidence.label(trail, origin, "this mark is ignored");
                Some(("an allocation's mark does nothing", (Cause::NoAllocatorCall, origin.offset)))
            }
            UnusedPromise::Tag => {
                self.evidence.label(trail, origin, "this declaration is ignored");
                Some(("the tag is guessed", (Cause::BadTag, origin.offset)))
            }
            UnusedPromise::Kind => {
                self.evidence.label(trail, origin, "this declaration is ignored");
                Some(("an object has no kind", (Cause::BadKind, origin.offset)))
            }
            UnusedPromise::MaskedFrame => {
                self.evidence.label(trail, origin, STAYS);
                Some((NO_FRAME, (Cause::MaskedFrame, self.beside(origin).next()?.0.offset)))
            }
            UnusedPromise::LargeFrame(size) => {
                self.evidence.label(trail, origin, format!("this frame has {size} bytes, and the most is {MAX_FRAME}"));
                Some((NO_FRAME, (Cause::LargeFrame, origin.offset)))
            }
            UnusedPromise::NoFrame => Some((NO_FRAME, self.trace_missing_frame(origin, trail)?)),
            UnusedPromise::EndedFrame => {
                let (end, _) = self.callee_end(origin).zip(self.beside(origin).next())?;
                self.evidence.label(trail, origin, STAYS);
                self.evidence.label(trail, end, CALLEE_ENDS);
                Some((NO_FRAME, (Cause::CalleeFrame, end.offset)))
            }
            UnusedPromise::Eviction(access) => Some((EVICTED, self.trace_eviction(access, origin, trail)?)),
        }
    }

    /// A buffer's address is static and yet no constant. It has no cause to walk back to.
    fn trace_argument(&mut self, argument: AbstractValue, trail: &mut Explanation) -> Option<Root> {
        (!self.evidence.builder.is_static(argument)).then(|| self.evidence.trace(argument, trail))
    }

    /// The declarations of frames that are not empty, in the same generic function as an access.
    fn beside(&self, access: Origin) -> impl Iterator<Item = Declaration> {
        let function = self.evidence.module.function_at(access.offset);
        self.declarations
            .iter()
            .copied()
            .filter(move |&(origin, size)| size > 0 && self.evidence.module.function_at(origin.offset) == function)
    }

    /// Where another function than that of an access ends the frame.
    fn callee_end(&self, access: Origin) -> Option<Origin> {
        let function = self.evidence.module.function_at(access.offset);
        let mut ends = self.declarations.iter().filter(|&&(_, size)| size == 0).map(|&(origin, _)| origin);
        ends.find(|end| self.evidence.module.function_at(end.offset) != function)
    }

    /// A merge keeps the frame only if every edge brings one of the same size. `None` if the request reaches no
    /// declaration at all, which is the guest's choice.
    fn trace_missing_frame(&self, access: Origin, trail: &mut Explanation) -> Option<Root> {
        let mut declarations = self.beside(access);
        let (first, size) = declarations.next()?;
        self.evidence.label(trail, access, STAYS);
        let Some((second, other)) = declarations.find(|&(_, other)| other != size) else {
            self.evidence.label(trail, first, NOT_EVERYWHERE);
            if let Some(end) = self.callee_end(access) {
                self.evidence.label(trail, end, CALLEE_ENDS);
            }
            return Some((Cause::Undeclared, first.offset));
        };
        self.evidence.label(trail, first, format!("this declares a frame of {size} bytes"));
        self.evidence.label(trail, second, format!("and this declares one of {other} bytes"));
        Some((Cause::FrameSizes, first.offset))
    }

    fn trace_eviction(&self, access: Value, origin: Origin, trail: &mut Explanation) -> Option<Root> {
        let generic = self.evidence.generics.generic(self.evidence.module.function_at(origin.offset)).ok()?;
        let (function, taint) = (&generic.code.function, generic.frame_taint()?);
        self.evidence.label(trail, origin, "rufus must assume that this access reaches the frame");
        if taint.reach(access) == FrameReach::Undeclared {
            let (declaration, _) = self.beside(origin).next()?;
            self.evidence.label(trail, declaration, NOT_EVERYWHERE);
            return Some((Cause::Undeclared, declaration.offset));
        }
        let (reload, spill) = taint.reload_and_spill(function, access)?;
        let (cause, home) = match function[reload].op {
            Op::GlobalGet(_) => (Cause::FrameInGlobal, "a global"),
            Op::Intrinsic(_) => (Cause::FrameInVirtual, "a virtual register, stack entry or local"),
            _ => (Cause::FrameOnShadowStack, "the shadow stack"),
        };
        let spot = |inst: Value| self.evidence.module.spot(function[inst].origin.offset);
        trail.label(spot(reload), None, format!("its address depends on this read of {home}"));
        trail.label(spot(spill), None, "which may give the pointer into the frame that is written here");
        Some((cause, function[spill].origin.offset))
    }
}
