//! Static code: the part of a handler that depends on the bytecode alone. It is a straight line of steps. Each gives a
//! value for later steps and for holes, and an *answer*, which says whether the stencil fits this bytecode.

use crate::intrinsics::{Argument, Request};
use crate::ir::{AccessKind, Op, fold};
use crate::specialize::{Dependency, Log};
use crate::util::codec::codec_for_enum;
use crate::wasm::Image;
use rustc_hash::{FxHashMap, FxHashSet};
use std::borrow::Cow;
use std::collections::BTreeMap;

/// A number that is known once the bytecode is.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Term {
    Literal(u64),
    /// The stencil's static inputs come first, and then the value of each step.
    Computed(u32),
}

/// One of the request's specialization globals or, after those, its arguments.
pub type BufferId = u16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Step {
    /// Answers whether the operator folds.
    Apply(Op, Term, Term),
    /// The operands are those of Wasm's `select`.
    Select(Term, Term, Term),
    /// From a buffer, or else from an address. Answers whether those bytes are constant.
    Load {
        kind: AccessKind,
        buffer: Option<BufferId>,
        address: Term,
        offset: u32,
    },
    /// Answers with the selector of a switch, or at most with the number of its default.
    Choose(Term, u32),
    IsNonZero(Term),
    /// Answers with the value itself, so there is a stencil for each.
    Exactly(Term),
    /// Answers whether it points into the buffer or just past it; or with none, into constant memory.
    IsInBounds(Option<BufferId>, Term),
    /// The intrinsic `const.memory`.
    Promise {
        start: Term,
        len: Term,
    },
    /// Answers with one of the constants below.
    Global(u32),
    /// The outermost context takes this value, which as a rule stands for one bytecode.
    Reach(Term),
}

codec_for_enum!(Term { 0 Literal(bits), 1 Computed(index) });
codec_for_enum!(Step {
    0 Apply(op, a, b), 1 Select(a, b, condition), 2 Load { kind, buffer, address, offset }, 3 Choose(selector, default),
    4 IsNonZero(term), 5 Exactly(term), 6 IsInBounds(buffer, address), 7 Promise { start, len }, 8 Global(index),
    9 Reach(context),
});

pub const NO_GLOBAL: u64 = 0;
pub const BUFFER_GLOBAL: u64 = 1;
pub const NUMBER_GLOBAL: u64 = 2;

/// The bits of an argument that is a number or an address.
pub fn static_value(argument: &Argument) -> Option<u64> {
    match *argument {
        Argument::Runtime | Argument::Buffer(_) => None,
        Argument::I32(bits) | Argument::F32(bits) | Argument::Memory(bits, _) => Some(bits.into()),
        Argument::I64(bits) | Argument::F64(bits) => Some(bits),
    }
}

/// Runs static code for one request.
pub struct Machine<'a> {
    request: &'a Request,
    image: Option<&'a Image>,
    log: &'a mut Log,
    /// By [`BufferId`]. An argument of another kind has an empty one.
    buffers: Vec<&'a [u8]>,
    /// The constant memory, by address.
    ranges: BTreeMap<u64, Cow<'a, [u8]>>,
    /// Since the stencil began: the start of each new range, and the range that it replaced.
    undo: Vec<(u64, Option<Cow<'a, [u8]>>)>,
    values: Vec<u64>,
    /// The number of bytes that it has read from the image.
    pub bytes_read: usize,
    /// The values of the outermost context.
    pub reached: FxHashSet<u64>,
}

impl<'a> Machine<'a> {
    pub fn new(request: &'a Request, image: Option<&'a Image>, log: &'a mut Log) -> Self {
        let arguments = request.globals.iter().chain(&request.arguments);
        let buffers =
            arguments.clone().map(|it| if let Argument::Buffer(bytes) = it { &bytes[..] } else { &[] }).collect();
        let ranges = arguments.filter_map(|argument| match argument {
            Argument::Memory(address, bytes) if !bytes.is_empty() => Some((u64::from(*address), bytes.into())),
            _ => None,
        });
        Self {
            request,
            image,
            log,
            buffers,
            ranges: ranges.collect(),
            undo: Vec::new(),
            values: Vec::new(),
            bytes_read: 0,
            reached: FxHashSet::default(),
        }
    }

    /// Begins a stencil.
    pub fn start(&mut self, inputs: &[u64]) {
        self.undo.clear();
        self.values.clear();
        self.values.extend(inputs);
    }

    /// Begins the same stencil again. Its promises are taken back, so that each step gives the answer that it gave.
    pub fn restart(&mut self, inputs: &[u64]) {
        while let Some((start, replaced)) = self.undo.pop() {
            self.bytes_read -= self.ranges.remove(&start).map_or(0, |bytes| bytes.len());
            self.ranges.extend(replaced.map(|bytes| (start, bytes)));
        }
        self.start(inputs);
    }

    #[inline]
    pub fn get(&self, term: Term) -> u64 {
        match term {
            Term::Literal(bits) => bits,
            Term::Computed(index) => self.values[index as usize],
        }
    }

    /// Gives the step's answer.
    #[inline]
    pub fn run(&mut self, step: &Step) -> u64 {
        let maybe = |value: Option<u64>| (value.unwrap_or(0), value.is_some().into());
        let (value, answer) = match *step {
            Step::Apply(op, a, b) => maybe(fold::fold(op, self.get(a), self.get(b))),
            Step::Select(a, b, condition) => (self.get(if self.get(condition) != 0 { a } else { b }), 0),
            Step::Load { kind, buffer: Some(buffer), address, offset } => {
                // An address before the buffer's start is right too, if the offset leads back in.
                let offset = u64::try_from(i64::from(self.get(address) as i32) + i64::from(offset));
                maybe(offset.ok().and_then(|offset| fold::load(kind, self.buffer(buffer), offset)))
            }
            Step::Load { kind, buffer: None, address, offset } => {
                let address = self.get(address) + u64::from(offset);
                maybe(self.ranges_before(address).find_map(|(start, bytes)| fold::load(kind, bytes, address - start)))
            }
            Step::Choose(selector, default) => (0, self.get(selector).min(default.into())),
            Step::IsNonZero(term) => (0, (self.get(term) != 0).into()),
            Step::Exactly(term) => (0, self.get(term)),
            Step::IsInBounds(Some(buffer), offset) => {
                (0, (self.get(offset) <= self.buffer(buffer).len() as u64).into())
            }
            Step::IsInBounds(None, address) => {
                let address = self.get(address);
                (0, self.ranges_before(address).any(|(start, bytes)| address - start <= bytes.len() as u64).into())
            }
            Step::Promise { start, len } => {
                self.promise(self.get(start) as u32, self.get(len) as u32);
                (0, 0)
            }
            Step::Global(index) => match self.request.globals.get(index as usize) {
                Some(Argument::Buffer(_)) => (0, BUFFER_GLOBAL),
                global => global.and_then(static_value).map_or((0, NO_GLOBAL), |bits| (bits, NUMBER_GLOBAL)),
            },
            Step::Reach(context) => {
                self.reached.insert(self.get(context));
                (0, 0)
            }
        };
        self.values.push(value);
        answer
    }

    fn buffer(&self, buffer: BufferId) -> &'a [u8] {
        self.buffers[usize::from(buffer)]
    }

    /// Ranges may overlap, but seldom deeply. A load from one that this misses is left for run time.
    fn ranges_before(&self, address: u64) -> impl Iterator<Item = (u64, &[u8])> {
        const MAX_OVERLAP: usize = 4;
        self.ranges.range(..=address).rev().take(MAX_OVERLAP).map(|(&start, bytes)| (start, &bytes[..]))
    }

    fn promise(&mut self, start: u32, len: u32) {
        let end = u64::from(start) + u64::from(len);
        if len == 0 || self.ranges_before(start.into()).any(|(known, bytes)| known + bytes.len() as u64 >= end) {
            return;
        }
        self.log.dependencies.insert(Dependency::Memory(start, len));
        if let Some(bytes) = self.image.and_then(|image| image.read(start, len)) {
            self.bytes_read += bytes.len();
            self.undo.push((start.into(), self.ranges.insert(start.into(), bytes.into())));
        }
    }
}

/// Writes static code, and runs it as it goes.
pub struct Recorder<'m, 'a> {
    machine: &'m mut Machine<'a>,
    /// Each with its answer.
    pub steps: Vec<(Step, u64)>,
    known: FxHashMap<Step, (Term, u64)>,
}

impl<'m, 'a> Recorder<'m, 'a> {
    /// The machine has just been started.
    pub fn new(machine: &'m mut Machine<'a>) -> Self {
        Self { machine, steps: Vec::new(), known: FxHashMap::default() }
    }

    /// The step's value and answer. The generator may go by the answer, and never sees the value's bits.
    pub fn record(&mut self, step: Step) -> (Term, u64) {
        *self.known.entry(step).or_insert_with(|| {
            let (term, answer) = (Term::Computed(self.machine.values.len() as u32), self.machine.run(&step));
            self.steps.push((step, answer));
            (term, answer)
        })
    }

    /// The value of a step that may fail.
    pub fn attempt(&mut self, step: Step) -> Option<Term> {
        let (term, succeeded) = self.record(step);
        (succeeded != 0).then_some(term)
    }

    pub fn apply(&mut self, op: Op, a: Term, b: Term) -> Option<Term> {
        match (a, b) {
            (Term::Literal(a), Term::Literal(b)) => fold::fold(op, a, b).map(Term::Literal),
            _ => self.attempt(Step::Apply(op, a, b)),
        }
    }

    pub fn is_non_zero(&mut self, term: Term) -> bool {
        if let Term::Literal(bits) = term { bits != 0 } else { self.record(Step::IsNonZero(term)).1 != 0 }
    }

    pub fn choose(&mut self, selector: Term, default: u32) -> u64 {
        if let Term::Literal(bits) = selector { bits } else { self.record(Step::Choose(selector, default)).1 }
    }

    pub fn exactly(&mut self, term: Term) -> u64 {
        if let Term::Literal(bits) = term { bits } else { self.record(Step::Exactly(term)).1 }
    }

    /// Whether the term is the result of a comparison.
    pub fn is_test(&self, term: Term) -> bool {
        let first = self.machine.values.len() - self.steps.len();
        let Term::Computed(index) = term else { return false };
        let step = (index as usize).checked_sub(first).map(|number| self.steps[number].0);
        matches!(step, Some(Step::Apply(Op::Int(op, _), ..)) if op.is_test())
    }
}
