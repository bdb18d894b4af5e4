//! The plan for profile-guided optimization of one module: which record belongs to which function, which table entries
//! calls can be promoted to, and what is hot.

use super::inline_policy::hot_threshold;
use super::inlinees::Inlinees;
use crate::diagnostics::Warning;
use crate::intrinsics::Request;
use crate::profile::{
    Candidate, FunctionProfile, Key, Profile, Record, StableOffsets, Subject, Target, find_records, find_runtime,
};
use crate::wasm::Module;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// A request gets side exits if it has this many times the counts that make it hot: a thousandth of them all.
const VERY_HOT: u64 = 50;
/// The same for a function of the runtime to be compiled again. At 50, SpiderMonkey gains a third less.
const HOT_RUNTIME: u64 = 20;

pub struct PgoPlan<'a> {
    profile: &'a Profile,
    requests: Vec<&'a Request>,
    /// For each request, the number of its record.
    records: Vec<Option<u32>>,
    /// The records of functions of the input, with those functions' own offsets.
    runtime: BTreeMap<u32, Record>,
    handlers: BTreeMap<u32, Record>,
    targets: FxHashMap<u32, Target>,
    /// The numbers of the requests that are called directly, by their slots in the table.
    callees: BTreeMap<u32, usize>,
    /// For the program's records and for the engine's.
    thresholds: [Thresholds; 2],
    /// Whether a call with no nested site is one whose callees made no call.
    pub(super) has_nested_sites: bool,
    pub(super) inlinees: Inlinees,
    /// Under a tiering host: the counter block whose fuel the side exits use.
    pub exit_counter: Option<u32>,
}

/// The counts above which a call or a function is hot.
struct Thresholds {
    in_requests: u64,
    /// Where the runtime has most of the counts, the hottest requests are still worth the same effort. So only this
    /// one goes by all counts.
    in_runtime: u64,
}

impl Thresholds {
    fn new(profile: &Profile, is_of_engine: bool) -> Self {
        let [requests, runtime] = [Subject::Function, Subject::Runtime].map(|subject| {
            let records =
                profile.records.iter().filter(|it| it.is_of_engine == is_of_engine && it.key.subject == subject);
            records.map(Record::weight).fold(0, u64::saturating_add)
        });
        Self { in_requests: hot_threshold(requests), in_runtime: hot_threshold(requests.saturating_add(runtime)) }
    }
}

impl<'a> PgoPlan<'a> {
    /// `requests` have the guest's names, which may be empty. `place` is asked once about each request that the profile
    /// saw called, and gives its index in table 0, if it has one.
    pub fn new(
        module: &Module,
        profile: &'a Profile,
        requests: &[(&str, &'a Request)],
        place: impl FnMut(usize) -> Option<u32>,
    ) -> Self {
        let entries = Vec::from_iter(module.fixed_table_entries());
        // Such a record may stand for an entry of the table.
        let has_bare_record =
            profile.records.iter().any(|it| it.key.subject == Subject::Function && it.sites.is_empty());
        let own = entries.iter().filter(|_| has_bare_record);
        let own: Vec<_> = own.filter_map(|&(slot, f)| Some((slot, f, Key::of_function(module, f)?))).collect();
        let candidates = requests.iter().map(|&(name, request)| Candidate::of_request(name, request));
        let others = own.iter().map(|(_, _, key)| Candidate { name: &key.name, codes: vec![key.code] });
        let mut records = find_records(profile, &candidates.chain(others).collect::<Vec<_>>());
        let own_records = records.split_off(requests.len());

        let mut plan = Self {
            requests: requests.iter().map(|&(_, request)| request).collect(),
            runtime: BTreeMap::new(),
            handlers: BTreeMap::new(),
            targets: FxHashMap::default(),
            callees: BTreeMap::new(),
            thresholds: [false, true].map(|is_of_engine| Thresholds::new(profile, is_of_engine)),
            has_nested_sites: profile.records.iter().any(|it| it.key.subject == Subject::Runtime && !it.is_of_engine),
            inlinees: Inlinees::default(),
            exit_counter: None,
            profile,
            records,
        };
        plan.place_callees(place);
        for (&(slot, function, _), record) in own.iter().zip(own_records) {
            record.map(|record| plan.targets.entry(record).or_insert(Target::Input { slot, function }));
        }
        plan.add_runtime(module, &entries);
        plan
    }

    /// In the order of the records, so that the callees of an engine's profile have the same slots in every program.
    fn place_callees(&mut self, mut place: impl FnMut(usize) -> Option<u32>) {
        let is_called = self.profile.named_records();
        let matched = self.records.iter().enumerate().filter_map(|(request, &record)| Some((record?, request)));
        let mut called: Vec<(u32, usize)> = matched.filter(|&(record, _)| is_called[record as usize]).collect();
        called.sort_unstable();
        for (record, request) in called {
            if !self.targets.contains_key(&record)
                && let Some(slot) = place(request)
            {
                self.targets.insert(record, Target::Specialized { slot, generic: self.requests[request].function });
                self.callees.insert(slot, request);
            }
        }
    }

    /// `entries` are those of the table that never change.
    fn add_runtime(&mut self, module: &Module, entries: &[(u32, u32)]) {
        let slots: FxHashMap<u32, u32> = entries.iter().rev().map(|&(slot, function)| (function, slot)).collect();
        for (function, number) in find_runtime(module, self.profile) {
            let record = StableOffsets::new(module, function).locate(&self.profile.records[number as usize]);
            if record.key.subject == Subject::Handlers {
                self.handlers.insert(function, record);
            } else if module.is_plain(function) {
                self.runtime.insert(function, record);
                self.targets.extend(slots.get(&function).map(|&slot| (number, Target::Input { slot, function })));
            }
        }
    }

    fn view<'p>(&'p self, module: &'p Module, record: &'p Record) -> FunctionProfile<'p> {
        FunctionProfile::new(module, record, &self.targets, self.hot_threshold(record))
    }

    fn hot_threshold(&self, record: &Record) -> u64 {
        let Thresholds { in_requests, in_runtime } = self.thresholds[usize::from(record.is_of_engine)];
        if record.key.subject == Subject::Function && !record.is_of_engine { in_requests } else { in_runtime }
    }

    fn record(&self, request: usize) -> Option<&'a Record> {
        Some(&self.profile.records[self.records[request]? as usize])
    }

    pub fn profile_of<'p>(&'p self, module: &'p Module, request: usize) -> Option<FunctionProfile<'p>> {
        Some(self.view(module, self.record(request)?))
    }

    pub(super) fn profile_of_runtime<'p>(&'p self, module: &'p Module, function: u32) -> Option<FunctionProfile<'p>> {
        Some(self.view(module, self.runtime.get(&function)?))
    }

    /// A guest that marks its slow paths knows better.
    pub(super) fn profile_of_handlers<'p>(&'p self, module: &'p Module, generic: u32) -> Option<FunctionProfile<'p>> {
        Some(self.view(module, self.handlers.get(&generic).filter(|_| !module.marks_slow_paths())?))
    }

    /// The number and the request of a target's slot.
    pub(super) fn callee(&self, slot: u32) -> (usize, &'a Request) {
        (self.callees[&slot], self.requests[self.callees[&slot]])
    }

    pub(super) fn bytecode(&self, record: u32) -> &'a [u8] {
        &self.profile.records[record as usize].bytecode
    }

    /// The profile, and the callees that it has found. Beside the module's code, that is all that the code of a request
    /// takes from here.
    pub fn inputs(&self) -> impl std::hash::Hash {
        let callee = |(&slot, &number): (&u32, &usize)| (slot, self.records[number], self.requests[number]);
        (&self.profile.records, self.callees.iter().map(callee).collect::<Vec<_>>())
    }

    /// Whether a request's record is the engine's, and so the same in every program.
    pub fn is_engines(&self, request: usize) -> bool {
        self.record(request).is_some_and(|record| record.is_of_engine)
    }

    /// Whether it can change the code of a request that has no record.
    pub fn guides_handlers(&self, module: &Module) -> bool {
        self.handlers.keys().any(|&generic| self.profile_of_handlers(module, generic).is_some())
    }

    /// Whether a request has counts of its own, in the program's profile or in the engine's.
    pub fn has_counts(&self, request: usize) -> bool {
        self.record(request).is_some_and(|record| record.weight() > 0)
    }

    /// Whether a request with no counts could have got some. One for a key did not exist in the training run.
    pub fn was_observed(&self, request: usize) -> bool {
        self.profile.keys.is_empty() || self.record(request).is_some()
    }

    /// How much of the program's time was spent in a request.
    pub fn weight(&self, request: usize) -> u64 {
        self.record(request).filter(|record| !record.is_of_engine).map_or(0, Record::weight)
    }

    pub fn is_hot(&self, request: usize) -> bool {
        self.record(request).is_some_and(|record| record.weight() > self.hot_threshold(record))
    }

    /// Whether it is worth a second copy of its likely code.
    pub fn is_very_hot(&self, request: usize) -> bool {
        self.weight(request) > self.thresholds[0].in_requests.saturating_mul(VERY_HOT)
    }

    /// The functions of the runtime that are worth compiling again.
    pub fn hot_runtime(&self) -> Vec<u32> {
        let is_hot = |record: &Record| record.weight() > self.hot_threshold(record).saturating_mul(HOT_RUNTIME);
        self.runtime.iter().filter(|(_, record)| is_hot(record)).map(|(&function, _)| function).collect()
    }

    /// Says how much of the program's profile belongs to no request, if any does.
    pub fn mismatch(&self) -> Option<Warning> {
        let mut is_used = vec![false; self.profile.records.len()];
        self.records.iter().flatten().for_each(|&record| is_used[record as usize] = true);
        let has_run = |it: &Record| it.key.subject == Subject::Function && !it.is_of_engine && !it.sites.is_empty();
        let ran = || self.profile.records.iter().zip(&is_used).filter(|(record, _)| has_run(record));
        let (all, used) = (ran().count(), ran().filter(|(_, used)| **used).count());
        let weight = |only_used: bool| -> f64 {
            ran().filter(|(_, used)| **used || !only_used).map(|(record, _)| record.weight() as f64).sum()
        };
        let share = 100.0 * weight(true) / weight(false).max(1.0);
        (used < all || all == 0).then(|| Warning {
            place: format!("{used} of its {all} functions matched, with {:.0}% of its counts", share.floor()),
            ..Warning::new("part of the profile does not fit this program; record it again")
        })
    }
}
