//! Merges blocks that do the same and go on in the same way.

use super::blocks::{EncodedBlocks, End, Test};
use crate::wasm::Symbol;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// A branch and a label take about this many bytes, so a shorter tail stays where it is.
const WORTH_A_BRANCH: usize = 6;

#[derive(PartialEq, Eq, Hash)]
struct Behaviour<'a> {
    bytes: &'a [u8],
    symbols: SmallVec<[(u32, &'a Symbol); 2]>,
    end: std::mem::Discriminant<End>,
    test: Option<Test>,
    /// The class of each target, and whether it lies behind. Merging a loop's entry with its back edge would give
    /// the loop a second header.
    targets: SmallVec<[(u32, bool); 2]>,
}

pub fn merge(blocks: &mut EncodedBlocks) {
    blocks.renumber_rpo();
    // Each block's class, named by its last member, and the size of what merging it would save.
    let mut class: Vec<u32> = (0..blocks.list.len() as u32).collect();
    let mut destination = class.clone();
    let mut unshared = vec![0; class.len()];
    let mut classes = FxHashMap::with_capacity_and_hasher(class.len(), Default::default());
    for (index, block) in blocks.list.iter().enumerate().skip(1).rev() {
        if matches!(block.end, End::Switch(_) | End::Try(_)) {
            continue;
        }
        let (bytes, symbols) = blocks.code.slice(&block.code);
        let behaviour = Behaviour {
            bytes,
            symbols: symbols.iter().map(|(at, symbol)| (at - block.code.bytes.start, symbol)).collect(),
            end: std::mem::discriminant(&block.end),
            test: if let End::Branch(test) = block.end { Some(test) } else { None },
            targets: block.targets.iter().map(|&to| (class[to as usize], to as usize <= index)).collect(),
        };
        class[index] = *classes.entry(behaviour).or_insert(index as u32);
        if class[index] != index as u32 {
            let size = block.size() + block.targets.iter().map(|&to| 1 + unshared[to as usize]).sum::<usize>();
            if size >= WORTH_A_BRANCH {
                destination[index] = class[index];
            } else {
                unshared[index] = size;
            }
        }
    }
    drop(classes);
    for (index, &to) in destination.iter().enumerate() {
        blocks.list[to as usize].cold &= blocks.list[index].cold;
    }
    blocks.retarget(&destination);
}
