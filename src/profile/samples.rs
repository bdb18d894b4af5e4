//! Samples of the bytecode that interpreters were called on. The counters' memory has a table of them, by a hash of
//! their address. An entry is that address and the bytes from there on, and the last one to come keeps its place.

use wasm_encoder::{BlockType, InstructionSink, MemArg};

pub const BYTES: usize = 64;
const ENTRY_SIZE: usize = 8 + BYTES;
const INDEX_BITS: u32 = 14;
const MULTIPLIER: u32 = 0x9e37_79b1;
pub const SIZE: usize = ENTRY_SIZE << INDEX_BITS;

pub fn find(table: &[u8], address: u32) -> Option<&[u8]> {
    let index = address.wrapping_mul(MULTIPLIER) >> (32 - INDEX_BITS);
    let (key, bytes) = table.chunks_exact(ENTRY_SIZE).nth(index as usize)?.split_at(ENTRY_SIZE - BYTES);
    key.starts_with(&address.to_le_bytes()).then_some(bytes)
}

/// Code that samples what the local `address` points to in memory 0, unless memory ends there. `entry` is a spare
/// local.
pub fn take(sink: &mut InstructionSink, table: MemArg, address: u32, entry: u32) {
    sink.local_get(address).i32_const(MULTIPLIER as i32).i32_mul().i32_const(32 - INDEX_BITS as i32).i32_shr_u();
    sink.i32_const(ENTRY_SIZE as i32).i32_mul().local_set(entry);
    sink.local_get(address).i64_extend_i32_u().i64_const(BYTES as i64).i64_add().i64_const(16).i64_shr_u();
    sink.memory_size(0).i64_extend_i32_u().i64_lt_u().if_(BlockType::Empty);
    sink.local_get(entry).local_get(address).i32_store(table);
    for offset in (0..BYTES as u64).step_by(8) {
        sink.local_get(entry).local_get(address).i64_load(MemArg { offset, align: 0, memory_index: 0 });
        sink.i64_store(MemArg { offset: table.offset + (ENTRY_SIZE - BYTES) as u64 + offset, ..table });
    }
    sink.end();
}
