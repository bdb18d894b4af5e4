//! Rewrites a function by evaluating it again, on values of which nothing is known.
//!
//! By itself that is the pass `simplify`: conditional constant propagation, algebraic simplification, value numbering
//! and load forwarding, all from the evaluator of `specialize/eval`. Frame promotion, block versioning and superblocks
//! each extend it, and so each is a pass too.
//!
//! They gain most when they run as one (Click and Cooper, "Combining Analyses, Combining Optimizations", 1995): a tag
//! in a promoted slot picks a version, and in a version a store of that tag changes nothing. It also saves a traversal.

use super::frames::{self, Delay, FramePromotion, Slots};
use super::loop_plan::LoopPlan;
use super::store_sinking::{self, StoreSinking};
use super::superblocks::{self, Superblocks};
use super::versions::{BlockVersions, FirstTurn};
use crate::config::{Mechanism, Meter};
use crate::diagnostics::Attempt;
use crate::ir::{AbstractValue, Access, Block, Builder, Edge, Effects, Frame, Function, LiveSlots, Op, Value};
use crate::specialize::Compilation;
use crate::specialize::eval::{
    Analyzed, Arrival, Context, Control, Demand, Evaluator, JoinPolicy, Place, Semantics, Shape, Visit, solve,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Extension {
    Frames,
    Versions,
    Superblocks,
}

pub fn run(function: &mut Function, compilation: &mut Compilation, extensions: &[Extension]) -> Attempt<()> {
    let Compilation { module, config, ref mut meter, .. } = *compilation;
    let code = Analyzed::new(std::mem::take(function), meter)?;
    let (input, slots) = (&code.function, Slots::new(&code.function));
    let has_exits = extensions.contains(&Extension::Superblocks);
    // Where rare paths rejoin, a frame's base merges with one that has moved, and slots do not outlast a declaration.
    let moves_frame = |inst: Value| !has_exits && matches!(input[inst].op, Op::DeclareFrame(_));
    let loops = LoopPlan::new(input, |inst| slots.are_lost_at(input, inst) || moves_frame(inst));
    let first_turn = if has_exits && config.uses(Mechanism::Peeling) { FirstTurn::Peeled } else { FirstTurn::InLoop };
    let versions = (extensions.contains(&Extension::Versions) && config.uses(Mechanism::Versions))
        .then(|| BlockVersions::new(&code, &loops, first_turn, meter));
    let frames = extensions.contains(&Extension::Frames).then(|| FramePromotion::new(input, slots, &loops, meter));
    let mut rewriter = Rewriter {
        code: &code,
        loops: &loops,
        frames: frames.transpose()?,
        versions,
        superblocks: has_exits.then(|| Superblocks::new(&code, &loops)),
        sinking: has_exits.then(|| StoreSinking::new(input, module, config)).flatten(),
    };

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
    sinking: Option<StoreSinking>,
}

impl Rewriter<'_> {
    fn delay(&self, eval: &Evaluator) -> Delay {
        let has_exits = self.superblocks.as_ref().is_some_and(|it| it.has_exits(&eval.path));
        if has_exits { Delay::Always } else { Delay::IfNeedless }
    }
}

impl JoinPolicy for Rewriter<'_> {
    fn triage(&self, block: Block, arrivals: &mut [Arrival], builder: &Builder, meter: &Meter) -> usize {
        // The likely edges shape the entry state, and the cold ones adapt to it.
        arrivals.sort_by_key(|arrival| arrival.cold);
        let wants_slot = |slot| self.demand(block, slot) == Demand::Load;
        self.versions.as_ref().map_or(1, |versions| versions.triage(block, arrivals, wants_slot, builder, meter))
    }

    fn is_cold(&self, block: Block, arrival: &Arrival) -> bool {
        // A loop that a slow path goes round is still a loop worth having.
        if self.code.shape(block) == Shape::Header { self.loops.is_cold(block) } else { arrival.cold }
    }

    fn demand(&self, block: Block, slot: Place) -> Demand {
        self.frames.as_ref().map_or(Demand::None, |frames| frames.demand(block, slot))
    }
}

impl<'a> Semantics<'a> for Rewriter<'a> {
    fn enter(&mut self, _eval: &mut Evaluator<'a>, visit: &Visit) -> (&'a Analyzed, Context) {
        let versions = self.versions.as_ref().filter(|_| !superblocks::is_general(visit.point.context));
        (self.code, versions.map_or(visit.point.context, |versions| versions.context_of(visit)))
    }

    fn load(&mut self, eval: &mut Evaluator<'a>, access: Access, address: AbstractValue) -> AbstractValue {
        let (access, address) = eval.locate(access, address);
        let held = self.frames.as_ref().and_then(|frames| frames.load(eval, access, address));
        let held = held.or_else(|| store_sinking::load(eval, access, address));
        held.unwrap_or_else(|| eval.load_located(access, address))
    }

    fn store(&mut self, eval: &mut Evaluator<'a>, inst: Value, access: Access, [address, value]: [AbstractValue; 2]) {
        let ((access, address), delay) = (eval.locate(access, address), self.delay(eval));
        if self.frames.as_ref().is_some_and(|frames| frames.store(eval, inst, access, [address, value], delay)) {
            return;
        }
        let sinking = self.sinking.as_ref().filter(|_| delay == Delay::Always);
        if !sinking.is_some_and(|sinking| sinking.delay(eval, access, address, value)) {
            store_sinking::before_access(eval, access, address);
            eval.store(access, address, value);
        }
    }

    fn clobber(&mut self, eval: &mut Evaluator<'a>, effects: Effects) {
        frames::before_effects(eval, effects);
        store_sinking::before_effects(eval, effects);
        eval.forget(effects.writes);
    }

    fn declare_frame(&mut self, eval: &mut Evaluator<'a>, base: AbstractValue, frame: Frame) {
        match &self.frames {
            Some(frames) => frames.declare(eval, base, frame),
            None => eval.declare_frame(base, frame),
        }
    }

    fn sync_frame(&mut self, eval: &mut Evaluator<'a>) {
        if self.frames.is_some() { frames::sync(eval) } else { eval.sync_frame() }
    }

    fn mark_live_slots(&mut self, eval: &mut Evaluator<'a>, slots: LiveSlots) {
        match self.frames {
            Some(_) => frames::drop_dead_slots(eval, slots),
            None => eval.mark_live_slots(slots),
        }
    }

    fn discard(&mut self, eval: &mut Evaluator<'a>, inst: Value) {
        store_sinking::discard(eval, inst);
    }

    fn before_count(&mut self, eval: &mut Evaluator<'a>, access: Access, address: AbstractValue) {
        store_sinking::before_access(eval, access, address);
    }

    fn before_free(&mut self, eval: &mut Evaluator<'a>) {
        store_sinking::before_effects(eval, Effects::ALL);
    }

    fn shape(&self, eval: &Evaluator<'a>, block: Block) -> Shape {
        self.superblocks.as_ref().map_or(self.code.shape(block), |it| it.shape(&eval.path, block))
    }

    fn is_likely(&self, eval: &Evaluator<'a>) -> Option<bool> {
        Some(!superblocks::is_general(eval.path.context))
    }

    fn before_block(&mut self, eval: &mut Evaluator<'a>) {
        if let Some(superblocks) = &self.superblocks {
            superblocks.before_block(eval);
        }
    }

    fn before_edge(&mut self, eval: &mut Evaluator<'a>, edge: &Edge) -> Control {
        let (to, was_general) = (edge.to, superblocks::is_general(eval.path.context));
        if self.superblocks.as_ref().is_some_and(|it| it.before_edge(eval, edge) == Control::Stop) {
            return Control::Stop;
        }
        if let Some(frames) = &self.frames {
            frames.before_block(eval, to);
        }
        if superblocks::is_general(eval.path.context) {
            // Nothing may come before a handler's `Payload`. What waits is stored at the next merge instead.
            if !was_general && self.code.shape(to) != Shape::Inline {
                self.after_rollback(eval);
            }
            return Control::Next;
        }
        if let Some(versions) = &self.versions {
            versions.before_edge(&mut eval.path, to);
        }
        match &self.frames {
            Some(frames) if self.loops.is_tight(to) => frames.preload(eval, to),
            // Such a loop stores its slots on each turn, and its exits need not do so again.
            _ if self.code.shape(to) == Shape::Header && !self.loops.seldom_turns(to) => {
                frames::before_effects(eval, Effects::READS_ALL)
            }
            _ => {}
        }
        Control::Next
    }

    /// The general copy starts with memory up to date and nothing known, so no value lives on for its sake.
    fn after_rollback(&mut self, eval: &mut Evaluator<'a>) {
        self.clobber(eval, Effects::ALL);
    }
}
