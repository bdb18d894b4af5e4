//! Writes out the module that `build.rs` made. A real program would hand it to an engine.
//!
//!     cargo run --release --package build-script > formula.wasm
//!     rufus run --invoke formula formula.wasm 0 4

use std::io::{self, Write};

static FORMULA: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/formula.wasm"));

fn main() -> io::Result<()> {
    io::stdout().write_all(FORMULA)
}
