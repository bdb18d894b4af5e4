//! What the tests that run rufus's output under wasmtime share.

use anyhow::{Context, Result};
use std::io::Write;
use wasmparser::{ExternalKind, Parser, Payload, TypeRef, Validator, WasmFeatures};
use wasmtime::{Config, OptLevel, RegallocAlgorithm, Val};

/// All of Wasm 3.0, compiled quickly.
pub fn config() -> Config {
    let mut config = Config::new();
    config.cranelift_opt_level(OptLevel::None).cranelift_regalloc_algorithm(RegallocAlgorithm::SinglePass);
    config.wasm_gc(true).wasm_function_references(true).wasm_exceptions(true).wasm_memory64(true);
    config.wasm_threads(true).shared_memory(true).parallel_compilation(false);
    // Unoptimized frames are large, and more so where a profile has inlined a recursion into itself.
    config.max_wasm_stack(3 << 19);
    config
}

/// Prints a line that the test harness does not hold back.
pub fn show(line: &str) {
    std::io::stdout().write_all(format!("{line}\n").as_bytes()).unwrap();
}

/// Changes a number. A function that was specialized on it must not notice.
pub fn spoil(value: &mut Val) {
    match value {
        Val::I32(bits) => *bits ^= 0x55,
        Val::I64(bits) => *bits ^= 0x55,
        Val::F32(bits) => *bits ^= 0x55 << 24,
        Val::F64(bits) => *bits ^= 0x55 << 56,
        _ => {}
    }
}

/// The name and index of each exported function that the module defines itself.
pub fn defined_exports(wasm: &[u8]) -> Vec<(String, u32)> {
    let (mut imported, mut functions) = (0, Vec::new());
    for payload in Parser::new(0).parse_all(wasm) {
        match payload.unwrap() {
            Payload::ImportSection(imports) => {
                let imports = imports.into_imports().map(Result::unwrap);
                imported += imports.filter(|import| matches!(import.ty, TypeRef::Func(_))).count() as u32;
            }
            Payload::ExportSection(exports) => {
                let exports = exports.into_iter().map(Result::unwrap);
                let defined = exports.filter(|export| export.kind == ExternalKind::Func && export.index >= imported);
                functions.extend(defined.map(|export| (export.name.to_owned(), export.index)));
            }
            _ => {}
        }
    }
    functions
}

/// Takes away every feature that the input can do without, and validates the output with the rest.
pub fn needs_no_new_feature(input: &[u8], output: &[u8]) -> Result<()> {
    let validate = |wasm, features| Validator::new_with_features(features).validate_all(wasm).map(drop);
    let mut features = WasmFeatures::WASM3;
    for feature in (features - WasmFeatures::FLOATS).iter().collect::<Vec<_>>().into_iter().rev() {
        if validate(input, features - feature).is_ok() {
            features -= feature;
        }
    }
    // GC builds on typed function references, and they have a tail call. The validator does not insist on either.
    if features.intersects(WasmFeatures::GC | WasmFeatures::FUNCTION_REFERENCES) {
        features |= WasmFeatures::FUNCTION_REFERENCES | WasmFeatures::TAIL_CALL;
    }
    validate(output, features).context("the output needs a feature that the input did not")
}
