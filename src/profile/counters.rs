//! The memory in which a recorded run counts: the probe that writes it, and how to read it.
//!
//! It starts with its own address and length, which is how a component hands out a list. Then comes the address of
//! each function's first site, and then the sites. The samples of bytecode and the keys come last.

use super::layout::Layout;
use super::probe::WANTS_SAMPLE;
use super::site_counts::{self, SITE_SIZE, SiteCounts};
use super::{Key, Kind, Profile, Record, Seen, keys, samples};
use crate::wasm::Code;
use anyhow::{Context, Result};
use wasm_encoder::{BlockType, Encode, ValType};

const HEADER: usize = 8;

impl Layout {
    /// Where each function's sites start, and then where all end.
    fn starts(&self) -> impl Iterator<Item = usize> {
        let sizes = self.functions.iter().map(|(_, sites)| sites.len() * SITE_SIZE).chain([0]);
        sizes.scan((HEADER + 4 * self.functions.len()).next_multiple_of(8), |next, size| {
            Some(std::mem::replace(next, *next + size))
        })
    }

    /// Where the samples start, if any site takes them.
    pub fn samples(&self) -> Option<usize> {
        let mut sites = self.functions.iter().flat_map(|(_, sites)| sites);
        self.starts().last().filter(|_| sites.any(|site| site.kind == Kind::Bytecode))
    }

    /// Where the area for keys starts, if the guest saves any.
    pub fn keys(&self) -> Option<usize> {
        self.end_of_counts().filter(|_| self.saves_keys)
    }

    fn end_of_counts(&self) -> Option<usize> {
        self.samples().map(|start| start + samples::SIZE).or(self.starts().last())
    }

    /// The bytes that the memory needs, and those that it must start with.
    pub fn memory(&self) -> Result<(u32, Vec<u8>)> {
        let end = self.keys().map(|start| start + keys::AREA_SIZE).or(self.end_of_counts());
        let size = end.and_then(|end| u32::try_from(end).ok()).context("there are too many sites")?;
        let starts = self.starts().take(self.functions.len()).map(|start| start as u32);
        Ok((size, [0, size].into_iter().chain(starts).flat_map(u32::to_le_bytes).collect()))
    }

    /// What the memory says. `None` if it is too short.
    pub fn profile(&self, memory: &[u8]) -> Option<Profile> {
        let (mut records, mut bytecodes) = (Vec::new(), Vec::new());
        let samples = self.samples().map_or(Some(&[][..]), |start| memory.get(start..start + samples::SIZE))?;
        let mut sampled = |address: u32| {
            let bytecode = samples::find(samples, address)?.to_vec();
            let key = Key { name: String::new(), code: Key::digest(&bytecode) };
            bytecodes.push(Record { key, bytecode, ..Record::default() });
            Some((self.functions.len() + bytecodes.len() - 1) as u32)
        };
        for ((key, sites), start) in self.functions.iter().zip(self.starts()) {
            let mut record = Record { key: key.clone(), ..Record::default() };
            let counts = memory.get(start..start + sites.len() * SITE_SIZE)?.as_chunks().0.iter().map(SiteCounts);
            for (&site, counts) in sites.iter().zip(counts) {
                let mut seen = Seen { others: counts.others(), ..Seen::default() };
                for (_, value, count) in counts.slots() {
                    let value = match site.kind {
                        Kind::Call => self.table.get(&value).copied(),
                        Kind::Bytecode => sampled(value),
                        _ => Some(value),
                    };
                    match value {
                        Some(value) => seen.add(value, count),
                        None => seen.others = seen.others.saturating_add(count),
                    }
                }
                if seen.total() > 0 {
                    record.sites.insert(site, seen);
                }
            }
            records.push(record);
        }
        records.append(&mut bytecodes);
        let mut profile = Profile::default();
        profile.add(&without_unused(records));
        if let Some(start) = self.keys() {
            profile.keys = keys::saved(memory.get(start..)?)?;
        }
        Some(profile)
    }
}

/// Keeps the functions that ran or were called.
fn without_unused(mut records: Vec<Record>) -> Profile {
    fn targets(records: &mut [Record]) -> impl Iterator<Item = &mut u32> {
        let calls =
            records.iter_mut().flat_map(|record| &mut record.sites).filter(|(site, _)| site.kind.names_records());
        calls.flat_map(|(_, seen)| &mut seen.values).map(|(target, _)| target)
    }
    let mut used: Vec<bool> = records.iter().map(|record| !record.sites.is_empty()).collect();
    targets(&mut records).for_each(|target| used[*target as usize] = true);
    let numbers: Vec<u32> =
        used.iter().scan(0, |next, &used| Some(std::mem::replace(next, *next + u32::from(used)))).collect();
    targets(&mut records).for_each(|target| *target = numbers[*target as usize]);
    let records = records.into_iter().zip(used).filter_map(|(record, used)| used.then_some(record)).collect();
    Profile { records, ..Profile::default() }
}

/// The body of a probe that counts in this memory.
pub fn counting_probe(memory_index: u32, samples: Option<usize>) -> Code {
    let (function, site, value, at) = (0, 1, 2, 3);
    let field = |offset| site_counts::field(memory_index, offset);
    let mut code = Code::default();
    code.bytes.extend([1, 1]);
    ValType::I32.encode(&mut code.bytes);
    let mut sink = code.sink();
    if let Some(start) = samples {
        sink.local_get(site).i32_const(WANTS_SAMPLE as i32).i32_and().if_(BlockType::Empty);
        sink.local_get(site).i32_const(WANTS_SAMPLE as i32).i32_xor().local_set(site);
        samples::take(&mut sink, field(start), value, at);
        sink.end();
    }
    sink.local_get(function).i32_const(2).i32_shl().i32_load(field(HEADER));
    sink.local_get(site).i32_const(SITE_SIZE as i32).i32_mul().i32_add().local_set(at);
    site_counts::count_value(&mut sink, memory_index, at, value);
    code
}
