//! `cargo xtask dist`: an archive for those who have neither Rust nor a C compiler.

use std::env::consts::{ARCH, OS};
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::{self, root, target};
use crate::toolchain::Toolchain;
use crate::{build, licences, lua};

const SOURCES: &[&str] = &["README.md", "docs", "LICENSE-APACHE", "LICENSE-MIT", "include/rufus.h"];

pub fn run() -> Result<()> {
    build::all()?;
    let version = shell::output(Command::new(shell::rufus()).arg("--version"))?;
    let name = format!("{}-{ARCH}-{OS}", version.trim().replace(' ', "-"));
    let folder = target("dist").join(&name);
    if folder.exists() {
        fs::remove_dir_all(&folder)?;
    }
    shell::write(&folder.join("LICENSE-LUA"), &lua::licence()?)?;
    shell::write(&folder.join("LICENSE-CRATES"), &licences::of_crates()?)?;
    shell::write(&folder.join("LICENSE-WASI-LIBC"), &licences::of_c_library(&Toolchain::find()?)?)?;
    let built = [shell::rufus(), target("interpreters/lua.wasm")];
    for path in built.into_iter().chain(SOURCES.iter().map(|path| root().join(path))) {
        copy_into(&folder, &path).with_context(|| format!("cannot copy {}", path.display()))?;
    }

    let archive = format!("{name}.tar.gz");
    shell::run(Command::new("tar").current_dir(target("dist")).args(["-czf", &archive, &name]))?;
    println!("target/dist/{archive}");
    Ok(())
}

/// Copies a file or a folder.
fn copy_into(folder: &Path, source: &Path) -> Result<()> {
    let copy = folder.join(shell::name(source));
    if source.is_dir() {
        fs::create_dir(&copy)?;
        shell::list(source)?.iter().try_for_each(|entry| copy_into(&copy, entry))
    } else {
        Ok(fs::copy(source, copy).map(drop)?)
    }
}
