//! An object is a header and then either slots or words of 32 bits, as its class's [`Format`] says.

use super::{Slot, Value, heap, kind, of_kind};
use crate::class::{self, Class, Format};
use std::cell::Cell;

#[repr(C, align(8))]
pub(super) struct Header {
    /// The address of the class. The collector replaces it by that of the object's copy, plus 1.
    pub class: Cell<usize>,
    pub length: Cell<u32>,
}

/// The address of an object. It is good until the next allocation, which may move the object.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Object(usize);

impl Object {
    #[inline(always)]
    pub(super) fn at(address: usize) -> Self {
        Self(address)
    }

    #[inline(always)]
    pub(super) fn address(self) -> usize {
        self.0
    }

    #[inline(always)]
    pub(super) fn header(&self) -> &Header {
        // SAFETY: an object starts with its header.
        of_kind::<{ kind::HEADER }, _>(unsafe { &*(self.0 as *const Header) })
    }

    #[inline(always)]
    pub fn class(self) -> &'static Class {
        // SAFETY: outside the collector, that word is the address of a class.
        unsafe { &*(self.header().class.get() as *const Class) }
    }

    /// Its number of slots or words.
    #[inline(always)]
    pub fn length(self) -> u32 {
        self.header().length.get()
    }

    #[inline(always)]
    pub(super) const fn size_with<Item>(length: u32) -> usize {
        size_of::<Header>() + (length as usize * size_of::<Item>()).next_multiple_of(size_of::<Slot>())
    }

    pub fn size(self) -> usize {
        if self.class().format.has_slots() {
            Self::size_with::<Slot>(self.length())
        } else {
            Self::size_with::<u32>(self.length())
        }
    }

    #[inline(always)]
    fn contents<Item>(self) -> *const Item {
        (self.0 + size_of::<Header>()) as *const Item
    }

    /// The caller knows that the object has this slot: from its class, its code or its length.
    #[inline(always)]
    pub fn slot<'a, const KIND: u8>(self, index: u32) -> &'a Slot {
        // SAFETY: as above.
        of_kind::<KIND, _>(unsafe { &*self.contents::<Slot>().add(index as usize) })
    }

    /// The element of an array at SOM's index, which counts from 1.
    #[inline(always)]
    pub fn element<'a>(self, index: i64) -> Option<&'a Slot> {
        let index = index.wrapping_sub(1) as u64;
        (index < self.length().into()).then(|| self.slot::<{ kind::ELEMENT }>(index as u32))
    }

    /// For an object that has slots.
    #[inline(always)]
    pub fn slots<'a>(self) -> &'a [Slot] {
        // SAFETY: they follow the header.
        unsafe { std::slice::from_raw_parts(self.contents(), self.length() as usize) }
    }

    /// For an object that has words. They are written once, by [`fill`](Self::fill).
    #[inline(always)]
    pub fn words<'a>(self) -> &'a [u32] {
        // SAFETY: they follow the header.
        unsafe { std::slice::from_raw_parts(self.contents(), self.length() as usize) }
    }

    #[inline(always)]
    pub fn fill<'a>(self, words: impl IntoIterator<Item = &'a u32>) -> Self {
        // SAFETY: they follow the header, and nothing has borrowed them yet.
        let places =
            unsafe { std::slice::from_raw_parts_mut(self.contents::<u32>().cast_mut(), self.length() as usize) };
        places.iter_mut().zip(words).for_each(|(place, word)| *place = *word);
        self
    }

    pub fn literal_string(text: &str) -> Self {
        heap::permanent_words(&class::STRING, &Vec::from_iter(text.chars().map(u32::from)))
    }

    /// For a string or a symbol.
    pub fn characters(self) -> impl Iterator<Item = char> {
        self.words().iter().filter_map(|&word| char::from_u32(word))
    }
}

impl Value {
    #[inline(always)]
    pub fn with_format(self, format: Format) -> Option<Object> {
        self.as_object().filter(|object| object.class().format == format)
    }
}
