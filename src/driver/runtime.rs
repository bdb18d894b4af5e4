//! Compiles the hot functions that no request covers again, by their profile.

use super::options::Options;
use crate::cache::Keys;
use crate::compile::Compiler;
use crate::config::Mechanism;
use crate::diagnostics::Fallback;
use crate::report::Report;
use crate::wasm::{Body, Module};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// They may take one part in this many of a size budget.
const BUDGET_SHARE: usize = 4;

/// New code for functions of the input.
#[derive(Default)]
pub struct Runtime {
    pub bodies: FxHashMap<u32, Body>,
}

impl Runtime {
    /// A build for only some requests leaves the runtime as it is.
    pub fn optimize(compiler: &Compiler, cache: Option<&Keys>, options: &Options, report: &mut Report) -> Self {
        let is_wanted = compiler.config.uses(Mechanism::HotRuntime) && options.only.is_empty();
        let Some(plan) = compiler.plan.filter(|_| is_wanted) else { return Self::default() };
        let optimize = |function| {
            let optimize = || compiler.optimize_runtime(plan, function);
            (function, cache.map_or_else(optimize, |cache| cache.runtime(function, optimize)))
        };
        let mut runtime = Self::default();
        for (function, result) in plan.hot_runtime().into_par_iter().map(optimize).collect::<Vec<_>>() {
            match result {
                Ok(body) => _ = runtime.bodies.insert(function, body),
                Err(fallback) => warn(compiler.module, function, &fallback, report),
            }
        }
        let fits = options.size_budget.is_none_or(|budget| runtime.growth(compiler.module) <= budget / BUDGET_SHARE);
        if fits { runtime } else { Self::default() }
    }

    /// The bytes that this adds to the module.
    pub fn growth(&self, module: &Module) -> usize {
        let old: usize = self.bodies.keys().map(|&function| module.code(function).map_or(0, <[u8]>::len)).sum();
        self.bodies.values().map(|body| body.code.size()).sum::<usize>().saturating_sub(old)
    }

    /// Takes out the functions that did not validate, and says whether there was one.
    pub fn drop_invalid(&mut self, module: &Module, invalid: &[(u32, String)], report: &mut Report) -> bool {
        let own = invalid.iter().filter(|(function, _)| self.bodies.remove(function).is_some());
        own.map(|(function, reason)| warn(module, *function, &Fallback::internal(reason), report)).count() > 0
    }
}

fn warn(module: &Module, function: u32, fallback: &Fallback, report: &mut Report) {
    let mut warning = fallback.cause();
    warning.reason = format!("left a hot function of the runtime as it was: {}", warning.reason);
    warning.place = format!("{} {}", module.function_name(function), warning.place).trim_end().to_owned();
    report.module_warnings.push(warning);
}
