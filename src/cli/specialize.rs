//! `rufus INPUT -o OUTPUT`.

use crate::console::{self, escape};
use crate::flags::{CacheFlags, InitFlags, OptionFlags, SandboxFlags};
use crate::pipeline::{OutputFlags, Pipeline};
use anyhow::Result;
use rufus::host::CacheFolder;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// A module or component, binary or text; - is standard input
    #[arg(required = true)]
    input: Option<PathBuf>,
    /// Where to write the result; - is standard output
    #[arg(short, long, required_unless_present = "emit")]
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
    /// Print the specialized functions; choose them with --only
    #[arg(long, value_name = "FORM", hide_short_help = true)]
    emit: Option<Form>,
    /// The init function's arguments
    #[arg(last = true)]
    args: Vec<String>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Form {
    /// rufus's own IR, after optimization
    Ir,
}

impl Args {
    fn check_usage(&self) {
        self.init.check_usage(&self.sandbox, &self.args);
        if self.emit.is_some() && self.output.as_deref() == Some(Path::new("-")) {
            crate::usage_error("--emit and `-o -` cannot both have standard output");
        }
    }
}

pub fn main(args: Args) -> Result<()> {
    args.check_usage();
    args.options.start_threads()?;
    let input = args.input.as_deref().expect("it is required");
    let mut sandbox = args.sandbox.sandbox(input, &args.args);
    sandbox.stdout_to_stderr = args.emit.is_some();
    let mut options = args.options.options()?;
    options.keep_ir = args.emit.is_some();

    let pipeline = Pipeline {
        input,
        output: args.output.as_deref(),
        init: args.init.init(sandbox),
        options,
        cache: args.cache.folder(),
        read_only_cache: CacheFolder::none(),
        flags: &args.flags,
    };
    for (number, request) in pipeline.run()?.requests.iter().enumerate() {
        if let Some(ir) = &request.ir {
            let lines: Vec<_> = ir.lines().map(console::escape_whole).collect();
            console::print(
                format!(";; request {number} ({})\n{}\n", escape(&request.name), lines.join("\n")).as_bytes(),
            )?;
        }
    }
    Ok(())
}
