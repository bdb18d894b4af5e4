//! rufus turns an interpreter into a compiler. It takes a WebAssembly snapshot of an interpreter with its bytecode
//! loaded, specializes the interpreter to each bytecode function, and writes a module in which those are real code.
//!
//! ```
//! # fn main() -> anyhow::Result<()> {
//! # let snapshot = b"(module)";
//! let output = rufus::Specializer::new(rufus::Options::default()).run(snapshot)?;
//! for warning in output.report.warnings() {
//!     eprintln!("warning: {warning}");
//! }
//! # Ok(())
//! # }
//! ```

#![warn(missing_docs)]

mod cache;
mod component;
mod details;
mod driver;
mod emit;
mod explain;
mod fallback;
mod graph;
mod groups;
#[cfg(feature = "host")]
pub mod host;
mod input;
mod intrinsics;
mod ir;
mod module;
mod opt;
mod options;
mod profile;
mod report;
mod request;
mod specialize;
#[cfg(test)]
mod testing;

pub use cache::Cache;
pub use details::{Details, Handler, InstructionKind, Part, PartRole, Tally};
pub use driver::{Output, Specializer, polyfill};
pub use explain::{Explanation, Label, Location, SourceLine};
pub use input::read_input;
pub use options::{Limit, Limits, Mechanism, Options, Promise, Selector};
pub use profile::{Profile, Recorder};
pub use report::{Outcome, Report, RequestReport, Warning};
pub use request::{Argument, Request};
