//! Data structures and algorithms that know nothing of WebAssembly.

mod bit_set;
pub mod codec;
mod digest;
pub mod graph;
pub mod groups;
mod memo;
#[cfg(test)]
pub mod random;

pub use bit_set::BitSet;
pub use digest::{Digest, digest, short_digest};
pub use memo::Memo;
