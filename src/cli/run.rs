//! `rufus run`.

use crate::console::{self, Console};
use crate::files::{self, Destination};
use crate::flags::{CacheFlags, SandboxFlags, parse_size};
use crate::tiering::{self, TierFlags};
use anyhow::{Context, Result, ensure};
use rufus::host::{Ending, Program, RunSettings};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// What a shell shows for a program that aborts, and what `wasmtime` gives for a trap.
pub const TRAP_STATUS: u8 = 134;

const EXAMPLES: &str = "\
Examples:
  rufus run --dir . lua.wasm app.lua
  rufus run --tiered --dir . lua.wasm app.lua
  rufus run --invoke 'greet(\"you\", 3)' component.wasm";

/// Run a WASI program, or one export
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, args_override_self = true)]
pub struct Args {
    #[command(flatten)]
    sandbox: SandboxFlags,
    /// Call this export and print its results: NAME, with ARGS, or 'NAME(1, 2)'
    #[arg(long, value_name = "CALL")]
    invoke: Option<String>,
    /// Write a profile to this file; the module must be built with --instrument
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// The guest's native stack [default: 512K, as in wasmtime]
    #[arg(long, value_name = "BYTES", value_parser = parse_stack)]
    max_stack: Option<usize>,
    /// Write /tmp/perf-PID.map, so that `perf` can name the guest's functions
    #[arg(long)]
    perf_map: bool,
    /// Compile as `wasmtime run` does: ignore branch hints, and fill tables lazily
    #[arg(long)]
    engine_defaults: bool,
    #[command(flatten)]
    cache: CacheFlags,
    /// A module or component, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_names = ["MODULE", "ARGS"])]
    command: Vec<String>,
    #[command(flatten)]
    tiering: TierFlags,
}

fn parse_stack(text: &str) -> Result<usize> {
    let size = parse_size(text)?;
    ensure!((16 << 10..=2 << 30).contains(&size), "it must lie between 16K and 2G");
    Ok(size)
}

pub fn main(args: Args) -> Result<ExitCode> {
    let (path, guest_args) = args.command.split_first().expect("it is required");
    let path = Path::new(path);
    let mut settings = RunSettings::default();
    settings.max_stack = args.max_stack.unwrap_or(settings.max_stack);
    (settings.perf_map, settings.engine_defaults) = (args.perf_map, args.engine_defaults);

    let wasm = files::read_wasm(path)?;
    let destination = args.record.as_deref().map(Destination::new).transpose()?;
    let stats = args.tiering.stats.as_deref().map(Destination::new).transpose()?;
    let (spinner, cache) = (Console::PLAIN.spinner("compiling"), args.cache.folder());
    let program = match args.tiering.settings() {
        Some(tiering) => Program::tiered(&wasm, &settings, tiering, &cache),
        None if destination.is_some() => Program::for_recording(&wasm, &settings, &cache),
        None => Program::new(&wasm, &settings, &cache),
    };
    let program = program.with_context(|| files::input_name(path))?;
    spinner.finish_and_clear();
    drop(wasm);

    let (sandbox, invoke) = (args.sandbox.sandbox(path, guest_args), args.invoke.as_deref());
    let Some(destination) = destination else {
        let (ending, report) = program.run_tiered(&sandbox, invoke).with_context(|| files::input_name(path))?;
        let status = finish(ending)?;
        return tiering::tell(report, stats).map(|()| status);
    };
    let (ending, profile) = program.record(&sandbox, invoke).with_context(|| files::input_name(path))?;
    let status = finish(ending)?;
    let profile = profile.context("no profile was written: the program must start, and a component must return")?;
    destination.write_text(&profile.to_string())?;
    Ok(status)
}

fn finish(ending: Ending) -> Result<ExitCode> {
    Ok(match ending {
        Ending::Returned(values) => {
            console::print(values.iter().map(|value| format!("{value}\n")).collect::<String>().as_bytes())?;
            ExitCode::SUCCESS
        }
        Ending::Exited(status) => ExitCode::from(status as u8),
        Ending::Trapped(why) => {
            console::error(&format!("the program trapped: {why}"));
            ExitCode::from(TRAP_STATUS)
        }
    })
}
