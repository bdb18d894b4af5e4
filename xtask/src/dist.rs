//! `cargo xtask dist`: an archive for those who have neither Rust nor a C compiler.

use std::env::consts::{ARCH, OS};
use std::fs;
use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::{self, root, target};
use crate::{build, lua};

pub fn run() -> Result<()> {
    build::all()?;
    let version = shell::output(Command::new(shell::rufus()).arg("--version"))?;
    let name = format!("{}-{ARCH}-{OS}", version.trim().replace(' ', "-"));
    let folder = target("dist").join(&name);
    if folder.exists() {
        fs::remove_dir_all(&folder)?;
    }
    shell::write(&folder.join("LICENSE-LUA"), &lua::licence()?)?;

    let sources = ["README.md", "LICENSE-APACHE", "LICENSE-MIT", "include/rufus.h"].map(|path| root().join(path));
    for file in [shell::rufus(), target("interpreters/lua.wasm")].iter().chain(&sources) {
        fs::copy(file, folder.join(shell::name(file))).with_context(|| format!("cannot copy {}", file.display()))?;
    }
    let archive = format!("{name}.tar.gz");
    shell::run(Command::new("tar").current_dir(target("dist")).args(["-czf", &archive, &name]))?;
    println!("target/dist/{archive}");
    Ok(())
}
