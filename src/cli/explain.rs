//! `rufus explain`.

use crate::console::{self, Console, counted};
use crate::flags::{CacheFlags, InitFlags, OptionFlags, SandboxFlags};
use crate::pipeline::Recipe;
use crate::snippet::Painter;
use crate::{files, findings, pipeline};
use anyhow::{Context, Result};
use rufus::Outcome;
use rufus::host::FunctionCache;
use std::path::PathBuf;

const EXAMPLES: &str = "\
Build the interpreter with -g, to see its source lines.

Examples:
  rufus explain -w lua.wasm --dir . -- app.lua
  rufus explain snapshot.wasm --only parse";

/// How many explanations are shown without `-v`.
const MAX_SHOWN: usize = 10;

/// Say why a request fell back or kept its dispatch, and what to change
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, args_override_self = true)]
pub struct Args {
    /// A module or component, binary or text; - is standard input
    input: PathBuf,
    #[command(flatten)]
    init: InitFlags,
    #[command(flatten)]
    sandbox: SandboxFlags,
    #[command(flatten)]
    options: OptionFlags,
    #[command(flatten)]
    cache: CacheFlags,
    #[command(flatten)]
    console: Console,
    /// The init function's arguments
    #[arg(last = true)]
    args: Vec<String>,
}

pub fn main(args: Args) -> Result<()> {
    args.init.check_usage(&args.sandbox, &args.args);
    args.options.start_threads()?;
    let (console, cache) = (args.console, args.cache.folder());
    let wasm = files::read_wasm(&args.input)?;
    let mut sandbox = args.sandbox.sandbox(&args.input, &args.args);
    sandbox.stdout_to_stderr = true;
    let name = || files::input_name(&args.input);
    let mut recipe = Recipe::new(&args.options, &args.init, sandbox)?;
    let snapshot = recipe.snapshot(wasm, &cache, console).with_context(name)?;
    let output = pipeline::specialize(&snapshot, recipe.options, FunctionCache::open(&cache), console);
    let report = output.with_context(name)?.report;

    console.notes(&report);
    let (findings, mut painter) = (findings::group(&report), Painter::for_stdout());
    let shown = if console.is_verbose() { findings.len() } else { findings.len().min(MAX_SHOWN) };
    for finding in &findings[..shown] {
        console::print(painter.paint(finding, &report).as_bytes())?;
    }
    let verdict = match findings.len() {
        0 => "nothing to explain".to_owned(),
        all if all > shown => format!("explained {shown} of {all} problems, and -v shows all"),
        all => format!("explained {}", counted(all, "problem")),
    };
    let (specialized, requests) = (report.count(Outcome::Specialized), counted(report.requests.len(), "request"));
    console.status(&format!("{verdict}: specialized {specialized} of {requests}"));
    Ok(())
}
