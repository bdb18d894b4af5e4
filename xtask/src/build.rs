//! `cargo xtask build`: the tool and the interpreters.

use std::path::PathBuf;

use anyhow::Result;

use crate::shell::{self, root, target};
use crate::toolchain::Toolchain;
use crate::{common, lua, quickjs, som};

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
    lua::build_native()?;
    quickjs::build(&toolchain)?;
    common::copy_wasi_wit()?;
    som::build()
}

/// What `rufus build` and `rufus run` look for.
pub fn runtimes() -> [PathBuf; 4] {
    ["lua.wasm", "quickjs.wasm", "som.wasm", common::WASI_WIT].map(|name| target("interpreters").join(name))
}
