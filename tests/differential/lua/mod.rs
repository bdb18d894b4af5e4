//! Random Lua programs. Interpreted on lua.wasm, each must print what it does on native Lua. Where the language leaves
//! the answer open, the interpreter's is taken. Tiered, compiled, and with a right and a wrong profile, it must print
//! just the same again.
//!
//! Every build makes the engine compile all of lua.wasm, so a case is a batch of programs in one script.
//! What is shrunk and saved is a *single* case: one program and one way.

mod grammar;
mod source;
mod ways;

use crate::choices::{Choices, Smaller, from_seed};
use anyhow::{Context, Result, ensure};
use source::STATEMENT_BYTES;
use ways::{Script, Settings, WAYS, Way};

/// The programs of a batch that run in every way. More make better use of a build, and overrun the fuzzer's time more.
const COMPILED_PROGRAMS: usize = 16;
/// Its further programs, which are only interpreted. That is a hundred times as cheap, and finds the libraries' faults.
const INTERPRETED_PROGRAMS: usize = 100;
const PROGRAM_BYTES: usize = 6 * STATEMENT_BYTES;
/// A single case's way and the settings. It has a statement's size so that the shrinker's cuts fall between statements.
const HEADER_BYTES: usize = STATEMENT_BYTES;

fn same_lines(found: &str, expected: &str, is_compared: impl Fn(&str) -> bool) -> Result<()> {
    for (number, (found, expected)) in (1..).zip(found.lines().zip(expected.lines())) {
        ensure!(found == expected || !is_compared(expected), "line {number} is\n{found}\nand should be\n{expected}");
    }
    let (found, expected) = (found.lines().count(), expected.lines().count());
    ensure!(found == expected, "it printed {found} lines, and should print {expected}");
    Ok(())
}

fn compare(script: &Script, way: Way) -> Result<()> {
    match way {
        Way::Interpreted => same_lines(script.interpreted()?, &script.native()?, |line| !line.starts_with('?')),
        _ => same_lines(&script.output(way)?, script.interpreted()?, |_| true),
    }
}

/// Runs the programs as one script. A failure offers each program as a single case, in the way that failed.
fn check_programs(programs: &[Vec<u8>], settings: &[u8], ways: &[Way]) -> Result<()> {
    let script = Script::new(source::script(programs), Settings::new(&mut Choices::new(settings)))?;
    for &way in ways {
        let singles = || programs.iter().map(|program| [&[way as u8], settings, program].concat()).collect();
        compare(&script, way).with_context(|| format!("{script}\n{way:?}")).with_context(|| Smaller(singles()))?;
    }
    Ok(())
}

fn check_case(bytes: &[u8]) -> Result<()> {
    let (header, rest) = bytes.split_at(HEADER_BYTES.min(bytes.len()));
    let (way, settings) = (Choices::new(header).pick(&WAYS), header.get(1..).unwrap_or_default());
    if rest.len() <= PROGRAM_BYTES {
        return check_programs(&[rest.to_vec()], settings, &[way]);
    }
    let seeds = rest.as_chunks().0.iter().map(|&seed| u64::from_le_bytes(seed));
    let mut programs = seeds.map(|seed| from_seed(seed)[..PROGRAM_BYTES].to_vec());
    check_programs(&Vec::from_iter(programs.by_ref().take(INTERPRETED_PROGRAMS)), settings, &[Way::Interpreted])?;
    check_programs(&Vec::from_iter(programs.take(COMPILED_PROGRAMS)), settings, &WAYS)
}

pub fn check(choices: &mut Choices) -> Result<()> {
    let thread = std::thread::Builder::new().stack_size(2 * ways::STACK_BYTES);
    std::thread::scope(|scope| {
        let checked = thread.spawn_scoped(scope, || check_case(choices.0))?.join();
        checked.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
