//! Where the guest's values keep their type tag, as the `tag` intrinsic declares it: a bit field of the value.
//!
//! | Representation | `size` | `start` | `bits` |
//! |---|---|---|---|
//! | A byte after the payload | 16 | 64 | 8 |
//! | A word after the payload | 16 | 64 | 32 |
//! | A NaN box | 8 | 32 | 32 |
//! | The lowest bit | 4 | 0 | 1 |
//!
//! It only says which facts are worth keeping apart. No code relies on it, so a wrong one cannot change a result.

use super::{Fact, IntOp, Width};

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct TagLayout {
    /// The bytes of a value.
    pub size: u32,
    /// The tag's lowest bit in the little-endian value, and its number of bits.
    pub start: u32,
    pub bits: u32,
    /// The range of tags, which may wrap around. All other contents of the field are one type, such as the floats of a
    /// NaN box.
    pub first: u32,
    pub last: u32,
}

impl TagLayout {
    /// Stands for the one type that has no tag.
    const UNTAGGED: u64 = u64::MAX;

    /// From the intrinsic's arguments. `None` unless the field has 1 to 32 bits, in one 64-bit word of the value.
    pub fn new([size, start, bits, first, last]: [u32; 5]) -> Option<Self> {
        let fits = (1..=32).contains(&bits)
            && start % 64 + bits <= 64
            && u64::from(start) + u64::from(bits) <= 8 * u64::from(size);
        let truncated = |tag: u32| tag & u32::MAX >> (32 - bits);
        fits.then(|| Self { size, start, bits, first: truncated(first), last: truncated(last) })
    }

    fn mask(self) -> u64 {
        (1 << self.bits) - 1
    }

    /// The tag's bits in the aligned word of this width that has it.
    pub fn mask_in_word(self, width: Width) -> u64 {
        self.mask() << (self.start % width.bits()) & width.mask()
    }

    /// If these bytes of an array of values have a whole tag, the bit of them at which it starts.
    pub fn shift_in(self, offset: u32, bytes: u32) -> Option<u32> {
        let shift = u64::from(self.start).checked_sub(8 * u64::from(offset % self.size))?;
        (shift + u64::from(self.bits) <= 8 * u64::from(bytes)).then_some(shift as u32)
    }

    /// Whether the low bits of this number are a tag.
    pub fn is_tag(self, field: u64) -> bool {
        self.rank(field) <= self.rank(self.last.into())
    }

    fn rank(self, field: u64) -> u64 {
        field.wrapping_sub(self.first.into()) & self.mask()
    }

    /// The type of an integer whose tag starts at the bit `shift`, if this fact about it tells.
    pub fn known_type(self, fact: Fact, width: Width, shift: u32) -> Option<u64> {
        let mut field = Fact::of_int(IntOp::ShrU, width, fact, Fact::exactly(shift.into()));
        if field.bounds(width).1 > self.mask() {
            field = Fact::of_int(IntOp::And, width, field, Fact::exactly(self.mask()));
        }
        let (least, most) = field.bounds(width);
        if self.is_tag(least) {
            (least == most).then_some(least)
        } else {
            (self.rank(least) <= self.rank(most) && !self.is_tag(most)).then_some(Self::UNTAGGED)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Width::{W32, W64};

    #[test]
    fn a_field_lies_in_one_word_of_the_value() {
        for [size, start, bits] in [[0, 0, 1], [8, 0, 0], [8, 0, 33], [4, 31, 2], [16, 60, 8], [1, u32::MAX, 1]] {
            assert_eq!(TagLayout::new([size, start, bits, 0, 0]), None);
        }
        let byte = TagLayout::new([12, 72, 8, 0, 255]).unwrap();
        assert_eq!(
            [(21, 1), (20, 4), (20, 1), (22, 2)].map(|(at, n)| byte.shift_in(at, n)),
            [Some(0), Some(8), None, None]
        );
    }

    #[test]
    fn all_floats_of_a_nan_box_are_one_type() {
        let layout = TagLayout::new([8, 32, 32, -9i32 as u32, 7]).unwrap();
        let of_range = |low: u64, high: u64| layout.known_type(Fact::between(low << 32, high << 32, W64), W64, 32);
        assert_eq!([of_range(7, 7), of_range(0xffff_fff7, 0xffff_fff7)], [Some(7), Some(0xffff_fff7)]);
        assert_eq!([of_range(8, 0xffff_fff6), of_range(0x3ff0_0000, 0x3ff0_0000)], [Some(TagLayout::UNTAGGED); 2]);
        assert_eq!([of_range(6, 7), of_range(7, 8), of_range(8, 0xffff_fff7)], [None; 3]);
    }

    #[test]
    fn low_bits_are_known_whatever_lies_above_them() {
        let layout = TagLayout::new([4, 0, 2, 0, 3]).unwrap();
        assert_eq!(layout.known_type(Fact::bits(2, 1, W32), W32, 0), Some(1));
        assert_eq!(layout.known_type(Fact::bits(0, 1, W32), W32, 0), None);
    }
}
