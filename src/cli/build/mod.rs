//! `rufus build`: from a script to a command, a plug-in or a service.

mod embed;
mod link;
mod loader;
mod trim;
mod world;

use crate::console::Console;
use crate::files::{self, Destination};
use crate::flags::{CacheFlags, OptionFlags, SandboxFlags, parse_time};
use crate::outputs::{Outputs, ReportFlags};
use crate::pipeline::{self, Recipe};
use crate::script::{Language, Mounts, Script};
use anyhow::{Context, Result, bail, ensure};
use rufus::host::{CacheFolder, Ending, FunctionCache, Init, Program, RunSettings, Sandbox};
use rufus::{Options, Output, Profile};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use trim::Trimming;
use world::World;

const EXAMPLES: &str = "\
Examples:
  rufus build app.lua -o app.wasm
  rufus build plugin.js --wit wit/ -o plugin.wasm
  rufus build service.lua --http -o service.wasm";

/// Compile a script to a command, a plug-in or a service
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, args_override_self = true)]
pub struct Args {
    /// A .lua, .js, .mjs or .som file
    script: PathBuf,
    /// Further files to compile, which it loads by a name that the build cannot work out
    files: Vec<PathBuf>,
    /// Where to write the result; - is standard output
    #[arg(short, long)]
    output: PathBuf,
    /// The interpreter [default: by the script's extension]
    #[arg(long, value_name = "FILE")]
    runtime: Option<PathBuf>,
    /// Make a component for a world of this WIT file or folder
    #[arg(long, value_name = "PATH", group = "component")]
    wit: Option<PathBuf>,
    /// That world, if there are several
    #[arg(long, value_name = "NAME", requires = "wit")]
    world: Option<String>,
    /// Make a wasi:http handler
    #[arg(long, group = "component")]
    http: bool,
    /// Put this file or folder where the program's own reads find it
    #[arg(long, value_name = "PATH")]
    embed: Vec<PathBuf>,
    /// Run the top level now; each run calls the function that it gives
    #[arg(long)]
    preinit: bool,
    /// Optimize by a run with these arguments, or with --wit by this call; several add up
    #[arg(long, value_name = "ARGS", allow_hyphen_values = true, conflicts_with_all = ["instrument", "no_specialize"])]
    train: Vec<String>,
    /// Also write that profile to this file
    #[arg(long, value_name = "FILE", requires = "train", hide_short_help = true)]
    record: Option<PathBuf>,
    /// Leave out the names of functions
    #[arg(long, conflicts_with = "instrument")]
    strip: bool,
    /// Also write a JavaScript module that runs the command in Node or a browser
    #[arg(long, value_name = "FILE", conflicts_with = "component")]
    loader: Option<PathBuf>,
    /// Time limit for loading the script and running its top level (30, 500ms, 2m)
    #[arg(long, value_name = "TIME", value_parser = parse_time, hide_short_help = true)]
    init_timeout: Option<Duration>,
    #[command(flatten)]
    sandbox: SandboxFlags,
    #[command(flatten)]
    options: OptionFlags,
    #[command(flatten)]
    cache: CacheFlags,
    #[command(flatten)]
    reports: ReportFlags,
    /// The interpreter's own options, such as SOM's -cp
    #[arg(last = true)]
    runtime_args: Vec<String>,
}

pub fn main(args: Args) -> Result<()> {
    args.options.start_threads()?;
    args.check_usage();
    let script = Script::new(&args.script, args.runtime.as_deref())?;
    args.check_outputs(&script)?;
    let loader = args.loader.as_deref().map(Destination::new).transpose()?;
    let record = args.record.as_deref().map(Destination::new).transpose()?;
    let stdout_uses = [&loader, &record].into_iter().flatten().filter(|it| it.is_stdout()).count();
    let outputs = Outputs::open(Some(&args.output), &args.reports, stdout_uses)?;
    let loader_text = args.loader.as_deref().map(|path| loader::text(path, &args.output)).transpose()?;

    let context = || format!("cannot build {}", args.script.display());
    let build = ScriptBuild::new(&args, &script, outputs.uses_stdout()).with_context(context)?;
    let mut options = args.options.options()?;
    if !args.train.is_empty() {
        let profile = build.train(&options).with_context(context)?;
        record.map(|destination| destination.write_text(&profile.to_string())).transpose()?;
        Arc::make_mut(options.profile.get_or_insert_default()).add(&profile);
    }
    options.keep_details = outputs.needs_details();
    let (output, snapshot_taken) = build.compile(options.clone()).with_context(context)?;
    outputs.write(&args.script, &output, &options, snapshot_taken)?;
    loader.zip(loader_text).map_or(Ok(()), |(destination, text)| destination.write_text(&text))
}

impl Args {
    fn check_usage(&self) {
        let is_som = Language::of(&self.script) == Some(Language::Som);
        let flags = [
            (self.wit.is_some(), "--wit"),
            (self.http, "--http"),
            (self.preinit, "--preinit"),
            (!self.embed.is_empty(), "--embed"),
            (!self.files.is_empty(), "a further file"),
        ];
        if let Some((_, flag)) = flags.iter().find(|(given, _)| *given && is_som) {
            crate::usage_error(format!("{flag} is for Lua and JavaScript"));
        } else if self.http && !self.train.is_empty() {
            crate::usage_error("to train a service, build it with --instrument and use `rufus serve --record`");
        } else if self.loader.is_some() && self.output == *"-" {
            crate::usage_error("--loader needs the module in a file");
        }
    }

    /// Which modules a script imports is not known yet, so no output may replace what could be one.
    fn check_outputs(&self, script: &Script) -> Result<()> {
        let inputs = [&self.script, &script.runtime].into_iter().chain(&self.files).chain(&self.wit).chain(&self.embed);
        let mut taken = Vec::from_iter(inputs.filter_map(|path| path.canonicalize().ok()));
        for path in [&self.output].into_iter().chain(&self.loader).chain(&self.record).chain(self.reports.paths()) {
            let in_folder = || Some(files::folder_of(path).canonicalize().ok()?.join(path.file_name()?));
            let Some(file) = path.canonicalize().ok().or_else(in_folder).filter(|_| path != "-") else { continue };
            let is_stream = file.exists() && !file.is_file();
            ensure!(
                is_stream || !taken.contains(&file),
                "will not write {}, which the build already uses",
                path.display()
            );
            let is_source = file.is_file() && Language::of(&file).is_some() && !loader::is_one(&file);
            ensure!(!is_source, "will not write {}, which seems to be source code", path.display());
            taken.push(file);
        }
        Ok(())
    }
}

/// What is the same in the build that trains and in the final one.
struct ScriptBuild<'a> {
    args: &'a Args,
    /// With the world's code linked in.
    runtime: Vec<u8>,
    world: Option<World>,
    init: Init,
    cache: CacheFolder,
}

impl<'a> ScriptBuild<'a> {
    fn new(args: &'a Args, script: &Script, stdout_is_taken: bool) -> Result<Self> {
        let world = match &args.wit {
            Some(path) => Some(World::read(path, args.world.as_deref())?),
            None => args.http.then(World::http).transpose()?,
        };
        let mut runtime = files::read_wasm(&script.runtime)?;
        if let Some(world) = &world {
            let context = || format!("{} cannot implement a world", script.runtime.display());
            runtime = link::link(&runtime, &world.bindings()?).with_context(context)?;
        }
        let mut init = Init::default();
        (init.sandbox, init.timeout) = (Self::sandbox(args, script)?, args.init_timeout);
        init.sandbox.stdout_to_stderr = stdout_is_taken;
        init.description = Some("the runtime".to_owned());
        Ok(Self { args, runtime, world, init, cache: args.cache.folder() })
    }

    /// What the runtime's init function gets. `docs/build.md` describes its arguments.
    fn sandbox(args: &Args, script: &Script) -> Result<Sandbox> {
        let (mut sandbox, mut mounts) = (args.sandbox.sandbox(&script.runtime, &[]), Mounts::wide()?);
        let archive = embed::archive(&args.embed, &args.output)?;
        if !args.embed.is_empty() {
            sandbox.args.extend(["--embed".to_owned(), archive.len().to_string()]);
        }
        if args.http {
            sandbox.args.extend(["--adapter", world::http_adapter(script.language)?].map(str::to_owned));
        }
        sandbox.args.extend(args.preinit.then(|| "--preinit".to_owned()));
        sandbox.args.extend_from_slice(&args.runtime_args);
        let name = script.enter(&mut sandbox, &mut mounts)?;
        sandbox.args.push(name);
        for file in &args.files {
            let canonical = file.canonicalize().with_context(|| format!("cannot read {}", file.display()))?;
            sandbox.args.push(mounts.reach(file, canonical.parent().unwrap_or(&canonical))?);
        }
        (sandbox.read_only_dirs, sandbox.stdin) = (mounts.folders, Some(archive));
        Ok(sandbox)
    }

    fn console(&self) -> Console {
        self.args.reports.console
    }

    /// Also tells when the snapshot was done.
    fn compile(&self, options: Options) -> Result<(Output, Instant)> {
        let (mut init, is_instrumented) = (self.init.clone(), options.instrument);
        init.profile = options.profile.clone();
        let mut recipe = Recipe::plain(init, options);
        let snapshot = recipe.snapshot(self.runtime.clone(), &self.cache, self.console())?;
        let snapshot_taken = Instant::now();
        let cache = FunctionCache::open(&self.cache);
        let mut output = pipeline::specialize(&snapshot, recipe.options, cache, self.console())?;
        // Probes are known by their places in the code.
        if !is_instrumented {
            output.wasm = Trimming { is_command: self.world.is_none(), strips: self.args.strip }.apply(&output.wasm)?;
        }
        if let Some(world) = &self.world {
            output.wasm = world.wrap(output.wasm)?;
        }
        Ok((output, snapshot_taken))
    }

    fn train(&self, options: &Options) -> Result<Profile> {
        let (instrumented, _) = self.compile(pipeline::for_training(options))?;
        let spinner = self.console().spinner("compiling, to train");
        let program = Program::for_recording(&instrumented.wasm, &RunSettings::default(), &self.cache)?;
        spinner.finish_and_clear();
        let mut sum = Profile::default();
        for line in &self.args.train {
            sum.add(&self.record(&program, line).with_context(|| format!("--train '{line}'"))?);
        }
        Ok(sum)
    }

    /// The run sees the current folder, as under `rufus run SCRIPT`.
    fn record(&self, program: &Program, line: &str) -> Result<Profile> {
        let call = self.world.is_some().then_some(line);
        let words = if call.is_some() { Vec::new() } else { shlex::split(line).context("it has an open quote")? };
        let mut sandbox = self.args.sandbox.sandbox(&self.args.output, &words);
        sandbox.dirs.insert(0, (Path::new(".").into(), ".".to_owned()));
        sandbox.stdout_to_stderr = self.init.sandbox.stdout_to_stderr;
        let (ending, profile) = program.record(&sandbox, call)?;
        match ending {
            Ending::Trapped(why) => bail!("the program trapped: {why}"),
            Ending::Exited(status @ 1..) => {
                self.console().status(&format!("the training run exited with status {status}"))
            }
            Ending::Exited(_) | Ending::Returned(_) => {}
        }
        profile.context("it gave no profile: a component's call must return")
    }
}
