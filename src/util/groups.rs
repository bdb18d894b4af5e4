//! An immutable multimap from dense integer keys to lists, in compressed sparse row form: two allocations in all.

pub struct Groups<T> {
    starts: Vec<u32>,
    items: Vec<T>,
}

impl<T: Copy> Groups<T> {
    /// Groups items by their keys, which are below `keys`. Each group keeps the order of `pairs`.
    pub fn new<K: GroupKey>(keys: usize, pairs: &[(K, T)]) -> Self {
        let mut starts = vec![0u32; keys + 2];
        for (key, _) in pairs {
            starts[key.number() + 2] += 1;
        }
        for key in 2..starts.len() {
            starts[key] += starts[key - 1];
        }
        let mut items = pairs.first().map_or_else(Vec::new, |pair| vec![pair.1; pairs.len()]);
        for &(key, item) in pairs {
            let next = &mut starts[key.number() + 1];
            items[*next as usize] = item;
            *next += 1;
        }
        Self { starts, items }
    }
}

impl<K: GroupKey, T> std::ops::Index<K> for Groups<T> {
    type Output = [T];

    fn index(&self, key: K) -> &[T] {
        &self.items[self.starts[key.number()] as usize..self.starts[key.number() + 1] as usize]
    }
}

pub trait GroupKey: Copy {
    fn number(self) -> usize;
}

impl GroupKey for usize {
    fn number(self) -> usize {
        self
    }
}

impl GroupKey for u32 {
    fn number(self) -> usize {
        self as usize
    }
}
