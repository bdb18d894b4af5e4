//! Puts a profile to work on one module: which record belongs to which request, and what is inlined where.

use crate::config::{Mechanism, Meter};
use crate::diagnostics::{Attempt, Warning, contained};
use crate::intrinsics::Request;
use crate::ir::{Call, Callee, Function, Op, Value};
use crate::opt;
use crate::profile::{Candidate, FunctionProfile, Key, Kind, Profile, Target, find_records};
use crate::specialize::{Log, Mode, Program};
use rustc_hash::FxHashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// How deeply inlined calls nest.
const MAX_DEPTH: usize = 2;
/// A callee is inlined if it has at most so many instructions on its likely paths, and in all.
const MAX_CALLEE: (usize, usize) = (480, 1500);
/// For each so many of the former, the call must be hot once over.
const SMALL: usize = 40;
/// Inlining adds at most so many instructions to a function.
const MAX_GROWTH: usize = 20_000;
/// A call is inlined, and a function is hot, if it accounts for one in so many of all that the profile counted.
const HOT: u64 = 50_000;

/// A callee's code, if that is worth inlining.
type Inlinable = Option<Arc<Function>>;

pub struct PgoPlan<'a> {
    profile: &'a Profile,
    requests: Vec<&'a Request>,
    /// For each request, the number of its record.
    records: Vec<Option<u32>>,
    targets: FxHashMap<u32, Target>,
    /// The requests that are called directly, by the function that such a call names.
    callees: FxHashMap<u32, Inlinee>,
    /// For an interpreter and the record of some bytecode: the guarded code.
    speculated: Mutex<FxHashMap<(u32, u32), Inlinable>>,
    hot: u64,
}

struct Inlinee {
    request: usize,
    /// Its code, with calls inlined to each depth.
    bodies: [OnceLock<Inlinable>; MAX_DEPTH],
}

impl<'a> PgoPlan<'a> {
    /// `requests` have the guest's names, which may be empty. `place` is asked once about each request that the profile
    /// saw called, and gives its index in table 0 and the function by which to call it, if it has those.
    pub fn new(
        program: &Program,
        profile: &'a Profile,
        requests: &[(&str, &'a Request)],
        mut place: impl FnMut(usize) -> Option<(u32, u32)>,
    ) -> Self {
        let module = program.module;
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
                && let Some((slot, function)) = place(request)
            {
                targets.insert(record, Target { slot, function, generic: requests[request].1.function });
                callees.insert(function, Inlinee { request, bodies: Default::default() });
            }
        }
        for (&(slot, function, _), record) in own.iter().zip(own_records) {
            record.map(|record| targets.entry(record).or_insert(Target { slot, function, generic: function }));
        }
        let hot = profile.records.iter().map(|record| record.weight()).fold(0, u64::saturating_add) / HOT;
        let requests = requests.iter().map(|&(_, request)| request).collect();
        Self { profile, requests, records, targets, callees, speculated: Mutex::default(), hot }
    }

    pub fn guide<'g>(&'g self, program: &'g Program, request: usize) -> Option<FunctionProfile<'g>> {
        let record = &self.profile.records[self.records[request]? as usize];
        Some(FunctionProfile::new(program.module, record, &self.targets))
    }

    /// How much of the profile's time was spent in a request.
    pub fn weight(&self, request: usize) -> u64 {
        self.records[request].map_or(0, |record| self.profile.records[record as usize].weight())
    }

    pub fn is_hot(&self, request: usize) -> bool {
        self.weight(request) > self.hot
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

    /// The optimized code of a request, with its usual callees inlined.
    pub fn optimized<'p>(
        &self,
        program: &'p Program<'p>,
        request: usize,
        meter: &mut Meter<'p>,
        log: &mut Log,
    ) -> Attempt<Function> {
        self.to_depth(program, request, MAX_DEPTH, meter, log)
    }

    fn to_depth<'p>(
        &self,
        program: &'p Program<'p>,
        request: usize,
        depth: usize,
        meter: &mut Meter<'p>,
        log: &mut Log,
    ) -> Attempt<Function> {
        let (module, options, guide) = (program.module, program.options, self.guide(program, request));
        let mut function = program.specialize(self.requests[request], Mode { guide, ..Mode::default() }, meter, log)?;
        opt::optimize(&mut function, module, options.strict, options, meter)?;
        let Some(guide) = guide.filter(|_| depth > 0 && options.uses(Mechanism::Inlining)) else { return Ok(function) };

        let mut room = MAX_GROWTH;
        let inlined = opt::inline_calls(&mut function, |callee, origin| {
            let (body, count) = match self.callees.get(&callee) {
                Some(inlinee) => {
                    let count = Some(guide.calls(origin, &log.positions, callee)).filter(|&count| count > self.hot)?;
                    let body = || self.body(program, inlinee.request, depth - 1);
                    (inlinee.bodies[depth - 1].get_or_init(body).clone()?, count)
                }
                None => {
                    let (record, count) = guide.usual_bytecode(origin, &log.positions).filter(|it| it.1 > self.hot)?;
                    (self.speculation(program, callee, record)?, count)
                }
            };
            (count > self.hot.saturating_mul((likely_size(&body) / SMALL) as u64)).then_some(())?;
            room = room.checked_sub(body.insts().count())?;
            Some(body)
        });
        if inlined {
            opt::clean_up(&mut function, options.strict, options)?;
            function = program.refine(self.requests[request].function, function, options.strict, meter)?;
            // The shadow stack now has several frames, so that pass is left out.
            opt::optimize(&mut function, module, true, options, meter)?;
        }
        Ok(function)
    }

    /// This work is metered apart, or a request's steps would depend on which caller came first.
    fn body<'p>(&self, program: &'p Program<'p>, request: usize, depth: usize) -> Inlinable {
        let (meter, log) = (&mut Meter::new(&program.options.limits), &mut Log::default());
        if_small(contained(|| self.to_depth(program, request, depth, meter, log)))
    }

    fn speculation<'p>(&self, program: &'p Program<'p>, callee: u32, record: u32) -> Inlinable {
        let interpreter = program.interpreters().iter().find(|interpreter| interpreter.function == callee)?;
        let bytes = &self.profile.records[record as usize].bytecode;
        let mut known = self.speculated.lock().unwrap_or_else(PoisonError::into_inner);
        known
            .entry((callee, record))
            .or_insert_with(|| if_small(contained(|| program.speculate(interpreter, bytes))))
            .clone()
    }
}

/// The body, if it can be inlined and is worth that.
fn if_small(body: Attempt<Function>) -> Inlinable {
    let body = body.ok()?;
    let leaves = |inst: Value| matches!(body[inst].op, Op::Call(Call { callee: Callee::Shared(_), .. }));
    let fits = likely_size(&body) <= MAX_CALLEE.0 && body.insts().count() <= MAX_CALLEE.1 && !body.insts().any(leaves);
    fits.then(|| Arc::new(body))
}

fn likely_size(body: &Function) -> usize {
    let cold = body.cold_blocks();
    body.blocks.iter().filter(|&(block, _)| !cold[block]).map(|(_, data)| data.insts.len()).sum()
}
