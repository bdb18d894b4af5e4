//! The interface of the evaluator's clients, and the loop that runs one.

use super::{
    Activation, Analyzed, Context, Control, Evaluator, JoinPolicy, Point, Priority, STEPS_PER_VALUE, Shape, Start,
    Version, Visit, bulk,
};
use crate::config::Limit;
use crate::diagnostics::Attempt;
use crate::intrinsics::Intrinsic;
use crate::ir::Width::W32;
use crate::ir::{
    AbstractValue, Access, Block, Call, Checkpoint, Edge, Effect, Effects, Fact, Frame, LiveSlots, Op, Origin,
    SideExit, Terminator, TerminatorKind, Value,
};
use smallvec::SmallVec;

/// What evaluating a function means. The defaults copy it with algebraic simplification, in one activation.
///
/// Each method is called with the path at the instruction or terminator in question.
pub trait Semantics<'a>: JoinPolicy + Sized {
    /// Before a visit: the code that its point lies in, and the context to start in.
    fn enter(&mut self, eval: &mut Evaluator<'a>, visit: &Visit) -> (&'a Analyzed, Context) {
        (eval.code, visit.point.context)
    }

    /// The origin of what is emitted for an instruction or a terminator that has this one.
    fn origin(&self, _eval: &Evaluator<'a>, origin: Origin) -> Origin {
        origin
    }

    /// Binds the result of an arithmetic instruction or a read.
    fn define(&mut self, eval: &mut Evaluator<'a>, inst: Value, result: AbstractValue) -> Control {
        eval.set(inst, result);
        Control::Next
    }

    /// May fork the path at a `select`, in place of evaluating it.
    fn split_select(&mut self, _eval: &mut Evaluator<'a>, _inst: Value) -> Option<Control> {
        None
    }

    fn load(&mut self, eval: &mut Evaluator<'a>, access: Access, address: AbstractValue) -> AbstractValue {
        eval.load(access, address)
    }

    /// `inst` is the store, or the bulk instruction that it is a part of.
    fn store(&mut self, eval: &mut Evaluator<'a>, _inst: Value, access: Access, [address, value]: [AbstractValue; 2]) {
        eval.store(access, address, value);
    }

    /// Before code that has these effects. The default methods call it, so a client that replaces one of those does
    /// too, if it needs to.
    fn clobber(&mut self, eval: &mut Evaluator<'a>, effects: Effects) {
        eval.forget(effects.writes);
    }

    fn declare_frame(&mut self, eval: &mut Evaluator<'a>, base: AbstractValue, frame: Frame) {
        eval.declare_frame(base, frame);
    }

    fn sync_frame(&mut self, eval: &mut Evaluator<'a>) {
        eval.sync_frame();
    }

    fn mark_live_slots(&mut self, eval: &mut Evaluator<'a>, slots: LiveSlots) {
        eval.mark_live_slots(slots);
    }

    fn discard(&mut self, eval: &mut Evaluator<'a>, inst: Value) {
        eval.residualize(inst, eval.input()[inst].op, eval.input().args(inst));
    }

    /// Before a reference count is changed.
    fn before_count(&mut self, _eval: &mut Evaluator<'a>, _access: Access, _address: AbstractValue) {}

    /// Before an object is given back to the allocator.
    fn before_free(&mut self, _eval: &mut Evaluator<'a>) {}

    /// The answer to an `IsLikely`, if it is settled here.
    fn is_likely(&self, _eval: &Evaluator<'a>) -> Option<bool> {
        None
    }

    fn call(&mut self, eval: &mut Evaluator<'a>, inst: Value, call: Call) -> Control {
        let (call, args) = eval.resolve_callee(call, inst);
        self.clobber(eval, call.effects);
        eval.residualize(inst, Op::Call(call), args);
        Control::Next
    }

    fn intrinsic(&mut self, eval: &mut Evaluator<'a>, inst: Value, intrinsic: Intrinsic) -> Attempt<Control> {
        self.clobber(eval, Effects::ALL);
        eval.residualize(inst, Op::Intrinsic(intrinsic), eval.input().args(inst));
        Ok(Control::Next)
    }

    /// Before the first instruction of a block.
    fn before_block(&mut self, _eval: &mut Evaluator<'a>) {}

    /// Before an edge of the input is taken. It may end the path instead.
    fn before_edge(&mut self, _eval: &mut Evaluator<'a>, _edge: &Edge) -> Control {
        Control::Next
    }

    /// Before a path that was rolled back starts again.
    fn after_rollback(&mut self, _eval: &mut Evaluator<'a>) {}

    /// Says whether the path ends at a block.
    fn shape(&self, eval: &Evaluator<'a>, block: Block) -> Shape {
        eval.code.shape(block)
    }

    /// Ends the path at a block of the current code, with a state that has these values.
    fn arrive(&mut self, eval: &mut Evaluator<'a>, block: Block, mut values: Vec<AbstractValue>) -> Control {
        eval.code.widen_references(block, &mut values);
        let point = Point { activation: Activation::ROOT, context: eval.path.context, block, key: None };
        eval.jump(point, Priority { block: eval.code.rank(block), ..Priority::default() }, values)
    }

    fn return_with(&mut self, eval: &mut Evaluator<'a>, results: &[AbstractValue]) -> Control {
        self.clobber(eval, Effects::READS_ALL);
        eval.end_path(TerminatorKind::Return, results)
    }

    /// After an instruction has been evaluated.
    fn observe_inst(&mut self, _eval: &mut Evaluator<'a>, _inst: Value, _control: Control) {}

    /// After a branch or a switch has been evaluated. `edge` is the one that it is known to take.
    fn observe_branch(&mut self, _eval: &mut Evaluator<'a>, _terminator: &Terminator, _edge: Option<usize>) {}
}

/// Evaluates to the fixpoint, from the evaluator's first block with these values. Gives the versions that are left.
pub fn solve<'a>(
    semantics: &mut impl Semantics<'a>,
    eval: &mut Evaluator<'a>,
    values: Vec<AbstractValue>,
) -> Attempt<Vec<Version>> {
    semantics.arrive(eval, eval.path.block, values);
    while let Some(visit) = eval.solver.next(semantics, &mut eval.builder, eval.meter)? {
        let (code, context) = semantics.enter(eval, &visit);
        eval.begin(&visit, code, context);
        follow_path(semantics, eval)?;
        while let Some(fork) = eval.forks.pop() {
            let control = match eval.resume(fork) {
                None => Control::Stop,
                Some(Start::Here) => Control::Next,
                Some(Start::Edge(edge)) => take_edge(semantics, eval, edge),
                Some(Start::Rollback) => start_again(semantics, eval),
            };
            if control == Control::Next {
                follow_path(semantics, eval)?;
            }
        }
        eval.builder.rewind(Checkpoint::default());
    }
    eval.solver.connect_edges(&mut eval.builder, eval.meter)
}

fn follow_path<'a>(semantics: &mut impl Semantics<'a>, eval: &mut Evaluator<'a>) -> Attempt<()> {
    let input = eval.input();
    loop {
        let block = &input[eval.path.block];
        let values_before = eval.builder.function.value_count();
        let mut control = Control::Next;
        if eval.path.position == 0 {
            semantics.before_block(eval);
        }
        while control == Control::Next
            && let Some(&inst) = block.insts.get(eval.path.position)
        {
            eval.path.position += 1;
            eval.builder.origin = semantics.origin(eval, input[inst].origin);
            control = evaluate_inst(semantics, eval, inst)?;
            semantics.observe_inst(eval, inst, control);
        }
        if control == Control::Next {
            eval.builder.origin = semantics.origin(eval, block.terminator.origin);
            control = evaluate_terminator(semantics, eval, &block.terminator);
        }
        eval.meter
            .spend(2 + block.insts.len() + STEPS_PER_VALUE * (eval.builder.function.value_count() - values_before))?;
        if control == Control::Stop {
            return eval.meter.check(Limit::Blocks, eval.builder.function.blocks.len() as u64);
        }
    }
}

fn evaluate_inst<'a>(semantics: &mut impl Semantics<'a>, eval: &mut Evaluator<'a>, inst: Value) -> Attempt<Control> {
    let data = &eval.input()[inst];
    let [a, b] = eval.operands(inst);
    let result = match data.op {
        Op::Int(op, width) => eval.builder.int(op, width, a, b),
        Op::Float(op, width) => eval.builder.float(op, width, a, b),
        Op::Convert(conversion) => eval.builder.convert(conversion, a),
        Op::Select if let Some(control) = semantics.split_select(eval, inst) => return Ok(control),
        Op::Select => eval.builder.select(data.ty, a, b, eval.operands::<3>(inst)[2]),
        Op::Load(access) => semantics.load(eval, access, a),
        Op::GlobalGet(global) => eval.global_get(global, data.ty),
        Op::IsLikely if let Some(answer) = semantics.is_likely(eval) => AbstractValue::i32(answer.into()),
        Op::Call(call) => return Ok(semantics.call(eval, inst, call)),
        Op::Intrinsic(intrinsic) => return semantics.intrinsic(eval, inst, intrinsic),
        Op::Guard(exit) => return Ok(guard(semantics, eval, inst, exit)),
        op => {
            match op {
                Op::DeclareFrame(frame) => semantics.declare_frame(eval, a, frame),
                Op::Fallback => {}
                Op::SyncFrame => semantics.sync_frame(eval),
                Op::LiveSlots(slots) => semantics.mark_live_slots(eval, slots),
                Op::Discard { .. } => semantics.discard(eval, inst),
                Op::Store(access) => semantics.store(eval, inst, access, [a, b]),
                Op::Retain(access) | Op::Release(access) => count(semantics, eval, inst, access),
                Op::Deallocate { .. } => {
                    semantics.before_free(eval);
                    eval.residualize(inst, op, eval.input().args(inst));
                }
                Op::Allocate { .. } => eval.allocate(inst),
                Op::GlobalSet(global) => eval.global_set(global, a),
                Op::Opaque(opaque) if bulk::expand(semantics, eval, inst, opaque) => {}
                _ => {
                    if matches!(op, Op::Opaque(opaque) if opaque.effect == Effect::Writes) {
                        semantics.clobber(eval, Effects::ALL);
                    }
                    eval.residualize(inst, op, eval.input().args(inst));
                }
            }
            return Ok(Control::Next);
        }
    };
    Ok(semantics.define(eval, inst, result))
}

fn evaluate_terminator<'a>(
    semantics: &mut impl Semantics<'a>,
    eval: &mut Evaluator<'a>,
    terminator: &Terminator,
) -> Control {
    match &terminator.kind {
        TerminatorKind::Jump => take_edge(semantics, eval, 0),
        TerminatorKind::Branch | TerminatorKind::Switch(_) => {
            let edge = eval.branch(terminator, eval.get(terminator.args[0]));
            semantics.observe_branch(eval, terminator, edge);
            edge.map_or(Control::Stop, |edge| take_edge(semantics, eval, edge))
        }
        TerminatorKind::Try(_) => {
            let arms = eval.fork(terminator.kind.clone(), None, terminator.edges.iter().map(|edge| edge.is_rare()));
            arms.iter_mut().enumerate().for_each(|(edge, arm)| arm.start = Start::Edge(edge));
            Control::Stop
        }
        TerminatorKind::Return => {
            let results: SmallVec<[_; 2]> = terminator.args.iter().map(|&arg| eval.get(arg)).collect();
            semantics.return_with(eval, &results)
        }
        &TerminatorKind::SideExit(exit) => side_exit(semantics, eval, exit, &terminator.args),
        TerminatorKind::StencilExit(_) => unreachable!("no stencil goes through the evaluator"),
        TerminatorKind::NoReturn | TerminatorKind::Trap => eval.end_path(terminator.kind.clone(), &[]),
    }
}

/// A retain or a release. Its condition becomes 1 where it is known to hold.
fn count<'a>(semantics: &mut impl Semantics<'a>, eval: &mut Evaluator<'a>, inst: Value, access: Access) {
    let [address, condition] = eval.operands(inst);
    let condition = match eval.builder.truth(condition) {
        Some(false) => return eval.set(inst, AbstractValue::i32(0)),
        Some(true) => AbstractValue::i32(1),
        None => condition,
    };
    semantics.before_count(eval, access, address);
    eval.forget_overlapping(access, address);
    let (input, args) = (eval.input(), [address, condition].map(|arg| eval.builder.value(arg)));
    let copy = eval.builder.inst(input[inst].op, &args, &input.result_types(inst));
    eval.set(inst, eval.builder.abstract_value(copy));
}

/// A guard that must pass is dropped. After one that stays, its condition is known to hold.
fn guard<'a>(semantics: &mut impl Semantics<'a>, eval: &mut Evaluator<'a>, inst: Value, exit: SideExit) -> Control {
    let args = eval.input().args(inst);
    let condition = eval.get(args[0]);
    match eval.builder.truth(condition) {
        Some(true) => {}
        Some(false) => return side_exit(semantics, eval, exit, &args[1..]),
        None => {
            semantics.clobber(eval, Effects::READS_ALL);
            eval.residualize(inst, Op::Guard(exit), args);
            eval.builder.assume(condition, Fact::all_but(0, W32));
        }
    }
    Control::Next
}

fn side_exit<'a>(
    semantics: &mut impl Semantics<'a>,
    eval: &mut Evaluator<'a>,
    exit: SideExit,
    state: &[Value],
) -> Control {
    semantics.clobber(eval, Effects::READS_ALL);
    let state: Vec<_> = state.iter().map(|&value| eval.get(value)).collect();
    let exit = eval.builder.function.import_exit(&eval.code.function, exit);
    eval.end_path(TerminatorKind::SideExit(exit), &state)
}

fn take_edge<'a>(semantics: &mut impl Semantics<'a>, eval: &mut Evaluator<'a>, number: usize) -> Control {
    let edge = &eval.input()[eval.path.block].terminator.edges[number];
    if semantics.before_edge(eval, edge) == Control::Stop {
        return Control::Stop;
    }
    eval.cross(edge, semantics.shape(eval, edge.to))
        .map_or(Control::Next, |values| semantics.arrive(eval, edge.to, values))
}

fn start_again<'a>(semantics: &mut impl Semantics<'a>, eval: &mut Evaluator<'a>) -> Control {
    semantics.after_rollback(eval);
    let block = eval.path.block;
    let own = eval.code.entry_values(block).map(|value| eval.raw(value));
    let values = eval.callers.iter().copied().chain(own).collect();
    semantics.arrive(eval, block, values)
}
