//! Requests, and the list in which rufus finds them.

use core::cell::{Cell, UnsafeCell};
use core::ptr::null;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::argument::{Function, MAX_PARAMETERS, Raw, Scalar};

/// A request as rufus reads it.
#[repr(C)]
struct Node<F> {
    links: Links,
    user_id: u32,
    globals: u32,
    generic: F,
    arguments: Cell<*const ()>,
    arguments_size: Cell<u32>,
    slot: Cell<*const ()>,
}

#[repr(C)]
struct Links {
    next: Cell<*const Links>,
    prev: Cell<*const Links>,
}

#[repr(C)]
struct Arguments<const GLOBALS: usize> {
    name: Raw,
    globals: [Raw; GLOBALS],
    parameters: [Raw; MAX_PARAMETERS],
}

static mut PENDING: *const Links = null();
static PROCESSED: AtomicBool = AtomicBool::new(false);

#[cfg(target_arch = "wasm32")]
#[unsafe(export_name = "rufus.pending.head")]
extern "C" fn pending_head() -> *const *const Links {
    &raw const PENDING
}

#[cfg(target_arch = "wasm32")]
#[unsafe(export_name = "rufus.is.specialized")]
extern "C" fn processed_flag() -> *const AtomicBool {
    &raw const PROCESSED
}

/// Whether rufus has handled this module's requests.
pub fn processed() -> bool {
    PROCESSED.load(Relaxed)
}

/// A request and its slot. It gives the generic function until rufus has made a better one.
///
/// An argument of the wrong type does not compile:
///
/// ```compile_fail,E0308
/// # use rufus_guest::{Arg, Specialized};
/// # unsafe extern "C" fn interpret(_: *const u32) {}
/// static RUN: Specialized<unsafe extern "C" fn(*const u32)> = Specialized::new(interpret);
/// unsafe { RUN.request("main", (Arg::memory(&[1_u8]),)) };
/// ```
/// ```
/// # use rufus_guest::{Arg, Specialized};
/// # unsafe extern "C" fn interpret(_: *const u32) {}
/// # static RUN: Specialized<unsafe extern "C" fn(*const u32)> = Specialized::new(interpret);
/// unsafe { RUN.request("main", (Arg::memory(&[1_u32]),)) };
/// ```
pub struct Specialized<F: Function, const GLOBALS: usize = 0> {
    node: Node<F>,
    arguments: UnsafeCell<Arguments<GLOBALS>>,
    /// It starts with the generic function, so that a call tests nothing.
    slot: Cell<F>,
}

// SAFETY: whatever writes to one is unsafe, and its caller keeps other threads away.
unsafe impl<F: Function, const GLOBALS: usize> Sync for Specialized<F, GLOBALS> {}

impl<F: Function> Specialized<F> {
    /// Asks for the function, specialized to `args`, in place of any earlier request.
    ///
    /// # Safety
    /// - Every call through [`get`](Self::get) passes what `args` promise.
    /// - Until `self` is cancelled or dropped it stays where it is, and so do `name` and the slices in `args`.
    /// - No other thread uses a `Specialized` during this call, nor while `self` is dropped.
    pub unsafe fn request(&self, name: &str, args: F::Args) {
        // SAFETY: the promises are the same.
        unsafe { self.request_with_globals(name, [], args) }
    }
}

impl<F: Function, const GLOBALS: usize> Specialized<F, GLOBALS> {
    /// With no request yet.
    pub const fn new(generic: F) -> Self {
        let node = Node {
            links: Links { next: Cell::new(null()), prev: Cell::new(null()) },
            user_id: 0,
            globals: GLOBALS as u32,
            generic,
            arguments: Cell::new(null()),
            arguments_size: Cell::new(0),
            slot: Cell::new(null()),
        };
        let none = Raw::RUNTIME;
        let arguments = Arguments { name: none, globals: [none; GLOBALS], parameters: [none; MAX_PARAMETERS] };
        Self { node, arguments: UnsafeCell::new(arguments), slot: Cell::new(generic) }
    }

    /// The address of its slot, for [`expect_callee`](crate::expect_callee).
    pub const fn slot(&self) -> *const () {
        self.slot.as_ptr().cast()
    }

    /// The function to call.
    #[inline(always)]
    pub fn get(&self) -> F {
        self.slot.get()
    }

    /// The same for a call that is about to happen, where `self` is all but sure to be `likely`. That is a constant.
    /// See [`expect_callee`](crate::expect_callee).
    #[inline(always)]
    pub fn get_expecting(&self, likely: Option<&Self>) -> F {
        // SAFETY: the intrinsic returns the address that it is given.
        unsafe { F::at(crate::expect_callee(self.get().address(), likely.map_or(null(), Self::slot))) }
    }

    /// Whether rufus has served the request.
    pub fn is_specialized(&self) -> bool {
        self.slot.get().address() != self.node.generic.address()
    }

    /// The same as [`request`](Specialized::request), with values for
    /// [`read_specialization_global`](crate::read_specialization_global).
    ///
    /// # Safety
    /// As for `request`.
    pub unsafe fn request_with_globals(&self, name: &str, globals: [u64; GLOBALS], args: F::Args) {
        let mut parameters = [Raw::RUNTIME; MAX_PARAMETERS];
        let count = 1 + GLOBALS + F::encode(args, &mut parameters);
        let arguments = Arguments { name: Raw::name(name), globals: globals.map(Scalar::encode), parameters };
        // SAFETY: no other thread is here, and each node of the list stays in place until it is unlinked.
        unsafe {
            self.cancel();
            self.arguments.get().write(arguments);
            self.node.arguments.set(self.arguments.get().cast());
            self.node.arguments_size.set((count * size_of::<Raw>()) as u32);
            self.node.slot.set(self.slot.as_ptr().cast());
            if cfg!(target_arch = "wasm32") {
                let this = (&raw const self.node).cast();
                self.node.links.next.set(PENDING);
                if let Some(next) = PENDING.as_ref() {
                    next.prev.set(this);
                }
                PENDING = this;
            }
        }
    }

    /// Tells a host that tiers that the request was interpreted for so many more calls and loop iterations. The host
    /// then compiles it only once that pays. A guest that calls this must do so for all its requests.
    pub fn count(&self, events: u32) {
        crate::tier_count(self.node.slot.get(), events);
    }

    /// Withdraws the request, and goes back to the generic function.
    ///
    /// # Safety
    /// No other thread uses a `Specialized` during this call.
    pub unsafe fn cancel(&self) {
        let slot = self.node.slot.replace(null());
        if slot.is_null() {
            return;
        }
        let links = &self.node.links;
        let (prev, next) = (links.prev.replace(null()), links.next.replace(null()));
        // SAFETY: no other thread is here, and each node of the list stays in place until it is unlinked.
        unsafe {
            if core::ptr::eq(PENDING, links) {
                PENDING = next;
            }
            if let Some(prev) = prev.as_ref() {
                prev.next.set(next);
            }
            if let Some(next) = next.as_ref() {
                next.prev.set(prev);
            }
        }
        crate::tier_forget(slot);
        self.slot.set(self.node.generic);
    }
}

impl<F: Function, const GLOBALS: usize> Drop for Specialized<F, GLOBALS> {
    fn drop(&mut self) {
        // SAFETY: whoever made a request promised that, and without one this touches nothing shared.
        unsafe { self.cancel() }
    }
}
