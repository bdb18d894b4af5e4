//! `rufus weval`: weval's own command line, for the tools that run it.

use crate::files::Destination;
use crate::flags::{CacheFlags, InitFlags, OptionFlags};
use crate::pipeline::{OutputFlags, Pipeline, Recipe};
use crate::{console, stats};
use anyhow::{Context, Result};
use rufus::Report;
use rufus::host::{CacheFolder, Interfaces, Sandbox};
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "\
The init function inherits all variables. Where a tool's command line is fixed, more flags
come from the file rufus.flags in the current folder, and from RUFUS_FLAGS.

Examples:
  rufus weval -w --dir . -i engine.wasm -o app.wasm
  js-compute --enable-aot --weval-bin \"$(command -v rufus)\" app.js app.wasm";

/// Take weval's command line, for componentize-js and js-compute
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, version, args_override_self = true)]
pub struct Args {
    /// The module or component
    #[arg(short)]
    input: PathBuf,
    /// Where to write the result
    #[arg(short)]
    output: PathBuf,
    #[command(flatten)]
    init: InitFlags,
    /// Give the init function these folders, under their own paths
    #[arg(long, num_args = 1..)]
    dir: Vec<String>,
    /// Give a component's init function WASI 0.2
    #[arg(long)]
    allow_wasip2: bool,
    /// Give it WASI 0.3
    #[arg(long)]
    allow_wasip3: bool,
    /// Give it wasi:http, with no network
    #[arg(long)]
    allow_wasi_http: bool,
    /// Also read this cache folder. A file, as weval's caches are, is ignored
    #[arg(long, value_name = "PATH")]
    cache_ro: Option<PathBuf>,
    /// Print the sizes of the largest functions
    #[arg(long)]
    show_stats: bool,
    /// Write each specialized function's IR into this folder
    #[arg(long, value_name = "DIR")]
    output_ir: Option<PathBuf>,
    #[command(flatten)]
    options: OptionFlags,
    #[command(flatten)]
    cache: CacheFlags,
    #[command(flatten)]
    flags: OutputFlags,
}

impl Args {
    fn sandbox(&self) -> Sandbox {
        let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        let mut sandbox = Sandbox::default();
        // A snapshot keeps its variables, and ours are no part of the program.
        let variables = std::env::vars_os().filter(|(name, _)| name != "RUFUS_FLAGS");
        sandbox.env = variables.map(|(name, value)| (text(name), text(value))).collect();
        sandbox.dirs = self.dir.iter().map(|dir| (dir.into(), dir.clone())).collect();
        sandbox.interfaces = Interfaces { p2: self.allow_wasip2, p3: self.allow_wasip3, http: self.allow_wasi_http };
        sandbox
    }
}

pub fn main(mut args: Args) -> Result<()> {
    args.options.start_threads()?;
    args.cache.cache.take_if(|path| path.is_file());
    let read_only = args.cache_ro.as_ref().filter(|path| path.is_dir() && !args.cache.no_cache);
    let mut recipe = Recipe::new(&args.options, &args.init, args.sandbox())?;
    recipe.options.keep_ir = args.output_ir.is_some();
    if let Some(folder) = &args.output_ir {
        std::fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {}", folder.display()))?;
    }

    let pipeline = Pipeline {
        input: &args.input,
        output: Some(&args.output),
        recipe,
        cache: args.cache.folder(),
        read_only_cache: read_only.map_or_else(CacheFolder::none, CacheFolder::at),
        flags: &args.flags,
        prints: false,
    };
    let report = pipeline.run()?;
    if let Some(folder) = &args.output_ir {
        write_ir(&report, folder)?;
    }
    if args.show_stats {
        stats::table(&report).lines().for_each(|line| console::Console::PLAIN.status(line));
    }
    Ok(())
}

fn write_ir(report: &Report, folder: &Path) -> Result<()> {
    for (number, request) in report.requests.iter().enumerate() {
        if let Some(ir) = &request.ir {
            Destination::new(&folder.join(format!("specialized_{number}.txt")))?.write(ir.as_bytes())?;
        }
    }
    Ok(())
}
