//! Orders the values that a loop carries, so that its back edge needs no move in the machine code.
//!
//! Cranelift, as of wasmtime 48, gives a loop header its parameters in the order in which their locals are first read.
//! It computes a pure value where it is first needed, so it computes a back edge's arguments in that same order:
//!
//! ```text
//! b1(n, sum):                 n is read first          sum is read first
//!     s = add n, sum          lea t, [n - 1]           add sum, n
//!     m = add n, -1           add sum, n               add n, -1
//!     ...                     mov n, t
//!     jump b1(m, s)
//! ```
//!
//! A parameter whose next value needs the old value of another must therefore be read before that one. Where it is not,
//! the header starts with a `local.get` and a `drop` of it, which make no machine code.

use super::trees::{Schedule, Step};
use crate::ir::{Block, Edge, Effect, Function, Table, Value};

/// For each IR block, the parameter that it should read first, if any. One is enough for a counter and an accumulator.
pub fn early_reads(function: &Function, schedule: &Schedule, cold: &Table<Block, bool>) -> Table<Block, Option<Value>> {
    let mut latches = function.block_table(None);
    for (block, data) in function.blocks.iter().filter(|&(block, _)| !cold[block]) {
        for edge in data.terminator.edges.iter().filter(|edge| edge.to <= block && !edge.is_rare()) {
            latches[edge.to] = Some(edge);
        }
    }
    // For each parameter of a header: the header, and the parameter's next value.
    let mut carried = function.value_table((Block::NONE, Value::NONE));
    for edge in latches.values().flatten() {
        function[edge.to].params.iter().zip(&edge.args).for_each(|(&param, &next)| carried[param] = (edge.to, next));
    }
    let mut is_read = function.value_table(false);
    let mut read_too_late = |edge: &Edge| {
        let is_computed = |param: Value| {
            let (header, next) = carried[param];
            header == edge.to && !function.args(next).is_empty() && function.effect(next) == Effect::Pure
        };
        schedule.steps(edge.to).iter().find_map(|&step| {
            let Step::Get(param) = step else { return None };
            if !is_computed(param) || is_read[param] {
                return None;
            }
            let is_late = function.args(carried[param].1).iter().any(|&old| is_computed(old) && is_read[old]);
            is_read[param] = true;
            is_late.then_some(param)
        })
    };
    latches.values().map(|latch| latch.and_then(&mut read_too_late)).collect()
}
