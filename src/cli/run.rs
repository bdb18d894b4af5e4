//! `rufus run`.

use crate::console::{self, Console};
use crate::files::{self, Destination};
use crate::flags::{CacheFlags, EngineFlags, SandboxFlags};
use crate::script::{Language, Mounts, Script};
use crate::tiering::{self, TierFlags};
use anyhow::{Context, Result};
use rufus::host::{Ending, Program, Sandbox};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// What a shell shows for a program that aborts, and what `wasmtime` gives for a trap.
pub const TRAP_STATUS: u8 = 134;

const EXAMPLES: &str = "\
Examples:
  rufus run app.lua input.txt
  rufus run --dir . app.wasm input.txt
  rufus run --invoke 'greet(\"you\", 3)' component.wasm";

/// Run a script, a WASI program, or one export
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
    /// The interpreter for a script [default: by its extension]
    #[arg(long, value_name = "FILE")]
    runtime: Option<PathBuf>,
    #[command(flatten)]
    engine: EngineFlags,
    #[command(flatten)]
    cache: CacheFlags,
    /// A script, module or component, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_names = ["FILE", "ARGS"])]
    command: Vec<String>,
    #[command(flatten)]
    tiering: TierFlags,
}

impl Args {
    /// The module to run, what it sees, and whether it is the runtime of a script.
    fn guest(&self) -> Result<(PathBuf, Sandbox, bool)> {
        let (path, guest_args) = self.command.split_first().expect("it is required");
        let path = Path::new(path);
        if self.runtime.is_none() && Language::of(path).is_none() {
            return Ok((path.to_owned(), self.sandbox.sandbox(path, guest_args), false));
        } else if self.record.is_some() || self.invoke.is_some() {
            crate::usage_error("--record and --invoke are for a module; make one with `rufus build`");
        }
        let (script, mut mounts) = (Script::new(path, self.runtime.as_deref())?, Mounts::narrow()?);
        let mut sandbox = self.sandbox.sandbox(&script.runtime, guest_args);
        let name = script.enter(&mut sandbox, &mut mounts)?;
        sandbox.args.insert(1, name);
        sandbox.dirs.insert(0, (".".into(), ".".to_owned()));
        if let Some(absolute) = mounts.name_of_current() {
            sandbox.dirs.insert(0, (".".into(), absolute.to_owned()));
            if sandbox.env.iter().all(|(name, _)| name != "PWD") {
                sandbox.env.push(("PWD".to_owned(), absolute.to_owned()));
            }
        }
        sandbox.read_only_dirs = mounts.folders;
        Ok((script.runtime, sandbox, true))
    }
}

pub fn main(args: Args) -> Result<ExitCode> {
    let (module, sandbox, is_script) = args.guest()?;
    let (path, settings, tiering) = (&module, args.engine.settings(), args.tiering.settings(is_script));

    let wasm = files::read_wasm(path)?;
    let destination = args.record.as_deref().map(Destination::new).transpose()?;
    let stats = args.tiering.stats.as_deref().map(Destination::new).transpose()?;
    let (spinner, cache) = (Console::PLAIN.spinner("compiling"), args.cache.folder());
    let program = match tiering {
        Some(tiering) => Program::tiered(&wasm, &settings, tiering, &cache),
        None if destination.is_some() => Program::for_recording(&wasm, &settings, &cache),
        None => Program::new(&wasm, &settings, &cache),
    };
    let program = program.with_context(|| files::input_name(path))?;
    spinner.finish_and_clear();
    drop(wasm);

    let invoke = args.invoke.as_deref();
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
