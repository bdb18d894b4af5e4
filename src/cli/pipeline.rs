//! From the input file to the output file: what `rufus` and `rufus weval` both do.

use crate::console::{Console, counted, show_size};
use crate::files::{self, Destination};
use crate::flags::{InitFlags, OptionFlags};
use crate::report::{self, Build};
use crate::spidermonkey;
use crate::stats::{self, Times};
use anyhow::{Context, Result, ensure};
use rufus::host::{CacheFolder, FunctionCache, Init, Initializer, Sandbox};
use rufus::{Options, Outcome, Output, Profile, Report, Specializer};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

#[derive(clap::Args)]
pub struct OutputFlags {
    /// Fail, and write no output, if there is a warning
    #[arg(long, hide_short_help = true)]
    deny_warnings: bool,
    /// Write the snapshot as it is, with its intrinsics and its requests, to be specialized later
    #[arg(long, requires = "wizen", hide_short_help = true)]
    snapshot_only: bool,
    /// Write counts, sizes and times to this file, as JSON
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    stats: Option<PathBuf>,
    /// Write a page of HTML on what became of each request
    #[arg(long, value_name = "FILE", conflicts_with = "snapshot_only")]
    report: Option<PathBuf>,
    /// Record a profile of the warm-up calls, and optimize by it
    #[arg(long, requires = "warm_up", conflicts_with_all = ["instrument", "no_specialize", "snapshot_only"])]
    #[arg(hide_short_help = true)]
    train: bool,
    /// Also write that profile to this file
    #[arg(long, value_name = "FILE", requires = "train", hide_short_help = true)]
    record: Option<PathBuf>,
    #[command(flatten)]
    console: Console,
}

/// How an input becomes a snapshot, and that is specialized.
pub struct Recipe {
    pub init: Option<Init>,
    pub options: Options,
    uses_preset: bool,
}

impl Recipe {
    pub fn new(options: &OptionFlags, init: &InitFlags, sandbox: Sandbox) -> Result<Self> {
        let (uses_preset, options) = (!options.no_preset, options.options()?);
        Ok(Self { init: init.init(sandbox, &options), options, uses_preset })
    }

    /// Runs the init function, if there is one to run. If rufus knows the engine, the options then have its preset.
    pub fn snapshot(&mut self, wasm: Vec<u8>, cache: &CacheFolder, console: Console) -> Result<Vec<u8>> {
        let mut init = self.init.clone();
        let preset =
            if self.uses_preset { spidermonkey::apply(&wasm, &mut self.options, init.as_mut())? } else { None };
        if preset.is_some() {
            console.note("this is SpiderMonkey, and gets its preset");
        }
        let Some(init) = init else { return Ok(wasm) };
        let start = Instant::now();
        let spinner = console.spinner("compiling, to run the init function");
        let initializer = Initializer::new(&wasm, &init, cache)?;
        spinner.finish_and_clear();
        let compiled = start.elapsed();
        let snapshot = initializer.run()?;
        let (compile, run) = (compiled.as_secs_f64(), (start.elapsed() - compiled).as_secs_f64());
        console.note(&format!("compiled in {compile:.2} s; ran the init function and took a snapshot in {run:.2} s"));
        Ok(snapshot)
    }

    /// Takes a profile of the warm-up calls, and adds it to the options.
    fn train(&mut self, snapshot: &[u8], cache: &CacheFolder, console: Console) -> Result<Profile> {
        let init = self.init.as_ref().context("--train is for the warm-up calls, which are made only with -w")?;
        let mut options = self.options.clone();
        (options.instrument, options.profile, options.size_budget) = (true, None, None);
        (options.keep_ir, options.keep_wat, options.keep_details) = (false, false, false);
        let instrumented = specialize(snapshot, options, FunctionCache::open(&CacheFolder::none()), console)?.wasm;
        let _spinner = console.spinner("training");
        let profile = init.train(&instrumented, cache).context("cannot train")?;
        Arc::make_mut(self.options.profile.get_or_insert_default()).add(&profile);
        Ok(profile)
    }
}

pub struct Pipeline<'a> {
    pub input: &'a Path,
    pub output: Option<&'a Path>,
    pub recipe: Recipe,
    pub cache: CacheFolder,
    /// One more place to look for specialized functions.
    pub read_only_cache: CacheFolder,
    pub flags: &'a OutputFlags,
    /// Whether the caller will write to standard output.
    pub prints: bool,
}

impl Pipeline<'_> {
    pub fn run(mut self) -> Result<Report> {
        let (start, console) = (Instant::now(), self.flags.console);
        let wasm = files::read_wasm(self.input)?;
        let destination = self.output.map(Destination::for_binary).transpose()?;
        let stats_destination = self.flags.stats.as_deref().map(Destination::new).transpose()?;
        let page_destination = self.flags.report.as_deref().map(Destination::new).transpose()?;
        let profile_destination = self.flags.record.as_deref().map(Destination::new).transpose()?;
        let destinations = [&destination, &stats_destination, &page_destination, &profile_destination];
        let to_stdout = destinations.into_iter().flatten().filter(|it| it.is_stdout());
        let stdout_uses = to_stdout.count() + usize::from(self.prints);
        if stdout_uses > 1 {
            crate::usage_error("only one of -o, --stats, --report, --record and --emit can have standard output");
        }
        if let Some(init) = &mut self.recipe.init {
            init.sandbox.stdout_to_stderr |= stdout_uses > 0;
        }
        self.recipe.options.keep_details = page_destination.is_some();

        let name = || files::input_name(self.input);
        let snapshot = self.recipe.snapshot(wasm, &self.cache, console).with_context(name)?;
        if self.flags.snapshot_only {
            destination.map(|destination| destination.write(&snapshot)).transpose()?;
            return Ok(Report::default());
        }
        if self.flags.train {
            let profile = self.recipe.train(&snapshot, &self.cache, console).with_context(name)?;
            profile_destination.map(|destination| destination.write_text(&profile.to_string())).transpose()?;
        }
        let before_specializing = start.elapsed();
        let mut cache = FunctionCache::open(&self.cache);
        cache.also_read(&self.read_only_cache);
        let Output { wasm, report, .. } =
            specialize(&snapshot, self.recipe.options.clone(), cache, console).with_context(name)?;
        let times = Times { snapshot: before_specializing, specialize: start.elapsed() - before_specializing };

        console.report(&report);
        if let Some(destination) = stats_destination {
            destination.write_text(&stats::json(&report, wasm.len(), &times))?;
        }
        if let Some(destination) = page_destination {
            let input = self.input.file_name().filter(|name| *name != "-");
            let input = input.map_or_else(name, |name| name.to_string_lossy().into_owned());
            let build = Build { input, output_size: wasm.len(), time: times.specialize };
            destination.write_text(&report::html(&report, &build))?;
        }
        let warnings = report.warnings().count();
        ensure!(warnings == 0 || !self.flags.deny_warnings, "{}, and --deny-warnings", counted(warnings, "warning"));
        if let Some(destination) = destination {
            destination.write(&wasm)?;
        }
        console.status(&summary(&report, &self.recipe.options, start.elapsed()));
        Ok(report)
    }
}

pub fn specialize(snapshot: &[u8], options: Options, cache: FunctionCache, console: Console) -> Result<Output> {
    let bar = console.bar("specializing");
    let progress = |_, total: usize| {
        if !bar.is_hidden() {
            bar.set_length(total as u64);
            bar.inc(1);
        }
    };
    let specializer = Specializer::new(options).progress(&progress);
    if cache.is_void() { specializer.run(snapshot) } else { specializer.cache(&cache).run(snapshot) }
}

fn summary(report: &Report, options: &Options, time: Duration) -> String {
    let others = [
        (report.requests.iter().filter(|request| request.cached).count(), "cached"),
        (report.count(Outcome::FellBack), "fell back"),
        (report.count(Outcome::Skipped), "skipped"),
    ];
    let others: Vec<_> = others.iter().filter(|(n, _)| *n > 0).map(|(n, what)| format!("{n} {what}")).collect();
    let others = if others.is_empty() { String::new() } else { format!(" ({})", others.join(", ")) };
    let rebuilt = match options.rebuild_all {
        true => format!(", rebuilt {}", counted(report.rebuilt, "function")),
        false => String::new(),
    };
    let optimized = match report.optimized {
        0 => String::new(),
        count => format!(", optimized {}", counted(count, "other function")),
    };
    format!(
        "specialized {} of {}{others}{optimized}{rebuilt}: {} of code in {:.2} s",
        report.count(Outcome::Specialized),
        counted(report.requests.len(), "request"),
        show_size(report.code_size),
        time.as_secs_f64()
    )
}
