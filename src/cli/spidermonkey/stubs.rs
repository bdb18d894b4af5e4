//! Finds the inline caches that were attached before the snapshot. The engine reads a request's slot only when it
//! attaches a stub, so these hold the generic interpreter, and would keep it.
//!
//! The offsets are those of SpiderMonkey on wasm32. A stub points to the record of its kind, and that to the slot.

use rustc_hash::{FxHashMap, FxHashSet};

/// In words: a stub's code, its next stub and its kind; and the kind's slot.
const CODE: usize = 0;
const NEXT: usize = 3;
const KIND: usize = 4;
const SLOT: usize = 2;

/// The engine has thousands of functions in its table before its interpreters. Other records have small numbers there.
const INTERPRETERS: std::ops::Range<u32> = 1 << 10..1 << 16;
/// Fewer may be chance, and are not worth it.
const MIN_STUBS: usize = 16;

/// The slot of each stub, and the address of its code.
pub fn attached(memory: &[u8], slots: &FxHashSet<u32>) -> Vec<(u32, u32)> {
    let words = memory.as_chunks().0;
    let word = |index: usize| words.get(index).copied().map(u32::from_le_bytes);
    let pointer = |index: usize| word(index).filter(|&it| it != 0 && it % 4 == 0).map(|it| it as usize / 4);
    let candidate = |stub: usize| {
        let code = word(stub + CODE).filter(|code| INTERPRETERS.contains(code))?;
        word(pointer(stub + NEXT)?)?;
        let slot = word(pointer(stub + KIND)? + SLOT).filter(|slot| slots.contains(slot))?;
        Some((code, (slot, 4 * (stub + CODE) as u32)))
    };
    let mut by_code = FxHashMap::<u32, Vec<_>>::default();
    (0..words.len()).filter_map(candidate).for_each(|(code, stub)| by_code.entry(code).or_default().push(stub));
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
            attached(&bytes, &FxHashSet::from_iter([400]))
        };
        assert_eq!(find(20), Vec::from_iter((1..=20).map(|number| (400, 32 * number))));
        assert_eq!(find(3), []);
    }
}
