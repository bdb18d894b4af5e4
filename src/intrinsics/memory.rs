//! Bounds-checked reads of a guest's memory, whose pointers and lengths cannot be trusted.

use anyhow::{Context, Result, ensure};

/// A snapshot's image, or the memory of a running module.
pub trait GuestMemory {
    fn contains(&self, address: u32, len: u32) -> bool;
    fn read(&self, address: u32, len: u32) -> Option<Vec<u8>>;
}

/// Reads the data of one linked list. Many nodes may point at the same bytes, so the memory's size does not bound the
/// total that is read.
pub struct Reader<'a> {
    memory: &'a dyn GuestMemory,
    /// What the list holds, for messages.
    list: &'static str,
    total: u64,
    max_total: u64,
}

impl<'a> Reader<'a> {
    pub fn new(memory: &'a dyn GuestMemory, list: &'static str, max_total: u64) -> Self {
        Self { memory, list, total: 0, max_total }
    }

    pub fn check(&self, what: &str, address: u32, len: u32) -> Result<()> {
        ensure!(self.memory.contains(address, len), "{what} is outside the memory, at {address:#x}");
        Ok(())
    }

    pub fn bytes(&mut self, what: &str, address: u32, len: u32) -> Result<Vec<u8>> {
        self.check(what, address, len)?;
        self.total += u64::from(len);
        ensure!(self.total <= self.max_total, "{what} takes the {} past {} MiB", self.list, self.max_total >> 20);
        self.memory.read(address, len).context("unreadable memory")
    }
}

/// The first `N` little-endian words of `bytes`.
pub fn words<const N: usize>(bytes: &[u8]) -> [u32; N] {
    std::array::from_fn(|i| u32::from_le_bytes(bytes.as_chunks().0[i]))
}
