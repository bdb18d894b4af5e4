//! The flags that several commands share.

use crate::files;
use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgMatches, Command};
use rufus::host::{CacheFolder, Init, RunSettings, Sandbox};
use rufus::{Limit, Limits, Mechanism, Options, Selector};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// The specializer's stack does not grow with its input. This is set so that `RUST_MIN_STACK` does not matter.
const WORKER_STACK: usize = 8 << 20;

#[derive(clap::Args)]
pub struct OptionFlags {
    /// Only replace the intrinsics by their polyfills
    #[arg(long, hide_short_help = true)]
    no_specialize: bool,
    /// Add at most BYTES of code, loops first (500K, 20M)
    #[arg(long, value_name = "BYTES", value_parser = parse_size, hide_short_help = true)]
    size_budget: Option<usize>,
    /// Add probes, for `rufus run --record`
    #[arg(long, conflicts_with_all = ["profile", "no_specialize"])]
    instrument: bool,
    /// Optimize by this profile; several add up
    #[arg(long, value_name = "FILE")]
    profile: Vec<PathBuf>,
    /// Optimize what --profile does not cover by this profile of the interpreter, from `rufus distill`
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    engine_profile: Option<PathBuf>,
    /// Specialize only these requests: 7, 0-99, or part of a name
    #[arg(long, value_name = "WHICH", value_delimiter = ',')]
    only: Vec<Selector>,
    /// Leave these requests generic
    #[arg(long, value_name = "WHICH", value_delimiter = ',', hide_short_help = true)]
    skip: Vec<Selector>,
    /// Move the guest's shadow stack to BYTES of new memory, for deep recursion (8M)
    #[arg(long, value_name = "BYTES", value_parser = parse_stack, hide_short_help = true)]
    shadow_stack: Option<usize>,
    /// Use nothing that rufus knows of SpiderMonkey
    #[arg(long, hide_short_help = true)]
    pub no_preset: bool,
    /// Build several times sooner, and get slower code
    #[arg(long, conflicts_with = "instrument", hide_short_help = true)]
    quick: bool,
    /// Keep the traps of unused loads, the order of stores at a trap, and the shadow stack
    #[arg(long, hide_short_help = true)]
    strict: bool,
    /// Send every function through lift, optimize and emit, strictly: a self-test
    #[arg(long, hide_short_help = true)]
    rebuild_all: bool,
    /// Switch off these mechanisms
    #[arg(long, value_name = "MECHANISM", value_delimiter = ',', value_parser = mechanisms(), hide_short_help = true)]
    disable: Vec<Mechanism>,
    /// Run the IR verifier after every pass
    #[arg(long, hide = true)]
    verify: bool,
    /// Use N threads [default: one for each core]
    #[arg(short, long, value_name = "N", hide_short_help = true)]
    jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    limits: LimitFlags,
}

impl OptionFlags {
    pub fn options(&self) -> Result<Options> {
        let mut options = Options::default();
        options.no_specialize = self.no_specialize;
        options.size_budget = self.size_budget;
        options.only = self.only.clone();
        options.skip = self.skip.clone();
        options.shadow_stack = self.shadow_stack;
        options.quick = self.quick;
        options.strict = self.strict;
        options.rebuild_all = self.rebuild_all;
        options.disabled = self.disable.clone();
        options.verify = self.verify;
        options.limits = self.limits.0.clone();
        options.instrument = self.instrument;
        for path in &self.profile {
            Arc::make_mut(options.profile.get_or_insert_default()).add(&files::read_profile(path)?);
        }
        options.engine_profile = self.engine_profile.as_deref().map(files::read_profile).transpose()?.map(Arc::new);
        Ok(options)
    }

    /// The engine compiles on these threads too.
    pub fn start_threads(&self) -> Result<()> {
        let threads = rayon::ThreadPoolBuilder::new().num_threads(self.jobs.map_or(0, |jobs| jobs.get().min(1024)));
        threads.stack_size(WORKER_STACK).build_global().context("cannot start threads")
    }
}

fn mechanisms() -> impl TypedValueParser<Value = Mechanism> {
    let values = Mechanism::ALL.iter().map(|mechanism| PossibleValue::new(mechanism.name()).help(mechanism.about()));
    let find = |name: String| Mechanism::ALL.iter().copied().find(|mechanism| mechanism.name() == name);
    PossibleValuesParser::new(values).map(move |name| find(name).expect("it is one of the possible values"))
}

/// A flag for each [`Limit`].
struct LimitFlags(Limits);

impl clap::Args for LimitFlags {
    fn augment_args(command: Command) -> Command {
        command.args(Limit::ALL.iter().map(|&limit| {
            let help = format!("{} [default: {}]", limit.about(), Limits::default()[limit]);
            let flag = Arg::new(limit.name()).long(limit.name()).value_name("N").value_parser(clap::value_parser!(u64));
            flag.help(help).help_heading("Limits").hide_short_help(true)
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for LimitFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Self(Limits::default());
        flags.update_from_arg_matches(matches).map(|()| flags)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        for &limit in Limit::ALL {
            if let Some(&value) = matches.get_one(limit.name()) {
                self.0[limit] = value;
            }
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct CacheFlags {
    /// Keep the caches in this folder [default: ~/.cache/rufus]
    #[arg(long, value_name = "PATH", overrides_with = "no_cache", hide_short_help = true)]
    pub cache: Option<PathBuf>,
    /// Neither read nor write a cache
    #[arg(long)]
    pub no_cache: bool,
}

impl CacheFlags {
    pub fn folder(&self) -> CacheFolder {
        match &self.cache {
            _ if self.no_cache => CacheFolder::none(),
            Some(path) => CacheFolder::at(path),
            None => CacheFolder::of_user(),
        }
    }
}

#[derive(clap::Args)]
pub struct InitFlags {
    /// Run the init function first, and take a snapshot
    #[arg(short, long)]
    pub wizen: bool,
    /// The init function [default: wizer-initialize, else wizer.initialize]
    #[arg(long, value_name = "NAME", hide_short_help = true)]
    pub init_func: Option<String>,
    /// Keep the init function's export
    #[arg(long, hide_short_help = true)]
    pub keep_init_func: bool,
    /// Make this call after it, and keep its effects: 'NAME(1, "two")'
    #[arg(long, value_name = "CALL", hide_short_help = true)]
    warm_up: Vec<String>,
    /// Time limit for the init function and each warm-up call (30, 500ms, 2m)
    #[arg(long, value_name = "TIME", value_parser = parse_time, hide_short_help = true)]
    init_timeout: Option<Duration>,
}

impl InitFlags {
    /// For a command in which only the init function runs.
    pub fn check_usage(&self, sandbox: &SandboxFlags, args: &[String]) {
        let for_init = [
            (self.init_func.is_some(), "--init-func"),
            (self.keep_init_func, "--keep-init-func"),
            (!self.warm_up.is_empty(), "--warm-up"),
            (!sandbox.dir.is_empty(), "--dir"),
            (!sandbox.env.is_empty(), "--env"),
            (!args.is_empty(), "what follows `--`"),
        ];
        if let Some((_, what)) = for_init.iter().find(|(given, _)| *given && !self.wizen) {
            crate::usage_error(format!("{what} is for the init function, which runs only with -w"));
        }
    }

    /// `None` without `-w`.
    pub fn init(&self, sandbox: Sandbox, options: &Options) -> Option<Init> {
        let mut init = Init::default();
        init.function = self.init_func.clone();
        init.keep_function = self.keep_init_func;
        init.warm_up = self.warm_up.clone();
        init.timeout = self.init_timeout;
        init.sandbox = sandbox;
        init.profile = options.profile.clone();
        self.wizen.then_some(init)
    }
}

#[derive(clap::Args)]
pub struct EngineFlags {
    /// The guest's native stack [default: 512K, as in wasmtime]
    #[arg(long, value_name = "BYTES", value_parser = parse_stack)]
    max_stack: Option<usize>,
    /// Write /tmp/perf-PID.map, so that `perf` can name the guest's functions
    #[arg(long)]
    perf_map: bool,
    /// Compile as `wasmtime run` does: ignore branch hints, and fill tables lazily
    #[arg(long)]
    engine_defaults: bool,
}

impl EngineFlags {
    pub fn settings(&self) -> RunSettings {
        let mut settings = RunSettings::default();
        settings.max_stack = self.max_stack.unwrap_or(settings.max_stack);
        (settings.perf_map, settings.engine_defaults) = (self.perf_map, self.engine_defaults);
        settings
    }
}

#[derive(clap::Args)]
pub struct SandboxFlags {
    /// Give the guest this folder
    #[arg(long, value_name = "HOST[::GUEST]")]
    pub dir: Vec<String>,
    /// Give the guest this variable
    #[arg(long, value_name = "NAME[=VALUE]")]
    pub env: Vec<String>,
}

impl SandboxFlags {
    pub fn sandbox(&self, program: &Path, args: &[String]) -> Sandbox {
        let mut sandbox = Sandbox::default();
        // Only the file's name, so that a snapshot does not depend on where its input lay.
        sandbox.args.push(program.file_name().unwrap_or_default().to_string_lossy().into_owned());
        sandbox.args.extend_from_slice(args);
        for dir in &self.dir {
            let (host, guest) = dir.split_once("::").unwrap_or((dir, dir));
            sandbox.dirs.push((host.into(), guest.to_owned()));
        }
        for variable in &self.env {
            let given = variable.split_once('=').map(|(name, value)| (name.to_owned(), value.to_owned()));
            let inherited = || Some((variable.clone(), std::env::var_os(variable)?.to_string_lossy().into_owned()));
            if let Some((name, value)) = given.or_else(inherited) {
                sandbox.env.retain(|(earlier, _)| *earlier != name);
                sandbox.env.push((name, value));
            }
        }
        sandbox
    }
}

/// Splits `1.5M` into its number and its unit, in lower case.
fn quantity(text: &str) -> Result<(f64, String)> {
    let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let value: f64 = number.trim().parse().ok().context("expected a number")?;
    ensure!(value >= 0.0, "it cannot be negative");
    Ok((value, text[number.len()..].to_ascii_lowercase()))
}

pub fn parse_size(text: &str) -> Result<usize> {
    let (value, unit) = quantity(text)?;
    let unit = unit.strip_suffix("ib").or(unit.strip_suffix('b')).unwrap_or(&unit);
    let power = ["", "k", "m", "g"].iter().position(|known| *known == unit).context("the units are K, M and G")?;
    Ok((value * 1024f64.powi(power as i32)) as usize)
}

fn parse_stack(text: &str) -> Result<usize> {
    let size = parse_size(text)?;
    ensure!((16 << 10..=2 << 30).contains(&size), "it must lie between 16K and 2G");
    Ok(size)
}

pub fn parse_time(text: &str) -> Result<Duration> {
    const YEAR: f64 = 365.0 * 24.0 * 3600.0;
    let (value, unit) = quantity(text)?;
    let units = [("", 1.0), ("ms", 0.001), ("s", 1.0), ("m", 60.0), ("h", 3600.0)];
    let (_, seconds) = units.iter().find(|(known, _)| *known == unit).context("the units are ms, s, m and h")?;
    ensure!(value > 0.0, "it must be more than zero");
    Ok(Duration::from_secs_f64(YEAR.min(value * seconds)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_take_units() {
        let sizes = ["0", "1000", "2k", "2KB", "1.5M", "1GiB"].map(|text| parse_size(text).unwrap());
        assert_eq!(sizes, [0, 1000, 2048, 2048, 3 << 19, 1 << 30]);
        assert_eq!(
            ["2", "0.5s", "20ms", "2m"].map(|text| parse_time(text).unwrap().as_millis()),
            [2000, 500, 20, 120_000]
        );
        for bad in ["", "K", "-1", "1x", "nan", "1 2"] {
            assert!(parse_size(bad).is_err() && parse_time(bad).is_err(), "{bad}");
        }
    }
}
