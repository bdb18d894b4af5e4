//! Names the *runtime's* functions, those of the input that no request covers, and their instructions.
//!
//! Linking renumbers functions, and so does each tool that adds an import. So a key is a digest of the code without its
//! function indices, and an offset counts only the other bytes.

use super::{Key, Profile, Record, Site, Subject};
use crate::wasm::Module;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// The bits of a key above these have the code's length, so that a search need not digest every function.
const DIGEST_BITS: u32 = 44;

fn length_bits(module: &Module, function: u32) -> u64 {
    let indices: usize = module.reference_ranges(function).map(|range| range.len()).sum();
    ((module.code(function).unwrap_or_default().len() - indices) as u64) << DIGEST_BITS
}

fn digest(module: &Module, function: u32) -> u64 {
    let (code, mut done, mut rest) = (module.code(function).unwrap_or_default(), 0, Vec::new());
    for range in module.reference_ranges(function) {
        rest.extend_from_slice(&code[std::mem::replace(&mut done, range.end)..range.start]);
    }
    rest.extend_from_slice(&code[done..]);
    blake3::hash(&rest).as_bytes().first_chunk().map_or(0, |&bytes| u64::from_le_bytes(bytes))
}

/// Each function whose length is wanted, with its key's code. Functions with one digest count up from it.
fn codes_where(module: &Module, is_wanted: impl Fn(u64) -> bool + Sync) -> BTreeMap<u32, u64> {
    let lengths = module.defined_functions().into_par_iter().map(|function| (function, length_bits(module, function)));
    let wanted = lengths.filter(|&(_, length)| is_wanted(length));
    let digests: Vec<_> = wanted.map(|(function, length)| (function, length, digest(module, function))).collect();
    let mut twins = FxHashMap::<u64, u64>::default();
    let code = |(function, length, digest): (u32, u64, u64)| {
        let twin = *twins.entry(digest).and_modify(|last| *last += 1).or_default();
        (function, length | digest.wrapping_add(twin) & ((1 << DIGEST_BITS) - 1))
    };
    digests.into_iter().map(code).collect()
}

/// The code of the key of each function that the module defines.
pub fn codes(module: &Module) -> BTreeMap<u32, u64> {
    codes_where(module, |_| true)
}

/// The records of the runtime and of handlers that belong to this module: each one's function and number.
pub fn find_runtime(module: &Module, profile: &Profile) -> Vec<(u32, u32)> {
    find_where(module, profile, Key::is_of_input)
}

pub(super) fn find_where(module: &Module, profile: &Profile, is_wanted: impl Fn(&Key) -> bool) -> Vec<(u32, u32)> {
    let keys = || profile.records.iter().map(|record| &record.key).zip(0..).filter(|(key, _)| is_wanted(key));
    let lengths: FxHashSet<u64> = keys().map(|(key, _)| key.code >> DIGEST_BITS << DIGEST_BITS).collect();
    if lengths.is_empty() {
        return Vec::new();
    }
    let codes = codes_where(module, |length| lengths.contains(&length));
    let functions: FxHashMap<u64, u32> = codes.into_iter().map(|(function, code)| (code, function)).collect();
    keys().filter_map(|(key, number)| Some((*functions.get(&key.code)?, number))).collect()
}

impl Key {
    fn is_of_input(&self) -> bool {
        self.subject != Subject::Function
    }
}

/// Converts between a function's offsets and the *stable* ones of a profile.
pub struct StableOffsets {
    /// The offsets of both kinds at the start, and after each function index.
    marks: Vec<(u32, u32)>,
}

impl StableOffsets {
    pub fn new(module: &Module, function: u32) -> Self {
        let mut skipped = 0;
        let marks = module.reference_ranges(function).map(|range| {
            skipped += range.len();
            (range.end as u32, (range.end - skipped) as u32)
        });
        Self { marks: [(0, 0)].into_iter().chain(marks).collect() }
    }

    pub fn stable(&self, actual: u32) -> u32 {
        let (from, to) = self.marks[self.marks.partition_point(|&(mark, _)| mark <= actual) - 1];
        actual - from + to
    }

    /// A copy of a record, with the function's own offsets.
    pub fn locate(&self, record: &Record) -> Record {
        let actual = |stable: u32| {
            let (to, from) = self.marks[self.marks.partition_point(|&(_, mark)| mark <= stable) - 1];
            (stable - from).saturating_add(to)
        };
        let sites =
            record.sites.iter().map(|(site, seen)| (Site { offset: actual(site.offset), ..*site }, seen.clone()));
        Record { key: record.key.clone(), sites: sites.collect(), bytecode: Vec::new(), ..*record }
    }
}
