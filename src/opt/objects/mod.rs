//! Passes for the objects that the guest allocates and counts.
//!
//! | Pass | Does |
//! |---|---|
//! | `allocations` | Fuses each marked call of the allocator with its mark, in the generic code. |
//! | `escape-analysis` | Makes an object only on the paths where it escapes. |
//! | `cancel-counts` | Removes a retain together with its release. |
//! | `lower-objects` | Turns what is left into calls, loads and stores. |
//!
//! The two in the middle put instructions off in the same way, which is in `opt/sweep.rs`. They run once frames are
//! promoted, since only then is a pointer that went through a slot the same value.

pub mod allocations;
pub mod counts;
pub mod escape;
pub mod lower;

use crate::ir::{Function, Op};

/// Whether a function has anything for these passes to do.
pub fn has_objects(function: &Function) -> bool {
    function.insts().any(|inst| is_object_op(function[inst].op))
}

fn is_object_op(op: Op) -> bool {
    matches!(op, Op::Allocate { .. } | Op::Deallocate { .. } | Op::Retain(_) | Op::Release(_))
}
