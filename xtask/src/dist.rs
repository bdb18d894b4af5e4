//! The ways to hand rufus out: an archive for those who have neither Rust nor a C compiler, the npm package, and
//! installing it.

use std::env::consts::{ARCH, OS};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;

use crate::shell::{self, root, target};
use crate::toolchain::{self, RUST_TARGET, Toolchain};
use crate::{build, licences, lua, quickjs};

const SOURCES: &[&str] = &["README.md", "docs", "LICENSE-APACHE", "LICENSE-MIT", "include/rufus.h"];

/// Where Node has another name for a system or a processor.
const NODE_WORDS: [(&str, &str); 4] =
    [("x86_64", "x64"), ("aarch64", "arm64"), ("macos", "darwin"), ("windows", "win32")];

pub fn run() -> Result<()> {
    ensure!(toolchain::has_rust_target(), "the archive has som.wasm: rustup target add {RUST_TARGET}");
    build::all()?;
    let version = shell::output(Command::new(shell::rufus()).arg("--version"))?;
    let name = format!("{}-{ARCH}-{OS}", version.trim().replace(' ', "-"));
    let folder = target("dist").join(&name);
    if folder.exists() {
        fs::remove_dir_all(&folder)?;
    }
    shell::write(&folder.join("LICENSE-LUA"), &lua::licence()?)?;
    shell::write(&folder.join("LICENSE-QUICKJS"), &quickjs::licence()?)?;
    shell::write(&folder.join("LICENSE-CRATES"), &licences::of_crates()?)?;
    shell::write(&folder.join("LICENSE-WASI-LIBC"), &licences::of_c_library(&Toolchain::find()?)?)?;
    let ours = SOURCES.iter().map(|path| root().join(path));
    copy_into(&folder, [shell::rufus()].into_iter().chain(build::runtimes()).chain(ours))?;

    let archive = format!("{name}.tar.gz");
    shell::run(Command::new("tar").current_dir(target("dist")).args(["-czf", &archive, &name]))?;
    println!("target/dist/{archive}");
    npm_package(&folder, &name, version.trim().trim_start_matches("rufus "))
}

/// It is for one platform, since it has the binary. `folder` is the other archive's.
fn npm_package(folder: &Path, name: &str, version: &str) -> Result<()> {
    let (parent, package) = (target("dist/npm"), target("dist/npm/package"));
    if parent.exists() {
        fs::remove_dir_all(&parent)?;
    }
    fs::create_dir_all(&package)?;
    let from_archive = ["LICENSE-APACHE", "LICENSE-CRATES", "LICENSE-MIT"].map(|file| folder.join(file));
    copy_into(&package, shell::list(&root().join("npm"))?.into_iter().chain(from_archive).chain([shell::rufus()]))?;

    let mut manifest: serde_json::Value = serde_json::from_str(&shell::read(&package.join("package.json"))?)?;
    let in_node = |word: &'static str| NODE_WORDS.iter().find(|(rust, _)| *rust == word).map_or(word, |(_, node)| node);
    (manifest["version"], manifest["os"], manifest["cpu"]) =
        (json!(version), json!([in_node(OS)]), json!([in_node(ARCH)]));
    manifest["bin"]["rufus"] = json!(shell::name(&shell::rufus()));
    shell::write(&package.join("package.json"), &format!("{manifest:#}\n"))?;

    let archive = target("dist").join(format!("{name}.tgz"));
    shell::run(Command::new("tar").current_dir(parent).arg("-czf").arg(archive).arg("package"))?;
    println!("target/dist/{name}.tgz");
    Ok(())
}

fn copy_into(folder: &Path, paths: impl IntoIterator<Item = PathBuf>) -> Result<()> {
    paths.into_iter().try_for_each(|path| shell::copy(&path, &folder.join(shell::name(&path))))
}

/// `cargo xtask install`.
pub fn install(args: &[&str]) -> Result<()> {
    let prefix = match args {
        ["--root", folder] => PathBuf::from(folder),
        [] => (env::var_os("CARGO_INSTALL_ROOT").or_else(|| env::var_os("CARGO_HOME")).map(PathBuf::from))
            .or_else(|| Some(env::home_dir()?.join(".cargo")))
            .context("there is no home folder: give --root FOLDER")?,
        _ => bail!("usage: cargo xtask install [--root FOLDER]"),
    };
    build::all()?;
    let (programs, runtimes) = (prefix.join("bin"), prefix.join("share/rufus"));
    copy_into(&programs, [shell::rufus()])?;
    // The build has said so if it left SOM out.
    copy_into(&runtimes, build::runtimes().into_iter().filter(|path| path.exists()))?;
    println!("Installed rufus in {}, and its runtimes in {}", programs.display(), runtimes.display());
    Ok(())
}
