//! What is kept between runs of one interpreter: its stencils, the machine code of baseline functions, and what was
//! learnt of its programs.
//!
//! Machine code is found by the digest of the function's Wasm, which is position-independent. So it is right for
//! whichever request gives that Wasm. The rest is advice, and a wrong entry costs only time.

use super::message::Export;
use crate::cache::Cache;
use crate::config::Config;
use crate::host::CacheFolder;
use crate::host::cache::FileCache;
use crate::profile::{Seen, Site};
use crate::util::codec::{Codec, codec_for_struct, seal, unseal};
use crate::util::{Digest, digest};
use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use wasmtime::{Engine, Module};

/// The most entries of each table of the index, which every run reads. Those that were used last are kept.
const MAX_FUNCTIONS: usize = 8192;
const MAX_PROFILES: usize = 256;

/// Names a side module's file.
pub type ModuleKey = [u8; 32];

/// What a function's sites saw. A call's target is an entry of the input's table, or one of `callees` by a number that
/// counts down from `u32::MAX`.
#[derive(Clone, Default)]
pub struct LearntProfile {
    pub sites: BTreeMap<Site, Seen>,
    /// Their [aliases](super::message::Ticket::alias).
    pub callees: Vec<Digest>,
}

/// Each value has the number of the run that used it last.
type Table<T> = BTreeMap<Digest, (u64, T)>;

#[derive(Default)]
struct Index {
    run: u64,
    /// By alias: the events of a function that stayed interpreted, or `None` for one that got baseline code.
    events: Table<Option<u64>>,
    /// The others are by the digest of baseline code. A profile stays encoded until it is needed.
    code: Table<(ModuleKey, Export)>,
    profiles: Table<Vec<u8>>,
}

codec_for_struct!(Export { function, first_global });
codec_for_struct!(LearntProfile { sites, callees });
codec_for_struct!(Index { run, events, code, profiles });

pub struct Archive {
    files: FileCache,
    key: [u8; 32],
    /// The index as this run found it, and what this run has used or added.
    tables: Mutex<(Index, Index)>,
}

impl Archive {
    pub fn open(folder: &CacheFolder, engine: &Engine, wasm: &[u8], config: &Config) -> Self {
        let files = FileCache::open(folder, engine);
        let key = digest(&(env!("RUFUS_SOURCE_DIGEST"), config, blake3::hash(wasm).as_bytes()));
        let tables = Mutex::new((read_index(&files, &key), Index::default()));
        Self { files, key, tables }
    }

    pub fn files(&self) -> &dyn Cache {
        &self.files
    }

    pub fn keeps_anything(&self) -> bool {
        self.files.is_open()
    }

    fn lock(&self) -> MutexGuard<'_, (Index, Index)> {
        self.tables.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn get<T: Clone>(&self, table: impl Fn(&mut Index) -> &mut Table<T>, key: &Digest) -> Option<T> {
        let (old, new) = &mut *self.lock();
        let entry = table(new).get(key).or(table(old).get(key))?.clone();
        table(new).insert(*key, entry.clone());
        Some(entry.1)
    }

    fn put<T>(&self, table: impl Fn(&mut Index) -> &mut Table<T>, key: Digest, value: T) {
        if self.keeps_anything() {
            table(&mut self.lock().1).insert(key, (0, value));
        }
    }

    /// How often a function was interpreted in earlier runs. `None` if it is likely to have code here.
    pub fn events(&self, alias: &Digest) -> Option<u64> {
        self.lock().0.events.get(alias).map_or(Some(0), |entry| entry.1)
    }

    /// For a function that this run has left interpreted. One that has code may have come too late to get it.
    pub fn add_events(&self, alias: Digest, events: u64) {
        let earlier = self.get(|index| &mut index.events, &alias).unwrap_or(Some(0));
        self.put(|index| &mut index.events, alias, earlier.map(|earlier| earlier.saturating_add(events)));
    }

    pub fn note_code(&self, alias: Digest) {
        self.put(|index| &mut index.events, alias, None);
    }

    /// Its code may have been evicted, or the function edited. Then its events count again.
    pub fn note_no_code(&self, alias: Digest) {
        if self.events(&alias).is_none() {
            self.put(|index| &mut index.events, alias, Some(0));
        }
    }

    pub fn find_code(&self, function: &Digest) -> Option<(ModuleKey, Export)> {
        self.get(|index| &mut index.code, function)
    }

    pub fn module(&self, key: &ModuleKey) -> Option<Module> {
        self.files.module(key)
    }

    /// Keeps a side module of baseline code, with these functions.
    pub fn keep_module(&self, module: &Module, functions: &[(Digest, Export)]) {
        let key = digest(&(self.key, Vec::from_iter(functions.iter().map(|(digest, _)| digest))));
        if self.files.put_module(&key, module) {
            functions.iter().for_each(|&(digest, export)| self.put(|index| &mut index.code, digest, (key, export)));
        }
    }

    pub fn profile(&self, function: &Digest) -> Option<LearntProfile> {
        unseal(&self.key, &self.get(|index| &mut index.profiles, function)?)
    }

    pub fn keep_profile(&self, function: Digest, profile: &LearntProfile) {
        self.put(|index| &mut index.profiles, function, seal(&self.key, |out| profile.put(out)));
    }

    /// Adds what this run has learnt to the index as it is now, which another run may have changed.
    pub fn save(&self) {
        let (_, new) = &*self.lock();
        if new.events.is_empty() && new.code.is_empty() && new.profiles.is_empty() {
            return;
        }
        let mut index = read_index(&self.files, &self.key);
        index.run += 1;
        merge(&mut index.events, &new.events, index.run, MAX_FUNCTIONS);
        merge(&mut index.code, &new.code, index.run, MAX_FUNCTIONS);
        merge(&mut index.profiles, &new.profiles, index.run, MAX_PROFILES);
        self.files.put(&self.key, &seal(&self.key, |out| index.put(out)));
        self.files.trim();
    }
}

fn read_index(files: &FileCache, key: &[u8; 32]) -> Index {
    files.get(key).and_then(|entry| unseal(key, &entry)).unwrap_or_default()
}

fn merge<T: Clone>(table: &mut Table<T>, new: &Table<T>, run: u64, most: usize) {
    table.extend(new.iter().map(|(key, (_, value))| (*key, (run, value.clone()))));
    if let Some(excess) = table.len().checked_sub(most + 1) {
        let mut ages = Vec::from_iter(table.iter().map(|(&key, &(run, _))| (run, key)));
        let newest_to_go = *ages.select_nth_unstable(excess).1;
        table.retain(|&key, &mut (run, _)| (run, key) > newest_to_go);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_keeps_what_was_used_last() {
        let entries = |keys: std::ops::Range<u8>| Table::from_iter(keys.map(|key| ([key; 16], (0, key))));
        let mut table = Table::new();
        for (run, keys) in [(1, 0..4), (2, 0..1), (3, 7..10)] {
            merge(&mut table, &entries(keys), run, 4);
        }
        assert_eq!(Vec::from_iter(table.values().map(|entry| entry.1)), [0, 7, 8, 9]);
    }
}
