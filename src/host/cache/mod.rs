//! The caches on disk: of specialized functions, of the engine's machine code, and of what tiering keeps.
//!
//! All are folders of immutable files that are created atomically, by a rename, so builds share them without locking.
//! Any failure is treated as a cache miss.

mod code;
mod files;
mod functions;
mod lru_dir;

pub(super) use code::CodeCache;
pub(super) use files::FileCache;
pub use functions::FunctionCache;

use lru_dir::LruDir;
use std::path::PathBuf;
use std::sync::LazyLock;

/// Where the caches are kept, if anywhere.
#[derive(Clone, Debug)]
pub struct CacheFolder(Option<PathBuf>);

impl CacheFolder {
    /// No cache at all.
    pub fn none() -> Self {
        Self(None)
    }

    /// This folder, which is made when it is first written. It holds machine code, so only its user may write to it.
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self(Some(path.into()))
    }

    /// `$XDG_CACHE_HOME/rufus`, or else `.cache/rufus` in the account's home.
    pub fn of_user() -> Self {
        let absolute = |path: &PathBuf| path.is_absolute();
        let named = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(absolute);
        let base = named.or_else(|| Some(std::env::home_dir().filter(absolute)?.join(".cache")));
        Self(base.map(|base| base.join("rufus")))
    }

    fn dir(&self, name: &str, max_bytes: u64, max_files: usize) -> Option<LruDir> {
        Some(LruDir { folder: self.0.as_ref()?.join(name), max_bytes, max_files })
    }
}

/// Identifies this build of rufus by its version and its executable's size and time. Hashing the executable would be
/// slow.
fn build_id() -> &'static str {
    static ID: LazyLock<String> = LazyLock::new(|| {
        let program = std::env::current_exe().and_then(std::fs::metadata).ok();
        let stamp = program.map(|program| (program.len(), program.modified().ok()));
        let text = format!("{} {stamp:?}", env!("CARGO_PKG_VERSION"));
        blake3::hash(text.as_bytes()).to_hex()[..16].to_owned()
    });
    &ID
}
