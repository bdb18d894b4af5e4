//! Bytecode that no request named. A guest may make it at run time, as SpiderMonkey does for the inline caches that it
//! did not ship with, and then specialized code calls an interpreter on it. A profile tells which bytes are usual at
//! such a call. The interpreter is specialized to those, behind a guard that stands in for the guest's promise.

use super::evaluator::Evaluator;
use super::generic::Generic;
use super::guard::guarded;
use super::{Log, Program};
use crate::config::{Limit, Limits, Meter};
use crate::diagnostics::{Attempt, Fallback};
use crate::intrinsics::{Argument, Intrinsic, Intrinsics, Request};
use crate::ir::ValType::I32;
use crate::ir::Width::W32;
use crate::ir::{Access, Aliases, Block, Effect, Function, IntOp, Op, Origin, Value, lift};
use crate::opt;
use std::sync::LazyLock;

/// The intrinsics that come with no promise.
const HARMLESS: Intrinsics = Intrinsics::CONTEXTS.union(Intrinsics::of(&[
    Intrinsic::ContextBucket,
    Intrinsic::AssertConst32,
    Intrinsic::AssertSpecialized,
    Intrinsic::AbortSpecialization,
    Intrinsic::AbortIfFatal,
    Intrinsic::TraceLine,
    Intrinsic::Print,
    Intrinsic::Cold,
]));

/// Only short bytecode is recorded, and what is not done in so many steps would be too large to inline.
static LIMITS: LazyLock<Limits> = LazyLock::new(|| {
    let mut limits = Limits::default();
    limits[Limit::Steps] = 200_000;
    limits
});

/// A function in the table whose first context is an address that it finds from its arguments.
pub struct Interpreter {
    pub function: u32,
    pub slot: u32,
    /// The way from a parameter to the bytecode.
    param: usize,
    hops: Vec<Hop>,
    /// It takes that address as one more parameter.
    generic: Generic,
}

#[derive(Clone, Copy)]
enum Hop {
    Add(u64),
    Load(Access),
}

impl Interpreter {
    fn new(program: &Program, function: u32, slot: u32) -> Option<Self> {
        let Program { module, options, .. } = *program;
        let mut lifted = lift(module, function, &mut Meter::new(&options.limits)).ok()?;
        opt::clean_up(&mut lifted, false, options).ok()?;
        // Behind a guard, a tail call would keep a frame.
        if lifted.insts().any(|inst| matches!(lifted[inst].op, Op::Call(call) if call.tail)) {
            return None;
        }
        // The caller can just as well make the loads that come before all but the lowering of the stack pointer.
        let entry = &lifted[Block::ENTRY].insts;
        let is_quiet = |&inst: &Value| lifted.effect(inst) <= Effect::Reads || lifted[inst].op == Op::GlobalSet(0);
        let early = entry.split(|inst| !is_quiet(inst)).next()?;
        let &push = entry.iter().find(|&&inst| lifted[inst].op == Op::Intrinsic(Intrinsic::PushContext))?;
        let (mut value, mut hops) = (lifted.args(push)[0], Vec::new());
        let (base, offset) = lifted.as_sum(value);
        while lifted[value].op != Op::Param {
            hops.push(match lifted[value].op {
                Op::Int(IntOp::Add, W32) => Hop::Add(lifted.as_constant(lifted.args(value)[1])?),
                Op::Load(access) if !access.kind.is_narrow() && early.contains(&value) => Hop::Load(access),
                _ => return None,
            });
            value = lifted.args(value)[0];
        }
        hops.reverse();
        let param = lifted[Block::ENTRY].params.iter().position(|&param| param == value)?;

        let (bytecode, back) = (lifted.new_param(I32), lifted.constant(I32, offset.wrapping_neg() & W32.mask()));
        let sum = lifted.new_inst(Op::Int(IntOp::Add, W32), &[bytecode, back], &[I32], Origin::default());
        let mut aliases = Aliases::new(&lifted);
        aliases.set(base, sum);
        aliases.apply(&mut lifted);
        lifted[Block::ENTRY].params.push(bytecode);
        lifted[Block::ENTRY].insts.insert(0, sum);
        Some(Self { function, slot, param, hops, generic: Generic::analyze(module, function, lifted, options).ok()? })
    }

    /// Appends the code that finds the bytecode of a call with these arguments.
    pub fn bytecode(&self, function: &mut Function, block: Block, args: &[Value], origin: Origin) -> Value {
        self.hops.iter().fold(args[self.param], |value, &hop| match hop {
            Hop::Add(offset) => {
                let offset = function.constant(I32, offset);
                function.append(block, Op::Int(IntOp::Add, W32), &[value, offset], &[I32], origin)
            }
            Hop::Load(access) => function.append(block, Op::Load(access), &[value], &[I32], origin),
        })
    }
}

impl<'a> Program<'a> {
    /// The interpreters that specialized code may call on any bytecode.
    pub fn interpreters(&self) -> &[Interpreter] {
        /// Each costs every indirect call of its type a test, while a profile is recorded.
        const MOST: usize = 8;
        let module = self.module;
        let is_plain = module.memory(0).is_some_and(|m| !m.shared && !m.memory64 && m.page_size_log2.is_none());
        let fits = |&(slot, function): &(u32, u32)| {
            let uses = module.intrinsics_in(function);
            uses.contains(Intrinsic::PushContext)
                && uses.union(HARMLESS) == HARMLESS
                && module.fixed_table_entry(0, slot.into()).is_some()
        };
        self.interpreters.get_or_init(|| {
            let entries = module.table_entries().filter(|entry| is_plain && !self.options.strict && fits(entry));
            entries.take(MOST).filter_map(|(slot, function)| Interpreter::new(self, function, slot)).collect()
        })
    }

    /// A function that does what the interpreter does, and does it quickly if the bytecode starts with these bytes.
    pub fn speculate(&'a self, interpreter: &'a Interpreter, bytes: &[u8]) -> Attempt<Function> {
        let (module, options, generic) = (self.module, self.options, &interpreter.generic);
        let params = module.function_type(interpreter.function).params();
        let arguments = params.iter().map(|_| Argument::Runtime).chain([Argument::Buffer(bytes.to_vec())]);
        let request = Request::new(interpreter.function, arguments.collect());

        let (meter, log) = (&mut Meter::new(&LIMITS), &mut Log::default());
        let mut evaluator = Evaluator::new(self, generic, &[params, &[I32]].concat(), meter.clone());
        evaluator.marks_reads = true;
        let values = evaluator.bind(&request);
        let mut function = evaluator.run(Block::ENTRY, Some(values), meter, log)?;
        if let Some(warning) = log.warnings.pop() {
            return Err(Fallback::because(warning.reason));
        }
        opt::clean_up(&mut function, false, options)?;
        opt::apply_cold_marks(&mut function);
        opt::mark_calls_rare(&mut function);
        opt::optimize(&mut function, module, false, options, meter)?;
        let function = guarded(function, interpreter, bytes)?;
        opt::checked(&function, "guarding", options).map(|()| function)
    }
}
