//! Builds Lua from the `lua-src` crate: as it is, for Wasm and for this machine, and with our patch and runtime.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::build::WARNINGS;
use crate::shell::{self, target};
use crate::third_party::ThirdParty;
use crate::toolchain::{self, Toolchain};

pub const LUA: ThirdParty = ThirdParty { name: "lua", package: "lua-src", folder: "lua-5.4.9" };

/// For both builds for Wasm. Lua's errors are `longjmp`s, which become Wasm exceptions. At LLVM's usual density, a
/// test for an integer or a float would be a jump table.
const FLAGS: &str = "-O3 -DLUA_COMPAT_5_3 -DLUA_USE_JUMPTABLE=0 -Wl,-z,stack-size=1048576 \
    -mexception-handling -mllvm -wasm-enable-sjlj -mllvm -wasm-use-legacy-eh=false \
    -mllvm -jump-table-density=30";

/// Lua's tail calls become Wasm's. A fixed seed for string hashes makes a program compile to the same bytes each time.
/// The collector counts bytes in 64 bits, as it does natively: in 32, a large step or heap overflows its debt.
const ANNOTATED: &[&str] =
    &["-mtail-call", "-Dluai_makeseed(L)=0x5eed", "-DLUAI_MEM=long long", "-DLUAI_UMEM=unsigned long long"];

/// For the native build. It only runs tests, so it need not be fast.
const NATIVE: &[&str] = &["-O0", "-DLUA_COMPAT_5_3", "-DLUA_USE_POSIX", "-lm"];

fn ours(path: &str) -> PathBuf {
    LUA.ours(path)
}

/// Lua's licence, which is the last comment of `lua.h`.
pub fn licence() -> Result<String> {
    let header = shell::read(&LUA.published()?.join("lua.h"))?;
    let start = header.rfind("* Copyright (C)").context("lua.h has no licence")?;
    let lines = header[start..].lines().take_while(|line| !line.starts_with("**"));
    Ok(lines.map(|line| line.trim_start_matches(['*', ' ']).to_owned() + "\n").collect())
}

/// Compiles the C files of `folders`, the front end and `more` into `target/interpreters/OUTPUT`.
fn compile(toolchain: &Toolchain, folders: &[PathBuf], more: &[PathBuf], extra: &[&str], output: &str) -> Result<()> {
    let mut sources = [&[ours("front/front.c"), ours("front/setjmp.c"), ours("front/wasi.c")], more].concat();
    let mut paths = vec![format!("-include{}", ours("front/wasi.h").display())];
    paths.push(format!("-I{}", ours("front").display()));
    for folder in folders {
        sources.extend(shell::files(folder, "c")?);
        paths.push(format!("-I{}", folder.display()));
    }
    let flags: Vec<&str> = FLAGS.split_whitespace().chain(paths.iter().map(String::as_str)).collect();
    let output = target("interpreters").join(output);
    toolchain.compile(&sources, &[&flags, WARNINGS, extra].concat(), &output)?;
    toolchain::strip_dwarf(&output)
}

/// The oracle for what `lua-stock.wasm` gets wrong by having 32-bit sizes.
fn compile_native(published: &Path) -> Result<()> {
    let sources = [vec![ours("front/front.c"), ours("front/stock.c")], shell::files(published, "c")?].concat();
    let paths = [format!("-include{}", ours("front/native.h").display()), format!("-I{}", published.display())];
    let flags = [NATIVE, &paths.each_ref().map(String::as_str)].concat();
    Toolchain::native().compile(&sources, &flags, &target("interpreters/lua-native"))
}

pub fn build(toolchain: &Toolchain) -> Result<()> {
    let published = LUA.published()?;
    LUA.apply_patch(&published)?;
    if cfg!(unix) {
        compile_native(&published)?;
    }
    compile(toolchain, &[published], &[ours("front/stock.c")], &[], "lua-stock.wasm")?;
    compile(toolchain, &[LUA.patched(), ours("")], &[], ANNOTATED, "lua.wasm")
}
