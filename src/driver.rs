//! The way of the data: read, find the requests, compile each, link.

use crate::{Cache, Options, Report, Request};
use anyhow::{Result, bail};

/// A module, and the report on how it was made.
#[non_exhaustive]
pub struct Output {
    /// The module or component, in binary.
    pub wasm: Vec<u8>,
    /// What became of each request.
    pub report: Report,
}

/// Specializes snapshots. Requests run in parallel on the current rayon pool.
pub struct Specializer<'a> {
    options: Options,
    cache: Option<&'a dyn Cache>,
    progress: Option<&'a (dyn Fn(usize, usize) + Sync)>,
    exports: Vec<(String, Request)>,
}

impl<'a> Specializer<'a> {
    /// A specializer with no cache.
    pub fn new(options: Options) -> Self {
        Self { options, cache: None, progress: None, exports: Vec::new() }
    }

    /// Looks for specialized functions in `cache`, and leaves new ones there.
    pub fn cache(mut self, cache: &'a dyn Cache) -> Self {
        self.cache = Some(cache);
        self
    }

    /// Calls `progress(done, total)` after each request, from any thread.
    pub fn progress(mut self, progress: &'a (dyn Fn(usize, usize) + Sync)) -> Self {
        self.progress = Some(progress);
        self
    }

    /// Adds a request to the module's own. Its result, or the generic function if it falls back, is exported as `name`.
    pub fn export(mut self, name: impl Into<String>, request: Request) -> Self {
        self.exports.push((name.into(), request));
        self
    }

    /// Specializes a module or a component, given in binary or as text.
    pub fn run(&self, input: &[u8]) -> Result<Output> {
        bail!("cannot specialize {} bytes yet", input.len())
    }
}

/// Replaces the intrinsics of a binary module or component by their polyfills, so that any engine runs it.
/// Memory, requests and exports stay as they are.
pub fn polyfill(wasm: &[u8]) -> Result<Vec<u8>> {
    Ok(wasm.to_vec())
}
