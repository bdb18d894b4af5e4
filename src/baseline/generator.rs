//! Makes one stencil: walks the interpreter from a cut to the next ones, as one bytecode would have it go.

use super::joins::Joins;
use super::operations::{Binding, Draft, literal};
use super::static_code::{BufferId, Machine, Recorder, Step, Term};
use super::{Source, unsupported};
use crate::config::{Limit, Meter};
use crate::diagnostics::Attempt;
use crate::intrinsics::Intrinsic;
use crate::ir::{Block, Edge, Function, IntOp, Op, Origin, Terminator, TerminatorKind, ValType, Value, Values, Width};
use crate::util::codec::{codec_for_enum, codec_for_struct};
use rustc_hash::FxHashMap;

/// The steps of work that one instruction or entry value of the interpreter counts for.
const STEPS_PER_VALUE: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum BindingTime {
    Dynamic,
    Static,
    Pointer(BufferId),
}

/// Where a stencil starts: the function's entry or a cut, with a division of its values.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Point {
    pub block: Block,
    /// For each entry value. Those that are not dynamic are the inputs of the static code.
    pub division: Vec<BindingTime>,
    /// The buffers that have an address, each with the parameter of the interpreter that holds it.
    pub bases: Vec<(BufferId, Value)>,
}

codec_for_enum!(BindingTime { 0 Dynamic, 1 Static, 2 Pointer(buffer) });
codec_for_struct!(Point { block, division, bases });

impl Point {
    /// The interpreter's values that pass through locals here.
    pub fn dynamic_values(&self, source: &Source) -> impl Iterator<Item = Value> {
        let values = source.generic.code.entry_values(self.block).zip(&self.division);
        let dynamic = values.filter(|(_, time)| **time == BindingTime::Dynamic).map(|(value, _)| value);
        dynamic.chain(self.bases.iter().map(|&(_, param)| param))
    }
}

/// A template's parameters are the [dynamic values](Point::dynamic_values) of its point, and each of its exits passes
/// those of the next.
pub struct Template {
    pub function: Function,
    pub holes: Vec<Term>,
    /// Each with the inputs of the static code there.
    pub exits: Vec<(Point, Vec<Term>)>,
}

/// The static code, as far as it got, and the template. The machine has just been started.
pub fn generate(
    source: &Source,
    point: &Point,
    machine: &mut Machine,
    meter: &mut Meter,
) -> (Vec<(Step, u64)>, Attempt<Template>) {
    let interpreter = source.function();
    let types: Vec<ValType> = point.dynamic_values(source).map(|value| interpreter[value].ty).collect();
    let template = Function::new(&types, &interpreter.results);
    let (mut params, mut inputs) = (template[Block::ENTRY].params.clone().into_iter(), (0..).map(Term::Computed));
    let bind = |time: &BindingTime| match *time {
        BindingTime::Dynamic => params.next().map(Binding::Dynamic),
        BindingTime::Static => inputs.next().map(Binding::Static),
        BindingTime::Pointer(buffer) => inputs.next().map(|offset| Binding::Pointer(buffer, offset)),
    };
    let bindings: Vec<Binding> = point.division.iter().filter_map(bind).collect();
    let bases = point.bases.iter().map(|&(buffer, _)| buffer).zip(params).collect();

    let (statics, block, origin) = (Recorder::new(machine), Block::ENTRY, Origin::default());
    let draft =
        Draft { statics, template, holes: Vec::new(), hole_numbers: FxHashMap::default(), bases, block, origin };
    let mut generator =
        Generator { source, point, draft, joins: Joins::default(), paths: Vec::new(), exits: Vec::new(), meter };
    let result = generator.run(bindings);
    let Generator { draft: Draft { statics, template, holes, .. }, exits, .. } = generator;
    (statics.steps, result.map(|()| Template { function: template, holes, exits }))
}

/// A way through one block of the interpreter.
#[derive(Clone)]
struct Path {
    block: Block,
    /// Of its next instruction.
    position: usize,
    bindings: FxHashMap<Value, Binding>,
}

struct Generator<'s, 'm, 'a> {
    source: &'s Source,
    point: &'s Point,
    draft: Draft<'m, 'a>,
    joins: Joins,
    /// Those that have split off and wait, each with its block of the template.
    paths: Vec<(Block, Path)>,
    exits: Vec<(Point, Vec<Term>)>,
    meter: &'s mut Meter,
}

impl Generator<'_, '_, '_> {
    fn run(&mut self, bindings: Vec<Binding>) -> Attempt<()> {
        self.enter(self.point.block, bindings)?;
        while let Some((block, bindings)) = self.joins.close_next(self.source, &mut self.draft)? {
            if self.source.is_cut(block) { self.exit(block, &bindings) } else { self.enter(block, bindings)? }
        }
        Ok(())
    }

    fn enter(&mut self, block: Block, bindings: Vec<Binding>) -> Attempt<()> {
        let bindings = self.source.generic.code.entry_values(block).zip(bindings).collect();
        self.paths.push((self.draft.block, Path { block, position: 0, bindings }));
        while let Some((template_block, path)) = self.paths.pop() {
            self.draft.block = template_block;
            self.meter
                .spend(STEPS_PER_VALUE * (1 + path.bindings.len() + self.source.function()[block].insts.len()))?;
            self.follow(path)?;
        }
        Ok(())
    }

    fn exit(&mut self, block: Block, bindings: &[Binding]) {
        let (mut args, mut inputs, mut division) = (Values::new(), Vec::new(), Vec::new());
        for &binding in bindings {
            let (time, term) = match binding {
                Binding::Dynamic(value) => {
                    args.push(value);
                    (BindingTime::Dynamic, None)
                }
                Binding::Static(term) => (BindingTime::Static, Some(term)),
                Binding::Pointer(buffer, offset) => (BindingTime::Pointer(buffer), Some(offset)),
            };
            division.push(time);
            inputs.extend(term);
        }
        args.extend(self.draft.bases.iter().map(|&(_, base)| base));
        self.end(Terminator::new(TerminatorKind::StencilExit(self.exits.len() as u32), &args, []));
        self.exits.push((Point { block, division, bases: self.point.bases.clone() }, inputs));
    }

    fn end(&mut self, terminator: Terminator) {
        self.draft.template[self.draft.block].terminator = terminator.from(self.draft.origin);
    }

    fn bindings(&self, path: &Path, values: &[Value]) -> Vec<Binding> {
        let interpreter = self.source.function();
        values
            .iter()
            .map(|value| interpreter.as_constant(*value).map_or_else(|| path.bindings[value], literal))
            .collect()
    }

    fn follow(&mut self, mut path: Path) -> Attempt<()> {
        let interpreter = self.source.function();
        while let Some(&inst) = interpreter[path.block].insts.get(path.position) {
            path.position += 1;
            let (op, mut args) = (interpreter[inst].op, self.bindings(&path, interpreter.args(inst)));
            self.draft.origin = interpreter[inst].origin;
            if let Some(result) = self.draft.fold(op, &mut args) {
                path.bindings.insert(inst, result);
                continue;
            }
            let is_static = |binding| !matches!(binding, Binding::Dynamic(_));
            match (op, &args[..]) {
                // A choice of two pcs.
                (Op::Select, &[a, b, Binding::Dynamic(condition)])
                    if is_static(a) && is_static(b) && self.source.generic.binding_times.feeds_context(inst) =>
                {
                    self.split(&path, inst, TerminatorKind::Branch, condition, vec![a, b]);
                    return Ok(());
                }
                // A pc that is computed from a condition, as in `pc += a < b`.
                (Op::Int(..), &[Binding::Dynamic(truth), other] | &[other, Binding::Dynamic(truth)])
                    if is_static(other)
                        && self.draft.is_truth(truth)
                        && self.source.generic.binding_times.feeds_context(inst)
                        && let Some(&operand) = (interpreter.args(inst).iter())
                            .find(|operand| path.bindings.get(operand) == Some(&Binding::Dynamic(truth))) =>
                {
                    path.position -= 1;
                    self.split(&path, operand, TerminatorKind::Branch, truth, vec![literal(1), literal(0)]);
                    return Ok(());
                }
                (Op::Intrinsic(Intrinsic::SpecializeValue), _) => return self.specialize_value(&path, inst, &args),
                (Op::Intrinsic(intrinsic), _) => {
                    path.bindings.insert(inst, self.draft.intrinsic(intrinsic, &args)?);
                    if let [Binding::Static(context) | Binding::Pointer(_, context)] = args[..]
                        && self.source.sets_outermost_context(inst)
                    {
                        self.draft.statics.record(Step::Reach(context));
                    }
                }
                (Op::Call(call), _) if self.source.must_inline(call.callee) => {
                    return unsupported("a helper uses an intrinsic that needs it to be inlined");
                }
                (Op::Call(call), _) if call.tail && args.iter().any(|&arg| self.draft.points_to_bytecode(arg)) => {
                    return unsupported("its handlers are functions that tail-call each other");
                }
                _ => {
                    let args = self.draft.lift_all(&args, interpreter.types_of(interpreter.args(inst)))?;
                    let op = self.draft.template.import(interpreter, op);
                    let copy = self.draft.append(op, &args, &interpreter.result_types(inst));
                    let results = self.draft.template.results_of(copy).map(Binding::Dynamic);
                    path.bindings.extend(interpreter.results_of(inst).zip(results));
                }
            }
        }
        self.terminate(&path)
    }

    /// Goes on once for each of the results that `inst` may have.
    fn split(&mut self, path: &Path, inst: Value, kind: TerminatorKind, selector: Value, results: Vec<Binding>) {
        let arms: Vec<Block> = results.iter().map(|_| self.draft.template.add_block()).collect();
        self.end(Terminator::new(kind, &[selector], arms.iter().copied().map(Edge::to)));
        for (arm, result) in arms.into_iter().zip(results).rev() {
            let mut path = path.clone();
            path.bindings.insert(inst, result);
            self.paths.push((arm, path));
        }
    }

    fn specialize_value(&mut self, path: &Path, inst: Value, args: &[Binding]) -> Attempt<()> {
        let high = self.draft.exactly(args[2], "the range of a specialize.value")?;
        let low = self.draft.exactly(args[1], "the range of a specialize.value")?.min(high);
        let (sub, count) = (Op::Int(IntOp::Sub, Width::W32), high - low + 1);
        if let Binding::Static(value) = args[0] {
            // As for a dynamic one, a value outside the range becomes `high`.
            let statics = &mut self.draft.statics;
            let distance = statics.apply(sub, value, Term::Literal(low));
            let is_in_range =
                distance.and_then(|it| statics.apply(Op::Int(IntOp::LeU, Width::W32), it, Term::Literal(high - low)));
            let (mut path, is_in_range) = (path.clone(), is_in_range.is_some_and(|it| statics.is_non_zero(it)));
            path.bindings.insert(inst, if is_in_range { args[0] } else { literal(high) });
            self.paths.push((self.draft.block, path));
            return Ok(());
        }
        self.meter.check(Limit::Split, count)?;
        self.meter.spend(STEPS_PER_VALUE * count as usize * path.bindings.len())?;
        let operands = self.draft.lift_all(&[args[0], literal(low)], [ValType::I32; 2].into_iter())?;
        let selector = self.draft.append(sub, &operands, &[ValType::I32]);
        self.split(
            path,
            inst,
            TerminatorKind::Switch((0..count as u32).collect()),
            selector,
            (low..=high).map(literal).collect(),
        );
        Ok(())
    }

    fn terminate(&mut self, path: &Path) -> Attempt<()> {
        let interpreter = self.source.function();
        let terminator = &interpreter[path.block].terminator;
        let mut args = self.bindings(path, &terminator.args);
        if terminator.kind == TerminatorKind::Branch {
            args[0] = self.draft.truth(args[0]);
        }
        self.draft.origin = terminator.origin;
        let only_edge = match (&terminator.kind, &args[..]) {
            (TerminatorKind::Try(_), _) => return unsupported("it has an exception handler"),
            (TerminatorKind::Jump, _) => Some(0),
            (TerminatorKind::Branch, &[Binding::Static(condition)]) => {
                Some(terminator.choose(self.draft.statics.is_non_zero(condition).into()))
            }
            (TerminatorKind::Switch(table), &[Binding::Static(selector)]) => {
                Some(terminator.choose(self.draft.statics.choose(selector, table.len() as u32 - 1)))
            }
            _ => None,
        };
        if let Some(number) = only_edge {
            return self.take(path, &terminator.edges[number], None);
        }
        let args = self.draft.lift_all(&args, interpreter.types_of(&terminator.args))?;
        let arm = |edge: &Edge| Edge { likelihood: edge.likelihood, ..Edge::to(self.draft.template.add_block()) };
        let arms: Vec<Edge> = terminator.edges.iter().map(arm).collect();
        self.end(Terminator::new(terminator.kind.clone(), &args, arms.clone()));
        // What the prologue learns would last, and give each way through it a copy of the function.
        let may_learn = terminator.kind == TerminatorKind::Branch && self.point.block != Block::ENTRY;
        let equality = may_learn.then(|| self.draft.equality(args[0])).flatten();
        for (number, (arm, edge)) in arms.iter().zip(&terminator.edges).enumerate() {
            self.draft.block = arm.to;
            self.take(path, edge, equality.filter(|it| it.0 == number).map(|(_, value, term)| (value, term)))?;
        }
        Ok(())
    }

    /// `known` is a value of the template that equals a term on this edge.
    fn take(&mut self, path: &Path, edge: &Edge, known: Option<(Value, Term)>) -> Attempt<()> {
        let mut bindings = self.bindings(path, self.source.generic.code.live_in(edge.to));
        bindings.extend(self.bindings(path, &edge.args));
        if let Some((value, term)) = known {
            bindings.iter_mut().filter(|it| **it == Binding::Dynamic(value)).for_each(|it| *it = Binding::Static(term));
        }
        self.meter.spend(STEPS_PER_VALUE * bindings.len())?;
        self.joins.arrive(self.source, &mut self.draft, edge.to, bindings)
    }
}
