//! Values, and the two places that hold them: the heap and the stack.

mod allocator;
pub mod heap;
mod object;
pub mod stack;
mod value;

pub use object::Object;
pub use value::Value;

/// A place for a value. The collector may change what it holds, so nothing has one to itself.
pub type Slot = std::cell::Cell<Value>;

/// The kinds of memory that never overlap. With [`of_kind`], rufus knows that a store to one leaves the others alone.
pub mod kind {
    pub const HEADER: u8 = 0;
    pub const FIELD: u8 = 1;
    pub const ELEMENT: u8 = 2;
    pub const CAPTURE: u8 = 3;
    pub const CELL: u8 = 4;
    pub const GLOBAL: u8 = 5;
    pub const CLASS: u8 = 6;
    pub const CACHE: u8 = 7;
    pub const ALLOCATOR: u8 = 8;
}

#[inline(always)]
pub fn of_kind<const KIND: u8, T>(place: &T) -> &T {
    // SAFETY: each kind is used with one type. Memory changes its kind only in the collector.
    unsafe { rufus_guest::object_ref::<KIND, T>(place) }
}
