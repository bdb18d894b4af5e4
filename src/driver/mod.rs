//! The driver for builds ahead of time: read the module, find its requests, compile each, and link.

mod budget;
mod describe;
mod guest;
pub(crate) mod inspect;
mod jobs;
pub(crate) mod options;
mod output;
mod rebuild;
mod runtime;

use crate::cache::Cache;
use crate::diagnostics::Warning;
use crate::intrinsics::Request;
use crate::report::{Report, no_requests};
use crate::wasm::{Edits, Module, check_request, component, link, read_input};
use anyhow::{Context, Result, bail, ensure};
use guest::Guest;
use options::{Options, Selector};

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
        let (mut jobs, runtime) = self.compile(&module, guest.as_ref(), &mut tasks, report);
        for task in &tasks {
            if let Some(Err(fallback)) = task.job.map(|job| &jobs[job].unit.result)
                && fallback.fatal
            {
                bail!("the guest aborted the build in request {}: {}", task.name, fallback.cause());
            }
        }
        jobs::share(&mut jobs, &self.options.limits);
        if let Some(budget) = self.options.size_budget {
            budget::apply(budget.saturating_sub(report.code_size + runtime.growth(&module)), &mut jobs, report);
        }
        let wasm = output::write(&module, guest.as_ref(), &tasks, &mut jobs, runtime, &self.options, report)?;
        if self.options.rebuild_all { rebuild::all(&wasm, &self.options, report) } else { Ok(wasm) }
    }

    /// The guest's requests, then the caller's. They are numbered from `first`.
    fn tasks<'m>(&'m self, module: &Module, guest: Option<&'m Guest>, first: usize) -> Result<Vec<Task<'m>>> {
        let mut tasks = Vec::new();
        let mut add = |request: &'m Request, name: Option<&'m String>, destination| {
            let (number, own_name) = (first + tasks.len(), name.map_or("", String::as_str));
            let name = name.cloned().unwrap_or_else(|| format!("{} #{number}", module.function_name(request.function)));
            let chooses = |selectors: &[Selector]| selectors.iter().any(|selector| selector.matches(number, &name));
            let Options { only, skip, no_specialize, .. } = &self.options;
            let is_wanted = (only.is_empty() || chooses(only)) && !chooses(skip) && !no_specialize;
            tasks.push(Task { request, name, own_name, destination, is_wanted, job: None });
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
}

/// A request, and where its result goes.
struct Task<'a> {
    request: &'a Request,
    name: String,
    /// The guest's name for it, or empty.
    own_name: &'a str,
    destination: Destination<'a>,
    /// False if the options leave it out. Otherwise it gets a job.
    is_wanted: bool,
    job: Option<usize>,
}

enum Destination<'a> {
    /// An address in the guest's memory, for a table index.
    Slot(u32),
    Export(&'a str),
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
