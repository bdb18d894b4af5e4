//! Builds the SOM interpreter, which is Rust.

#[cfg(unix)]
pub mod bench;

use std::fs;

use anyhow::{Context, Result};

use crate::shell::{self, target};
use crate::toolchain::{self, RUST_TARGET};

pub fn build() -> Result<()> {
    if !toolchain::has_rust_target() {
        eprintln!("    Skipping som.wasm, which needs a Rust target: rustup target add {RUST_TARGET}");
        return Ok(());
    }
    // A folder of its own keeps another compiler away from what the usual one has built.
    let folder = target("som");
    let mut cargo = shell::cargo();
    cargo.env("RUSTC", toolchain::wasm_rustc()).env("CARGO_TARGET_DIR", &folder);
    shell::run(cargo.args(["build", "--profile", "guest", "--package", "som", "--target", RUST_TARGET]))?;
    let (built, output) = (folder.join(RUST_TARGET).join("guest/som.wasm"), target("interpreters/som.wasm"));
    fs::copy(&built, output).map(drop).with_context(|| format!("cannot copy {}", built.display()))
}
