//! Finds the bounds of the engine's stack of values.
//!
//! It is allocated once, at a fixed size. So its bounds are two words that lie that far apart, of which the first is the
//! address of a block that the C library has allocated with that size.

use super::memory::Memory;

const SIZE: u32 = 512 << 10;
const MAX_BLOCK_OVERHEAD: u32 = 32;
/// Copies of the bounds linger on the shadow stack, which the memory starts with.
const SHADOW_STACK_SIZE: u32 = 1 << 20;

/// The address of the two words, if only one pair fits.
pub fn bounds(memory: Memory) -> Option<u32> {
    let is_bounds = |&address: &u32| {
        let base = memory.field(address, 0).filter(|&base| memory.field(address, 4) == base.checked_add(SIZE));
        let block_size = base.and_then(|base| memory.field(base.checked_sub(4)?, 0));
        block_size.is_some_and(|size| (SIZE..SIZE + MAX_BLOCK_OVERHEAD).contains(&size))
    };
    let mut found = memory.addresses(4).skip(SHADOW_STACK_SIZE as usize / 4).filter(is_bounds);
    found.next().filter(|_| found.next().is_none())
}
