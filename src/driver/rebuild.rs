//! The self-test: every function of a module goes through lift, optimize and emit.

use super::options::Options;
use crate::compile::Compiler;
use crate::config::Config;
use crate::diagnostics::Fallback;
use crate::report::Report;
use crate::wasm::{Edits, Module, link};
use anyhow::Result;
use rayon::prelude::*;

/// `wasm` has no intrinsics left.
pub fn all(wasm: &[u8], options: &Options, report: &mut Report) -> Result<Vec<u8>> {
    let module = Module::read(wasm)?;
    let config = Config { preserves: crate::config::Preserved::ALL, ..options.config() };
    let compiler = Compiler::new(&module, None, &config);
    let results: Vec<_> = module.defined_functions().into_par_iter().map(|f| (f, compiler.rebuild(f))).collect();
    let mut warn = |function: u32, mut fallback: Box<Fallback>| {
        let place = format!("{} {}", module.function_name(function), fallback.warning.place);
        fallback.warning.place = place.trim_end().to_owned();
        report.module_warnings.push(fallback.warning);
    };
    let mut edits = Edits::default();
    for (function, result) in results {
        match result {
            Ok(body) => _ = edits.replaced.insert(function, body),
            Err(fallback) => warn(function, fallback),
        }
    }
    let mut linked = link(&module, &edits)?;
    if !linked.invalid.is_empty() {
        for (function, reason) in linked.invalid {
            edits.replaced.remove(&function);
            warn(function, Fallback::internal(reason));
        }
        linked = link(&module, &edits)?;
    }
    report.rebuilt += edits.replaced.len();
    report.note_dropped(&linked.dropped_sections);
    linked.into_valid()
}
