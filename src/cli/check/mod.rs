//! `rufus check`.

mod runner;

use crate::console::{self, Console, counted, escape};
use crate::files;
use crate::flags::{CacheFlags, InitFlags, OptionFlags, SandboxFlags, parse_time};
use crate::pipeline::Recipe;
use anyhow::{Context, Result};
use rufus::host::{Behaviour, Verdict};
use rufus::{Outcome, Promise};
use runner::Runner;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

const EXAMPLES: &str = "\
Examples:
  rufus check -w lua.wasm --dir . --arg 100 -- app.lua
  rufus check snapshot.wasm --command 'node test.mjs {}'";

/// Compare a specialized program with its generic self
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, args_override_self = true)]
pub struct Args {
    /// A module or component, binary or text
    input: PathBuf,
    /// Give the program this argument
    #[arg(long, allow_hyphen_values = true)]
    arg: Vec<String>,
    /// Call this export, as `rufus run` does
    #[arg(long, value_name = "CALL", conflicts_with = "command")]
    invoke: Option<String>,
    /// Run it with this command, in which {} is the module [default: rufus run]
    #[arg(long, value_parser = parse_command)]
    command: Option<Words>,
    /// Give the program this file as its standard input
    #[arg(long, value_name = "FILE")]
    stdin: Option<PathBuf>,
    /// Time limit for each run [default: 10 s and ten times the generic run]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    timeout: Option<Duration>,
    /// Write the specialized program here, if it passes
    #[arg(short, long, hide_short_help = true)]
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
    console: Console,
    /// The init function's arguments; without -w, the program's
    #[arg(last = true)]
    args: Vec<String>,
}

#[derive(Clone)]
struct Words(Vec<String>);

fn parse_command(text: &str) -> Result<Words> {
    let mut words = shlex::split(text).filter(|words| !words.is_empty()).context("it is empty or has an open quote")?;
    if !words.iter().any(|word| word.contains(runner::MODULE)) {
        words.push(runner::MODULE.to_owned());
    }
    Ok(Words(words))
}

impl Args {
    fn command(&self) -> Result<Vec<OsString>> {
        let mut command: Vec<OsString> = match &self.command {
            Some(Words(words)) => words.iter().map(Into::into).collect(),
            None => {
                // With no cache every run pays for its compile, so their times can be compared.
                let mut flags = vec!["run".to_owned(), "--no-cache".to_owned()];
                flags.extend(self.sandbox.dir.iter().map(|dir| format!("--dir={dir}")));
                flags.extend(self.sandbox.env.iter().map(|variable| format!("--env={variable}")));
                flags.extend(self.invoke.iter().map(|call| format!("--invoke={call}")));
                flags.push(runner::MODULE.to_owned());
                let rufus = std::env::current_exe().context("cannot find rufus itself")?;
                [rufus.into()].into_iter().chain(flags.into_iter().map(Into::into)).collect()
            }
        };
        command.extend(self.arg.iter().chain(self.args.iter().filter(|_| !self.init.wizen)).map(Into::into));
        Ok(command)
    }
}

pub fn main(args: Args) -> Result<ExitCode> {
    args.options.start_threads()?;
    let wasm = files::read_wasm(&args.input)?;
    let destination = args.output.as_deref().map(files::Destination::for_binary).transpose()?;
    let mut runner = Runner::new(args.command()?, args.stdin.as_deref(), args.timeout)?;
    let mut sandbox = args.sandbox.sandbox(&args.input, &args.args);
    sandbox.stdout_to_stderr = true;
    let name = || files::input_name(&args.input);
    let mut recipe = Recipe::new(&args.options, &args.init, sandbox)?;
    let snapshot = recipe.snapshot(wasm, &args.cache.folder(), args.console).with_context(name)?;

    let spinner = args.console.spinner("running it both ways");
    let verdict = rufus::host::check(&snapshot, &recipe.options, &mut |wasm| runner.run(wasm));
    spinner.finish_and_clear();
    let verdict = verdict.with_context(name)?;
    args.console.report(&verdict.output.report);
    if verdict.generic != verdict.specialized {
        console::error(&format!("the specialized program differs\n{}\n{}", difference(&verdict), blame(&verdict)));
        return Ok(ExitCode::FAILURE);
    }
    if let Some(destination) = destination {
        destination.write(&verdict.output.wasm)?;
    }
    args.console.status(&format!(
        "the same with {} specialized as with none: {}, {} of output",
        counted(verdict.output.report.count(Outcome::Specialized), "request"),
        verdict.generic.ending,
        console::show_size(verdict.generic.stdout.len() + verdict.generic.stderr.len())
    ));
    Ok(ExitCode::SUCCESS)
}

fn difference(Verdict { generic, specialized, .. }: &Verdict) -> String {
    let pair = |what: &str, a: &str, b: &str| format!("{what}\n  generic:     {a}\n  specialized: {b}");
    let stream = |name: &str, of: fn(&Behaviour) -> &[u8]| {
        let [a, b] =
            [generic, specialized].map(|run| of(run).split_inclusive(|&byte| byte == b'\n').collect::<Vec<_>>());
        let at = (0..a.len().max(b.len())).find(|&at| a.get(at) != b.get(at))?;
        let [a, b] = [a, b].map(|lines| match lines.get(at) {
            Some(line) => escape(&String::from_utf8_lossy(line.strip_suffix(b"\n").unwrap_or(line))),
            None => "(no such line)".to_owned(),
        });
        Some(pair(&format!("in line {} of {name}:", at + 1), &a, &b))
    };
    let ending =
        (generic.ending != specialized.ending).then(|| pair("in how it ends:", &generic.ending, &specialized.ending));
    let output = stream("standard output", |run| &run.stdout).or_else(|| stream("standard error", |run| &run.stderr));
    ending.into_iter().chain(output).collect::<Vec<_>>().join("\n")
}

fn blame(verdict: &Verdict) -> String {
    let Some(culprit) = &verdict.culprit else {
        return "It differs with no request specialized: the guest may act on the is.specialized flag.".to_owned();
    };
    let (number, name) = (culprit.request, escape(&verdict.output.report.requests[culprit.request].name));
    let company = if culprit.alone { "" } else { ", together with an earlier one" };
    let place =
        format!("The difference comes from request {number} ({name}){company}; `--skip {number}` leaves it generic.");
    let Some(promise) = culprit.promise else {
        return format!(
            "{place}\nNo cause was found. To narrow it down, try --strict, and --disable with each mechanism."
        );
    };
    let alternatives: String = culprit.alternatives.iter().map(|&it| format!("\nOr else: {}.", breach(it))).collect();
    format!("{place}\nLikely cause: {}.{alternatives}", breach(promise))
}

fn breach(promise: Promise) -> &'static str {
    match promise {
        Promise::Private => "a call under frame.private read, wrote or moved the frame",
        Promise::Frame => "the declared frame was reached through another pointer, with no frame.sync around that",
        Promise::Sync => "a missing sync.stack, before other code looks at the virtual stack or locals",
        Promise::Ranges => "a value given to specialize.value was out of its range",
        Promise::Buffers => "a constant buffer changed after its request was made",
        Promise::Live => "a slot that frame.live called dead was read, or one that it did not share was reached",
        Promise::Discard => "a field was read after discard, and before it was written",
        Promise::Allocation => "a call that allocation or deallocation marks did more than allocate or free",
        Promise::Counts => "a count was 0 when it was retained, or lay in a frame",
        Promise::Objects => "a field of a declared object was also another field, or lay in a frame",
        other => other.about(),
    }
}
