//! Keys name what a program meets only at run time, such as a pattern that it builds. A training run saves them in its
//! profile. The init function of a build with that profile reads them back, and can request code for them.

use crate::intrinsics::{copy_saved_keys, save_key_at};

/// While a profile is recorded, saves `key` in it.
#[inline(always)]
pub fn profile_save_key(key: &[u8]) {
    // SAFETY: it only reads these bytes.
    unsafe { save_key_at(key.as_ptr(), key.len()) }
}

/// The size of the buffer that [`profile_saved_keys`] needs.
pub fn profile_saved_keys_size() -> usize {
    // SAFETY: it writes nothing.
    unsafe { copy_saved_keys(core::ptr::null_mut(), 0) }
}

/// The keys of the build's profile, or none if they do not fit in `buffer`. A profile may hold any bytes.
///
/// ```
/// let mut buffer = vec![0; rufus_guest::profile_saved_keys_size()];
/// assert_eq!(rufus_guest::profile_saved_keys(&mut buffer).count(), 0);
/// ```
pub fn profile_saved_keys(buffer: &mut [u8]) -> impl Iterator<Item = &[u8]> {
    // SAFETY: it writes at most that many bytes.
    let size = unsafe { copy_saved_keys(buffer.as_mut_ptr(), buffer.len()) };
    let mut list = buffer.get(..size).unwrap_or_default();
    core::iter::from_fn(move || {
        let (len, rest) = list.split_first_chunk()?;
        let key;
        (key, list) = rest.split_at_checked(u32::from_le_bytes(*len) as usize)?;
        Some(key)
    })
}
