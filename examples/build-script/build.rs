//! Compiles `formula.txt`, by specializing its interpreter to it.

use std::path::Path;
use std::{env, fs};

use anyhow::{Result, ensure};
use rufus::{Argument, Options, Outcome, Request, Specializer};

/// The interpreter's index among the module's functions.
const EVALUATE: u32 = 0;

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=calculator.wat");
    println!("cargo::rerun-if-changed=formula.txt");
    let request = Request::new(EVALUATE, vec![Argument::Buffer(fs::read("formula.txt")?), Argument::Runtime]);
    let output = Specializer::new(Options::default()).export("formula", request).run(&fs::read("calculator.wat")?)?;

    for warning in output.report.warnings() {
        println!("cargo::warning={}", warning.to_string().escape_debug());
    }
    ensure!(output.report.count(Outcome::FellBack) == 0, "the formula was not compiled");
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("formula.wasm"), output.wasm)?)
}
