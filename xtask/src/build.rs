//! `cargo xtask build`: the tool and the interpreters.

use anyhow::Result;

use crate::shell::{self, root, target};
use crate::toolchain::Toolchain;
use crate::{lua, quickjs, som};

/// Our C builds without a warning.
pub const WARNINGS: &[&str] = &["-Wall", "-Wextra", "-Werror"];

pub fn all() -> Result<()> {
    tool()?;
    interpreters()
}

pub fn tool() -> Result<()> {
    shell::run(shell::cargo().args(["build", "--release", "--package", "rufus"]))
}

pub fn interpreters() -> Result<()> {
    let toolchain = Toolchain::find()?;
    let min = shell::files(&root().join("interpreters/min"), "c")?;
    toolchain.compile(&min, &[WARNINGS, &["-O2"]].concat(), &target("interpreters/min.wasm"))?;
    lua::build(&toolchain)?;
    quickjs::build(&toolchain)?;
    som::build()
}
