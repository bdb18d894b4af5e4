//! The way of the data: read, find the requests, compile each, link.

mod budget;
mod describe;
pub(crate) mod guest;
pub(crate) mod options;
mod output;
mod rebuild;

use crate::cache::{Cache, Keys};
use crate::compile::{Compiler, Keep, Listing, PgoPlan, Strategy, Unit, fill_templates};
use crate::diagnostics::Warning;
use crate::intrinsics::{Intrinsic, Request};
use crate::opt::Counters;
use crate::report::details::Draft;
use crate::report::{Report, no_requests};
use crate::wasm::{Edits, Image, Module, check_request, component, link, read_input};
use anyhow::{Context, Result, bail, ensure};
use guest::Guest;
use options::Options;
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// A module, and the report on how it was made.
#[non_exhaustive]
pub struct Output {
    /// The module or component, in binary.
    pub wasm: Vec<u8>,
    /// What became of each request.
    pub report: Report,
}

/// Specializes snapshots. Requests run in parallel on the current rayon pool.
pub struct Specializer<'a> {
    options: Options,
    cache: Option<&'a dyn Cache>,
    progress: Option<&'a (dyn Fn(usize, usize) + Sync)>,
    exports: Vec<(String, Request)>,
}

impl<'a> Specializer<'a> {
    /// A specializer with no cache.
    pub fn new(options: Options) -> Self {
        Self { options, cache: None, progress: None, exports: Vec::new() }
    }

    /// Looks for specialized functions in `cache`, and leaves new ones there.
    pub fn cache(mut self, cache: &'a dyn Cache) -> Self {
        self.cache = Some(cache);
        self
    }

    /// Calls `progress(done, total)` after each request, from any thread.
    pub fn progress(mut self, progress: &'a (dyn Fn(usize, usize) + Sync)) -> Self {
        self.progress = Some(progress);
        self
    }

    /// Adds a request to the module's own. Its result, or the generic function if it falls back, is exported as `name`.
    pub fn export(mut self, name: impl Into<String>, request: Request) -> Self {
        self.exports.push((name.into(), request));
        self
    }

    /// Specializes a module or a component, given in binary or as text.
    pub fn run(&self, input: &[u8]) -> Result<Output> {
        let Options { instrument, profile, .. } = &self.options;
        ensure!(!instrument || profile.is_none(), "one build cannot both record a profile and use one");
        let (input, mut report) = (read_input(input)?, Report::default());
        // Why there is no request, according to the first module that knows of rufus.
        let mut silence = None;
        let wasm = if component::is_component(&input) {
            ensure!(self.exports.is_empty(), "a request can be added to a core module only, and this is a component");
            component::map_modules(&input, &mut |module| self.module(module, &mut silence, &mut report).map(Some))?
        } else {
            self.module(&input, &mut silence, &mut report)?
        };
        let Options { no_specialize, rebuild_all, .. } = self.options;
        if report.requests.is_empty() && report.module_warnings.is_empty() && !no_specialize && !rebuild_all {
            report.module_warnings.push(silence.unwrap_or_else(no_requests::unannotated));
        }
        Ok(Output { wasm, report })
    }

    fn module(&self, bytes: &[u8], silence: &mut Option<Warning>, report: &mut Report) -> Result<Vec<u8>> {
        let module = Module::read(bytes)?;
        let mut guest = if self.options.no_specialize { None } else { Guest::find(&module, &self.options, report)? };
        report.module_warnings.extend(guest::take_warnings(&module, guest.as_mut())?);
        let mut tasks = self.tasks(&module, guest.as_ref(), report.requests.len())?;
        if tasks.is_empty() && silence.is_none() && !self.options.no_specialize {
            *silence = no_requests::explain(&module, guest.as_ref().is_some_and(Guest::is_output));
        }
        let mut jobs = self.compile(&module, guest.as_ref(), &mut tasks, report);
        for task in &tasks {
            if let Some(Err(fallback)) = task.job.map(|job| &jobs[job].unit.result)
                && fallback.fatal
            {
                bail!("the guest aborted the build in request {}: {}", task.name, fallback.cause());
            }
        }
        fill_templates(jobs.iter_mut().filter_map(|job| job.unit.result.as_mut().ok()).collect());
        if let Some(budget) = self.options.size_budget {
            budget::apply(budget.saturating_sub(report.code_size), &mut jobs, report);
        }
        let wasm = output::write(&module, guest.as_ref(), &tasks, &mut jobs, &self.options, report)?;
        if self.options.rebuild_all { rebuild::all(&wasm, &self.options, report) } else { Ok(wasm) }
    }

    /// The guest's requests, then the caller's. They are numbered from `first`.
    fn tasks<'m>(&'m self, module: &Module, guest: Option<&'m Guest>, first: usize) -> Result<Vec<Task<'m>>> {
        let mut tasks = Vec::new();
        let mut add = |request: &'m Request, name: Option<&'m String>, destination| {
            let (number, own_name) = (first + tasks.len(), name.map_or("", String::as_str));
            let name = name.cloned().unwrap_or_else(|| format!("{} #{number}", module.function_name(request.function)));
            let chooses =
                |selectors: &[crate::Selector]| selectors.iter().any(|selector| selector.matches(number, &name));
            let Options { only, skip, no_specialize, .. } = &self.options;
            let wanted = (only.is_empty() || chooses(only)) && !chooses(skip) && !no_specialize;
            tasks.push(Task { request, name, own_name, destination, job: wanted.then_some(0) });
        };
        for pending in guest.iter().flat_map(|guest| &guest.list.pending) {
            add(&pending.request, pending.name.as_ref(), Destination::Slot(pending.slot));
        }
        for (name, request) in &self.exports {
            check_request(module, request).with_context(|| format!("request `{name}`"))?;
            ensure!(!module.has_export(name), "request `{name}`: the module has an export of that name");
            add(request, Some(name), Destination::Export(name));
        }
        Ok(tasks)
    }

    /// Compiles each distinct request that is wanted, and points the tasks to the results.
    fn compile(&self, module: &Module, guest: Option<&Guest>, tasks: &mut [Task], report: &mut Report) -> Vec<Job> {
        // A profile is matched against all distinct requests, so that leaving some out changes nothing for the others.
        let (mut distinct, mut numbers) = (Vec::new(), FxHashMap::default());
        let (mut chosen, mut job_of) = (Vec::new(), FxHashMap::default());
        for task in tasks {
            let number = *numbers.entry(task.request).or_insert_with(|| {
                distinct.push((task.own_name, task.request));
                distinct.len() - 1
            });
            if let Some(job) = &mut task.job {
                *job = *job_of.entry(number).or_insert_with(|| {
                    chosen.push(number);
                    chosen.len() - 1
                });
            }
        }
        let requests: Vec<_> = chosen.iter().map(|&number| distinct[number]).collect();
        let own_image = (guest.is_none() && !requests.is_empty()).then(|| image_for_exports(module, report)).flatten();
        let (image, config) = (guest.map(|guest| &guest.image).or(own_image.as_ref()), self.options.config());
        let compiler = Compiler::new(module, image, &config).keeping(self.options.keep());
        // A guard holds its target's index in the table, so those targets get theirs now, in order.
        let mut target_slots = vec![None; requests.len()];
        let profile = self.options.profile.as_deref().filter(|_| !requests.is_empty());
        let mut slots =
            u32::try_from(module.first_free_slot()).ok().filter(|_| guest.is_some()).map(|first| first..u32::MAX);
        let plan = profile.map(|profile| {
            PgoPlan::new(module, profile, &distinct, |number| {
                let job = *job_of.get(&number)?;
                slots.as_mut()?.next().inspect(|&slot| target_slots[job] = Some(slot))
            })
        });
        report.module_warnings.extend(plan.as_ref().and_then(PgoPlan::mismatch));
        let strategy = |job: usize| match &plan {
            Some(plan) if plan.weight(chosen[job]) > 0 => Strategy::Guided(plan, chosen[job]),
            _ if self.options.instrument => Strategy::Instrumented(Counters::Recorder(job as u32)),
            _ => Strategy::Static,
        };
        let cache = self
            .cache
            .filter(|_| self.options.keep() == Keep::Nothing && !requests.is_empty())
            .map(|cache| Keys::new(cache, &compiler));
        let done = AtomicUsize::new(0);
        let run = |number: usize| {
            let ((_, request), strategy) = (requests[number], strategy(number));
            let cache = cache.as_ref().filter(|_| matches!(strategy, Strategy::Static));
            let (start, cached) = (Instant::now(), cache.and_then(|cache| cache.get(request)));
            let mut job = Job {
                ir: None,
                details: None,
                cached: cached.is_some(),
                over_budget: false,
                target_slot: target_slots[number],
                weight: plan.as_ref().map_or(0, |plan| plan.weight(chosen[number])),
                unit: cached.unwrap_or_else(|| compiler.compile(request, strategy)),
                time: start.elapsed(),
            };
            if let Some(Listing { function, survey }) = job.unit.result.as_mut().ok().and_then(|it| it.listing.take()) {
                job.ir = self.options.keep_ir.then(|| function.to_string());
                job.details = survey.map(|survey| Draft::new(&function, &survey));
            }
            if let Some(cache) = cache.filter(|_| !job.cached) {
                cache.put(request, &job.unit);
            }
            if let Some(progress) = self.progress {
                progress(done.fetch_add(1, Relaxed) + 1, requests.len());
            }
            job
        };

        // The largest go first, one at a time, so that no thread is left with a big one at the end.
        let mut order: Vec<usize> = (0..requests.len()).collect();
        order.sort_by_key(|&job| std::cmp::Reverse(requests[job].1.size()));
        let mut jobs: Vec<_> = order.into_iter().par_bridge().map(|job| (job, run(job))).collect();
        jobs.sort_unstable_by_key(|&(job, _)| job);
        jobs.into_iter().map(|(_, job)| job).collect()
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

/// A request, and where its result goes.
struct Task<'a> {
    request: &'a Request,
    name: String,
    /// The guest's name for it, or empty.
    own_name: &'a str,
    destination: Destination<'a>,
    /// `None` if the options leave it out.
    job: Option<usize>,
}

enum Destination<'a> {
    /// An address in the guest's memory, for a table index.
    Slot(u32),
    Export(&'a str),
}

/// The work that equal requests share.
struct Job {
    unit: Unit,
    /// What the options ask to keep of its function.
    ir: Option<String>,
    details: Option<Draft>,
    time: Duration,
    cached: bool,
    over_budget: bool,
    /// Its index in the table, if other jobs may call it directly and compare indices with that.
    target_slot: Option<u32>,
    /// Its share of a profile's counts.
    weight: u64,
}

/// Replaces the intrinsics of a binary module or component by their polyfills, so that any engine runs it.
/// Memory, requests and exports stay as they are.
pub fn polyfill(wasm: &[u8]) -> Result<Vec<u8>> {
    let module = |bytes: &[u8]| link(&Module::read(bytes)?, &Edits::default())?.into_valid();
    if component::is_component(wasm) {
        component::map_modules(wasm, &mut |bytes| module(bytes).map(Some))
    } else {
        module(wasm)
    }
}
