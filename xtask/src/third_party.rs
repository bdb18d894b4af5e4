//! C sources that come from a crate at build time, and our patch to them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::shell::{self, root, target};

pub struct ThirdParty {
    /// Our folder under `interpreters/`, which has `NAME.patch`.
    pub name: &'static str,
    pub package: &'static str,
    /// The folder of the crate that we build.
    pub folder: &'static str,
}

impl ThirdParty {
    pub fn ours(&self, path: &str) -> PathBuf {
        root().join("interpreters").join(self.name).join(path)
    }

    /// The files as cargo unpacked them.
    pub fn published(&self) -> Result<PathBuf> {
        Ok(shell::package_folder(self.package)?.join(self.folder))
    }

    /// The files with the patch applied. To change the patch, edit them and run `cargo xtask NAME-patch`.
    pub fn patched(&self) -> PathBuf {
        target(self.name).join("patched")
    }

    fn patch(&self) -> PathBuf {
        self.ours(&format!("{}.patch", self.name))
    }

    /// A copy of the patch that [`Self::patched`] was made from.
    fn stamp(&self) -> PathBuf {
        target(self.name).join("applied.patch")
    }

    /// Fills [`Self::patched`], unless it was made from this very patch: then it may hold someone's edits.
    pub fn apply_patch(&self, published: &Path) -> Result<()> {
        let patch = shell::read(&self.patch())?;
        if self.patched().is_dir() && shell::read(&self.stamp()).is_ok_and(|applied| applied == patch) {
            return Ok(());
        }
        let mut parts: Vec<String> = patch.split("--- a/").skip(1).map(|part| format!("--- a/{part}")).collect();
        for file in sources(published)? {
            let name = shell::name(&file);
            let mut text = shell::read(&file)?;
            for part in parts.extract_if(.., |part| part.starts_with(&format!("--- a/{name}\n"))) {
                text = diffy::apply(&text, &diffy::Patch::from_str(&part)?)
                    .with_context(|| format!("{}.patch does not fit {name}", self.name))?;
            }
            shell::write(&self.patched().join(name), &text)?;
        }
        ensure!(parts.is_empty(), "{}.patch changes a file that {} does not have", self.name, self.package);
        shell::write(&self.stamp(), &patch)
    }

    /// Writes the patch anew from [`Self::patched`].
    pub fn save_patch(&self) -> Result<()> {
        let mut patch = String::new();
        for file in sources(&self.published()?)? {
            let name = shell::name(&file);
            let (old, new) = (shell::read(&file)?, shell::read(&self.patched().join(&name))?);
            if old != new {
                let mut options = diffy::DiffOptions::new();
                options.set_context_len(2).set_original_filename(format!("a/{name}"));
                patch += &options.set_modified_filename(format!("b/{name}")).create_patch(&old, &new).to_string();
            }
        }
        shell::write(&self.patch(), &patch)?;
        shell::write(&self.stamp(), &patch)
    }
}

fn sources(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = [shell::files(folder, "c")?, shell::files(folder, "h")?].concat();
    files.sort();
    Ok(files)
}
