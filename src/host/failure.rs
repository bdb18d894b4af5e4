//! Formats the error of a guest that did not return normally.

use std::fmt::Write;
use wasmtime::WasmBacktrace;
use wasmtime_wasi::I32Exit;

const MAX_FRAMES: usize = 8;

pub(super) fn exit_status(error: &wasmtime::Error) -> Option<i32> {
    error.downcast_ref::<I32Exit>().map(|exit| exit.0)
}

/// The cause, and a line for each of the innermost functions that have a name.
pub(super) fn describe(error: &wasmtime::Error) -> String {
    let cause = error.root_cause().to_string();
    let mut text = cause.strip_prefix("wasm trap: ").unwrap_or(&cause).to_owned();
    let frames = error.downcast_ref::<WasmBacktrace>().map_or(&[][..], WasmBacktrace::frames);
    for name in frames.iter().filter_map(|frame| frame.func_name()).take(MAX_FRAMES) {
        _ = write!(text, "\n    in {}", name.escape_debug());
    }
    text
}
