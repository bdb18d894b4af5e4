//! Tail merging (cross jumping): merges encoded blocks that have the same code and equivalent successors.
//!
//! One pass in postorder puts the encoded blocks into equivalence classes, by hashing their code, their terminator and
//! the classes of their successors. Successors are classified first, so a tail of several encoded blocks merges from
//! its end:
//!
//! ```text
//! A: f(); jump B      B: g(); return       D is equivalent to B,
//! C: f(); jump D      D: g(); return       and therefore C to A
//! ```
//!
//! Edges to a duplicate are then redirected to its class's representative, if that saves at least `WORTH_A_BRANCH`
//! bytes. Only whole encoded blocks are compared. The pass runs after locals are assigned, so different SSA values
//! match if they share a local.

use super::blocks::{EncodedBlocks, End, Test};
use crate::wasm::Symbol;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// The approximate size in bytes of a `br` and the Wasm `block` that it needs. Merging a shorter tail would save
/// nothing.
const WORTH_A_BRANCH: usize = 6;

/// The hash key: encoded blocks for which it is equal are interchangeable.
#[derive(PartialEq, Eq, Hash)]
struct TailKey<'a> {
    bytes: &'a [u8],
    symbols: SmallVec<[(u32, &'a Symbol); 2]>,
    end: std::mem::Discriminant<End>,
    test: Option<Test>,
    /// Cold code that shared a tail with likely code would rejoin it, and so be laid out in the middle of it.
    cold: bool,
    /// The class of each target, and whether the edge is retreating. Merging a loop's preheader with its latch would
    /// give the loop a second header.
    targets: SmallVec<[(u32, bool); 2]>,
}

/// Redirects edges away from duplicates, which stay in the list, unreachable, until it is next renumbered.
pub fn merge(blocks: &mut EncodedBlocks) {
    blocks.renumber_rpo();
    // A class is represented by its last member in reverse postorder. `unshared` is the size of a duplicate tail that
    // was too short to merge; it counts toward what merging a predecessor would save.
    let mut class: Vec<u32> = (0..blocks.list.len() as u32).collect();
    let mut destination = class.clone();
    let mut unshared = vec![0; class.len()];
    let mut classes = FxHashMap::with_capacity_and_hasher(class.len(), Default::default());
    for (index, block) in blocks.list.iter().enumerate().skip(1).rev() {
        if matches!(block.end, End::Switch(_) | End::Try(_)) {
            continue;
        }
        let (bytes, symbols) = blocks.code.slice(&block.code);
        let behaviour = TailKey {
            bytes,
            symbols: symbols.iter().map(|(at, symbol)| (at - block.code.bytes.start, symbol)).collect(),
            end: std::mem::discriminant(&block.end),
            test: if let End::Branch(test) = block.end { Some(test) } else { None },
            cold: block.cold,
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
    blocks.retarget(&destination);
}
