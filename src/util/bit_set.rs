//! A growable bit set.

use smallvec::SmallVec;

/// It never ends in a zero word unless something was removed, so compare sets through `union_with`.
#[derive(Clone, Default)]
pub struct BitSet(SmallVec<[u64; 2]>);

impl BitSet {
    pub fn contains(&self, n: usize) -> bool {
        self.0.get(n / 64).is_some_and(|word| word >> (n % 64) & 1 == 1)
    }

    pub fn insert(&mut self, n: usize) {
        if self.0.len() <= n / 64 {
            self.0.resize(n / 64 + 1, 0);
        }
        self.0[n / 64] |= 1 << (n % 64);
    }

    pub fn remove(&mut self, n: usize) {
        if let Some(word) = self.0.get_mut(n / 64) {
            *word &= !(1 << (n % 64));
        }
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Adds the members of `other`. Returns whether this set changed.
    pub fn union_with(&mut self, other: &Self) -> bool {
        if self.0.len() < other.0.len() {
            self.0.resize(other.0.len(), 0);
        }
        let mut grew = false;
        for (word, other) in self.0.iter_mut().zip(&other.0) {
            grew |= other & !*word != 0;
            *word |= other;
        }
        grew
    }

    pub fn intersect_with(&mut self, other: &Self) {
        self.0.truncate(other.0.len());
        self.0.iter_mut().zip(&other.0).for_each(|(word, other)| *word &= other);
    }

    /// The least member that `other` lacks.
    pub fn first_outside(&self, other: &Self) -> Option<usize> {
        self.0.iter().enumerate().find_map(|(i, word)| {
            let rest = word & !other.0.get(i).unwrap_or(&0);
            (rest != 0).then(|| 64 * i + rest.trailing_zeros() as usize)
        })
    }
}
