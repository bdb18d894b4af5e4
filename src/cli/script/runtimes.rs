//! Finds the interpreters, and the other files that are installed with them.

use anyhow::{Context, Result};
use std::path::PathBuf;

const VARIABLE: &str = "RUFUS_RUNTIMES";

/// From the executable's folder: as in the archive, as `cargo xtask install` leaves them, and as in a checkout.
const FOLDERS: [&str; 3] = ["", "../share/rufus", "../interpreters"];

pub fn find(name: &str) -> Result<PathBuf> {
    if let Some(folder) = std::env::var_os(VARIABLE).filter(|folder| !folder.is_empty()).map(PathBuf::from) {
        let path = Some(folder.join(name)).filter(|path| path.exists());
        return path.with_context(|| format!("{VARIABLE} is {}, which has no {name}", folder.display()));
    }
    let executable = std::env::current_exe().context("cannot tell where rufus is")?;
    let paths = FOLDERS.map(|folder| executable.with_file_name(folder).join(name));
    paths.into_iter().find(|path| path.exists()).with_context(|| {
        format!(
            "{name} is not installed; `cargo install` gives only the tool. Run `cargo xtask install` in a checkout of \
             rufus, or unpack its archive and set {VARIABLE} to that folder"
        )
    })
}
