//! Embeds Lua in wasmtime, and compiles what gets hot while it runs.
//!
//!     cargo xtask build
//!     cargo run --release --example tiering -- target/interpreters/lua.wasm benches/raytrace.lua

use anyhow::{Context, Result};
use rufus::host::wasmtime::{Config, Engine, Linker, Store};
use rufus::host::{CacheFolder, TierReport, TierSettings, TieredModule};
use wasmtime_wasi::WasiCtxBuilder;

/// Runs a piece of Lua.
pub fn run(lua_wasm: &[u8], code: &str, settings: TierSettings, cache: &CacheFolder) -> Result<TierReport> {
    let engine = Engine::new(Config::new().wasm_exceptions(true))?;
    // Compile this once. It may have any number of instances, and each gets its own new code.
    let lua = TieredModule::new(&engine, lua_wasm, settings, cache)?;

    let mut linker = Linker::new(&engine);
    wasmtime_wasi::p1::add_to_linker_sync(&mut linker, |wasi| wasi)?;
    let wasi = WasiCtxBuilder::new().inherit_stdio().args(&["lua", "-e", code]).build_p1();
    let mut store = Store::new(&engine, wasi);

    let (instance, tiers) = lua.instantiate(&mut store, &linker)?;
    instance.get_typed_func::<(), ()>(&mut store, "_start")?.call(&mut store, ())?;
    Ok(tiers.report())
}

fn main() -> Result<()> {
    let argument = |number| std::env::args().nth(number).context("usage: tiering LUA.wasm SCRIPT.lua");
    let (lua_wasm, code) = (std::fs::read(argument(1)?)?, std::fs::read_to_string(argument(2)?)?);
    let report = run(&lua_wasm, &code, TierSettings::default(), &CacheFolder::of_user())?;
    let [first, second] = report.installed;
    eprintln!("{first} functions and loops reached the first tier, and {second} the second");
    report.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    Ok(())
}
