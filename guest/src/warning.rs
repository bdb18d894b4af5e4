//! Warnings for the build, and the list in which rufus finds them.

use core::ptr::{from_ref, null_mut};
use core::sync::atomic::{AtomicBool, AtomicPtr, Ordering::Relaxed};

static NEWEST: AtomicPtr<Warning> = AtomicPtr::new(null_mut());

#[cfg(target_arch = "wasm32")]
#[unsafe(export_name = "rufus.warnings.head")]
extern "C" fn warnings_head() -> *const AtomicPtr<Warning> {
    &raw const NEWEST
}

/// Something that the user should know about the program that was loaded. rufus reports it among its own warnings.
///
/// ```
/// static UNUSED: rufus_guest::Warning = rufus_guest::Warning::new("this label is never used", "main.s:12");
/// UNUSED.report();
/// ```
///
/// For text that the init function makes, leak the strings and a `Box` of the warning.
#[repr(C)]
pub struct Warning {
    next: AtomicPtr<Warning>,
    message: Text,
    place: Text,
    is_listed: AtomicBool,
}

/// A `&'static str`, with a layout that rufus can rely on.
#[repr(C)]
struct Text {
    start: AtomicPtr<u8>,
    len: usize,
}

impl Text {
    const fn new(text: &'static str) -> Self {
        Self { start: AtomicPtr::new(text.as_ptr().cast_mut()), len: text.len() }
    }
}

impl Warning {
    /// `message` says what is wrong, and `place`, which may be empty, where.
    pub const fn new(message: &'static str, place: &'static str) -> Self {
        let (message, place) = (Text::new(message), Text::new(place));
        Self { next: AtomicPtr::new(null_mut()), message, place, is_listed: AtomicBool::new(false) }
    }

    /// Leaves the warning in the snapshot. A second call does nothing.
    pub fn report(&'static self) {
        if !self.is_listed.swap(true, Relaxed) {
            self.next.store(NEWEST.swap(from_ref(self).cast_mut(), Relaxed), Relaxed);
        }
    }
}
