//! Builds QuickJS from the `rquickjs-sys` crate: as it is, and with our patch and compiler.

#[cfg(unix)]
pub mod bench;

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::build::WARNINGS;
use crate::common;
use crate::shell::{self, target};
use crate::third_party::ThirdParty;
use crate::toolchain::{self, Toolchain};

pub const QUICKJS: ThirdParty = ThirdParty { name: "quickjs", package: "rquickjs-sys", folder: "quickjs" };

/// For every build. The shadow stack bounds `QUICKJS_STACK_KIB`.
const FLAGS: &str = "-std=gnu2x -D_GNU_SOURCE -D_WASI_EMULATED_SIGNAL -lwasi-emulated-signal \
    -Wl,-z,stack-size=4194304 -fno-sanitize=all";

const OPTIMIZED: &[&str] = &["-O3", "-DNDEBUG"];

/// With QuickJS's assertions. It frees everything at the end, and aborts if something is left.
const CHECKED: &[&str] = &["-O2", "-UNDEBUG"];

pub fn licence() -> Result<String> {
    shell::read(&QUICKJS.published()?.join("LICENSE"))
}

/// Compiles the front end and `files` into `target/interpreters/OUTPUT`. They include what they need of `engine`.
fn compile(toolchain: &Toolchain, engine: &Path, files: &[PathBuf], extra: &[&str], output: &str) -> Result<()> {
    let sources = [files, &shell::files(&QUICKJS.ours("front"), "c")?].concat();
    let paths = [format!("-isystem{}", engine.display()), format!("-I{}", QUICKJS.ours("").display())];
    let paths = [paths, common::include_flags()?].concat();
    let flags: Vec<&str> = FLAGS.split_whitespace().chain(paths.iter().map(String::as_str)).collect();
    let output = target("interpreters").join(output);
    toolchain.compile(&sources, &[&flags, WARNINGS, extra].concat(), &output)?;
    toolchain::strip_dwarf(&output)
}

fn compiler() -> Result<Vec<PathBuf>> {
    let ours = ["engine.c", "regexp.c", "main.c", "preinit.c", "component.c"].map(|file| QUICKJS.ours(file));
    Ok([&ours[..], &common::sources()?].concat())
}

pub fn build(toolchain: &Toolchain) -> Result<()> {
    let published = QUICKJS.published()?;
    QUICKJS.apply_patch(&published)?;
    compile(toolchain, &published, &[QUICKJS.ours("stock.c")], OPTIMIZED, "quickjs-stock.wasm")?;
    compile(toolchain, &QUICKJS.patched(), &compiler()?, OPTIMIZED, "quickjs.wasm")
}

/// For the tests, after [`build`].
pub fn build_checked(toolchain: &Toolchain) -> Result<()> {
    compile(toolchain, &QUICKJS.patched(), &compiler()?, CHECKED, "quickjs-checked.wasm")
}
