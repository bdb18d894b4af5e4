//! The partial evaluator: from a generic function and a request to a residual function.
//!
//! It is an online, polyvariant specializer, after Fallin and Bernstein, "Partial Evaluation, Whole-Program
//! Compilation" (PLDI 2025). It makes a copy of the interpreter's loop for each *context*, which as a rule is a pc, and
//! in each copy folds what the bytecode decides.
//!
//! | Module | Job |
//! |---|---|
//! | [`eval`] | The solver, and the evaluation of paths. It knows nothing of requests, and `opt` uses it too. |
//! | `partial` | The partial evaluator proper: contexts, intrinsics and inlining. Its state is in the next five. |
//! | `context`, `call_stack` | The interned stacks of contexts and of inlined calls. |
//! | `constant_memory`, `virtual_state` | What the guest has promised, and what it keeps out of memory. |
//! | `observer` | The remarks that `diagnose` turns into warnings, and the `census` for the report. |
//! | `generic`, `binding_time`, `frame_taint` | What is known of a generic function in advance. |
//! | `mod_ref` | What a call that is not inlined may read and write. |
//! | `continuation` | The generic code that a side exit leads to. |

mod binding_time;
mod call_stack;
pub mod census;
mod constant_memory;
mod context;
mod continuation;
mod diagnose;
pub mod eval;
mod frame_taint;
mod generic;
mod mod_ref;
mod observer;
mod partial;
mod virtual_state;

pub use binding_time::{ContextSource, KeepApart, is_helper};
pub use constant_memory::FoldedLoad;
pub use continuation::continuation;
pub use frame_taint::{FrameReach, FrameTaint};
pub use generic::{Generic, Generics};
pub use mod_ref::ModRef;
pub use partial::{InlineCandidate, InlinePolicy, specialize};

use crate::config::{Config, Meter};
use crate::diagnostics::Warning;
use crate::ir::Function;
use crate::profile::FunctionProfile;
use crate::wasm::{Image, Module};
use census::Census;
use std::collections::BTreeSet;

/// What the work on one function carries from pass to pass.
pub struct Compilation<'a> {
    pub module: &'a Module<'a>,
    pub config: &'a Config,
    pub meter: Meter,
    pub log: Log,
}

impl<'a> Compilation<'a> {
    pub fn new(module: &'a Module<'a>, config: &'a Config) -> Self {
        Self { module, config, meter: Meter::new(&config.limits), log: Log::default() }
    }
}

/// What is left of a compilation, whether or not it gave a function.
#[derive(Default)]
pub struct Log {
    pub warnings: Vec<Warning>,
    pub notes: Vec<String>,
    pub dependencies: BTreeSet<Dependency>,
    /// Whether it inlined calls or inferred contexts. Without that, it might succeed where it failed.
    pub used_heuristics: bool,
}

/// A part of the module that a result depends on, beyond its generic function and the declarations.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Dependency {
    Function(u32),
    /// What [`ModRef`] finds of a function, which all that it calls may decide.
    Effects(u32),
    TableEntry(u32, u64),
    /// The request whose result goes to the slot at this address, and the table index that it gets.
    Callee(u32),
    /// Whether that is the very request which is being compiled.
    Recursion(u32),
    /// An address and a length.
    Memory(u32, u32),
}

/// How to specialize one request. It does not change while the evaluator runs.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub generics: &'a dyn Generics,
    /// What `const.memory` reads.
    pub image: Option<&'a Image>,
    pub contexts: ContextSource,
    pub inlining: Option<&'a dyn InlinePolicy>,
    pub folded_loads: FoldedLoad,
    pub profiling: Profiling<'a>,
    /// Whether to record what becomes of each instruction.
    pub takes_census: bool,
}

#[derive(Clone, Copy)]
pub enum Profiling<'a> {
    Off,
    /// The code will get probes.
    Recording,
    Guided(FunctionProfile<'a>),
}

impl Profiling<'_> {
    /// If so, the residual code's origins must name sites as a profile does.
    pub fn is_on(&self) -> bool {
        !matches!(self, Self::Off)
    }
}

/// A residual function, and what only the evaluator can tell of it.
pub struct Residual {
    /// Not yet in reverse postorder.
    pub function: Function,
    pub bytecode: BytecodeMap,
    pub census: Census,
}

/// How the residual code relates to the guest's bytecode.
#[derive(Default)]
pub struct BytecodeMap {
    /// For each context by number, where in the bytecode it is.
    pub positions: Vec<Option<u32>>,
    /// Which of the request's buffers that is.
    pub buffer: Option<usize>,
    /// How many values the outermost context took.
    pub reached: usize,
}
