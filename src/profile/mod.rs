//! Profiles: what specialized code saw while it ran, in terms that outlast a build. See `docs/profiles.md`.
//!
//! An instrumented module calls its `probe`, whose numbers the `layout` explains. `record` gives the probe a body that
//! fills the `counters`, and reads a profile from those. A tiering host counts in a `counter_block` for each function
//! instead. `matching` finds each request's record, and `function_profile` answers the passes' questions from it.
//! Beside its counts, a profile has the `keys` that the guest saved.
//!
//! Two kinds of record hold for every program: those of the `runtime`, which `runtime_probes` counts, and those of the
//! `handlers`. The profile of an `engine` is made of these.

#[cfg_attr(not(feature = "host"), allow(dead_code))]
pub(crate) mod counter_block;
mod counters;
mod engine;
mod function_profile;
pub(crate) mod handlers;
mod keys;
mod layout;
mod matching;
mod probe;
mod record;
mod runtime;
mod runtime_probes;
mod samples;
mod site_counts;
mod text;

pub(crate) use function_profile::{FunctionProfile, RARE, Target};
pub(crate) use keys::{SAVE_KEY_EXPORT, idle_saver};
pub(crate) use layout::{Layout, Probed};
pub(crate) use matching::{Candidate, find_records};
pub(crate) use probe::{IS_CALL, PROBE_EXPORT, WANTS_SAMPLE, idle_probe};
pub use record::Recorder;
pub(crate) use runtime::{StableOffsets, find_runtime};
#[cfg(test)]
pub(crate) use text::parse_sites;

use crate::ir::Origin;
use crate::util::digest;
use crate::wasm::Module;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// What one or more runs of an instrumented module did. [`str::parse`] reads one, and `Display` writes it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Profile {
    pub(crate) records: Vec<Record>,
    /// What the guest gave to `profile.save.key`.
    pub(crate) keys: BTreeSet<Vec<u8>>,
}

/// The counts of a function that ran or was called.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Record {
    pub key: Key,
    pub sites: BTreeMap<Site, Seen>,
    /// The start of bytecode that no request named. Such a record stands for no function.
    pub bytecode: Vec<u8>,
    /// Whether it was taken from the engine's profile, whose counts are on another scale than the program's.
    pub is_of_engine: bool,
}

/// Says which function, with no address or index.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub subject: Subject,
    /// The guest's name for a request, or the module's for a function of its own. It may be empty.
    pub name: String,
    /// A digest of a request's bytecode, or of a function's code.
    pub code: u64,
}

/// What a record is about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Subject {
    /// A request's function. With no sites, it may also be a function of the input that was called.
    #[default]
    Function,
    /// A function of the input.
    Runtime,
    /// An interpreter, in all its specializations.
    Handlers,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Site {
    /// Which bytecode.
    pub position: u32,
    /// Which instruction: its offset from the start of the generic function. In an inlined callee it is a digest of
    /// that and of the calls that led there, with `INLINED` set.
    pub offset: u32,
    pub kind: Kind,
}

/// Every site sees values: 0 on entry, whether a branch was taken, a switch's selector, a call's target, what the
/// guest marked, or the bytecode on which an interpreter was called.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Kind {
    Entry,
    Branch,
    Switch,
    Call,
    Value,
    Bytecode,
    /// Beside a call: the target of the first indirect call that its callee made.
    Nested,
}

/// The commonest values at a site.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Seen {
    /// Each with its count, the commonest first.
    pub values: Vec<(u32, u64)>,
    /// How often it saw any other.
    pub others: u64,
}

impl Profile {
    /// Adds the counts and keys of another profile to these.
    pub fn add(&mut self, other: &Self) {
        self.keys.extend(other.keys.iter().cloned());
        self.add_where(other, |_, _| true);
    }

    /// Adds the counts of the chosen records. `is_chosen` is given each with the number that it has here.
    fn add_where(&mut self, other: &Self, is_chosen: impl Fn(usize, &Record) -> bool) {
        let mut known: FxHashMap<Key, u32> = self.records.iter().map(|record| record.key.clone()).zip(0..).collect();
        let mut number = |record: &Record| {
            *known.entry(record.key.clone()).or_insert_with(|| {
                self.records.push(Record {
                    key: record.key.clone(),
                    bytecode: record.bytecode.clone(),
                    ..Record::default()
                });
                self.records.len() as u32 - 1
            })
        };
        let numbers: Vec<u32> = other.records.iter().map(&mut number).collect();
        for (record, &number) in other.records.iter().zip(&numbers).filter(|&(it, &n)| is_chosen(n as usize, it)) {
            for (&site, seen) in &record.sites {
                let sum = self.records[number as usize].sites.entry(site).or_default();
                sum.others = sum.others.saturating_add(seen.others);
                for &(value, count) in &seen.values {
                    sum.add(if site.kind.names_records() { numbers[value as usize] } else { value }, count);
                }
            }
        }
    }

    /// Drops the records that are not to be kept. Calls to them count as calls to others.
    fn retain(&mut self, keep: impl FnMut(&Record) -> bool) {
        let (kept, mut next): (Vec<bool>, _) = (self.records.iter().map(keep).collect(), 0..);
        let numbers: Vec<Option<u32>> = kept.iter().map(|&kept| kept.then(|| next.next()).flatten()).collect();
        let mut kept = kept.into_iter();
        self.records.retain(|_| kept.next() == Some(true));
        let sites = self.records.iter_mut().flat_map(|record| &mut record.sites);
        for (_, seen) in sites.filter(|(site, _)| site.kind.names_records()) {
            seen.rename(|record| numbers[record as usize]);
        }
    }

    /// For each record, whether a site names it.
    pub(crate) fn named_records(&self) -> Vec<bool> {
        let mut is_named = vec![false; self.records.len()];
        let sites = self.records.iter().flat_map(|record| &record.sites).filter(|(site, _)| site.kind.names_records());
        sites.flat_map(|(_, seen)| &seen.values).for_each(|&(record, _)| is_named[record as usize] = true);
        is_named
    }
}

impl Record {
    pub fn entries(&self) -> u64 {
        self.sites.get(&Site::ENTRY).map_or(0, Seen::total)
    }

    /// How many probes it passed: a measure of the time that it took.
    pub fn weight(&self) -> u64 {
        let probes = self.sites.iter().filter(|(site, _)| site.kind != Kind::Nested);
        probes.map(|(_, seen)| seen.total()).fold(0, u64::saturating_add)
    }
}

impl Key {
    pub fn digest(code: &[u8]) -> u64 {
        digest(&code).first_chunk().map_or(0, |&bytes| u64::from_le_bytes(bytes))
    }

    /// Of a function that the module has already. `None` for an import.
    pub fn of_function(module: &Module, function: u32) -> Option<Self> {
        let name = module.own_name(function).unwrap_or_default().to_owned();
        Some(Self { subject: Subject::Function, name, code: Self::digest(module.code(function)?) })
    }
}

impl Subject {
    const ALL: [(Self, &str); 3] =
        [(Self::Function, "function"), (Self::Runtime, "runtime"), (Self::Handlers, "handlers")];
}

impl Kind {
    const ALL: [(Self, &str); 7] = [
        (Self::Entry, "entry"),
        (Self::Branch, "branch"),
        (Self::Switch, "switch"),
        (Self::Call, "call"),
        (Self::Value, "value"),
        (Self::Bytecode, "interpret"),
        (Self::Nested, "nested"),
    ];

    /// Whether its values, in a profile, are the numbers of records.
    pub fn names_records(self) -> bool {
        matches!(self, Self::Call | Self::Bytecode | Self::Nested)
    }
}

impl Site {
    pub const ENTRY: Self = Self { position: 0, offset: 0, kind: Kind::Entry };

    /// No function is so long that an offset has this bit.
    const INLINED: u32 = 1 << 31;

    /// `position` is that of the origin's context.
    pub fn new(kind: Kind, origin: Origin, position: Option<u32>, module: &Module) -> Option<Self> {
        let function = module.function_at(origin.offset);
        let start = module.code(function).map(|_| module.body(function).range().start as u32)?;
        let offset = origin.offset.checked_sub(start)?;
        let offset = if origin.call_path == 0 { offset } else { Self::digest(&[origin.call_path, offset]) };
        Some(Self { position: position.unwrap_or(u32::MAX), offset, kind })
    }

    /// Profiles hold these, so the function must never change: it is FNV-1a, with `INLINED` set.
    pub fn digest(words: &[u32]) -> u32 {
        let bytes = words.iter().flat_map(|word| word.to_le_bytes());
        bytes.fold(0x811c_9dc5, |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)) | Self::INLINED
    }

    pub fn is_inlined(&self) -> bool {
        self.offset & Self::INLINED != 0
    }
}

impl Seen {
    /// The most values that a sum of profiles keeps for a site.
    const MAX_VALUES: usize = 16;

    pub fn total(&self) -> u64 {
        self.values.iter().fold(self.others, |total, &(_, count)| total.saturating_add(count))
    }

    /// A value that gets no new name counts as one of the others.
    pub fn rename(&mut self, mut rename: impl FnMut(u32) -> Option<u32>) {
        self.values.retain_mut(|(value, count)| {
            let name = rename(*value);
            self.others = self.others.saturating_add(if name.is_none() { *count } else { 0 });
            name.map(|name| *value = name).is_some()
        });
    }

    #[cfg_attr(not(feature = "host"), allow(dead_code))]
    pub fn merge(&mut self, other: &Self) {
        self.others = self.others.saturating_add(other.others);
        other.values.iter().for_each(|&(value, count)| self.add(value, count));
    }

    fn add(&mut self, value: u32, count: u64) {
        match self.values.iter_mut().find(|(known, _)| *known == value) {
            Some((_, sum)) => *sum = sum.saturating_add(count),
            None if count > 0 => self.values.push((value, count)),
            None => {}
        }
        self.values.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        if self.values.len() > Self::MAX_VALUES {
            self.others = self.others.saturating_add(self.values.pop().map_or(0, |(_, count)| count));
        }
    }
}
