//! Finds the inline caches that were attached before the snapshot. The engine reads a request's slot only when it
//! attaches a stub, so these hold the generic interpreter, and would keep it.
//!
//! The offsets are those of SpiderMonkey on wasm32. A stub points to the record of its kind, and that to the slot.

use super::memory::Memory;
use rustc_hash::{FxHashMap, FxHashSet};

mod stub {
    pub const CODE: u32 = 0;
    pub const NEXT: u32 = 12;
    pub const KIND: u32 = 16;
}

const SLOT_IN_KIND: u32 = 8;

/// The engine has thousands of functions in its table before its interpreters. Other records have small numbers there.
const INTERPRETERS: std::ops::Range<u32> = 1 << 10..1 << 16;
/// Fewer may be chance, and are not worth it.
const MIN_STUBS: usize = 16;

/// The slot of each stub, and the address of its code.
pub fn attached(memory: Memory, slots: &FxHashSet<u32>) -> Vec<(u32, u32)> {
    let candidate = |stub: u32| {
        let code = memory.field(stub, stub::CODE).filter(|code| INTERPRETERS.contains(code))?;
        memory.field(memory.pointer(stub, stub::NEXT)?, 0)?;
        let slot = memory.field(memory.pointer(stub, stub::KIND)?, SLOT_IN_KIND).filter(|slot| slots.contains(slot))?;
        Some((code, (slot, stub + stub::CODE)))
    };
    let mut by_code = FxHashMap::<u32, Vec<_>>::default();
    memory.addresses(4).filter_map(candidate).for_each(|(code, stub)| by_code.entry(code).or_default().push(stub));
    // All stubs have the same code.
    let commonest = by_code.into_iter().max_by_key(|(code, stubs)| (stubs.len(), *code));
    commonest.map(|(_, stubs)| stubs).filter(|stubs| stubs.len() >= MIN_STUBS).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_stubs_with_a_request_and_the_common_code_are_found() {
        let (kinds, stub) = ([0, 0, 0, 400, 0, 0, 404, 0], |code: u32, kind: u32| [code, 0, 0x20, 4, kind, 0, 0, 0]);
        let others = [stub(7000, 16), stub(7001, 4), stub(1, 4)];
        let memory = |count| [&[kinds][..], &vec![stub(7000, 4); count], &others].concat();
        let find = |count| {
            let bytes: Vec<u8> = memory(count).into_iter().flatten().flat_map(u32::to_le_bytes).collect();
            attached(Memory(&bytes), &FxHashSet::from_iter([400]))
        };
        assert_eq!(find(20), Vec::from_iter((1..=20).map(|number| (400, 32 * number))));
        assert_eq!(find(3), []);
    }
}
