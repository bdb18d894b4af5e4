//! All that needs an engine or a disk: making snapshots, running and tiering programs, checking them, and the caches.
//!
//! ```
//! use rufus::host::{CacheFolder, Init, Initializer};
//! # fn main() -> anyhow::Result<()> {
//! # let wasm = rufus::read_input(br#"(module (func (export "wizer-initialize")))"#)?;
//! let init = Init::default();
//! let snapshot = Initializer::new(&wasm, &init, &CacheFolder::none())?.run()?;
//! let output = rufus::Specializer::new(rufus::Options::default()).run(&snapshot)?;
//! # Ok(())
//! # }
//! ```

mod cache;
mod check;
mod engine;
mod failure;
mod init;
mod invoke;
mod run;
mod scratch;
mod serve;
mod stdio;
mod stubs;
mod tier;
mod wasi;

pub use cache::{CacheFolder, FunctionCache};
pub use check::{Behaviour, Culprit, Verdict, check};
pub use init::{Init, Initializer};
pub use run::{Ending, Program, RunSettings};
// Public only because the `rufus` binary is a separate crate.
#[doc(hidden)]
pub use scratch::ScratchFolder;
pub use serve::Server;
pub use tier::{BaselineReport, TierReport, TierSettings, TieredModule, Tiers};
pub use wasi::{Interfaces, Sandbox};
/// The engine, in the version that rufus is built with.
pub use wasmtime;
