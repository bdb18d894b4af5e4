//! `cargo xtask bench som FOLDER`: Are We Fast Yet, compiled and interpreted, beside another implementation of SOM.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::shell::{self, target};
use crate::timing::{Runner, print_table, race};
use crate::toolchain::{self, RUST_TARGET};
use crate::usage::Usage;

const USAGE: &str = "usage: cargo xtask bench som FOLDER --library FOLDER [--peer PATH] [--only NAME].. [--rounds N]
The first folder is benchmarks/SOM of Are We Fast Yet, and the second is Smalltalk of SOM.";

/// Each with the size that is timed and the size for its profile. A program verifies its result only at some sizes.
const PROGRAMS: [(&str, u32, u32); 14] = [
    ("Bounce", 500, 50),
    ("CD", 100, 10),
    ("DeltaBlue", 12_000, 1200),
    ("Havlak", 150, 1),
    ("Json", 100, 10),
    ("List", 1000, 100),
    ("Mandelbrot", 500, 500),
    ("NBody", 250_000, 250_000),
    ("Permute", 500, 50),
    ("Queens", 500, 50),
    ("Richards", 30, 3),
    ("Sieve", 1000, 100),
    ("Storage", 500, 50),
    ("Towers", 300, 30),
];

/// At size 0 it only starts.
const DRIVER: &str = "Driver = (
    run: args = (
        | program size |
        program := (system load: (args at: 2) asSymbol) new.
        size := (args at: 3) asInteger.
        (size = 0 or: [ program innerBenchmarkLoop: size ]) ifFalse: [ self error: 'The result is wrong' ]
    )
)";

struct Bench {
    programs: PathBuf,
    library: PathBuf,
    peer: Option<PathBuf>,
    races: usize,
}

pub fn run(mut args: &[&str]) -> Result<()> {
    let (mut programs, mut library, mut peer, mut races, mut only) = (None, None, None, 3, Vec::new());
    while let Some(&first) = args.split_off_first() {
        let mut value = || args.split_off_first().copied().with_context(|| format!("{first} needs a value\n{USAGE}"));
        match first {
            "--library" => library = Some(std::path::absolute(value()?)?),
            "--peer" => peer = Some(std::path::absolute(value()?)?),
            "--only" => only.extend(value()?.split(',')),
            "--rounds" => {
                races = value()?.parse().ok().filter(|&n| n > 0).context("--rounds needs a number above 0")?
            }
            _ if Path::new(first).is_dir() => programs = Some(std::path::absolute(first)?),
            _ => bail!("cannot understand `{first}`\n{USAGE}"),
        }
    }
    let bench = Bench { programs: programs.context(USAGE)?, library: library.context(USAGE)?, peer, races };
    let chosen = Vec::from_iter(PROGRAMS.into_iter().filter(|(name, ..)| only.is_empty() || only.contains(name)));
    ensure!(!chosen.is_empty(), "--only names none of the programs");
    ensure!(toolchain::has_rust_target(), "som.wasm needs a Rust target: rustup target add {RUST_TARGET}");
    crate::build::tool()?;
    super::build()?;

    let measure =
        |it: &(&'static str, u32, u32)| Ok((it.0, bench.measure(*it).with_context(|| format!("in {}", it.0))?));
    print_table(&COLUMNS, &chosen.iter().map(measure).collect::<Result<Vec<_>>>()?);
    Ok(())
}

/// The first two are speeds over our interpreter, and the others over the peer.
const COLUMNS: [&str; 5] = ["Compiled", "With a profile", "Interpreted, over the peer", "Compiled", "With a profile"];

impl Bench {
    fn measure(&self, (name, size, training_size): (&str, u32, u32)) -> Result<Vec<f64>> {
        eprintln!("{name}...");
        let (folder, module) = (target("bench/som").join(name), target("interpreters/som.wasm"));
        shell::write(&folder.join("Driver.som"), DRIVER)?;
        let class_path = [&self.programs, &self.programs.join("Core"), &self.programs.join(name), &self.library];
        let class_path = Vec::from_iter(class_path.iter().filter(|it| it.is_dir()).map(|it| it.display().to_string()));
        let folders = Vec::from_iter(class_path.iter().flat_map(|it| ["--dir", it]).chain(["--dir", "."]));
        let source = ["-cp", &class_path.join(":"), "./Driver.som"];

        let command = |program: &Path, args: &[&[&str]]| {
            let mut command = Command::new(program);
            command.current_dir(&folder).args(args.concat());
            command
        };
        let (rufus, module) = (shell::rufus(), module.to_string_lossy());
        let build = |output: &str, flags: &[&str]| {
            let start = ["-w", &module, "--deny-warnings", "-o", output];
            Usage::of(&mut command(&rufus, &[&start, &folders, flags, &["--"], &source]), b"")
        };
        build("compiled.wasm", &[])?;
        build("train.wasm", &["--instrument"])?;
        let training = ["run", "--record", "app.profile", "train.wasm", name, &training_size.to_string()];
        Usage::of(&mut command(&rufus, &[&training]), b"")?;
        build("profiled.wasm", &["--profile", "app.profile"])?;

        let time = |size: u32| {
            let (run, job) = (["run", "--engine-defaults"], [name, &size.to_string()]);
            let ours = [
                ("interpreted", command(&rufus, &[&run, &folders, &[&module], &source, &job])),
                ("compiled", command(&rufus, &[&run, &["compiled.wasm"], &job])),
                ("profiled", command(&rufus, &[&run, &["profiled.wasm"], &job])),
            ];
            let peer = self.peer.iter().map(|peer| ("peer", command(peer, &[&source, &job])));
            // The peer may print a greeting.
            let runner =
                |(label, command): (&str, _)| Runner { label: label.into(), command, is_optional: label == "peer" };
            race(&mut Vec::from_iter(ours.into_iter().chain(peer).map(runner)), self.races)
        };
        let all_and_start = time(size)?.into_iter().flatten().zip(time(0)?.into_iter().flatten());
        let times = Vec::from_iter(all_and_start.map(|(all, start)| all - start));
        ensure!(self.peer.is_none() || times.len() > 3, "the peer fails");
        let mut row = vec![times[0] / times[1], times[0] / times[2]];
        row.extend(times.get(3).into_iter().flat_map(|peer| times[..3].iter().map(move |ours| peer / ours)));
        Ok(row)
    }
}
