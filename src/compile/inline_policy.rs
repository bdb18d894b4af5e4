//! Which calls are inlined. Every such decision and its thresholds are here.
//!
//! There are two occasions. While it specializes, the evaluator inlines *generic* callees, so that they see the
//! bytecode too: [`WhileSpecializing`]. Afterwards hot calls get the callee's *specialized* code: [`ByProfile`], or
//! with no profile [`ByExpectation`].

use crate::config::{Config, Limit};
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{Block, BlockData, Effect, ExternName, Function, Op, SideExit, TerminatorKind, Value};
use crate::specialize::{ContextSource, Generic, InlineCandidate, InlinePolicy, Profiling, is_helper};
use crate::wasm::{Added, Module};
use std::sync::Arc;

/// The most bytes of code in a callee that is inlined for its constant arguments alone.
const MAX_SMALL_SIZE: usize = 120;
/// The same for one that is inlined while profiling is on, so that what it calls is counted for each caller.
const MAX_TINY_SIZE: usize = 32;
const MAX_DEPTH: u16 = 200;
/// Once this part of the step limit is spent, only tail calls are inlined. The rest is for finishing the request.
const STEP_SHARE: u64 = 8;

pub struct WhileSpecializing<'a> {
    pub module: &'a Module<'a>,
    pub config: &'a Config,
    pub contexts: ContextSource,
    pub profiling: Profiling<'a>,
}

impl WhileSpecializing<'_> {
    /// Whether the request's function has no contexts of its own, and so must reach the interpreter by a call.
    fn is_from_wrapper(&self, call: &InlineCandidate) -> bool {
        !self.module.intrinsics_in(call.root).meets(Intrinsics::CONTEXTS)
    }

    /// Much of a runtime can end up calling the interpreter, or a function that declares kinds of object. Neither is a
    /// reason to inline it. A small function that declares one may be there to return the pointer.
    fn uses_intrinsics(&self, call: &InlineCandidate) -> bool {
        let own = self.module.intrinsics_in(call.callee);
        let reached = self.module.intrinsics_under(call.callee).without(Intrinsics::KINDS);
        !own.without(Intrinsics::KINDS).is_empty()
            || (!own.is_empty() && self.is_at_most(call, MAX_SMALL_SIZE))
            || (!reached.is_empty() && (self.is_from_wrapper(call) || !reached.contains(Intrinsic::PushContext)))
    }

    /// Whether the callee may be the next handler, or a part of an interpreter that has no annotations.
    fn carries_pc(&self, call: &InlineCandidate) -> bool {
        call.has_pointer && (self.contexts == ContextSource::Pointers || call.tail)
    }

    fn is_at_most(&self, call: &InlineCandidate, size: usize) -> bool {
        self.module.code(call.callee).is_some_and(|code| code.len() <= size)
    }

    fn is_tiny(&self, call: &InlineCandidate) -> bool {
        self.profiling.is_on()
            && self.is_at_most(call, MAX_TINY_SIZE)
            && self.module.intrinsics_under(call.callee).is_empty()
    }
}

impl InlinePolicy for WhileSpecializing<'_> {
    fn considers(&self, call: &InlineCandidate) -> bool {
        let (module, &InlineCandidate { callee, has_pointer, tail, .. }) = (self.module, call);
        let has_room = call.depth < MAX_DEPTH && call.steps <= self.config.limits[Limit::Steps] / STEP_SHARE;
        if module.code(callee).is_none() || !(tail || has_room) {
            false
        } else if module.intrinsics_in(callee).contains(Intrinsic::PushContext) {
            // Another interpreter: inline it into a wrapper, and leave it be where a slow path hands over to it.
            has_pointer && (self.is_from_wrapper(call) || is_helper(module, callee)) && (callee != call.root || !tail)
        } else if self.carries_pc(call) {
            true
        } else if self.uses_intrinsics(call) {
            let reaches_interpreter = module.intrinsics_under(callee).contains(Intrinsic::PushContext);
            has_pointer
                || (is_helper(module, callee) && self.contexts == ContextSource::Annotations && !reaches_interpreter)
        } else {
            self.is_tiny(call) || (!call.static_args.is_empty() && self.is_at_most(call, MAX_SMALL_SIZE))
        }
    }

    fn accepts(&self, call: &InlineCandidate, callee: &Generic) -> bool {
        let decides_a_branch = call.static_args.iter().any(|&number| callee.branches_on(number));
        decides_a_branch || self.uses_intrinsics(call) || self.carries_pc(call) || self.is_tiny(call)
    }
}

/// How deeply calls that a profile has inlined nest. The last level is for stubs and the runtime.
pub const MAX_PROFILED_DEPTH: usize = 3;
/// The most instructions in a callee: on its likely paths, and in all.
const MAX_LIKELY_INSTS: usize = 480;
const MAX_INSTS: usize = 1500;
/// A call's count must exceed the hot threshold times the callee's likely size divided by this.
const INSTS_PER_THRESHOLD: usize = 40;
/// The same for the whole size of a function of the runtime.
const RUNTIME_INSTS_PER_THRESHOLD: usize = 20;
/// The most instructions that inlining adds to one function.
const MAX_GROWTH: usize = 20_000;
/// A call or a function is hot if it has more than one in this many of all the profile's counts.
const HOT_SHARE: u64 = 50_000;

/// Whether a request may be inlined where `depth` levels are left below it. A *stub* is a request on another
/// interpreter than its caller's, such as an inline cache.
pub fn has_room_at(depth: usize, is_stub: bool) -> bool {
    is_stub || depth > 0
}

pub fn hot_threshold(total_count: u64) -> u64 {
    total_count / HOT_SHARE
}

/// For a tiering host, before it specializes a callee: one with more bytecodes would only prove too large to inline.
#[cfg(feature = "host")]
pub fn may_be_small(bytecodes: usize) -> bool {
    const MAX_BYTECODES: usize = 64;
    bytecodes <= MAX_BYTECODES
}

/// Whether optimized code is small enough to be inlined anywhere.
pub fn is_inlinable(body: &Function) -> bool {
    likely_size(body) <= MAX_LIKELY_INSTS && size(body, |_| true) <= MAX_INSTS
}

/// Decides on the calls of one function, in their order.
pub struct ByProfile {
    hot_threshold: u64,
    room: usize,
}

impl ByProfile {
    pub fn new(hot_threshold: u64) -> Self {
        Self { hot_threshold, room: MAX_GROWTH }
    }

    /// The code to inline at a call that ran `count` times, if any. `body` is asked only for a hot call.
    pub fn choose(&mut self, count: u64, body: impl FnOnce() -> Option<Arc<Function>>) -> Option<Arc<Function>> {
        let body = (count > self.hot_threshold).then(body)??;
        let needed = self.hot_threshold.saturating_mul((likely_size(&body) / INSTS_PER_THRESHOLD) as u64);
        self.room = self.room.checked_sub(size(&body, |_| true)).filter(|_| count > needed)?;
        Some(body)
    }

    /// The same for a function of the runtime. Its compiler has seen the call already, and constants will not fold it,
    /// so it must repay all its size.
    pub fn choose_runtime(
        &mut self,
        count: u64,
        body: impl FnOnce() -> Option<Arc<Function>>,
    ) -> Option<Arc<Function>> {
        let body = (count > self.hot_threshold).then(body)??;
        let size = size(&body, |_| true);
        let needed = self.hot_threshold.saturating_mul((size / RUNTIME_INSTS_PER_THRESHOLD) as u64);
        self.room = self.room.checked_sub(size).filter(|_| count > needed)?;
        Some(body)
    }
}

/// For a call with no counts of its own: the share of the handlers' votes that a callee needs, in percent, and the most
/// instructions in its fast path.
pub const LIKELY_PERCENT: u64 = 60;
/// From this share on, the call itself is a cold path.
pub const SURE_PERCENT: u64 = 85;
const MAX_FAST_PATH_INSTS: usize = 24;

/// Whether the code of the request at this slot is short, and leaves only by a return or by a retry.
pub fn is_short_leaf(body: &Function, slot: u32) -> bool {
    let is_retry = |exit: SideExit| exit.callee.extern_name(body) == Some(ExternName::Added(Added::Specialized(slot)));
    let leaves_otherwise = |it: &BlockData| matches!(it.terminator.kind, TerminatorKind::SideExit(it) if !is_retry(it));
    let is_plain = |inst: Value| matches!(body[inst].op, Op::Store(_)) || body.effect(inst) <= Effect::Reads;
    size(body, |_| true) <= MAX_FAST_PATH_INSTS
        && body.insts().all(|inst| is_plain(inst) && body[inst].op != Op::IsLikely)
        && !body.blocks.values().any(leaves_otherwise)
}

/// With no profile, the most instructions on a callee's likely paths, and the most that inlining adds to one function.
/// A guess at what is hot is often wrong, so both are small.
const MAX_EXPECTED_INSTS: usize = 240;
const MAX_EXPECTED_GROWTH: usize = 1200;

pub fn is_small(body: &Function) -> bool {
    likely_size(body) <= MAX_EXPECTED_INSTS
}

/// Decides on the calls of one function whose callees the guest expects, in their order.
#[derive(Default)]
pub struct ByExpectation {
    growth: usize,
}

impl ByExpectation {
    pub fn choose(&mut self, body: Arc<Function>) -> Option<Arc<Function>> {
        self.growth = Some(self.growth + size(&body, |_| true)).filter(|&growth| growth <= MAX_EXPECTED_GROWTH)?;
        Some(body)
    }
}

fn likely_size(body: &Function) -> usize {
    let cold = body.cold_blocks();
    size(body, |block| !cold[block])
}

/// The instructions of the chosen blocks, but for those that frame promotion removes.
fn size(body: &Function, chosen: impl Fn(Block) -> bool) -> usize {
    let stays = |inst: &&Value| match body[**inst].op {
        Op::Load(access) | Op::Store(access) => !access.class.is_in_frame(),
        Op::DeclareFrame(_) | Op::LiveSlots(_) | Op::Discard { .. } => false,
        _ => true,
    };
    body.blocks
        .iter()
        .filter(|&(block, _)| chosen(block))
        .map(|(_, data)| data.insts.iter().filter(stays).count())
        .sum()
}
