//! The `rufus` command.

mod arguments;
mod build;
mod check;
mod console;
mod distill;
mod explain;
mod files;
mod findings;
mod flags;
mod outputs;
mod pipeline;
mod report;
mod run;
mod script;
mod serve;
mod snippet;
mod specialize;
mod spidermonkey;
mod stats;
mod tiering;
mod weval;

use anyhow::Result;
use clap::error::ErrorKind;
use clap::{ArgAction, CommandFactory, Parser, Subcommand};
use std::process::ExitCode;

/// The specializer makes many small allocations, and the system's allocator takes a sixth of its time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const EXAMPLES: &str = "\
Examples:
  rufus build app.lua -o app.wasm
  rufus -w interpreter.wasm --dir . -o out.wasm -- program";

/// Turns a WebAssembly interpreter into a compiler
#[derive(Parser)]
#[command(name = "rufus", version, after_help = EXAMPLES, max_term_width = 100)]
#[command(override_usage = "rufus [OPTIONS] <INPUT> -o <OUTPUT> [-- <ARGS>...]\n       rufus <COMMAND> ...")]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true, args_override_self = true)]
#[command(arg_required_else_help = true, disable_help_flag = true, disable_help_subcommand = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    specialize: specialize::Args,
    /// Print this help
    #[arg(short, long, global = true, action = ArgAction::HelpShort, display_order = 1000)]
    help: Option<bool>,
    /// Print every option, the limits included
    #[arg(long, global = true, action = ArgAction::HelpLong, display_order = 1001)]
    help_all: Option<bool>,
}

#[derive(Subcommand)]
enum Command {
    Build(build::Args),
    Run(run::Args),
    Serve(serve::Args),
    Check(check::Args),
    Explain(explain::Args),
    Weval(weval::Args),
    Distill(distill::Args),
    /// Print rufus.h
    #[command(after_help = "Example:\n  rufus header > rufus.h")]
    Header,
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  rufus completions bash > ~/.local/share/bash-completion/completions/rufus")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Ends the process as clap does, for a mistake that it cannot see by itself.
fn usage_error(message: impl std::fmt::Display) -> ! {
    Cli::command().error(ErrorKind::InvalidValue, message).exit()
}

fn dispatch(cli: Cli) -> Result<ExitCode> {
    match cli.command {
        Some(Command::Run(args)) => return run::main(args),
        Some(Command::Check(args)) => return check::main(args),
        None => specialize::main(cli.specialize)?,
        Some(Command::Build(args)) => build::main(args)?,
        Some(Command::Serve(args)) => serve::main(args)?,
        Some(Command::Explain(args)) => explain::main(args)?,
        Some(Command::Weval(args)) => weval::main(args)?,
        Some(Command::Distill(args)) => distill::main(args)?,
        Some(Command::Header) => console::print(include_bytes!("../../include/rufus.h"))?,
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "rufus", &mut script);
            console::print(&script)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn main() -> ExitCode {
    dispatch(Cli::parse_from(arguments::all())).unwrap_or_else(|error| {
        console::error(&format!("{error:#}"));
        ExitCode::FAILURE
    })
}
