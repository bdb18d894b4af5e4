//! Rewrites a function by evaluating it again, on values of which nothing is known.
//!
//! By itself that is the pass `simplify`: conditional constant propagation, algebraic simplification, value numbering
//! and load forwarding, all from the evaluator of `specialize/eval`. Frame promotion, block versioning and superblocks
//! each extend it, and so each is a pass too.
//!
//! They gain most when they run as one (Click and Cooper, "Combining Analyses, Combining Optimizations", 1995): a tag
//! in a promoted slot picks a version, and in a version a store of that tag changes nothing. It also saves a traversal.

use super::frames;
use super::frames::{FramePromotion, Slots};
use super::loop_plan::LoopPlan;
use super::superblocks::{self, Superblocks};
use super::versions::BlockVersions;
use crate::config::{Mechanism, Meter};
use crate::diagnostics::Attempt;
use crate::ir::{AbstractValue, Access, Block, Builder, Edge, Effects, Frame, Function, Value};
use crate::specialize::Compilation;
use crate::specialize::eval::{
    Analyzed, Arrival, Context, Evaluator, JoinPolicy, Place, Semantics, Shape, Visit, solve,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Extension {
    Frames,
    Versions,
    Superblocks,
}

pub fn run(function: &mut Function, compilation: &mut Compilation, extensions: &[Extension]) -> Attempt<()> {
    let meter = &mut compilation.meter;
    let code = Analyzed::new(std::mem::take(function), meter)?;
    let (input, slots) = (&code.function, Slots::new(&code.function));
    let loops = LoopPlan::new(input, |inst| slots.are_lost_at(input, inst));
    let versions = (extensions.contains(&Extension::Versions) && compilation.config.uses(Mechanism::Versions))
        .then(|| BlockVersions::new(&code, &loops, meter));
    let frames = extensions.contains(&Extension::Frames).then(|| FramePromotion::new(input, slots, &loops, meter));
    let superblocks = extensions.contains(&Extension::Superblocks).then(|| Superblocks::new(&code, &loops));
    let mut rewriter = Rewriter { code: &code, loops: &loops, frames: frames.transpose()?, versions, superblocks };

    let mut eval = Evaluator::new(&code, Block::ENTRY, compilation);
    if rewriter.superblocks.is_some() {
        eval.remember_up_to(superblocks::MAX_AVAILABLE);
    }
    let values = eval.params();
    solve(&mut rewriter, &mut eval, values)?;
    *function = eval.finish();
    function.renumber_rpo();
    if rewriter.frames.is_some() {
        frames::retire_classes(function);
    }
    Ok(())
}

struct Rewriter<'a> {
    code: &'a Analyzed,
    loops: &'a LoopPlan,
    frames: Option<FramePromotion>,
    versions: Option<BlockVersions<'a>>,
    superblocks: Option<Superblocks<'a>>,
}

impl JoinPolicy for Rewriter<'_> {
    fn triage(&self, block: Block, arrivals: &mut [Arrival], builder: &Builder, meter: &Meter) -> usize {
        // The likely edges shape the entry state, and the cold ones adapt to it.
        arrivals.sort_by_key(|arrival| arrival.cold);
        let wants_slot = |slot| self.wants_slot(block, slot);
        self.versions.as_ref().map_or(1, |versions| versions.triage(block, arrivals, wants_slot, builder, meter))
    }

    fn is_cold(&self, block: Block, arrival: &Arrival) -> bool {
        // A loop that a slow path goes round is still a loop worth having.
        if self.code.shape(block) == Shape::Header { self.loops.is_cold(block) } else { arrival.cold }
    }

    fn wants_slot(&self, block: Block, slot: Place) -> bool {
        self.frames.as_ref().is_some_and(|frames| frames.wants(block, slot))
    }
}

impl<'a> Semantics<'a> for Rewriter<'a> {
    fn enter(&mut self, _eval: &mut Evaluator<'a>, visit: &Visit) -> (&'a Analyzed, Context) {
        (self.code, self.versions.as_ref().map_or(visit.point.context, |versions| versions.context_of(visit)))
    }

    fn load(&mut self, eval: &mut Evaluator<'a>, access: Access, address: AbstractValue) -> AbstractValue {
        match &self.frames {
            Some(frames) => frames.load(eval, access, address),
            None => eval.load(access, address),
        }
    }

    fn store(&mut self, eval: &mut Evaluator<'a>, inst: Value, access: Access, [address, value]: [AbstractValue; 2]) {
        match &self.frames {
            Some(frames) => frames.store(eval, inst, access, [address, value]),
            None => eval.store(access, address, value),
        }
    }

    fn clobber(&mut self, eval: &mut Evaluator<'a>, effects: Effects) {
        frames::before_effects(eval, effects);
        eval.forget(effects.writes);
    }

    fn declare_frame(&mut self, eval: &mut Evaluator<'a>, base: AbstractValue, frame: Frame) {
        if self.frames.is_some() { frames::declare(eval, base, frame) } else { eval.declare_frame(base, frame) }
    }

    fn sync_frame(&mut self, eval: &mut Evaluator<'a>) {
        if self.frames.is_some() { frames::sync(eval) } else { eval.sync_frame() }
    }

    fn shape(&self, eval: &Evaluator<'a>, block: Block) -> Shape {
        self.superblocks.as_ref().map_or(self.code.shape(block), |it| it.shape(&eval.path, block))
    }

    fn is_likely(&self, eval: &Evaluator<'a>) -> Option<bool> {
        Some(!superblocks::is_general(eval.path.context))
    }

    fn before_edge(&mut self, eval: &mut Evaluator<'a>, edge: &Edge) {
        let to = edge.to;
        let is_general = self.superblocks.as_ref().is_some_and(|it| it.before_edge(&mut eval.path, edge));
        if let Some(versions) = self.versions.as_ref().filter(|_| !is_general) {
            versions.before_edge(&mut eval.path, to);
        }
        if let Some(frames) = self.frames.as_ref().filter(|_| self.loops.is_tight(to)) {
            frames.preload(eval, to);
        }
    }
}
