//! The specializer: a partial evaluator from a generic function and a request to a residual function.
//!
//! It runs once on the generic code, where it unrolls the interpreter by its contexts. It may then run again on its
//! own result, whose loops and liveness are known by then, to keep the frame in locals and make block versions.

mod audit;
mod bulk;
mod census;
mod context;
pub mod diagnose;
mod edge;
mod evaluator;
mod feedback;
mod fixpoint;
mod frame;
mod generic;
mod guard;
mod hints;
mod inline;
mod intrinsic;
mod leave;
mod memory;
mod merge;
mod nowhere;
mod order;
mod prepare;
mod split;
mod state;
mod steering;
mod unrequested;
mod versions;
mod virtual_state;

pub use census::{Census, Event, Owner};
pub use leave::Continuation;
pub use unrequested::Interpreter;

use super::opt;
use crate::config::{Mechanism, Meter, Promise};
use crate::diagnostics::{Attempt, Warning};
use crate::driver::options::Options;
use crate::intrinsics::{Argument, Intrinsic, Intrinsics, Request};
use crate::ir::{AbstractValue, Block, Builder, Function, Op, Table, ValType, Value};
use crate::profile::{FunctionProfile, Site, insert_probes};
use crate::wasm::{Image, Module};
use context::{Context, Contexts};
use cranelift_entity::packed_option::ReservedValue;
use evaluator::{Evaluator, Path};
use generic::Generic;
use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::OnceLock;

/// What all requests on one module share.
pub struct Program<'a> {
    pub module: &'a Module<'a>,
    pub image: Option<&'a Image>,
    pub options: &'a Options,
    generics: Vec<OnceLock<Attempt<Box<Generic>>>>,
    interpreters: OnceLock<Vec<Interpreter>>,
}

/// A part of the module that a result depends on, beyond its generic function and the declarations.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Dependency {
    Function(u32),
    TableEntry(u32, u64),
    /// An address and a length.
    Memory(u32, u32),
}

/// What is left of an attempt, whether or not it gave a function.
#[derive(Default)]
pub struct Log {
    pub warnings: Vec<Warning>,
    pub notes: Vec<String>,
    pub dependencies: BTreeSet<Dependency>,
    /// Whether it followed calls or chose its own contexts. Without that, it might succeed where it failed.
    pub took_liberties: bool,
    /// Whether it went by a profile, as the copies that are inlined elsewhere do.
    pub guided: bool,
    /// What the function calls as `Callee::Shared`.
    pub continuations: Vec<Continuation>,
    /// With a profile: for each context by number, where in the bytecode it is.
    pub positions: Vec<Option<u32>>,
    /// Which of the request's buffers that is.
    pub bytecode: Option<usize>,
    /// How many values the outermost context took.
    pub bytecodes: usize,
    /// The sites that got probes, by number.
    pub sites: Vec<Site>,
    pub census: Census,
}

/// How to go about one request.
#[derive(Clone, Copy, Default)]
pub struct Mode<'a> {
    /// Keep to what the guest's annotations ask for.
    pub literal: bool,
    /// Add probes, which call the function by this number.
    pub probes: Option<u32>,
    pub guide: Option<FunctionProfile<'a>>,
}

impl Mode<'_> {
    /// Whether a profile is being recorded or used.
    fn has_profile(&self) -> bool {
        self.probes.is_some() || self.guide.is_some()
    }
}

impl<'a> Program<'a> {
    pub fn new(module: &'a Module<'a>, image: Option<&'a Image>, options: &'a Options) -> Self {
        let generics = (0..module.function_count()).map(|_| OnceLock::new()).collect();
        Self { module, image, options, generics, interpreters: OnceLock::new() }
    }

    fn generic(&self, function: u32) -> Attempt<&Generic> {
        let lift = || Generic::lift(self.module, function, self.options).map(Box::new);
        self.generics[function as usize].get_or_init(lift).as_deref().map_err(Clone::clone)
    }

    /// The residual function of a request, cleaned up.
    pub fn specialize(&self, request: &Request, mode: Mode, meter: &mut Meter<'a>, log: &mut Log) -> Attempt<Function> {
        let (generic, options) = (self.generic(request.function)?, self.options);
        let mut evaluator =
            Evaluator::new(self, generic, self.module.function_type(generic.index).params(), meter.clone());
        (evaluator.mode, evaluator.counts) = (mode, options.keep_details);
        log.guided = mode.guide.is_some();
        let values = evaluator.bind(request);
        let has_buffer = !evaluator.out.buffers.is_empty() || !evaluator.constant_memory.is_empty();
        let annotated = self.module.intrinsics_under(request.function).meets(Intrinsics::CONTEXTS);
        evaluator.implicit = !mode.literal && has_buffer && !annotated && options.uses(Mechanism::ImplicitContexts);
        evaluator.follows_calls = !mode.literal && options.uses(Mechanism::Inlining);
        let mut function = evaluator.run(Block::ENTRY, Some(values), meter, log)?;
        opt::clean_up(&mut function, options.strict, options)?;
        nowhere::resolve(&mut function)?;
        opt::apply_cold_marks(&mut function);
        opt::route_side_entries(&mut function, meter)?;
        opt::checked(&function, "routing side entries", options)?;
        if let Some(number) = mode.probes {
            let interpreters = if options.instrument { self.interpreters() } else { &[] };
            log.sites = insert_probes(&mut function, number, &log.positions, self.module, interpreters);
        } else if let Some(guide) = mode.guide {
            guide.apply(&mut function, &log.positions);
            opt::checked(&function, "applying the profile", options)?;
        }

        let declares_frame =
            |inst: Value| matches!(function[inst].op, Op::Intrinsic(Intrinsic::Frame | Intrinsic::FrameSync));
        if function.insts().any(declares_frame)
            || (options.uses(Mechanism::Versions) && hints::has_loop_on_tags(&function))
        {
            function = self.refine(request.function, function, options.strict, meter)?;
        }
        Ok(function)
    }

    /// The second pass, on a function with no intrinsics but those of the frame.
    pub fn refine(&self, index: u32, function: Function, strict: bool, meter: &mut Meter<'a>) -> Attempt<Function> {
        let generic = Generic::residual(index, function, self.options, meter)?;
        let evaluator = Evaluator::new(self, &generic, self.module.function_type(index).params(), meter.clone());
        let mut function = evaluator.run(Block::ENTRY, None, meter, &mut Log::default())?;
        opt::clean_up(&mut function, strict, self.options)?;
        Ok(function)
    }
}

thread_local! {
    /// An `env` is as large as the interpreter, and a small request touches little of it. It needs no clearing.
    static SPARE_ENV: Cell<Table<Value, AbstractValue>> = Cell::default();
}

impl<'a> Evaluator<'a> {
    fn new(program: &'a Program<'a>, generic: &'a Generic, params: &[ValType], meter: Meter<'a>) -> Self {
        let options = program.options;
        let mut out = Builder::new(Function::new(params, &generic.function.results));
        (out.learns, out.reuses) = (options.uses(Mechanism::Facts), options.uses(Mechanism::Forwarding));
        Self {
            program,
            meter,
            out,
            contexts: Contexts::new(),
            activations: Default::default(),
            fixpoint: Default::default(),
            dependencies: BTreeSet::new(),
            mode: Mode::default(),
            request_buffers: Vec::new(),
            globals: Vec::new(),
            constant_memory: Default::default(),
            promised_ranges: Default::default(),
            register_numbers: Default::default(),
            uses_frames: options.uses(Mechanism::Frames) && options.trusts(Promise::Frame) && !options.strict,
            forwards: options.uses(Mechanism::Forwarding)
                && program.module.memory(0).is_some_and(|memory| !memory.shared),
            follows_calls: false,
            implicit: false,
            stays_generic: false,
            marks_reads: false,
            has_guessed: false,
            continuations: Vec::new(),
            new_contexts: Vec::new(),
            counts: false,
            events: Vec::new(),
            node: ReservedValue::reserved_value(),
            activation: ReservedValue::reserved_value(),
            generic,
            callers: Vec::new(),
            env: SPARE_ENV.take(),
            path: Path::new(Block::ENTRY, Context::ROOT, Default::default(), false),
            forks: Vec::new(),
        }
    }

    /// Takes in the request's promises. Gives the values of the parameters.
    fn bind(&mut self, request: &'a Request) -> Vec<AbstractValue> {
        self.globals = request.globals.iter().map(|global| self.argument(global, None)).collect();
        let params = self.out.function[Block::ENTRY].params.clone();
        let bind = |(number, param): (usize, _)| {
            let known = request.arguments.get(number).and_then(|argument| self.argument(argument, Some(param)));
            known.unwrap_or_else(|| self.out.abs(param))
        };
        params.into_iter().enumerate().map(bind).collect()
    }

    /// The value of a parameter, or with no `param` of a specialization global.
    fn argument(&mut self, argument: &'a Argument, param: Option<Value>) -> Option<AbstractValue> {
        let ty = param.map_or(ValType::I64, |param| self.out.function[param].ty);
        let trusted = self.program.options.trusts(Promise::Buffers);
        Some(match *argument {
            Argument::Runtime => return None,
            Argument::I32(bits) | Argument::F32(bits) => AbstractValue::constant(ty, bits.into()),
            Argument::I64(bits) | Argument::F64(bits) => AbstractValue::constant(ty, bits),
            Argument::Buffer(ref bytes) => {
                let address = trusted.then(|| self.out.add_buffer(bytes, param))?;
                let pointer = AbstractValue { base: address[if ty == ValType::I64 { 2 } else { 0 }], ty, offset: 0 };
                self.request_buffers.push((pointer, bytes.len()));
                pointer
            }
            Argument::Memory(address, ref bytes) => {
                if trusted {
                    self.add_constant_memory(address.into(), bytes.clone());
                    self.request_buffers.push((AbstractValue::i32(address), bytes.len()));
                }
                AbstractValue::constant(ty, address.into())
            }
        })
    }

    /// Evaluates from `start` on. With no `values`, nothing is known of the parameters.
    fn run(
        mut self,
        start: Block,
        values: Option<Vec<AbstractValue>>,
        meter: &mut Meter<'_>,
        log: &mut Log,
    ) -> Attempt<Function> {
        let params = self.out.function[Block::ENTRY].params.iter();
        let values = values.unwrap_or_else(|| params.map(|&param| self.out.abs(param)).collect());
        let pointers = values.iter().enumerate().filter(|&(_, &value)| self.is_static_pointer(value));
        let buffer_params = pointers.fold(0, |bits, (number, _)| bits | 1u64.unbounded_shl(number as u32));
        self.activation = self.activations.root(self.generic, buffer_params);
        self.arrive(self.activation, start, values);
        let remarks = self.run_to_fixpoint().and_then(|()| self.connect_edges());

        let outcome = self.diagnose(remarks, log);
        meter.add((self.meter.steps() - meter.steps()) as usize);
        log.dependencies.append(&mut self.dependencies);
        if self.mode.has_profile() {
            (log.positions, log.bytecode) = self.positions();
        }
        log.bytecodes = self.contexts.outermost();
        if self.counts {
            log.census.owners = self.owners(&log.census.events);
        }
        SPARE_ENV.set(self.env);
        log.continuations = self.continuations;
        log.took_liberties = self.implicit || self.activations.followed_any();
        outcome.map(|()| self.out.function)
    }
}
