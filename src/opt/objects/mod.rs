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

use crate::ir::{Function, Loops, Op};

/// Whether a function has anything for these passes to do.
pub fn has_objects(function: &Function) -> bool {
    function.insts().any(|inst| is_object_op(function[inst].op))
}

/// With no profile, the most instructions in a function whose counts alone repay side exits, and the most if one of
/// those is in a loop. On QuickJS exits gain a tenth of the time and double the code, most of which is in long functions.
const MAX_COUNTING_INSTS: usize = 600;
const MAX_LOOPING_INSTS: usize = 3000;

/// Whether these passes gain enough from side exits to repay a general copy of the function.
pub fn objects_repay_exits(function: &Function) -> bool {
    if !has_objects(function) {
        return false;
    }
    let size = function.insts().count();
    if size <= MAX_COUNTING_INSTS || function.insts().any(|inst| matches!(function[inst].op, Op::Allocate { .. })) {
        return true;
    }
    size <= MAX_LOOPING_INSTS && {
        let loops = Loops::new(function);
        let in_loops = function.blocks.iter().filter(|&(block, _)| loops.around(block).is_some());
        in_loops.flat_map(|(_, data)| &data.insts).any(|&inst| is_object_op(function[inst].op))
    }
}

fn is_object_op(op: Op) -> bool {
    matches!(op, Op::Allocate { .. } | Op::Deallocate { .. } | Op::Retain(_) | Op::Release(_))
}
