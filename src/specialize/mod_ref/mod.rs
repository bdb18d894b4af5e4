//! Interprocedural mod/ref analysis: what a call to a function of the input may read and write.
//!
//! It is flow- and context-insensitive. `body.rs` summarizes a function's own instructions, and a call has the union of
//! those summaries over all that its callee reaches in the call graph. That is the least fixpoint of the usual
//! bottom-up equations, so a cycle needs no iteration, and the order of the queries does not matter.
//!
//! It runs on demand, and stops at the first function that may write anywhere. As a rule that is the callee itself.

mod addresses;
mod body;

use crate::config::Config;
use crate::diagnostics::Attempt;
use crate::ir::{Effects, Function};
use crate::wasm::Module;
use body::Summary;
use rustc_hash::FxHashSet;
use std::sync::OnceLock;

/// The most bytes of code that a callee may reach. It bounds the work of a query. The cost of a call to more code than
/// this dwarfs the loads that its effects could save.
const MAX_REACHED_SIZE: usize = 8 << 10;

/// The summaries of one module, for any number of threads.
pub struct ModRef<'a> {
    module: &'a Module<'a>,
    config: &'a Config,
    /// For each function: of its own instructions, and of a call to it.
    own: Vec<OnceLock<Option<Summary>>>,
    transitive: Vec<OnceLock<Effects>>,
}

impl<'a> ModRef<'a> {
    pub fn new(module: &'a Module<'a>, config: &'a Config) -> Self {
        let count = module.function_count() as usize;
        Self { module, config, own: vec![OnceLock::new(); count], transitive: vec![OnceLock::new(); count] }
    }

    /// Of a call that has no handlers. `body` gives a function's IR with its fields classified, and is asked at most
    /// once about each.
    pub fn effects(&self, callee: u32, body: impl Fn(u32) -> Attempt<Function>) -> Effects {
        let union = || self.union_from(callee, body).unwrap_or(Effects::ALL);
        self.transitive.get(callee as usize).map_or(Effects::ALL, |known| *known.get_or_init(union))
    }

    /// `None` if the function reaches an import, too much code, or code that may do anything.
    fn union_from(&self, root: u32, body: impl Fn(u32) -> Attempt<Function>) -> Option<Effects> {
        let (mut work, mut seen) = (vec![root], FxHashSet::from_iter([root]));
        let (mut effects, mut room) = (Effects::NONE, MAX_REACHED_SIZE);
        while let Some(function) = work.pop() {
            room = room.checked_sub(self.module.code(function)?.len())?;
            let summarize = || body::summarize(&body(function).ok()?, self.module, self.config);
            let own = self.own[function as usize].get_or_init(summarize).as_ref()?;
            effects = effects.union(own.effects);
            work.extend(own.callees.iter().filter(|&&callee| seen.insert(callee)));
        }
        Some(effects)
    }
}
