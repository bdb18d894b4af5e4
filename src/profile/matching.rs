//! Finds each function's record in a profile, which may be of an earlier version of the program.

use super::{Key, Profile, Subject};
use crate::intrinsics::Request;
use rustc_hash::FxHashMap;
use std::hash::Hash;

/// A function that may have a record.
pub struct Candidate<'a> {
    pub name: &'a str,
    /// The digests that its key may have.
    pub codes: Vec<u64>,
}

impl<'a> Candidate<'a> {
    /// Which buffer holds the bytecode is known only once a request is specialized, so any of them may.
    pub fn of_request(name: &'a str, request: &Request) -> Self {
        let mut codes: Vec<u64> = request.buffers().map(Key::digest).collect();
        codes.push(Key::of_request(name, request, None).code);
        Self { name, codes }
    }
}

impl Key {
    /// `bytecode` says which of the request's buffers its contexts point into.
    pub fn of_request(name: &str, request: &Request, bytecode: Option<usize>) -> Self {
        let code = match bytecode.and_then(|number| request.buffers().nth(number)) {
            Some(bytes) => Self::digest(bytes),
            None => Self::digest(&request.buffers().collect::<Vec<_>>().concat()),
        };
        Self { subject: Subject::Function, name: name.to_owned(), code }
    }
}

/// The number of each candidate's record: the one with its name and code, else its name, else its code.
///
/// A name often holds a line number, which an edit further up changes. So those that are left are paired in order
/// with the records that are left and whose names differ only in digits, if there are as many.
pub fn find_records(profile: &Profile, candidates: &[Candidate]) -> Vec<Option<u32>> {
    let all = || profile.records.iter().map(|record| &record.key).zip(0..);
    let keys = || all().filter(|(key, _)| key.subject == Subject::Function);
    let by_key = groups(keys().map(|(key, number)| ((key.name.as_str(), key.code), number)));
    let by_name = groups(keys().filter(|(key, _)| !key.name.is_empty()).map(|(key, number)| (&*key.name, number)));
    let by_code = groups(keys().map(|(key, number)| (key.code, number)));
    let find = |Candidate { name, codes }: &Candidate| {
        let exact = codes.iter().find_map(|&code| by_key.get(&(*name, code)));
        let found = exact.or_else(|| by_name.get(name)).or_else(|| codes.iter().find_map(|code| by_code.get(code)));
        let has_run = |number: &&u32| !profile.records[**number as usize].sites.is_empty();
        found.map(|numbers| *numbers.iter().find(has_run).unwrap_or(&numbers[0]))
    };
    let mut found: Vec<Option<u32>> = candidates.iter().map(find).collect();

    let mut taken = vec![false; profile.records.len()];
    found.iter().flatten().for_each(|&number| taken[number as usize] = true);
    let stem = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
    let free = keys().filter(|(key, number)| !key.name.is_empty() && !taken[*number as usize]);
    let free = groups(free.map(|(key, number)| (stem(&key.name), number)));
    let lost = candidates.iter().zip(0..).filter(|(_, number)| found[*number as usize].is_none());
    for (stem, lost) in groups(lost.map(|(candidate, number)| (stem(candidate.name), number))) {
        let free = free.get(&stem).filter(|free| free.len() == lost.len());
        lost.iter().zip(free.into_iter().flatten()).for_each(|(&lost, &free)| found[lost as usize] = Some(free));
    }
    found
}

fn groups<K: Hash + Eq>(pairs: impl Iterator<Item = (K, u32)>) -> FxHashMap<K, Vec<u32>> {
    let mut groups = FxHashMap::<K, Vec<u32>>::default();
    pairs.for_each(|(key, number)| groups.entry(key).or_default().push(number));
    groups
}
