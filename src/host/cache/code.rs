//! The cache of machine code. Its files are not compressed, so a hit costs a checksum and an `mmap`.

use super::{CacheFolder, Shelf, build_id, shelf};
use anyhow::Result;
use std::borrow::Cow;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use wasmtime::component::Component;
use wasmtime::{Engine, Module};

const MAX_BYTES: u64 = 2 << 30;
const MAX_FILES: usize = 4096;

/// Compiles modules and components for one engine, with their intrinsics polyfilled.
pub(in crate::host) struct CodeCache {
    engine: Engine,
    engine_id: u64,
    shelf: Option<Shelf>,
    grew: AtomicBool,
}

impl CodeCache {
    pub fn new(engine: &Engine, folder: &CacheFolder) -> Self {
        let mut hasher = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);
        let shelf = folder.shelf("code", MAX_BYTES, MAX_FILES);
        Self { engine: engine.clone(), engine_id: hasher.finish(), shelf, grew: AtomicBool::new(false) }
    }

    pub fn module(&self, wasm: &[u8]) -> Result<Module> {
        // SAFETY: the checksum shows that the file is what `serialize` gave, and no file is changed in place.
        let load = |engine: &Engine, path: &Path| unsafe { Module::deserialize_file(engine, path) };
        self.compile(wasm, load, Module::from_binary, Module::serialize)
    }

    pub fn component(&self, wasm: &[u8]) -> Result<Component> {
        // SAFETY: as for a module.
        let load = |engine: &Engine, path: &Path| unsafe { Component::deserialize_file(engine, path) };
        self.compile(wasm, load, Component::from_binary, Component::serialize)
    }

    fn compile<T>(
        &self,
        wasm: &[u8],
        load: fn(&Engine, &Path) -> wasmtime::Result<T>,
        compile: fn(&Engine, &[u8]) -> wasmtime::Result<T>,
        serialize: fn(&T) -> wasmtime::Result<Vec<u8>>,
    ) -> Result<T> {
        let has_intrinsics = has_intrinsics(wasm);
        let build = || -> Result<T> {
            let plain = if has_intrinsics { Cow::Owned(crate::polyfill(wasm)?) } else { Cow::Borrowed(wasm) };
            Ok(compile(&self.engine, &plain)?)
        };
        let Some(shelf) = &self.shelf else { return build() };

        let polyfills = if has_intrinsics { build_id() } else { "plain" };
        let name = format!("{:016x}-{polyfills}-{}", self.engine_id, blake3::hash(wasm));
        let path = shelf.path(&name);
        if shelf::is_sound(&path)
            && let Ok(code) = load(&self.engine, &path)
        {
            return Ok(code);
        }
        let code = build()?;
        if serialize(&code).is_ok_and(|bytes| shelf.put(&name, &[&bytes]).is_ok()) {
            self.grew.store(true, Relaxed);
        }
        Ok(code)
    }
}

impl Drop for CodeCache {
    fn drop(&mut self) {
        if let Some(shelf) = self.shelf.as_ref().filter(|_| self.grew.load(Relaxed)) {
            shelf.trim();
        }
    }
}

fn has_intrinsics(wasm: &[u8]) -> bool {
    wasmparser::Parser::new(0).parse_all(wasm).map_while(Result::ok).any(|payload| match payload {
        wasmparser::Payload::ImportSection(imports) => {
            imports.into_imports().map_while(Result::ok).any(|import| matches!(import.module, "rufus" | "weval"))
        }
        _ => false,
    })
}
