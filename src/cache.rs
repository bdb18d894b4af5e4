//! The cache of specialized functions, as the library sees it.

/// Keeps bytes under keys, between runs. It may lose or damage any entry: rufus checks what it gets back.
pub trait Cache: Sync {
    /// What was last put under this key.
    fn get(&self, key: &[u8; 32]) -> Option<Vec<u8>>;
    /// Keeps `entry` under this key, if it can.
    fn put(&self, key: &[u8; 32], entry: &[u8]);
}
