//! Where the first tier of a tiering host counts: a memory of the host's, with a block for each function.
//!
//! A block starts with its fuel. Each call and each turn of a loop takes one unit, and calls the host when none is
//! left. Then come the sites. A branch counts in line, in slot 0 or 1, and any other site calls a helper.

use super::site_counts::{self, COUNT_SIZE, SITE_SIZE, SiteCounts};
use super::{Kind, Seen, Site};
use crate::wasm::{Added, Body, Code, Helper, Module, Signature, Symbol};
use std::collections::BTreeMap;
use wasm_encoder::{BlockType, InstructionSink, MemArg};

/// A u32, and room to align the counts.
const FUEL_SIZE: usize = 8;
/// From the way that a branch takes to the offset of its count.
pub const WAY_SHIFT: u32 = COUNT_SIZE.ilog2();

/// The size of a block with this many sites, which is also the offset of the next site.
pub fn size(sites: usize) -> usize {
    FUEL_SIZE + sites * SITE_SIZE
}

/// The host's memory follows the input's.
fn start(module: &Module) -> MemArg {
    site_counts::field(module.memory_count(), 0)
}

/// Instructions that add 1 to a count, whose address they take twice.
pub fn increment(module: &Module) -> Vec<u8> {
    let mut bytes = Vec::new();
    site_counts::add(&mut InstructionSink::new(&mut bytes), start(module), 1);
    bytes
}

pub fn count_helper(module: &Module) -> Body {
    site_counts::count_helper(module.memory_count())
}

pub fn tick_helper(module: &Module) -> Body {
    let (block, fuel) = (0, start(module));
    let mut code = Code { bytes: vec![0], ..Code::default() };
    let mut sink = code.sink();
    sink.local_get(block).local_get(block).i32_load(fuel).if_(BlockType::Result(wasm_encoder::ValType::I32));
    sink.local_get(block).i32_load(fuel).else_().local_get(block);
    code.call(Symbol::Added(Added::Helper(Helper::Refuel)), false);
    code.sink().end().i32_const(1).i32_sub().i32_store(fuel).end();
    Body { signature: Signature::New(Helper::Tick.signature()), code }
}

/// What the sites that ran have seen. The value of a call is an index into the table.
pub fn read(sites: &[Site], block: &[u8]) -> BTreeMap<Site, Seen> {
    let seen = |(&site, counts): (&Site, SiteCounts)| {
        let mut seen = Seen { others: counts.others(), ..Seen::default() };
        for (slot, value, count) in counts.slots() {
            seen.add(if site.kind == Kind::Branch { slot } else { value }, count);
        }
        (seen.total() > 0).then_some((site, seen))
    };
    sites.iter().zip(block[FUEL_SIZE..].as_chunks().0.iter().map(SiteCounts)).filter_map(seen).collect()
}
