//! The plan for profile-guided optimization of one module: which record belongs to which request, which table entries
//! calls can be promoted to, and the callees' code that is ready to be inlined.

use super::inline_policy::{ByProfile, MAX_PROFILED_DEPTH};
use super::{Compiler, inline_policy, pipeline};
use crate::diagnostics::{Attempt, Warning, contained};
use crate::intrinsics::Request;
use crate::ir::{Callee, ExternName, Function, Origin};
use crate::profile::{Candidate, FunctionProfile, Key, Kind, Profile, Target, find_records};
use crate::specialize::Compilation;
use crate::util::Memo;
use crate::wasm::{Added, Module};
use rustc_hash::FxHashMap;
use std::sync::{Arc, OnceLock};

/// A request gets side exits if it has this many times the counts that make it hot: a thousandth of them all.
const VERY_HOT: u64 = 50;

/// A callee's code, if that is worth inlining.
type Inlinable = Option<Arc<Function>>;

pub struct PgoPlan<'a> {
    profile: &'a Profile,
    requests: Vec<&'a Request>,
    /// For each request, the number of its record.
    records: Vec<Option<u32>>,
    targets: FxHashMap<u32, Target>,
    /// The requests that are called directly, by their slots in the table.
    callees: FxHashMap<u32, Inlinee>,
    /// For an interpreter and the record of some bytecode: the guarded code.
    speculated: Memo<(u32, u32), Inlinable>,
    /// The count above which a call or a function is hot.
    hot: u64,
}

struct Inlinee {
    request: usize,
    /// Its code, with calls inlined to each depth.
    bodies: [OnceLock<Inlinable>; MAX_PROFILED_DEPTH],
}

impl<'a> PgoPlan<'a> {
    /// `requests` have the guest's names, which may be empty. `place` is asked once about each request that the profile
    /// saw called, and gives its index in table 0, if it has one.
    pub fn new(
        module: &Module,
        profile: &'a Profile,
        requests: &[(&str, &'a Request)],
        mut place: impl FnMut(usize) -> Option<u32>,
    ) -> Self {
        let fixed = module.table_entries().filter(|&(slot, _)| module.fixed_table_entry(0, slot.into()).is_some());
        let own: Vec<_> = fixed.filter_map(|(slot, f)| Some((slot, f, Key::of_function(module, f)?))).collect();
        let candidates = requests.iter().map(|&(name, request)| Candidate::of_request(name, request));
        let others = own.iter().map(|(_, _, key)| Candidate { name: &key.name, codes: vec![key.code] });
        let mut records = find_records(profile, &candidates.chain(others).collect::<Vec<_>>());
        let own_records = records.split_off(requests.len());

        let mut is_called = vec![false; profile.records.len()];
        let calls = profile.records.iter().flat_map(|record| &record.sites).filter(|(site, _)| site.kind == Kind::Call);
        calls.flat_map(|(_, seen)| &seen.values).for_each(|&(record, _)| is_called[record as usize] = true);
        let (mut targets, mut callees) = (FxHashMap::default(), FxHashMap::default());
        for (request, record) in records.iter().enumerate() {
            if let Some(record) = record.filter(|record| is_called[*record as usize] && !targets.contains_key(record))
                && let Some(slot) = place(request)
            {
                targets.insert(record, Target::Specialized { slot, generic: requests[request].1.function });
                callees.insert(slot, Inlinee { request, bodies: Default::default() });
            }
        }
        for (&(slot, function, _), record) in own.iter().zip(own_records) {
            record.map(|record| targets.entry(record).or_insert(Target::Input { slot, function }));
        }
        let hot = inline_policy::hot_threshold(
            profile.records.iter().map(|record| record.weight()).fold(0, u64::saturating_add),
        );
        let requests = requests.iter().map(|&(_, request)| request).collect();
        Self { profile, requests, records, targets, callees, speculated: Memo::default(), hot }
    }

    pub fn profile_of<'p>(&'p self, module: &'p Module, request: usize) -> Option<FunctionProfile<'p>> {
        let record = &self.profile.records[self.records[request]? as usize];
        Some(FunctionProfile::new(module, record, &self.targets, self.hot))
    }

    /// How much of the profile's time was spent in a request.
    pub fn weight(&self, request: usize) -> u64 {
        self.records[request].map_or(0, |record| self.profile.records[record as usize].weight())
    }

    pub fn is_hot(&self, request: usize) -> bool {
        self.weight(request) > self.hot
    }

    /// Whether it is worth a second copy of its likely code.
    pub fn is_very_hot(&self, request: usize) -> bool {
        self.weight(request) > self.hot.saturating_mul(VERY_HOT)
    }

    /// Says how much of the profile belongs to no request, if any does.
    pub fn mismatch(&self) -> Option<Warning> {
        let mut is_used = vec![false; self.profile.records.len()];
        self.records.iter().flatten().for_each(|&record| is_used[record as usize] = true);
        let ran = || self.profile.records.iter().zip(&is_used).filter(|(record, _)| !record.sites.is_empty());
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

    /// Gives the code to inline at each call of a function that has this profile, where the inlining policy wants that.
    /// Calls may nest in that code to `depth`.
    pub fn inliner(
        &self,
        compiler: &Compiler,
        profile: FunctionProfile,
        positions: &[Option<u32>],
        depth: usize,
    ) -> impl FnMut(&Function, Callee, Origin) -> Inlinable {
        let mut policy = ByProfile::new(self.hot);
        move |caller, callee, origin| match (callee, callee.extern_name(caller)) {
            (_, Some(ExternName::Added(Added::Specialized(slot)))) => {
                let &Inlinee { request, ref bodies } = &self.callees[&slot];
                let optimize =
                    |it: &mut _| pipeline::inlinee(compiler, self.requests[request], self, request, depth, it);
                let body = || bodies[depth].get_or_init(|| inlinable(compiler, optimize)).clone();
                policy.choose(profile.calls(origin, positions, slot), body)
            }
            (Callee::Direct(interpreter), _) => {
                let (record, count) = profile.usual_bytecode(origin, positions)?;
                policy.choose(count, || self.speculation(compiler, interpreter, record))
            }
            _ => None,
        }
    }

    fn speculation(&self, compiler: &Compiler, callee: u32, record: u32) -> Inlinable {
        let (interpreter, generic) = compiler.interpreters().get(callee)?;
        let bytes = &self.profile.records[record as usize].bytecode;
        let optimize = |it: &mut _| pipeline::speculation(compiler, interpreter, generic, bytes, it);
        self.speculated.get((callee, record), || inlinable(compiler, optimize))
    }
}

/// This work is metered apart, or a request's steps would depend on which caller came first.
fn inlinable<'a>(
    compiler: &Compiler<'a>,
    optimize: impl FnOnce(&mut Compilation<'a>) -> Attempt<Function>,
) -> Inlinable {
    contained(|| optimize(&mut compiler.begin())).ok().filter(inline_policy::is_inlinable).map(Arc::new)
}
