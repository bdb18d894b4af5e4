//! The cache of a tiering host. It has a file for each entry, since a run writes few and may end at any moment.

use super::code::engine_id;
use super::{CacheFolder, LruDir, lru_dir};
use crate::cache::Cache;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use wasmtime::{Engine, Module};

const MAX_BYTES: u64 = 256 << 20;
const MAX_FILES: usize = 2048;

/// Keeps bytes, and machine code for one engine.
pub(in crate::host) struct FileCache {
    engine: Engine,
    engine_id: u64,
    dir: Option<LruDir>,
    grew: AtomicBool,
}

impl FileCache {
    pub fn open(folder: &CacheFolder, engine: &Engine) -> Self {
        let dir = folder.dir("tiers", MAX_BYTES, MAX_FILES);
        Self { engine: engine.clone(), engine_id: engine_id(engine), dir, grew: AtomicBool::new(false) }
    }

    pub fn is_open(&self) -> bool {
        self.dir.is_some()
    }

    fn name(&self, key: &[u8; 32]) -> String {
        format!("{:016x}-{}", self.engine_id, blake3::Hash::from_bytes(*key))
    }

    pub fn module(&self, key: &[u8; 32]) -> Option<Module> {
        let path = self.dir.as_ref()?.path(&self.name(key));
        // SAFETY: the checksum shows that the file is what `serialize` gave, and no file is changed in place.
        lru_dir::is_sound(&path).then(|| unsafe { Module::deserialize_file(&self.engine, &path) }.ok())?
    }

    /// Whether it is kept.
    pub fn put_module(&self, key: &[u8; 32], module: &Module) -> bool {
        self.is_open() && module.serialize().is_ok_and(|bytes| self.write(key, &bytes))
    }

    fn write(&self, key: &[u8; 32], bytes: &[u8]) -> bool {
        let (Some(dir), name) = (&self.dir, self.name(key)) else { return false };
        self.grew.fetch_or(!dir.path(&name).exists(), Relaxed);
        dir.put(&name, &[bytes]).is_ok()
    }

    /// Brings it back within its bounds, if it has new files.
    pub fn trim(&self) {
        self.dir.iter().filter(|_| self.grew.swap(false, Relaxed)).for_each(LruDir::trim);
    }
}

impl Cache for FileCache {
    fn get(&self, key: &[u8; 32]) -> Option<Vec<u8>> {
        lru_dir::read(&self.dir.as_ref()?.path(&self.name(key)))
    }

    fn put(&self, key: &[u8; 32], entry: &[u8]) {
        self.write(key, entry);
    }
}
