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

mod baseline;
mod cache;
mod compile;
mod config;
mod diagnostics;
mod driver;
mod emit;
#[cfg(feature = "host")]
pub mod host;
mod intrinsics;
mod ir;
mod opt;
mod profile;
mod report;
mod specialize;
mod util;
mod wasm;

pub use cache::Cache;
pub use config::{Limit, Limits, Mechanism, Promise};
pub use diagnostics::{Explanation, Label, Location, SourceLine, Warning};
pub use driver::inspect::{Inspection, Inspector, RequestNote};
pub use driver::options::{Options, Selector};
pub use driver::{Output, Specializer, polyfill};
pub use intrinsics::{Argument, Request};
pub use profile::{Profile, Recorder};
pub use report::details::{Details, Handler, Part, PartRole, Tally};
pub use report::{Outcome, Report, RequestReport};
pub use specialize::census::InstructionKind;
pub use wasm::read_input;
