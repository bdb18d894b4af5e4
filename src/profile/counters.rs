//! The memory in which a recorded run counts: the probe that writes it, and how to read it.
//!
//! | Part | Has |
//! |---|---|
//! | Header | The memory's own address and length, which is how a component hands out a list; and the probe's state |
//! | Starts | The address of each function's first site |
//! | Sites | Those of the specialized functions, then those of the runtime |
//! | Nested sites | One for each site of a specialized function. Only those of calls are used. |
//! | Samples, keys | If the module has any |

use super::layout::Layout;
use super::probe::{IS_CALL, WANTS_SAMPLE};
use super::site_counts::{self, SITE_SIZE, SiteCounts};
use super::{Key, Kind, Profile, Record, Seen, Site, Subject, keys, samples};
use crate::wasm::Code;
use anyhow::{Context, Result};
use std::collections::BTreeMap;
use wasm_encoder::{BlockType, Encode, ValType};

/// The nested site of the call that was made last, until its callee is entered.
const CALLING: usize = 8;
/// Then that site and the callee's number, until the callee makes a call itself.
const CALLED: usize = 12;
const CALLEE: usize = 16;
const HEADER: usize = 20;

impl Layout {
    /// Where each function's sites start, and then where all end.
    pub fn starts(&self) -> impl Iterator<Item = usize> {
        let sizes = self.functions.iter().map(|(_, sites)| sites.len() * SITE_SIZE).chain([0]);
        sizes.scan((HEADER + 4 * self.functions.len()).next_multiple_of(8), |next, size| {
            Some(std::mem::replace(next, *next + size))
        })
    }

    fn size_of_sites(&self, chosen: impl Fn(&Key) -> bool) -> usize {
        self.functions.iter().filter(|(key, _)| chosen(key)).map(|(_, sites)| sites.len() * SITE_SIZE).sum()
    }

    /// From a site to its nested one.
    fn nesting(&self) -> usize {
        self.size_of_sites(|_| true)
    }

    fn end_of_sites(&self) -> usize {
        self.starts().last().unwrap_or_default() + self.size_of_sites(|key| key.subject == Subject::Function)
    }

    /// Where the samples start, if any site takes them.
    fn samples(&self) -> Option<usize> {
        let mut sites = self.functions.iter().flat_map(|(_, sites)| sites);
        sites.any(|site| site.kind == Kind::Bytecode).then(|| self.end_of_sites())
    }

    /// Where the area for keys starts, if the guest saves any.
    pub fn keys(&self) -> Option<usize> {
        self.saves_keys.then(|| self.end_of_counts())
    }

    fn end_of_counts(&self) -> usize {
        self.samples().map_or_else(|| self.end_of_sites(), |start| start + samples::SIZE)
    }

    /// The bytes that the memory needs, and those that it must start with.
    pub fn memory(&self) -> Result<(u32, Vec<u8>)> {
        let end = self.keys().map_or_else(|| self.end_of_counts(), |start| start + keys::AREA_SIZE);
        let size = u32::try_from(end).ok().context("there are too many sites")?;
        let starts = self.starts().take(self.functions.len()).map(|start| start as u32);
        Ok((size, [0, size, 0, 0, 0].into_iter().chain(starts).flat_map(u32::to_le_bytes).collect()))
    }

    /// What the memory says. `None` if it is too short.
    pub fn profile(&self, memory: &[u8]) -> Option<Profile> {
        let samples = self.samples().map_or(Some(&[][..]), |start| memory.get(start..start + samples::SIZE))?;
        let mut reader = Reader { layout: self, memory, samples, bytecodes: Vec::new(), nesting: self.nesting() };
        let records = self.functions.iter().zip(self.starts()).map(|((key, sites), at)| reader.record(key, sites, at));
        let mut records: Vec<Record> = records.collect::<Option<_>>()?;
        let handlers = self.handlers(&records);
        records.extend(reader.bytecodes.into_iter().chain(handlers));

        // The next build has new requests for the keys. So it must be told which ones were there, and did not run.
        let keys = self.keys().map_or(Some(Default::default()), |start| keys::saved(memory.get(start..)?))?;
        let is_listed = |record: &Record| !keys.is_empty() && record.key.subject == Subject::Function;
        let mut all = Profile { records, ..Profile::default() };
        let mut is_named = all.named_records().into_iter();
        all.retain(|record| is_named.next() == Some(true) || !record.sites.is_empty() || is_listed(record));
        let mut profile = Profile { keys, ..Profile::default() };
        profile.add(&all);
        Some(profile)
    }

    /// The votes of the specialized functions.
    fn handlers(&self, records: &[Record]) -> impl Iterator<Item = Record> + use<> {
        let mut handlers = BTreeMap::new();
        for (((_, sites), &(code, ref votes)), record) in self.functions.iter().zip(&self.votes).zip(records) {
            let key = Key { subject: Subject::Handlers, name: String::new(), code };
            let handlers = handlers.entry(code).or_insert(Record { key, ..Record::default() });
            let votes = sites.iter().zip(votes).filter_map(|(site, &vote)| vote.zip(record.sites.get(site)));
            votes.for_each(|(vote, seen)| handlers.vote(vote, seen));
        }
        handlers.into_values()
    }

    /// The body of the probe. It counts in this memory, by a call of `count(site, value)`.
    pub fn counting_probe(&self, memory_index: u32, count: u32) -> Code {
        let (function, site, value, at) = (0, 1, 2, 3);
        let field = |offset| site_counts::field(memory_index, offset);
        let mut code = Code::default();
        code.bytes.extend([1, 1]);
        ValType::I32.encode(&mut code.bytes);
        let mut sink = code.sink();
        if let Some(start) = self.samples() {
            sink.local_get(site).i32_const(WANTS_SAMPLE as i32).i32_and().if_(BlockType::Empty);
            samples::take(&mut sink, field(start), value, at);
            sink.end();
        }
        sink.local_get(function).i32_const(2).i32_shl().i32_load(field(HEADER));
        sink.local_get(site).i32_const(!(WANTS_SAMPLE | IS_CALL) as i32).i32_and();
        sink.i32_const(SITE_SIZE as i32).i32_mul().i32_add().local_tee(at).local_get(value).call(count);

        // The first site is the entry.
        sink.local_get(site).i32_eqz().if_(BlockType::Empty);
        sink.i32_const(0).i32_const(0).i32_load(field(CALLING)).i32_store(field(CALLED));
        sink.i32_const(0).local_get(function).i32_store(field(CALLEE));
        sink.i32_const(0).i32_const(0).i32_store(field(CALLING)).end();

        sink.local_get(site).i32_const(IS_CALL as i32).i32_and().i32_eqz().br_if(0);
        sink.i32_const(0).local_get(at).i32_const(self.nesting() as i32).i32_add().i32_store(field(CALLING));
        sink.i32_const(0).i32_load(field(CALLED)).local_tee(at).i32_eqz().br_if(0);
        sink.i32_const(0).i32_const(0).i32_store(field(CALLED));
        sink.i32_const(0).i32_load(field(CALLEE)).local_get(function).i32_ne().br_if(0);
        sink.local_get(at).local_get(value).call(count).end();
        code
    }
}

struct Reader<'a> {
    layout: &'a Layout,
    memory: &'a [u8],
    samples: &'a [u8],
    /// The records of the samples. They are numbered after the functions.
    bytecodes: Vec<Record>,
    nesting: usize,
}

impl Reader<'_> {
    fn record(&mut self, key: &Key, sites: &[Site], start: usize) -> Option<Record> {
        let mut record = Record { key: key.clone(), ..Record::default() };
        for (&site, at) in sites.iter().zip((start..).step_by(SITE_SIZE)) {
            let has_nested = site.kind == Kind::Call && key.subject == Subject::Function;
            let nested = has_nested.then_some((Site { kind: Kind::Nested, ..site }, at + self.nesting));
            for (site, at) in [(site, at)].into_iter().chain(nested) {
                let seen = self.seen(key.subject, site.kind, SiteCounts(self.memory.get(at..)?.first_chunk()?));
                if seen.total() > 0 {
                    record.sites.insert(site, seen);
                }
            }
        }
        Some(record)
    }

    fn seen(&mut self, subject: Subject, kind: Kind, counts: SiteCounts) -> Seen {
        let mut seen = Seen { others: counts.others(), ..Seen::default() };
        for (slot, value, count) in counts.slots() {
            let value = match kind {
                Kind::Branch if subject == Subject::Runtime => Some(slot),
                Kind::Call | Kind::Nested => self.layout.table.get(&value).copied(),
                Kind::Bytecode => self.sample(value),
                _ => Some(value),
            };
            match value {
                Some(value) => seen.add(value, count),
                None => seen.others = seen.others.saturating_add(count),
            }
        }
        seen
    }

    /// Makes a record of the bytecode at an address, and gives its number.
    fn sample(&mut self, address: u32) -> Option<u32> {
        let bytecode = samples::find(self.samples, address)?.to_vec();
        let key = Key { code: Key::digest(&bytecode), ..Key::default() };
        self.bytecodes.push(Record { key, bytecode, ..Record::default() });
        Some((self.layout.functions.len() + self.bytecodes.len() - 1) as u32)
    }
}
