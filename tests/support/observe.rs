//! Runs a function under wasmtime, and records all that can be seen of it.

use anyhow::{Context, Result, ensure};
use std::sync::LazyLock;
use wasmtime::{Engine, Extern, Instance, Linker, Module, Store, StoreLimits, StoreLimitsBuilder, ThrownException};
use wasmtime::{Trap, Val};

const MAX_MEMORY: usize = 4 << 20;
const MAX_TABLE: usize = 10_000;

static ENGINE: LazyLock<Engine> = LazyLock::new(|| {
    let mut config = crate::engine::config();
    config.cranelift_nan_canonicalization(true).relaxed_simd_deterministic(true).memory_init_cow(false);
    Engine::new(config.wasm_backtrace_max_frames(None)).unwrap()
});

pub fn compile(wasm: &[u8]) -> Result<Module> {
    Ok(Module::new(&ENGINE, wasm)?)
}

#[derive(Debug, PartialEq)]
pub enum End {
    Returned(Vec<String>),
    Trapped(Trap),
    Threw,
    /// The engine ran out of stack or heap, at a point that no specification fixes.
    Exhausted,
}

pub struct Guest {
    pub store: Store<StoreLimits>,
    pub instance: Instance,
}

pub struct Observation {
    pub end: End,
    globals: Vec<String>,
    memories: Vec<Vec<u8>>,
}

/// How much of a run that traps must be alike.
#[derive(Clone, Copy, PartialEq)]
pub enum AtTrap {
    Everything,
    /// Stores may have been delayed, and an unused load may be gone with its trap.
    TheTrap,
}

fn describe(value: &Val) -> String {
    value.ref_().map_or_else(|| format!("{value:x?}"), |to| if to.is_null() { "null" } else { "a reference" }.into())
}

impl Guest {
    /// Imported functions give zeros.
    pub fn new(module: &Module) -> Result<Self> {
        let limits = StoreLimitsBuilder::new().memory_size(MAX_MEMORY).table_elements(MAX_TABLE).build();
        let (mut store, mut linker) = (Store::new(&ENGINE, limits), Linker::new(&ENGINE));
        store.limiter(|limits| limits);
        linker.allow_shadowing(true).define_unknown_imports_as_default_values(&mut store, module)?;
        let instance = linker.instantiate(&mut store, module)?;
        Ok(Self { store, instance })
    }

    pub fn call(&mut self, name: &str, args: &[Val]) -> Result<End> {
        let function = self.instance.get_func(&mut self.store, name).with_context(|| format!("no `{name}`"))?;
        let mut results = vec![Val::I32(0); function.ty(&self.store).results().len()];
        Ok(match function.call(&mut self.store, args, &mut results) {
            Ok(()) => End::Returned(results.iter().map(describe).collect()),
            Err(error) if error.is::<ThrownException>() => End::Threw,
            Err(error) => match error.downcast_ref::<Trap>() {
                Some(Trap::StackOverflow | Trap::AllocationTooLarge) => End::Exhausted,
                Some(&trap) => End::Trapped(trap),
                None if error.is::<wasmtime::GcHeapOutOfMemory<()>>() => End::Exhausted,
                None => return Err(error.into()),
            },
        })
    }

    pub fn observe(mut self, name: &str, args: &[Val]) -> Result<Observation> {
        let end = self.call(name, args)?;
        let (mut globals, mut memories) = (Vec::new(), Vec::new());
        for export in self.instance.exports(&mut self.store).map(|export| export.into_extern()).collect::<Vec<_>>() {
            match export {
                Extern::Global(global) => globals.push(describe(&global.get(&mut self.store))),
                Extern::Memory(memory) => memories.push(memory.data(&self.store).to_vec()),
                _ => {}
            }
        }
        Ok(Observation { end, globals, memories })
    }
}

impl Observation {
    /// `self` is the oracle's.
    pub fn compare(&self, actual: &Self, at_trap: AtTrap) -> Result<()> {
        let may_vanish = at_trap == AtTrap::TheTrap && self.end == End::Trapped(Trap::MemoryOutOfBounds);
        if may_vanish || self.end == End::Exhausted {
            return Ok(());
        }
        ensure!(self.end == actual.end, "expected {:?}, got {:?}", self.end, actual.end);
        if at_trap == AtTrap::TheTrap && matches!(self.end, End::Trapped(_)) {
            return Ok(());
        }
        ensure!(self.globals == actual.globals, "expected the globals {:?}, got {:?}", self.globals, actual.globals);
        for (expected, actual) in self.memories.iter().zip(&actual.memories) {
            let differs_at = || expected.iter().zip(actual).position(|(a, b)| a != b);
            ensure!(expected == actual, "memory differs, at {:x?}", differs_at());
        }
        Ok(())
    }
}
