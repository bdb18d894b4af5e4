//! The baseline compiler, which is generated from the interpreter: the second Futamura projection.
//!
//! The guest's calls of the context intrinsics cut the interpreter into pieces, as a rule one for each handler. Each
//! piece is split by binding time into *static code*, which depends on the bytecode alone, and a template of Wasm with
//! holes. Together they are a *stencil*, as in Xu and Kjolstad, "Copy-and-Patch Compilation", 2021. Compiling a
//! function runs the static code and patches the template for each bytecode. It builds no SSA form and has no fixpoint.
//!
//! A stencil is made the first time that it is needed, for one set of answers to the static code's branches. For
//! `case ADD: r[pc[1]] += pc[2]; pc += 3`, that is:
//!
//! ```text
//! static code                       template
//!   t1 = load8 pc      must fold      local.get r; i32.const t3; i32.add; local.tee p
//!   switch t1          must be ADD    local.get p; i64.load; i64.const t4; i64.add; i64.store
//!   t3 = 8 * load8 pc+1               go on at the cut, with pc = t5
//!   t4 = load8 pc+2
//!   t5 = pc + 3
//! ```
//!
//! A bytecode that gives another answer goes on in another stencil, whose static code is the same up to there. So the
//! stencils of one cut form a trie. What a stencil holds follows from its answers alone, and not from the bytecode that
//! first needed it, so the output does not depend on the order of the requests.
//!
//! | File | Job |
//! |---|---|
//! | `source` | The interpreter with its cuts, and the locals that carry its state across them. |
//! | `static_code` | Static code, and the machine that runs it on a request. |
//! | `generator`, `operations`, `joins` | Make one stencil. |
//! | `stencils` | The tries. |
//! | `stitch` | Compiles a request. |

mod generator;
mod joins;
mod operations;
mod source;
mod static_code;
mod stencils;
mod stitch;

pub use source::Source;
pub use stencils::{Lowered, Stencils, Workshop};
pub use stitch::{Stitched, stitch};

use crate::diagnostics::{Attempt, Fallback};

/// The request then goes to the partial evaluator.
fn unsupported<T>(what: &str) -> Attempt<T> {
    Err(Fallback::because(what))
}
