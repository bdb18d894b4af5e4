//! What the runtimes of Lua and QuickJS share: the C under `interpreters/common/`, and WASI's WIT.

use std::path::PathBuf;

use anyhow::Result;

use crate::shell::{self, root, target};

/// The folder beside the interpreters from which `rufus build --http` reads its world.
pub const WASI_WIT: &str = "wasi-wit";

pub fn folder() -> PathBuf {
    root().join("interpreters/common")
}

pub fn sources() -> Result<Vec<PathBuf>> {
    Ok([shell::files(&folder(), "c")?, shell::files(&folder().join("wit"), "c")?].concat())
}

pub fn include_flags() -> Result<[String; 2]> {
    let (ours, wit_dylib) = (folder(), shell::package_folder("wit-dylib")?);
    Ok([format!("-I{}", ours.display()), format!("-isystem{}", wit_dylib.display())])
}

pub fn copy_wasi_wit() -> Result<()> {
    shell::copy(&shell::package_folder("wasmtime-wasi-http")?.join("wit"), &target("interpreters").join(WASI_WIT))
}
