//! The text of `--loader`.

use crate::files;
use crate::script::relative_path;
use anyhow::{Context, Result};
use std::path::Path;

const TEMPLATE: &str = include_str!("loader.js");
const PLACEHOLDER: &str = "['app.wasm']";

/// Whether an earlier build has written this file.
pub fn is_one(path: &Path) -> bool {
    std::fs::read_to_string(path).is_ok_and(|text| text.lines().next() == TEMPLATE.lines().next())
}

/// It finds the module by its path from the loader. Neither file need exist yet.
pub fn text(loader: &Path, module: &Path) -> Result<String> {
    let name = module.file_name().context("the output has no name")?;
    let [from, to] = [loader, module].map(|path| files::folder_of(path).canonicalize());
    let path = relative_path(&from?, &to?.join(name));
    let parts: Option<Vec<&str>> = path.iter().map(|part| part.to_str()).collect();
    let parts = parts.with_context(|| format!("a loader cannot name {}, which is not Unicode", module.display()))?;
    Ok(TEMPLATE.replacen(PLACEHOLDER, &serde_json::to_string(&parts)?, 1))
}
