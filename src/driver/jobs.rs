//! Compiles the distinct requests of a module in parallel, or takes them from the cache.

use super::guest::Guest;
use super::runtime::Runtime;
use super::{Destination, Specializer, Task};
use crate::cache::Keys;
use crate::compile::{Compiled, Compiler, Keep, KnownCallees, Listing, PgoPlan, Strategy, Unit, fill_templates};
use crate::config::{Limit, Limits, Mechanism, Meter};
use crate::diagnostics::Warning;
use crate::intrinsics::{Intrinsic, Request};
use crate::opt::Counters;
use crate::report::Report;
use crate::report::details::Draft;
use crate::wasm::{Image, Module};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

const NO_IR: &str = "; baseline code, which has no IR\n";

/// The work that equal requests share.
pub struct Job {
    pub unit: Unit,
    /// What the options ask to keep of its function.
    pub ir: Option<String>,
    pub details: Option<Draft>,
    pub time: Duration,
    pub cached: bool,
    pub over_budget: bool,
    /// Its index in the table, if other jobs may call it directly and compare indices with that.
    pub target_slot: Option<u32>,
    /// Its share of a profile's counts.
    pub weight: u64,
}

impl Job {
    /// Its code, if that goes into the output.
    pub fn compiled(&self) -> Option<&Compiled> {
        self.unit.result.as_ref().ok().filter(|_| !self.over_budget)
    }
}

/// The requests of a module, with equal ones counted once.
#[derive(Default)]
struct Distinct<'a> {
    /// Each with the guest's name for it. A profile is matched against all, so that leaving some out changes nothing
    /// for the others.
    all: Vec<(&'a str, &'a Request)>,
    /// Which of those each job is, and the reverse.
    wanted: Vec<usize>,
    job_of: FxHashMap<usize, usize>,
}

impl<'a> Distinct<'a> {
    /// Points each task that is wanted to its job.
    fn of(tasks: &mut [Task<'a>]) -> Self {
        let (mut distinct, mut numbers) = (Self::default(), FxHashMap::default());
        for task in tasks {
            let number = *numbers.entry(task.request).or_insert_with(|| {
                distinct.all.push((task.own_name, task.request));
                distinct.all.len() - 1
            });
            task.job = task.is_wanted.then(|| {
                *distinct.job_of.entry(number).or_insert_with(|| {
                    distinct.wanted.push(number);
                    distinct.wanted.len() - 1
                })
            });
        }
        distinct
    }

    fn request(&self, job: usize) -> &'a Request {
        self.all[self.wanted[job]].1
    }
}

impl Specializer<'_> {
    /// Compiles each distinct request that is wanted, and points the tasks to the results. With a profile, it
    /// compiles the hot part of the runtime too.
    pub(super) fn compile(
        &self,
        module: &Module,
        guest: Option<&Guest>,
        tasks: &mut [Task],
        report: &mut Report,
    ) -> (Vec<Job>, Runtime) {
        let distinct = Distinct::of(tasks);
        let count = distinct.wanted.len();
        if count == 0 {
            return Default::default();
        }
        let own_image = if guest.is_none() { image_for_exports(module, report) } else { None };
        let (image, config) = (guest.map(|guest| &guest.image).or(own_image.as_ref()), self.options.config());

        // A promoted call tests for its target's index in the table, so those targets get theirs now.
        let mut target_slots = vec![None; count];
        let mut slots =
            u32::try_from(module.first_free_slot()).ok().filter(|_| guest.is_some()).map(|first| first..u32::MAX);
        let mut place = |job: usize| {
            target_slots[job] = target_slots[job].or_else(|| slots.as_mut()?.next());
            target_slots[job]
        };
        let expects_callees =
            module.imported_intrinsics().contains(Intrinsic::ExpectCallee) && config.uses(Mechanism::ExpectedCalls);
        let mut callees = KnownCallees::default();
        // What a profile has not seen is cold, so with one there is no call to expect.
        for task in tasks.iter().filter(|_| expects_callees && self.options.profile.is_none()) {
            if let (&Destination::Slot(slot), Some(index)) = (&task.destination, task.job.and_then(&mut place)) {
                callees.add(slot, index, task.request);
            }
        }
        let profile = self.options.profile_for(module);
        let plan = profile.as_deref().map(|profile| {
            PgoPlan::new(module, profile, &distinct.all, |number| place(*distinct.job_of.get(&number)?))
        });
        let compiler = Compiler::new(module, image, &config)
            .keeping(self.options.keep())
            .calling(callees)
            .guided_by(plan.as_ref());
        let cache =
            self.cache.filter(|_| self.options.keep() == Keep::Nothing).map(|cache| Keys::new(cache, &compiler));
        report
            .module_warnings
            .extend(plan.as_ref().filter(|_| self.options.profile.is_some()).and_then(PgoPlan::mismatch));

        // A profile that fits nothing says nothing of what is cold.
        let knows_cold = self.options.profile.is_some()
            && plan.as_ref().is_some_and(|plan| distinct.wanted.iter().any(|&number| plan.weight(number) > 0));
        let is_cold = |number| knows_cold && plan.as_ref().is_some_and(|plan| plan.was_observed(number));
        let uses_baseline = |number| (self.options.quick || is_cold(number)) && config.uses(Mechanism::Baseline);
        let done = AtomicUsize::new(0);
        let run = |job: usize| {
            let weight = plan.as_ref().map_or(0, |plan| plan.weight(distinct.wanted[job]));
            let strategy = match &plan {
                Some(plan) if plan.has_counts(distinct.wanted[job]) => Strategy::Guided(plan, distinct.wanted[job]),
                _ if self.options.instrument => Strategy::Instrumented(Counters::Recorder(job as u32)),
                _ if uses_baseline(distinct.wanted[job]) => Strategy::Baseline,
                _ => Strategy::Static,
            };
            let result = self.job(&compiler, cache.as_ref(), distinct.request(job), strategy);
            if let Some(progress) = self.progress {
                progress(done.fetch_add(1, Relaxed) + 1, count);
            }
            (job, Job { target_slot: target_slots[job], weight, ..result })
        };
        // The largest go first, one at a time, so that no thread is left with a big one at the end.
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by_key(|&job| std::cmp::Reverse(distinct.request(job).size()));
        let mut jobs: Vec<_> = order.into_iter().par_bridge().map(run).collect();
        jobs.sort_unstable_by_key(|&(job, _)| job);
        cache.as_ref().inspect(|cache| cache.save_stencils());
        (
            jobs.into_iter().map(|(_, job)| job).collect(),
            Runtime::optimize(&compiler, cache.as_ref(), &self.options, report),
        )
    }

    fn job(&self, compiler: &Compiler, cache: Option<&Keys>, request: &Request, strategy: Strategy) -> Job {
        let (start, mut cached) = (Instant::now(), false);
        let mut evaluate = |strategy| {
            let cache = cache.filter(|cache| cache.takes(strategy));
            let hit = cache.and_then(|cache| cache.get(request));
            cached = hit.is_some();
            hit.unwrap_or_else(|| {
                let unit = compiler.compile(request, strategy);
                cache.inspect(|cache| cache.put(request, &unit));
                unit
            })
        };
        let mut unit = if let Strategy::Baseline = strategy {
            cache.inspect(|cache| cache.restore_stencils(request.function));
            compiler.with_baseline(request, || evaluate(Strategy::Static))
        } else {
            evaluate(strategy)
        };
        let time = start.elapsed();
        let listing = unit.result.as_mut().ok().and_then(|compiled| compiled.listing.take());
        let is_baseline = unit.result.as_ref().is_ok_and(|compiled| compiled.is_baseline);
        let ir = listing.as_ref().filter(|_| self.options.keep_ir).map(|listing| listing.function.to_string());
        let ir = ir.or_else(|| (self.options.keep_ir && is_baseline).then(|| NO_IR.to_owned()));
        let details = listing.and_then(|Listing { function, survey }| Some(Draft::new(&function, &survey?)));
        Job { unit, ir, details, time, cached, over_budget: false, target_slot: None, weight: 0 }
    }
}

/// Makes functions of the jobs' templates. A call to one then passes its constants, so the size limit is checked again.
pub fn share(jobs: &mut [Job], limits: &Limits) {
    fill_templates(jobs.iter_mut().filter_map(|job| job.unit.result.as_mut().ok()).collect());
    for Job { unit, .. } in jobs {
        let size = unit.result.as_ref().map_or(0, |compiled| compiled.body.code.size());
        if let Err(fallback) = Meter::new(limits).check(Limit::FunctionSize, size as u64) {
            unit.result = Err(fallback);
        }
    }
}

/// What `const.memory` reads in a module that has only the caller's requests.
fn image_for_exports(module: &Module, report: &mut Report) -> Option<Image> {
    let image = if module.has_start() { Err("the start function may change the memory") } else { Image::of(module) };
    if let (Err(obstacle), true) = (&image, module.imported_intrinsics().contains(Intrinsic::ConstMemory)) {
        report.module_warnings.push(Warning::new(format!("const.memory has no effect, because {obstacle}")));
    }
    image.ok()
}
