//! The cache of machine code. Its files are not compressed, so a hit costs a checksum and an `mmap`.

use super::{CacheFolder, LruDir, build_id, lru_dir};
use crate::host::engine;
use anyhow::Result;
use std::borrow::Cow;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use wasmtime::component::Component;
use wasmtime::{Engine, Module};

const MAX_BYTES: u64 = 2 << 30;
const MAX_FILES: usize = 4096;

/// A transformation to apply before compiling, and its name.
pub(in crate::host) type Rewrite = (&'static str, fn(&[u8]) -> Result<Vec<u8>>);

/// Compiles modules and components for one engine, with their intrinsics polyfilled.
pub(in crate::host) struct CodeCache {
    engine: Engine,
    engine_id: u64,
    dir: Option<LruDir>,
    grew: AtomicBool,
}

impl CodeCache {
    pub fn new(engine: &Engine, folder: &CacheFolder) -> Self {
        let dir = folder.dir("code", MAX_BYTES, MAX_FILES);
        Self { engine: engine.clone(), engine_id: engine_id(engine), dir, grew: AtomicBool::new(false) }
    }

    pub fn module(&self, wasm: &[u8]) -> Result<Module> {
        self.rewritten_module(wasm, polyfilling(wasm))
    }

    /// Compiles `wasm` after applying `rewrite`. A cache hit skips both.
    pub fn rewritten_module(&self, wasm: &[u8], rewrite: Option<Rewrite>) -> Result<Module> {
        // SAFETY: the checksum shows that the file is what `serialize` gave, and no file is changed in place.
        let load = |engine: &Engine, path: &Path| unsafe { Module::deserialize_file(engine, path) };
        self.compile(wasm, rewrite, load, Module::from_binary, Module::serialize)
    }

    pub fn component(&self, wasm: &[u8]) -> Result<Component> {
        // SAFETY: as for a module.
        let load = |engine: &Engine, path: &Path| unsafe { Component::deserialize_file(engine, path) };
        self.compile(wasm, polyfilling(wasm), load, Component::from_binary, Component::serialize)
    }

    fn compile<T>(
        &self,
        wasm: &[u8],
        rewrite: Option<Rewrite>,
        load: fn(&Engine, &Path) -> wasmtime::Result<T>,
        compile: fn(&Engine, &[u8]) -> wasmtime::Result<T>,
        serialize: fn(&T) -> wasmtime::Result<Vec<u8>>,
    ) -> Result<T> {
        let build = || -> Result<T> {
            let plain = rewrite.map_or(Ok(Cow::Borrowed(wasm)), |(_, rewrite)| rewrite(wasm).map(Cow::Owned))?;
            compile(&self.engine, &plain).map_err(|error| engine::explain_refusal(&plain, error))
        };
        let Some(dir) = &self.dir else { return build() };

        let variant = rewrite.map_or("plain".into(), |(name, _)| format!("{name}-{}", build_id()));
        let name = format!("{:016x}-{variant}-{}", self.engine_id, blake3::hash(wasm));
        let path = dir.path(&name);
        if lru_dir::is_sound(&path)
            && let Ok(code) = load(&self.engine, &path)
        {
            return Ok(code);
        }
        let code = build()?;
        if serialize(&code).is_ok_and(|bytes| dir.put(&name, &[&bytes]).is_ok()) {
            self.grew.store(true, Relaxed);
        }
        Ok(code)
    }
}

impl Drop for CodeCache {
    fn drop(&mut self) {
        if let Some(dir) = self.dir.as_ref().filter(|_| self.grew.load(Relaxed)) {
            dir.trim();
        }
    }
}

/// Equal for engines that can share machine code.
pub(super) fn engine_id(engine: &Engine) -> u64 {
    let mut hasher = DefaultHasher::new();
    engine.precompile_compatibility_hash().hash(&mut hasher);
    hasher.finish()
}

fn polyfilling(wasm: &[u8]) -> Option<Rewrite> {
    has_intrinsics(wasm).then_some(("polyfilled", crate::driver::polyfill))
}

fn has_intrinsics(wasm: &[u8]) -> bool {
    wasmparser::Parser::new(0).parse_all(wasm).map_while(Result::ok).any(|payload| match payload {
        wasmparser::Payload::ImportSection(imports) => {
            imports.into_imports().map_while(Result::ok).any(|import| matches!(import.module, "rufus" | "weval"))
        }
        _ => false,
    })
}
