//! Content hashes: BLAKE3 over a value's `Hash` output. They are stable only within one build of rufus.

use std::hash::{Hash, Hasher};

/// Names a shared function by its content.
pub type Digest = [u8; 16];

pub fn digest(value: &impl Hash) -> [u8; 32] {
    struct Collector(Vec<u8>);

    impl Hasher for Collector {
        fn write(&mut self, bytes: &[u8]) {
            self.0.extend_from_slice(bytes);
        }

        fn finish(&self) -> u64 {
            0
        }
    }

    let mut collector = Collector(Vec::with_capacity(256));
    value.hash(&mut collector);
    blake3::hash(&collector.0).into()
}

pub fn short_digest(value: &impl Hash) -> Digest {
    let digest = digest(value);
    std::array::from_fn(|i| digest[i])
}
