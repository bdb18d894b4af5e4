//! A script in a language that has a runtime: what `rufus run` and `rufus build` both need to know of it.

mod lua_path;
mod mounts;
pub mod runtimes;

pub use mounts::{Mounts, guest_name, relative_path};

use anyhow::{Context, Result, ensure};
use rufus::host::Sandbox;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, PartialEq)]
pub enum Language {
    Lua,
    JavaScript,
    Som,
}

impl Language {
    /// By the file's extension, or else by its `#!` line.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension().unwrap_or_default().to_ascii_lowercase().to_str()? {
            "lua" => Some(Self::Lua),
            "js" | "mjs" => Some(Self::JavaScript),
            "som" => Some(Self::Som),
            // A pipe cannot be read twice.
            _ if path.is_file() => Self::of_interpreter_line(path),
            _ => None,
        }
    }

    fn of_interpreter_line(path: &Path) -> Option<Self> {
        let mut start = Vec::new();
        File::open(path).ok()?.take(200).read_to_end(&mut start).ok()?;
        let start = String::from_utf8_lossy(&start);
        let line = start.trim_start_matches('\u{feff}').strip_prefix("#!")?.lines().next()?;
        line.split([' ', '\t', '/']).find_map(|word| {
            match word.trim_end_matches(|c: char| c.is_numeric() || c == '.') {
                "lua" => Some(Self::Lua),
                "node" | "qjs" => Some(Self::JavaScript),
                _ => None,
            }
        })
    }

    fn runtime(self) -> &'static str {
        match self {
            Self::Lua => "lua.wasm",
            Self::JavaScript => "quickjs.wasm",
            Self::Som => "som.wasm",
        }
    }
}

pub struct Script<'a> {
    pub path: &'a Path,
    pub language: Option<Language>,
    pub runtime: PathBuf,
}

impl<'a> Script<'a> {
    pub fn new(path: &'a Path, runtime: Option<&Path>) -> Result<Self> {
        let metadata = File::open(path).and_then(|file| file.metadata());
        let is_file = metadata.with_context(|| format!("cannot read {}", path.display()))?.is_file();
        ensure!(is_file, "{} is not a file", path.display());
        let language = Language::of(path);
        let runtime = match runtime {
            Some(runtime) => runtime.to_owned(),
            None => {
                let advice = "rufus knows .lua, .js, .mjs and .som; for any other, name its interpreter with --runtime";
                let language =
                    language.with_context(|| format!("{} is in no known language: {advice}", path.display()))?;
                runtimes::find(language.runtime())?
            }
        };
        Ok(Self { path, language, runtime })
    }

    /// Lets the guest read the script and its modules, and gives the script's name there.
    pub fn enter(&self, sandbox: &mut Sandbox, mounts: &mut Mounts) -> Result<String> {
        let script = self.path.canonicalize()?;
        let folder = script.parent().expect("a file is in a folder");
        let project = folder.parent().filter(|_| folder.ends_with("bin")).unwrap_or(folder);
        let name = mounts.reach(self.path, project)?;
        if self.language == Some(Language::Lua) {
            lua_path::set(sandbox, &name, folder, mounts)?;
        }
        Ok(name)
    }
}
