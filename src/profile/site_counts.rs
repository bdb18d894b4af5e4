//! How one site counts the values that it sees: the layout, the code that writes it, and how to read it. Recording and
//! tiering both use it.
//!
//! A site has four slots, each with a value and its count, and a count of other values. The first values to come get
//! the slots. The last slot loses a count to each value that finds none, so that a common value that comes late still
//! wins it: the majority vote of Boyer and Moore.

use crate::wasm::{Body, Code, Helper, Signature};
use wasm_encoder::{BlockType, InstructionSink, MemArg};

const SLOTS: usize = 4;
/// The counts come first, as u64. So a site whose values are slot numbers can count without a search.
pub const COUNT_SIZE: usize = 8;
const VALUES: usize = SLOTS * COUNT_SIZE;
const OTHERS: usize = VALUES + 4 * SLOTS;
pub const SITE_SIZE: usize = OTHERS + COUNT_SIZE;

pub fn field(memory_index: u32, offset: usize) -> MemArg {
    MemArg { offset: offset as u64, align: 2, memory_index }
}

/// Code that adds to a count, whose address is on the stack twice.
pub fn add(sink: &mut InstructionSink, count: MemArg, amount: i64) {
    sink.i64_load(count).i64_const(amount).i64_add().i64_store(count);
}

/// The function `count(site, value)`, which is given the site's address in this memory.
pub fn count_helper(memory: u32) -> Body {
    let (site, value, mut code) = (0, 1, Code { bytes: vec![0], ..Code::default() });
    let mut sink = code.sink();
    let count = |slot: usize| field(memory, slot * COUNT_SIZE);
    for slot in 0..SLOTS {
        let held = field(memory, VALUES + 4 * slot);
        sink.local_get(site).i32_load(held).local_get(value).i32_eq();
        sink.local_get(site).i64_load(count(slot)).i64_eqz().i32_or().if_(BlockType::Empty);
        sink.local_get(site).local_get(value).i32_store(held);
        add(sink.local_get(site).local_get(site), count(slot), 1);
        sink.return_().end();
    }
    add(sink.local_get(site).local_get(site), count(SLOTS - 1), -1);
    add(sink.local_get(site).local_get(site), field(memory, OTHERS), 2);
    sink.end();
    Body { signature: Signature::New(Helper::Count.signature()), code }
}

pub struct SiteCounts<'a>(pub &'a [u8; SITE_SIZE]);

impl SiteCounts<'_> {
    fn count(&self, offset: usize) -> u64 {
        u64::from_le_bytes(self.0.as_chunks().0[offset / COUNT_SIZE])
    }

    /// The slots that have counted something: each one's number, value and count.
    pub fn slots(&self) -> impl Iterator<Item = (u32, u32, u64)> {
        let values = self.0[VALUES..OTHERS].as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes));
        let slots = (0..).zip(values).map(|(slot, value)| (slot, value, self.count(slot as usize * COUNT_SIZE)));
        slots.filter(|&(.., count)| count > 0)
    }

    pub fn others(&self) -> u64 {
        self.count(OTHERS)
    }
}
