//! Reads the engine's records in a snapshot. Any address may be wrong, so every read can fail.

#[derive(Clone, Copy)]
pub struct Memory<'a>(pub &'a [u8]);

impl<'a> Memory<'a> {
    pub fn bytes(self, address: u32, len: usize) -> Option<&'a [u8]> {
        self.0.get(address as usize..)?.get(..len)
    }

    pub fn field(self, record: u32, offset: u32) -> Option<u32> {
        Some(u32::from_le_bytes(*self.0.get(record.checked_add(offset)? as usize..)?.first_chunk()?))
    }

    /// A field that could point to a record.
    pub fn pointer(self, record: u32, offset: u32) -> Option<u32> {
        self.field(record, offset).filter(|&address| address != 0 && address % 4 == 0)
    }

    pub fn follow(self, record: u32, path: [u32; 2]) -> Option<u32> {
        path.into_iter().try_fold(record, |record, offset| self.field(record, offset))
    }

    /// Every address at which a record with this alignment could start.
    pub fn addresses(self, alignment: usize) -> impl Iterator<Item = u32> {
        (0..self.0.len()).step_by(alignment).map(|address| address as u32)
    }
}
