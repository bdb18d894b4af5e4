//! `rufus serve`.

use crate::console::{self, Console};
use crate::files::{self, Destination};
use crate::flags::{CacheFlags, EngineFlags, SandboxFlags};
use anyhow::{Context, Result, ensure};
use rufus::Profile;
use rufus::host::Program;
use signal_hook::consts::{SIGINT, SIGTERM};
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;

const EXAMPLES: &str = "\
It listens on 127.0.0.1 only, and ends on Ctrl-C. The guest's own requests are denied.

Examples:
  rufus serve app.wasm
  rufus serve --record app.profile train.wasm";

/// Run an HTTP component on this machine
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, args_override_self = true)]
pub struct Args {
    /// A component that exports wasi:http/incoming-handler
    component: PathBuf,
    /// The port; 0 takes a free one
    #[arg(short, long, default_value_t = 8080)]
    port: u16,
    /// Write a profile to this file at the end; the component must be built with --instrument
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    #[command(flatten)]
    sandbox: SandboxFlags,
    #[command(flatten)]
    engine: EngineFlags,
    #[command(flatten)]
    cache: CacheFlags,
}

pub fn main(args: Args) -> Result<()> {
    let (wasm, name) = (files::read_wasm(&args.component)?, || files::input_name(&args.component));
    let destination = args.record.as_deref().map(Destination::new).transpose()?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, args.port));
    let listener = listener.with_context(|| format!("cannot listen on port {}", args.port))?;

    let spinner = Console::PLAIN.spinner("compiling");
    let compile = if destination.is_some() { Program::for_recording } else { Program::new };
    let program = compile(&wasm, &args.engine.settings(), &args.cache.folder()).with_context(name)?;
    let server = program.into_server(&args.sandbox.sandbox(&args.component, &[])).with_context(name)?;
    spinner.finish_and_clear();

    let stop = Arc::default();
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&stop))?;
    }
    Console::PLAIN.status(&format!("serving on http://{}", listener.local_addr()?));
    if let Some((profile, destination)) = server.run(listener, &stop, console::error)?.zip(destination) {
        ensure!(profile != Profile::default(), "no profile was written, since no request was answered");
        destination.write_text(&profile.to_string())?;
    }
    Ok(())
}
