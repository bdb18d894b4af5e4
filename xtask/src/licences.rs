//! The licences of what is linked into the tool and into the interpreters.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};

use crate::shell;
use crate::toolchain::Toolchain;

const FILE_NAMES: &[&str] = &["LICENSE", "LICENCE", "COPYING", "COPYRIGHT", "NOTICE"];

/// Each crate with its terms, and then each distinct text after the crates that ship it.
pub fn of_crates() -> Result<String> {
    let tree = ["tree", "--package=rufus", "--package=som", "--edges=normal,no-proc-macro", "--prefix=none"];
    let linked = shell::output(shell::cargo().args(tree))?;
    let mut list = String::from("rufus and som.wasm are linked with these crates.\n\n");
    let mut texts = BTreeMap::<String, Vec<String>>::new();
    for package in shell::packages()? {
        let field = |name| package[name].as_str().with_context(|| format!("{} has no {name}", package["id"]));
        let name = format!("{} v{}", field("name")?, field("version")?);
        // The line of a crate of ours goes on with its path.
        if !linked.lines().any(|line| line == name) {
            continue;
        }
        list += &format!("{name}: {}\n", field("license")?);
        for file in shell::list(&Path::new(field("manifest_path")?).with_file_name(""))? {
            if file.is_file() && FILE_NAMES.iter().any(|start| shell::name(&file).to_uppercase().starts_with(start)) {
                texts.entry(shell::read(&file)?).or_default().push(name.clone());
            }
        }
    }
    let sections = texts.iter().map(|(text, crates)| format!("\n==== {} ====\n\n{text}", crates.join(", ")));
    Ok(list + &sections.collect::<String>())
}

/// The terms of wasi-libc, and of the libraries that it is made from.
pub fn of_c_library(toolchain: &Toolchain) -> Result<String> {
    let folder = toolchain.c_library();
    let folder = folder.context("this C compiler has no copy of wasi-libc's licences: unset WASI_SDK_PATH and ZIG")?;
    let files = ["LICENSE", "LICENSE-MIT", "libc-bottom-half/cloudlibc/LICENSE", "libc-top-half/musl/COPYRIGHT"];
    files.iter().map(|file| Ok(format!("==== {file} ====\n\n{}\n", shell::read(&folder.join(file))?))).collect()
}
