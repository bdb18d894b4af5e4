//! The cache of specialized functions. A build has thousands of tiny entries, so it writes its new ones as one pack.
//!
//! A pack is a count, then a key and a size for each entry, then the entries. Numbers are little-endian u32.

use super::{CacheFolder, LruDir, build_id, lru_dir};
use crate::cache::Cache;
use rustc_hash::FxHashMap;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock, PoisonError};

const MAX_BYTES: u64 = 512 << 20;
const MAX_PACKS: usize = 512;
/// Bounds the time that opening the cache takes. Packs are indexed most recently used first, until there are this many
/// entries; the rest are ignored.
const MAX_ENTRIES: usize = 100_000;

type Key = [u8; 32];
const COUNT_SIZE: usize = size_of::<u32>();
const RECORD_SIZE: usize = size_of::<Key>() + size_of::<u32>();

/// A [`Cache`] on disk. New entries are written when it is dropped.
pub struct FunctionCache {
    dir: Option<LruDir>,
    packs: Vec<Pack>,
    index: FxHashMap<Key, (usize, Range<usize>)>,
    fresh: Mutex<Fresh>,
}

struct Pack {
    path: PathBuf,
    /// Read at the first hit. `None` if it is damaged or gone.
    bytes: OnceLock<Option<Vec<u8>>>,
}

#[derive(Default)]
struct Fresh {
    records: Vec<u8>,
    entries: Vec<u8>,
}

impl FunctionCache {
    /// The cache in this folder.
    pub fn open(folder: &CacheFolder) -> Self {
        let mut cache = Self {
            dir: functions_dir(folder),
            packs: Vec::new(),
            index: Default::default(),
            fresh: Default::default(),
        };
        cache.also_read(folder);
        cache
    }

    /// Also looks in another folder, but adds nothing to it.
    pub fn also_read(&mut self, folder: &CacheFolder) {
        for (path, _) in functions_dir(folder).iter().flat_map(LruDir::files) {
            let is_current = path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(build_id()));
            if is_current && self.index.len() < MAX_ENTRIES {
                self.add_pack(path);
            }
        }
    }

    /// Whether it is empty and cannot store anything, so that the specializer is faster without it. For the command
    /// line.
    #[doc(hidden)]
    pub fn is_void(&self) -> bool {
        self.dir.is_none() && self.index.is_empty()
    }

    /// Reads only the records. They are checked with the rest of the pack, before any entry is given out.
    fn add_pack(&mut self, path: PathBuf) -> Option<()> {
        let mut file = File::open(&path).ok()?;
        let mut count = [0; COUNT_SIZE];
        file.read_exact(&mut count).ok()?;
        let size = u64::from(u32::from_le_bytes(count)) * RECORD_SIZE as u64;
        let mut records = Vec::new();
        if size > file.metadata().ok()?.len() {
            return None;
        }
        file.take(size).read_to_end(&mut records).ok()?;

        let pack = self.packs.len();
        self.packs.push(Pack { path, bytes: OnceLock::new() });
        let mut start = COUNT_SIZE + records.len();
        for record in records.chunks_exact(RECORD_SIZE) {
            let end = start.checked_add(u32::from_le_bytes(*record.last_chunk()?) as usize)?;
            self.index.entry(*record.first_chunk()?).or_insert((pack, start..end));
            start = end;
        }
        Some(())
    }
}

fn functions_dir(folder: &CacheFolder) -> Option<LruDir> {
    folder.dir("functions", MAX_BYTES, MAX_PACKS)
}

impl Cache for FunctionCache {
    fn get(&self, key: &Key) -> Option<Vec<u8>> {
        let (pack, range) = self.index.get(key)?;
        let pack = &self.packs[*pack];
        Some(pack.bytes.get_or_init(|| lru_dir::read(&pack.path)).as_ref()?.get(range.clone())?.to_vec())
    }

    fn put(&self, key: &Key, entry: &[u8]) {
        let mut fresh = self.fresh.lock().unwrap_or_else(PoisonError::into_inner);
        if self.dir.is_some() && (fresh.entries.len() + entry.len()) as u64 <= MAX_BYTES / 2 {
            fresh.records.extend_from_slice(key);
            fresh.records.extend_from_slice(&(entry.len() as u32).to_le_bytes());
            fresh.entries.extend_from_slice(entry);
        }
    }
}

impl Drop for FunctionCache {
    fn drop(&mut self) {
        let Some(dir) = &self.dir else { return };
        // A damaged pack would hide the entries that replace it.
        for pack in &self.packs {
            if matches!(pack.bytes.get(), Some(None)) && pack.path.starts_with(&dir.folder) {
                _ = std::fs::remove_file(&pack.path);
            }
        }
        let Fresh { records, entries } = self.fresh.get_mut().unwrap_or_else(PoisonError::into_inner);
        if !records.is_empty() {
            let count = (records.len() / RECORD_SIZE) as u32;
            let name = format!("{}-{}", build_id(), &blake3::hash(records).to_hex()[..32]);
            _ = dir.put(&name, &[&count.to_le_bytes(), records, entries]);
            dir.trim();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fill(folder: &CacheFolder, keys: Range<u8>) {
        let cache = FunctionCache::open(folder);
        keys.for_each(|key| cache.put(&[key; 32], &vec![key; key.into()]));
    }

    /// How many of these keys hit. A hit must be right.
    fn hits(folder: &CacheFolder, keys: Range<u8>) -> usize {
        let cache = FunctionCache::open(folder);
        let found = keys.filter_map(|key| Some((key, cache.get(&[key; 32])?)));
        found.inspect(|(key, entry)| assert_eq!(*entry, vec![*key; (*key).into()])).count()
    }

    #[test]
    fn parallel_builds_add_up() {
        let temporary = tempfile::tempdir().unwrap();
        let folder = &CacheFolder::at(temporary.path());
        std::thread::scope(|scope| (0..8).for_each(|n| _ = scope.spawn(move || fill(folder, n * 10..n * 10 + 20))));
        assert_eq!(hits(folder, 0..100), 90);
    }

    #[test]
    fn damage_anywhere_is_a_miss_and_heals() {
        let temporary = tempfile::tempdir().unwrap();
        let folder = &CacheFolder::at(temporary.path());
        fill(folder, 1..4);
        let (path, _) = functions_dir(folder).unwrap().files().remove(0);
        let pack = std::fs::read(&path).unwrap();
        for at in 0..pack.len() {
            let mut flipped = pack.clone();
            flipped[at] ^= 0x81;
            for damaged in [&flipped, &pack[..at]] {
                std::fs::write(&path, damaged).unwrap();
                assert_eq!(hits(folder, 1..4), 0, "at {at}");
            }
        }
        fill(folder, 1..4);
        assert_eq!(hits(folder, 1..4), 3);
    }
}
