//! `rufus distill`.

use crate::files::{self, Destination};
use anyhow::Result;
use rufus::Profile;
use std::path::PathBuf;

const EXAMPLES: &str = "\
Example:
  rufus distill a.profile b.profile c.profile -o engine.profile
  rufus -w engine.wasm --engine-profile engine.profile -o app.wasm";

/// Make a profile of an interpreter from those of several programs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// One profile for each program
    #[arg(required = true)]
    profiles: Vec<PathBuf>,
    /// Where to write the result; - is standard output
    #[arg(short, long)]
    output: PathBuf,
}

pub fn main(args: Args) -> Result<()> {
    let programs = args.profiles.iter().map(|path| files::read_profile(path)).collect::<Result<Vec<_>>>()?;
    Destination::new(&args.output)?.write_text(&Profile::of_engine(&programs).to_string())
}
