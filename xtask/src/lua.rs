//! Builds Lua from the `lua-src` crate: as it is, for Wasm and for this machine, and with our patch and runtime.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::build::WARNINGS;
use crate::common;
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

/// The files of `lua.wasm` in which programs spend little time. Every output has them, so they are kept small.
const COLD: &str = "lcode ldblib ldump liolib loadlib loslib lparser lundump \
    bundle c_modules component lfs pattern_parser";

fn ours(path: &str) -> PathBuf {
    LUA.ours(path)
}

fn is_cold(source: &Path) -> bool {
    let is_listed = COLD.split_whitespace().any(|name| source.file_stem() == Some(name.as_ref()));
    source.starts_with(common::folder())
        || (is_listed && (source.starts_with(LUA.patched()) || source.starts_with(ours(""))))
}

/// Lua's licence, which is the last comment of `lua.h`.
pub fn licence() -> Result<String> {
    let header = shell::read(&LUA.published()?.join("lua.h"))?;
    let start = header.rfind("* Copyright (C)").context("lua.h has no licence")?;
    let lines = header[start..].lines().take_while(|line| !line.starts_with("**"));
    Ok(lines.map(|line| line.trim_start_matches(['*', ' ']).to_owned() + "\n").collect())
}

/// Compiles the C files of `folders`, the front end and `more`.
fn compile(toolchain: &Toolchain, folders: &[PathBuf], more: &[PathBuf], extra: &[&str], output: &Path) -> Result<()> {
    let mut sources = [&[ours("front/front.c"), ours("front/setjmp.c"), ours("front/wasi.c")], more].concat();
    let mut paths = vec![format!("-include{}", ours("front/wasi.h").display())];
    paths.push(format!("-I{}", ours("front").display()));
    for folder in folders {
        sources.extend(shell::files(folder, "c")?);
        paths.push(format!("-I{}", folder.display()));
    }
    let flags: Vec<&str> = FLAGS.split_whitespace().chain(paths.iter().map(String::as_str)).collect();
    let flags = [&flags, extra].concat();
    for source in sources.iter_mut().filter(|source| is_cold(source)) {
        let object = target("lua/objects").join(shell::name(output)).join(shell::name(source)).with_extension("o");
        let for_size = ["-Os", "-c", "-Wno-unused-command-line-argument"];
        toolchain.compile(std::slice::from_ref(source), &[&flags[..], &for_size].concat(), &object)?;
        *source = object;
    }
    toolchain.compile(&sources, &flags, output)?;
    toolchain::strip_dwarf(output)
}

fn compile_annotated(toolchain: &Toolchain, more: &[PathBuf], extra: &[&str], output: &Path) -> Result<()> {
    LUA.apply_patch(&LUA.published()?)?;
    let paths = common::include_flags()?;
    let flags = [ANNOTATED, &paths.each_ref().map(String::as_str), extra].concat();
    compile(toolchain, &[LUA.patched(), ours("")], &[&common::sources()?, more].concat(), &flags, output)
}

/// The oracle for what `lua-stock.wasm` gets wrong by having 32-bit sizes.
pub fn build_native() -> Result<()> {
    if !cfg!(unix) {
        return Ok(());
    }
    let published = LUA.published()?;
    let sources = [vec![ours("front/front.c"), ours("front/stock.c")], shell::files(&published, "c")?].concat();
    let paths = [format!("-include{}", ours("front/native.h").display()), format!("-I{}", published.display())];
    let flags = [NATIVE, &paths.each_ref().map(String::as_str)].concat();
    Toolchain::native().compile(&sources, &flags, &target("interpreters/lua-native"))
}

pub fn build(toolchain: &Toolchain) -> Result<()> {
    let stock = target("interpreters/lua-stock.wasm");
    compile(toolchain, &[LUA.published()?], &[ours("front/stock.c")], WARNINGS, &stock)?;
    compile_annotated(toolchain, &[], WARNINGS, &target("interpreters/lua.wasm"))
}

/// `cargo xtask lua-runtime`. The user's C is not held to our warnings.
pub fn build_with_modules(args: &[&str]) -> Result<()> {
    let ["-o", output, rest @ ..] = args else { bail!("usage: cargo xtask lua-runtime -o FILE SOURCE.c.. [-FLAG..]") };
    let (mut flags, sources): (Vec<&str>, Vec<&str>) = rest.iter().partition(|word| word.starts_with('-'));
    let mut modules = BTreeSet::new();
    for source in &sources {
        let text = fs::read(source).with_context(|| format!("cannot read {source}"))?;
        modules.extend(modules_defined_in(&String::from_utf8_lossy(&text)).map(str::to_owned));
    }
    ensure!(!modules.is_empty(), "none of the sources defines a function `luaopen_NAME`");
    ensure!(!modules.contains("lfs"), "every runtime has `lfs` already");
    let define = format!("-DUSER_MODULES={}", String::from_iter(modules.iter().map(|name| format!("X({name})"))));
    flags.push(&define);

    let built = target("interpreters/lua-custom.wasm");
    let sources = sources.iter().map(std::path::absolute).collect::<Result<Vec<_>, _>>()?;
    compile_annotated(&Toolchain::find()?, &sources, &flags, &built)?;
    shell::copy(&built, Path::new(output))?;
    println!("{output} has the modules {}", Vec::from_iter(modules).join(", "));
    Ok(())
}

/// Each NAME in a definition such as `int luaopen_NAME (lua_State *L) {`.
fn modules_defined_in(source: &str) -> impl Iterator<Item = &str> {
    source.split("luaopen_").skip(1).filter_map(|rest| {
        let (name, rest) = rest.split_at(rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_')?);
        let (parameters, rest) = rest.trim_start().strip_prefix('(')?.split_once(')')?;
        (parameters.contains("lua_State") && !rest.trim_start().starts_with(';')).then_some(name)
    })
}
