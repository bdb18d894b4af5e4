//! `rufus INPUT -o OUTPUT`.

use crate::console::{self, escape};
use crate::flags::{CacheFlags, InitFlags, OptionFlags, SandboxFlags};
use crate::pipeline::{OutputFlags, Pipeline, Recipe};
use anyhow::{Result, ensure};
use rufus::host::CacheFolder;
use rufus::{Outcome, Report, RequestReport};
use std::path::PathBuf;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// A module or component, binary or text; - is standard input
    #[arg(required = true)]
    input: Option<PathBuf>,
    /// Where to write the result; - is standard output
    #[arg(short, long, required_unless_present_any = ["emit", "report"])]
    output: Option<PathBuf>,
    #[command(flatten)]
    init: InitFlags,
    #[command(flatten)]
    sandbox: SandboxFlags,
    #[command(flatten)]
    options: OptionFlags,
    #[command(flatten)]
    cache: CacheFlags,
    #[command(flatten)]
    flags: OutputFlags,
    /// Print the code as `ir` or `wat`; choose requests with --only
    #[arg(long, value_name = "FORM", conflicts_with = "snapshot_only", hide_possible_values = true)]
    emit: Option<Form>,
    /// The init function's arguments
    #[arg(last = true)]
    args: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Form {
    Ir,
    Wat,
}

pub fn main(args: Args) -> Result<()> {
    args.init.check_usage(&args.sandbox, &args.args);
    args.options.start_threads()?;
    let input = args.input.as_deref().expect("it is required");
    let sandbox = args.sandbox.sandbox(input, &args.args);
    let mut recipe = Recipe::new(&args.options, &args.init, sandbox)?;
    (recipe.options.keep_ir, recipe.options.keep_wat) = (args.emit == Some(Form::Ir), args.emit == Some(Form::Wat));

    let pipeline = Pipeline {
        input,
        output: args.output.as_deref(),
        recipe,
        cache: args.cache.folder(),
        read_only_cache: CacheFolder::none(),
        flags: &args.flags,
        prints: args.emit.is_some(),
    };
    let report = pipeline.run()?;
    if args.emit.is_some() { print_code(&report) } else { Ok(()) }
}

fn print_code(report: &Report) -> Result<()> {
    let print = |title: &str, code: &str| {
        let lines: Vec<_> = code.lines().map(console::escape_whole).collect();
        console::print(format!(";; {}\n{}\n", escape(title), lines.join("\n")).as_bytes())
    };
    let is_chosen = |request: &RequestReport| request.outcome != Outcome::Skipped;
    ensure!(report.requests.iter().any(is_chosen), "--emit has nothing to show: no request was chosen");
    for (number, request) in report.requests.iter().enumerate() {
        if let Some(code) = request.ir.as_ref().or(request.wat.as_ref()) {
            print(&format!("request {number} ({})", request.name), code)?;
        }
    }
    report.shared_wat.iter().try_for_each(|code| print("shared", code))
}
