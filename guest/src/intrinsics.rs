//! The intrinsics, each with its polyfill.

use core::cell::Cell;
use core::ffi::{CStr, c_char};

/// Declares functions that are imports on `wasm32`, and elsewhere have these bodies.
///
/// They are always inlined, since contexts, frames and registers belong to the function that calls the import.
macro_rules! intrinsics {
    ($(
        $(#[$doc:meta])*
        $import:literal => [$($qualifier:tt)*] $name:ident($($param:ident: $ty:ty),*) $(-> $result:ty)? $polyfill:block
    )*) => {$(
        $(#[$doc])*
        #[inline(always)]
        #[allow(unused_variables)]
        $($qualifier)* fn $name($($param: $ty),*) $(-> $result)? {
            #[cfg(target_arch = "wasm32")]
            {
                #[link(wasm_import_module = "rufus")]
                unsafe extern "C" {
                    #[link_name = $import]
                    fn import($($param: $ty),*) $(-> $result)?;
                }
                // SAFETY: an intrinsic that rests on a promise of the caller's is declared as unsafe.
                unsafe { import($($param),*) }
            }
            #[cfg(not(target_arch = "wasm32"))]
            $polyfill
        }
    )*};
}
#[cfg(target_arch = "wasm32")]
pub(crate) use intrinsics;

intrinsics! {
    /// Enters a nested context. rufus makes one copy of the code for each value, usually the pc.
    "push.context" => [pub] push_context(pc: u32) {}
    /// Replaces the innermost context.
    "update.context" => [pub] update_context(pc: u32) {}
    /// Leaves the innermost context.
    "pop.context" => [pub] pop_context() {}
    /// Returns `value`, as a constant: what follows is copied for each of `lo..=hi`, until the context changes.
    /// In specialized code, a value outside that range becomes `hi`.
    "specialize.value" => [pub] specialize_value(value: u32, lo: u32, hi: u32) -> u32 { value }

    /// Whether this is specialized code. Both answers must lead to the same behaviour.
    "in.specialized" => [pub] in_specialized() -> bool { false }
    /// Whether rufus knows `value` here. Both answers must lead to the same behaviour.
    "is.constant" => [pub] is_constant(value: u64) -> bool { false }
    "const.memory" => [unsafe] const_bytes(start: *const u8, size: usize) -> *const u8 { start }
    /// The request's `index`th specialization global. Traps in generic code.
    "read.specialization.global" => [pub] read_specialization_global(index: u32) -> u64 {
        panic!("generic code read a specialization global")
    }

    /// This path is rare, from its last branch until it joins one that is not.
    "cold" => [pub] cold() {}
    /// A side exit: this path is rare, and the rest of this call runs in generic code.
    "leave" => [pub] leave() {}

    /// Returns `value`. Where a profile shows one usual value, what follows is copied for it, until the context changes.
    "profile.value" => [pub] profile_value(value: u32) -> u32 { value }
    /// Whether this code records a profile. Both answers must lead to the same behaviour.
    "profile.recording" => [pub] profile_recording() -> bool { false }
    /// While a profile is recorded, counts `value` under the constant `key`, in the current context.
    "profile.count" => [pub] profile_count(key: u32, value: u32) {}
    /// The value that was all but always counted under `key` in this context, as a constant; or 0. It is only a guess.
    "profile.usual" => [pub] profile_usual(key: u32) -> u32 { 0 }
    /// With a profile: true, but for the general code that runs once a guess has failed, which had better try no more.
    /// Both answers must lead to the same behaviour.
    "profile.trusted" => [pub] profile_trusted() -> bool { false }
    /// Returns `callee`, which is about to be called, and is likely to be what a request leaves in `slot`. rufus may
    /// then test for that, and inline it. `slot` is a constant, or null. It promises nothing.
    "expect.callee" => [pub] expect_callee(callee: *const (), slot: *const ()) -> *const () { callee }
    "profile.save.key" => [pub(crate) unsafe] save_key_at(key: *const u8, size: usize) {}
    "profile.saved.keys" => [pub(crate) unsafe] copy_saved_keys(buffer: *mut u8, capacity: usize) -> usize { 0 }
    /// The calls and loop iterations after which to request a function at run time. 0 if the host does not tier.
    "tier.threshold" => [pub] tier_threshold() -> u32 { 0 }
    /// The host takes the pending requests off the list, and fills the slots of those that are ready, now and only now.
    ///
    /// # Safety
    /// No other thread uses a [`Specialized`](crate::Specialized) meanwhile.
    "tier.poll" => [pub unsafe] tier_poll() {}
    /// The request for this slot was interpreted for so many more calls and loop iterations.
    /// [`Specialized::count`](crate::Specialized::count) calls it.
    "tier.count" => [pub] tier_count(slot: *const (), events: u32) {}
    /// 0 while provisional code for this slot gains nothing by handing a loop back, since no other code is on its way.
    "tier.outdated" => [pub] tier_outdated(slot: *const ()) -> u32 { 0 }
    /// The host never writes to this slot again. [`Specialized::cancel`](crate::Specialized::cancel) calls it.
    "tier.forget" => [pub] tier_forget(slot: *const ()) {}

    /// Pushes onto the virtual operand stack an entry whose place in memory is `at`.
    ///
    /// # Safety
    /// `at` is valid for reads and writes until the next [`sync_stack`]. Until then only this activation's intrinsics
    /// touch it, and under one index.
    "push.stack" => [pub unsafe] push_stack(at: *mut u64, value: u64) { unsafe { *at = value } }
    /// Pops the top entry, which may then never be stored.
    ///
    /// # Safety
    /// As for [`push_stack`].
    "pop.stack" => [pub unsafe] pop_stack(at: *mut u64) -> u64 { unsafe { *at } }
    /// Reads an entry. Depth 0 is the top.
    ///
    /// # Safety
    /// As for [`push_stack`].
    "read.stack" => [pub unsafe] read_stack(at: *mut u64, depth: u32) -> u64 { unsafe { *at } }
    /// Writes an entry. Depth 0 is the top.
    ///
    /// # Safety
    /// As for [`push_stack`].
    "write.stack" => [pub unsafe] write_stack(at: *mut u64, depth: u32, value: u64) { unsafe { *at = value } }
    /// Reads a virtual local.
    ///
    /// # Safety
    /// As for [`push_stack`].
    "read.local" => [pub unsafe] read_local(at: *mut u64, index: u32) -> u64 { unsafe { *at } }
    /// Writes a virtual local.
    ///
    /// # Safety
    /// As for [`push_stack`].
    "write.local" => [pub unsafe] write_local(at: *mut u64, index: u32, value: u64) { unsafe { *at = value } }
    /// Stores the virtual stack and locals, and forgets them. Call it before other code looks at their memory.
    "sync.stack" => [pub] sync_stack() {}

    "frame" => [unsafe] frame_at(base: *mut u8, slots: usize, slot_size: usize) -> *mut u8 { base }
    /// Stores what is delayed of the frame and forgets the rest, as a call does.
    "frame.sync" => [pub] frame_sync() {}
    /// While this is on, calls leave the frame in locals.
    ///
    /// # Safety
    /// Until it is off again, callees do not read, write or move the frame, nor unwind.
    "frame.private" => [pub unsafe] frame_private(on: bool) {}
    /// Says, between two instructions, how many of the frame's slots are live, and how many are shared.
    ///
    /// # Safety
    /// A slot past the first `live` is written before it is read. One past the first `shared` is never reached by a
    /// pointer in another function's specialized code.
    "frame.live" => [pub unsafe] frame_live(live: usize, shared: usize) {}
    /// Says that the last stores to these fields of a declared [`object`] need not happen.
    ///
    /// # Safety
    /// Nothing reads them before it writes them.
    "discard" => [pub unsafe] discard(start: *const u8, size: usize) {}
    "object" => [unsafe] object_at(object: *mut u8, kind: u32) -> *mut u8 { object }
    /// A value has `size` bytes, and its type tag in the `bits` bits from bit `start` on. Tags go from `first` to
    /// `last`, which may wrap around, and all other contents are one more type. Give constants. It promises nothing.
    "tag" => [pub] tag(size: usize, start: u32, bits: u32, first: u32, last: u32) {}

    /// Returns `object`, which a direct call of the allocator has just given, and which has `size` bytes.
    ///
    /// # Safety
    /// That call does nothing but allocate, so that it may be put off or dropped. Its result is a multiple of 4, and
    /// not null.
    "allocation" => [pub unsafe] allocation(object: *mut u8, size: usize) -> *mut u8 { object }
    /// Returns `object`, to be passed to the direct call that frees it.
    ///
    /// # Safety
    /// That call does nothing but free, so that it may be dropped with the [`allocation`].
    "deallocation" => [pub unsafe] deallocation(object: *mut u8) -> *mut u8 { object }
    /// If `is_counted`, adds 1 to a reference count.
    ///
    /// # Safety
    /// If so, `count` is valid for reads and writes, lies in no frame, is at least 1, and does not overflow.
    "retain" => [pub unsafe] retain(count: *mut u32, is_counted: bool) {
        if is_counted {
            unsafe { *count += 1 }
        }
    }
    /// If `is_counted`, subtracts 1 from a reference count, and returns whether that left 0.
    ///
    /// # Safety
    /// As for [`retain`].
    "release" => [pub unsafe] release(count: *mut u32, is_counted: bool) -> bool {
        is_counted && unsafe {
            *count -= 1;
            *count == 0
        }
    }

    /// The request falls back unless `value` is constant here. Pass `line!()`.
    "assert.const32" => [pub] assert_const32(value: u32, line: u32) {}
    /// Names this line in the warnings that follow.
    "trace.line" => [pub] trace_line(line: u32) {}
    /// If specialization gets here, the request falls back, or with `fatal` the build fails.
    "abort.specialization" => [pub] abort_specialization(line: u32, fatal: bool) {}
    "print" => [unsafe] print_at(message: *const c_char, line: u32, value: u32) {}
}

/// Returns `items`, whose loads then fold. Its address and length must be constant.
///
/// # Safety
/// These bytes never change after the snapshot, even where a run-time branch goes round the call.
#[inline(always)]
pub unsafe fn const_memory<T>(items: &[T]) -> &[T] {
    // SAFETY: the intrinsic returns the pointer that it is given.
    unsafe { core::slice::from_raw_parts(const_bytes(items.as_ptr().cast(), size_of_val(items)).cast(), items.len()) }
}

/// The same for one value, such as a struct that holds further slices.
///
/// # Safety
/// As for [`const_memory`].
#[inline(always)]
pub unsafe fn constant<T>(value: &T) -> &T {
    // SAFETY: the intrinsic returns the pointer that it is given.
    unsafe { &*const_bytes(core::ptr::from_ref(value).cast(), size_of::<T>()).cast() }
}

/// Returns `slots`, which rufus then keeps in Wasm locals.
///
/// # Safety
/// Until it declares another frame, this function reaches the slots only through the result, even once that borrow
/// has ended, or else between two calls of [`frame_sync`] with no use of the result in between. That covers whatever is
/// inlined into it.
#[inline(always)]
pub unsafe fn frame<T>(slots: &mut [T]) -> &mut [T] {
    let len = slots.len();
    // SAFETY: the intrinsic returns the pointer that it is given.
    unsafe { core::slice::from_raw_parts_mut(frame_at(slots.as_mut_ptr().cast(), len, size_of::<T>()).cast(), len) }
}

/// The same for slots that a callee or a collector reaches too, which a mutable borrow would forbid.
///
/// # Safety
/// As for [`frame`].
#[inline(always)]
pub unsafe fn shared_frame<T>(slots: &[Cell<T>]) -> &[Cell<T>] {
    let (base, len) = (slots.as_ptr().cast_mut().cast(), slots.len());
    // SAFETY: the intrinsic returns the pointer that it is given.
    unsafe { core::slice::from_raw_parts(frame_at(base, len, size_of::<T>()).cast(), len) }
}

/// Returns `object`, as one of this kind. A store to one of its fields then leaves what rufus knows of all others.
///
/// # Safety
/// What is reached at a constant offset from the result lies in no frame, and is not reached as a field of another kind
/// or at another offset.
#[inline(always)]
pub unsafe fn object<const KIND: u8, T>(object: *mut T) -> *mut T {
    // SAFETY: the caller makes the promise.
    unsafe { object_at(object.cast(), KIND.into()).cast() }
}

/// The same for a reference.
///
/// # Safety
/// As for [`object`].
#[inline(always)]
pub unsafe fn object_ref<const KIND: u8, T>(reference: &T) -> &T {
    // SAFETY: the caller makes the promise, and gets the pointer back.
    unsafe { &*object::<KIND, T>(core::ptr::from_ref(reference).cast_mut()) }
}

/// Under `rufus -v`, prints what is known of `value` here.
#[inline(always)]
pub fn print(message: &CStr, line: u32, value: u32) {
    // SAFETY: the message ends in a zero.
    unsafe { print_at(message.as_ptr(), line, value) }
}
