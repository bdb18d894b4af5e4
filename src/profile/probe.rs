//! The probe of an instrumented module: `probe(function, site, value)`.
//!
//! It does nothing until a [`Recorder`](super::Recorder) gives it a body and a memory of its own. So an instrumented
//! module needs no import and no feature, and passes through whatever tool packages it.

use crate::wasm::{Body, Code, Helper, Signature};

pub const PROBE_EXPORT: &str = "rufus.probe";
/// Set in the number of a site whose value is the address of bytecode.
pub const WANTS_SAMPLE: u32 = 1 << 31;
/// Set in the number of a call's site.
pub const IS_CALL: u32 = 1 << 30;

pub fn idle_probe() -> Body {
    let mut code = Code { bytes: vec![0], ..Code::default() };
    code.sink().end();
    Body { signature: Signature::New(Helper::Record.signature()), code }
}
