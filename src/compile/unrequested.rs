//! The interpreters that specialized code may call on bytecode that no request named. See `opt/unrequested.rs`.

use super::pipeline;
use crate::config::Config;
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::opt::Interpreter;
use crate::specialize::{Compilation, Generic};
use crate::wasm::Module;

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
    Intrinsic::Tag,
]));

/// The most interpreters. Each costs every indirect call of its type a test, while a profile is recorded.
const MAX_INTERPRETERS: usize = 8;

#[derive(Default)]
pub struct Interpreters {
    pub all: Vec<Interpreter>,
    /// For each, its code with the bytecode's address as the last parameter.
    generics: Vec<Generic>,
}

impl Interpreters {
    pub fn find(module: &Module, config: &Config) -> Self {
        let is_plain = module.memory(0).is_some_and(|m| !m.shared && !m.memory64 && m.page_size_log2.is_none());
        let fits = |&(slot, function): &(u32, u32)| {
            let uses = module.intrinsics_in(function);
            uses.contains(Intrinsic::PushContext)
                && uses.union(HARMLESS) == HARMLESS
                && module.fixed_table_entry(0, slot.into()).is_some()
        };
        // The guards are worked out on code that has lost its unused loads and its frame on the shadow stack.
        let may_speculate = is_plain && !config.preserves.load_traps && !config.preserves.shadow_stack;
        let entries = module.table_entries().filter(|entry| may_speculate && fits(entry));
        let analyze =
            |(slot, function)| pipeline::interpreter(function, slot, &mut Compilation::new(module, config)).ok()?;
        let (all, generics) = entries.take(MAX_INTERPRETERS).filter_map(analyze).unzip();
        Self { all, generics }
    }

    pub fn get(&self, function: u32) -> Option<(&Interpreter, &Generic)> {
        self.all.iter().zip(&self.generics).find(|(interpreter, _)| interpreter.function == function)
    }
}
