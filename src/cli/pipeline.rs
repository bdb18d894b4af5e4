//! From the input file to the output file: what `rufus` and `rufus weval` both do.

use crate::console::Console;
use crate::files::{self, Destination};
use crate::flags::{InitFlags, OptionFlags};
use crate::outputs::{Outputs, ReportFlags};
use crate::spidermonkey;
use anyhow::{Context, Result};
use rufus::host::{CacheFolder, FunctionCache, Init, Initializer, Sandbox};
use rufus::{Options, Output, Profile, Report, Specializer};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

#[derive(clap::Args)]
pub struct OutputFlags {
    /// Write the snapshot as it is, with its intrinsics and its requests, to be specialized later
    #[arg(long, requires = "wizen", conflicts_with = "report", hide_short_help = true)]
    snapshot_only: bool,
    /// Record a profile of the warm-up calls, and optimize by it
    #[arg(long, requires = "warm_up", conflicts_with_all = ["instrument", "no_specialize", "snapshot_only"])]
    #[arg(hide_short_help = true)]
    train: bool,
    /// Also write that profile to this file
    #[arg(long, value_name = "FILE", requires = "train", hide_short_help = true)]
    record: Option<PathBuf>,
    #[command(flatten)]
    reports: ReportFlags,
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

    /// For a guest that has no preset.
    pub fn plain(init: Init, options: Options) -> Self {
        Self { init: Some(init), options, uses_preset: false }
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
        let options = for_training(&self.options);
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
        let (console, wasm) = (self.flags.reports.console, files::read_wasm(self.input)?);
        let profile_destination = self.flags.record.as_deref().map(Destination::new).transpose()?;
        let records_to_stdout = profile_destination.as_ref().is_some_and(Destination::is_stdout);
        let stdout_uses = usize::from(records_to_stdout) + usize::from(self.prints);
        let outputs = Outputs::open(self.output, &self.flags.reports, stdout_uses)?;
        if let Some(init) = &mut self.recipe.init {
            init.sandbox.stdout_to_stderr |= outputs.uses_stdout();
        }
        self.recipe.options.keep_details = outputs.needs_details();

        let name = || files::input_name(self.input);
        let snapshot = self.recipe.snapshot(wasm, &self.cache, console).with_context(name)?;
        if self.flags.snapshot_only {
            return outputs.write_module(&snapshot).map(|()| Report::default());
        }
        if self.flags.train {
            let profile = self.recipe.train(&snapshot, &self.cache, console).with_context(name)?;
            profile_destination.map(|destination| destination.write_text(&profile.to_string())).transpose()?;
        }
        let snapshot_taken = Instant::now();
        let mut cache = FunctionCache::open(&self.cache);
        cache.also_read(&self.read_only_cache);
        let output = specialize(&snapshot, self.recipe.options.clone(), cache, console).with_context(name)?;
        outputs.write(self.input, &output, &self.recipe.options, snapshot_taken)?;
        Ok(output.report)
    }
}

/// The options of the build that records a profile for one with these.
pub fn for_training(options: &Options) -> Options {
    let mut options = options.clone();
    (options.instrument, options.profile, options.size_budget) = (true, None, None);
    (options.keep_ir, options.keep_wat, options.keep_details) = (false, false, false);
    options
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
