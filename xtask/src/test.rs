//! `cargo xtask test`.
//!
//! A test file that needs more than Rust and Python says so in its head comment, on a line like
//! `//! Needs: spec, node`. It runs only with `--all`, and then a need that is not met is an error.

use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use crate::shell::{self, root};
use crate::toolchain::{Toolchain, has_rust_target};
use crate::{build, quickjs};

struct Need {
    name: &'static str,
    what: &'static str,
    is_met: fn() -> bool,
}

const NEEDS: &[Need] = &[
    Need { name: "spec", what: "WebAssembly's test suite, in $RUFUS_SPEC_DIR", is_met: has_spec },
    Need {
        name: "node",
        what: "Node.js 22.19 or later, and npm",
        is_met: || shell::which("node").and(shell::which("npm")).is_some(),
    },
    Need { name: "browser", what: "chromium", is_met: || shell::which("chromium").is_some() },
    Need { name: "c++", what: "a native C++ compiler", is_met: || shell::which("c++").is_some() },
    Need { name: "wasm-target", what: "Rust's wasm32-unknown-unknown target", is_met: has_rust_target },
];

fn has_spec() -> bool {
    std::env::var_os("RUFUS_SPEC_DIR").is_some()
}

/// One of cargo's test targets: `tests/NAME.rs` or `tests/NAME/main.rs`.
struct Suite {
    name: String,
    needs: Vec<&'static Need>,
}

fn suites() -> Result<Vec<Suite>> {
    let mut suites = Vec::new();
    for path in shell::list(&root().join("tests"))? {
        let file = if path.is_dir() { path.join("main.rs") } else { path.clone() };
        if !file.is_file() || file.extension().is_none_or(|extension| extension != "rs") {
            continue;
        }
        let source = shell::read(&file)?;
        let needs = (source.lines().filter_map(|line| line.strip_prefix("//! Needs:")))
            .flat_map(|names| names.split(',').map(|name| name.trim().trim_end_matches('.')))
            .map(|name| {
                let need = NEEDS.iter().find(|need| need.name == name);
                need.with_context(|| format!("{} needs `{name}`, which is not in {}", file.display(), file!()))
            })
            .collect::<Result<_>>()?;
        suites.push(Suite { name: path.file_stem().unwrap_or_default().to_string_lossy().into_owned(), needs });
    }
    Ok(suites)
}

pub fn run(args: &[&str]) -> Result<()> {
    let (all, args) = args.strip_prefix(&["--all"]).map_or((false, args), |rest| (true, rest));
    if args.first().is_some_and(|&first| first != "--") {
        bail!("usage: cargo xtask test [--all] [-- ARGS]");
    }
    let (chosen, left_out): (Vec<_>, Vec<_>) = suites()?.into_iter().partition(|suite| all || suite.needs.is_empty());
    for suite in &chosen {
        for need in &suite.needs {
            ensure!((need.is_met)(), "the suite `{}` needs {}", suite.name, need.what);
        }
    }

    build::all()?;
    quickjs::build_checked(&Toolchain::find()?)?;
    let cargo_test = || {
        let mut command = shell::cargo();
        command.args(["test", "--release", "--no-fail-fast", "--package", "rufus"]);
        command
    };
    let targets = chosen.iter().flat_map(|suite| ["--test", &suite.name]);
    shell::run(cargo_test().args(["--lib", "--bins"]).args(targets).args(args))?;
    shell::run(cargo_test().arg("--doc").args(args))?;
    shell::run(shell::cargo().args(["test", "--release", "--no-fail-fast", "--package", "rufus-guest"]).args(args))?;

    if !left_out.is_empty() {
        println!("Left out, to be run by `cargo xtask test --all`:");
    }
    for suite in left_out {
        let needs: Vec<_> = suite.needs.iter().map(|need| need.what).collect();
        println!("  {} (needs {})", suite.name, needs.join("; "));
    }
    Ok(())
}

/// A command that runs one suite. More arguments go to its harness.
pub fn suite(name: &str) -> Command {
    let mut command = shell::cargo();
    command.args(["test", "--release", "--package", "rufus", "--test", name, "--"]);
    command
}

/// `cargo xtask bless`.
pub fn bless() -> Result<()> {
    let file_tests = ["test", "--release", "--package", "rufus", "--lib", "filetests::"];
    shell::run(shell::cargo().args(file_tests).env("RUFUS_BLESS", "1"))?;
    shell::run(suite("specializer").arg("passes::").env("RUFUS_BLESS", "1"))
}
