//! The project's tasks: `cargo xtask TASK`.

mod baseline;
mod bench;
mod build;
mod chart;
mod common;
mod dist;
mod fuzz;
#[cfg(unix)]
mod growth;
#[cfg(unix)]
mod js;
mod licences;
mod lua;
mod quickjs;
mod shell;
mod som;
mod test;
mod third_party;
#[cfg(unix)]
mod tiering;
mod timing;
mod toolchain;
#[cfg(unix)]
mod usage;

use std::process::ExitCode;

use anyhow::{Result, bail};

const USAGE: &str = "\
Usage: cargo xtask TASK

  build [--interpreters]     Build rufus and the interpreters, or only the latter
  install [--root FOLDER]    Put them in FOLDER/bin and FOLDER/share/rufus; by default in cargo's home
  lua-runtime -o FILE C..    Build Lua with these C modules linked in; a word such as -Ipath goes to the compiler
  test [--all] [-- ARGS]     Run the tests; with --all, also those that need more than Rust and Python
  bless                      Write the IR that the pass tests expect, from what they give now
  fuzz                       Run the differential tests on new seeds, and shrink what fails
      --time TIME              for so long, as 90s, 10m or 1h; a minute unless told
      --only NAME              smith, flow, interpreters, requests or lua
      --seed N                 from this seed on
      --replay FILE            only the case that a failure saved
  demo                       Compile a Lua program, and time it beside the interpreter
  bench [FOLDER]             Time every Lua script of benches/ or FOLDER, compiled and not
      --only NAME              only those whose name has this in it
      --rounds N               the best of N runs
      --train FOLDER           also with a profile from the script of the same name there
      --disable MECHANISM,..   also with each of these switched off
  bench tiering [FOLDER]     Show tiering's start-up cost, one long loop, and how each script warms up
      --only NAME              start-up, loop, or only the scripts whose name has this in it
  bench jobs [FOLDER]        Time each Lua script tiered: from a cold start, and run again; takes --only and --rounds
  bench baseline SNAPSHOT..  Show how many bytecodes a second the baseline compiler does
  bench growth               Show what ten times the bytecode costs, what yields and data add, and what a limit does
  bench js [FOLDER]          Measure rufus beside weval, under SpiderMonkey; takes --only and --rounds
      --weval PATH             weval 0.5.1, if it is not on the PATH
      --reuse                  keep the last run's builds and figures of weval and the plain engine
  bench quickjs FOLDER       Time compiled QuickJS beside stock; takes the flags of `bench js`, and needs no weval
  bench som FOLDER           Time Are We Fast Yet in SOM, compiled and interpreted; takes --only and --rounds
      --library FOLDER         SOM's standard classes
      --peer PATH              also on this implementation, such as SOM++
  chart                      Draw docs/figures.svg from the tables of docs/figures.md
  dist                       Pack rufus, rufus.h, the interpreters, the manual and the licences under target/dist; and the npm package
  engine-profile             Record the profile of SpiderMonkey that comes with rufus again
  lua-patch                  Save the edits in target/lua/patched as interpreters/lua/lua.patch
  quickjs-patch              The same for QuickJS

C is compiled by the wasi-sdk at $WASI_SDK_PATH, else by the zig at $ZIG, else by a zig installed under target/.";

fn run(args: &[&str]) -> Result<()> {
    match args {
        ["build"] => build::all(),
        ["build", "--interpreters"] => build::interpreters(),
        ["bless"] => test::bless(),
        ["fuzz", rest @ ..] => fuzz::run(rest),
        #[cfg(unix)]
        ["bench", "growth"] => growth::run(),
        ["demo"] => bench::demo(),
        #[cfg(unix)]
        ["bench", "js", rest @ ..] => js::run(rest),
        #[cfg(unix)]
        ["bench", "quickjs", rest @ ..] => quickjs::bench::run(rest),
        #[cfg(unix)]
        ["bench", "som", rest @ ..] => som::bench::run(rest),
        #[cfg(unix)]
        ["weval", ..] => js::stand_in(args),
        #[cfg(unix)]
        ["bench", "tiering", rest @ ..] => tiering::run(rest),
        #[cfg(unix)]
        ["bench", "jobs", rest @ ..] => tiering::jobs(rest),
        ["bench", "baseline", rest @ ..] => baseline::run(rest),
        ["bench", rest @ ..] => bench::run(rest),
        ["chart"] => chart::run(),
        ["dist"] => dist::run(),
        ["install", rest @ ..] => dist::install(rest),
        ["lua-runtime", rest @ ..] => lua::build_with_modules(rest),
        #[cfg(unix)]
        ["engine-profile"] => js::engine_profile::run(),
        ["lua-patch"] => lua::LUA.save_patch(),
        ["quickjs-patch"] => quickjs::QUICKJS.save_patch(),
        ["test", rest @ ..] => test::run(rest),
        [] | ["help" | "--help" | "-h"] => {
            println!("{USAGE}");
            Ok(())
        }
        _ => bail!("cannot understand `{}`\n\n{USAGE}", args.join(" ")),
    }
}

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match run(&args.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
