//! Merges pieces that do the same and go on in the same way.

use super::pieces::{End, Pieces, Test};
use crate::module::Symbol;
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

pub fn merge(pieces: &mut Pieces) {
    pieces.sort();
    // Each piece's class, named by its last member, and the size of what merging it would save.
    let mut class: Vec<u32> = (0..pieces.list.len() as u32).collect();
    let mut destination = class.clone();
    let mut unshared = vec![0; class.len()];
    let mut classes = FxHashMap::with_capacity_and_hasher(class.len(), Default::default());
    for (index, piece) in pieces.list.iter().enumerate().skip(1).rev() {
        if matches!(piece.end, End::Switch(_) | End::Try(_)) {
            continue;
        }
        let (bytes, symbols) = pieces.code.slice(&piece.code);
        let behaviour = Behaviour {
            bytes,
            symbols: symbols.iter().map(|(at, symbol)| (at - piece.code.bytes.start, symbol)).collect(),
            end: std::mem::discriminant(&piece.end),
            test: if let End::Branch(test) = piece.end { Some(test) } else { None },
            targets: piece.targets.iter().map(|&to| (class[to as usize], to as usize <= index)).collect(),
        };
        class[index] = *classes.entry(behaviour).or_insert(index as u32);
        if class[index] != index as u32 {
            let size = piece.size() + piece.targets.iter().map(|&to| 1 + unshared[to as usize]).sum::<usize>();
            if size >= WORTH_A_BRANCH {
                destination[index] = class[index];
            } else {
                unshared[index] = size;
            }
        }
    }
    drop(classes);
    for (index, &to) in destination.iter().enumerate() {
        pieces.list[to as usize].cold &= pieces.list[index].cold;
    }
    pieces.retarget(&destination);
}
