//! Data structures and algorithms that know nothing of WebAssembly.

mod bit_set;
mod digest;
pub mod graph;
pub mod groups;
mod memo;
#[cfg(test)]
pub mod random;

pub use bit_set::BitSet;
pub use digest::{Digest, digest, short_digest};
pub use memo::Memo;

pub fn knob(name: &str, default: u64) -> u64 {
    std::env::var(format!("K_{name}")).ok().and_then(|it| it.parse().ok()).unwrap_or(default)
}
