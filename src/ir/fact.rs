//! The abstract domain for run-time integers: a *fact* is the product of known bits and an interval.
//!
//! The interval may wrap around, so one representation serves signed order, unsigned order and "anything but this
//! number". See Navas, Schachte, Søndergaard and Stuckey, "Signedness-Agnostic Program Analysis: Precise Integer Bounds
//! for Low-Level Code", 2012.

use super::{Conversion, IntOp, Width};

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Fact {
    /// The bits that are known to be 0, with all those above the width; and those known to be 1.
    pub zeros: u64,
    pub ones: u64,
    /// The value is `low + n`, modulo the width, for some `n` in `0..=span`.
    pub low: u64,
    pub span: u64,
}

impl Fact {
    pub fn any(width: Width) -> Self {
        Self { zeros: !width.mask(), ones: 0, low: 0, span: width.mask() }
    }

    pub fn exactly(bits: u64) -> Self {
        Self { zeros: !bits, ones: bits, low: bits, span: 0 }
    }

    pub fn all_but(bits: u64, width: Width) -> Self {
        Self::between(bits.wrapping_add(1), bits.wrapping_sub(1), width)
    }

    /// The interval from `low` up to `high`, wrapping around if `high` is smaller.
    pub fn between(low: u64, high: u64, width: Width) -> Self {
        let mask = width.mask();
        Self { low: low & mask, span: high.wrapping_sub(low) & mask, ..Self::any(width) }.with_common_bits(width)
    }

    pub fn bits(zeros: u64, ones: u64, width: Width) -> Self {
        let (zeros, ones) = (zeros | !width.mask(), ones & width.mask());
        Self { zeros, ones, low: ones, span: !zeros & !ones }
    }

    pub fn constant(self) -> Option<u64> {
        (self.span == 0).then_some(self.low)
    }

    /// Its two values, if it has just two.
    pub fn pair(self, width: Width) -> Option<[u64; 2]> {
        let unknown = !self.zeros & !self.ones;
        match self.span {
            0 => None,
            1 => Some([self.low, self.low.wrapping_add(1) & width.mask()]),
            _ => unknown.is_power_of_two().then_some([self.ones, self.ones | unknown]),
        }
    }

    pub fn admits(self, bits: u64, width: Width) -> bool {
        bits & self.zeros == 0 && !bits & self.ones == 0 && bits.wrapping_sub(self.low) & width.mask() <= self.span
    }

    fn wraps(self, width: Width) -> bool {
        self.span > width.mask() - self.low
    }

    /// The least and the greatest value, unsigned.
    pub fn bounds(self, width: Width) -> (u64, u64) {
        if self.wraps(width) { (self.ones, !self.zeros) } else { (self.low, self.low + self.span) }
    }

    /// With the sign bit flipped, signed order is unsigned order.
    fn biased(self, width: Width) -> Self {
        let sign = width.sign_bit();
        let (zeros, ones) = (self.zeros & !sign | self.ones & sign, self.ones & !sign | self.zeros & sign);
        Self { zeros, ones, low: self.low ^ sign, span: self.span }
    }

    /// Adds the leading bits that the two ends of the range share.
    fn with_common_bits(self, width: Width) -> Self {
        if self.wraps(width) {
            return self;
        }
        let common = !u64::MAX.unbounded_shr((self.low ^ (self.low + self.span)).leading_zeros());
        Self { zeros: self.zeros | !self.low & common, ones: self.ones | self.low & common, ..self }
    }

    /// The meet: what is known if both facts hold. `None` if they contradict each other.
    pub fn and(self, other: Self, width: Width) -> Option<Self> {
        let (zeros, ones) = (self.zeros | other.zeros, self.ones | other.ones);
        let bits = (zeros & ones == 0).then(|| Self::bits(zeros, ones, width))?;
        let both = bits.cut(self.cut(other, width)?, width)?.with_common_bits(width);
        (both.zeros & both.ones == 0).then_some(both)
    }

    /// Intersects the interval with `other`'s. If the intersection has two parts, the smaller of the two inputs is
    /// kept.
    fn cut(self, other: Self, width: Width) -> Option<Self> {
        let start = other.low.wrapping_sub(self.low) & width.mask();
        let end = start.wrapping_add(other.span) & width.mask();
        let (low, span) = match (start <= end, start <= self.span) {
            (true, true) => (other.low, end.min(self.span) - start),
            (true, false) => return None,
            (false, false) => (self.low, end.min(self.span)),
            (false, true) if other.span < self.span => (other.low, other.span),
            (false, true) => (self.low, self.span),
        };
        Some(Self { low, span, ..self })
    }

    /// The join: what is known if either fact holds.
    pub fn or(self, other: Self, width: Width) -> Self {
        let cover = |first: Self, second: Self| {
            let end = (second.low.wrapping_sub(first.low) & width.mask()).checked_add(second.span);
            end.filter(|&end| end <= width.mask()).map(|end| (end.max(first.span), first.low))
        };
        let range = cover(self, other).into_iter().chain(cover(other, self)).min();
        let (span, low) = range.filter(|&(span, _)| span < width.mask()).unwrap_or((width.mask(), 0));
        Self { zeros: self.zeros & other.zeros, ones: self.ones & other.ones, low, span }
    }

    /// Widening: like `or`, but drops whatever changed, so that a loop reaches its fixpoint quickly. The bits of a
    /// declared tag are kept if all are known, and so is the upper half, which is often a tag too.
    pub fn widen(self, other: Self, width: Width, tag_bits: u64) -> Self {
        let joined = self.or(other, width);
        if joined == self {
            self
        } else if (joined.zeros, joined.ones) == (self.zeros, self.ones) {
            Self::bits(self.zeros, self.ones, width)
        } else {
            let if_known = |bits: u64| if (joined.zeros | joined.ones) & bits == bits { bits } else { 0 };
            let kept = if_known(!Width::W32.mask()) | if_known(tag_bits);
            Self::bits(joined.zeros & kept, joined.ones & kept, width)
        }
    }

    pub fn plus(self, offset: u64, width: Width) -> Self {
        if offset == 0 { self } else { self.add(Self::exactly(offset & width.mask()), width) }
    }

    fn add(self, other: Self, width: Width) -> Self {
        // A bit of the sum is known where both operands' bits are, and the carry is the same at both extremes.
        let (least, most) = (self.ones.wrapping_add(other.ones), (!self.zeros).wrapping_add(!other.zeros));
        let carry_known = !(most ^ self.zeros ^ other.zeros) | (least ^ self.ones ^ other.ones);
        let known = (self.zeros | self.ones) & (other.zeros | other.ones) & carry_known;
        let bits = Self::bits(!least & known, least & known, width);
        match self.span.checked_add(other.span).filter(|&span| span < bits.span) {
            Some(span) => {
                Self { low: self.low.wrapping_add(other.low) & width.mask(), span, ..bits }.with_common_bits(width)
            }
            None => bits,
        }
    }

    fn or_any(self, other: Self, width: Width) -> Self {
        self.and(other, width).unwrap_or(self)
    }

    /// The transfer function of an integer operator. `b` is ignored by a unary one.
    pub fn of_int(op: IntOp, width: Width, a: Self, b: Self) -> Self {
        use IntOp::*;
        let (least, most) = a.bounds(width);
        let shift = b.constant().map(|count| count as u32 % width.bits());
        let scaled = |factor: u64| match most.checked_mul(factor).filter(|&most| most <= width.mask()) {
            Some(most) => Self::between(least * factor, most, width),
            None => Self::any(width),
        };
        match (op, shift) {
            _ if op.is_test() => {
                Self::decide(op, width, a, b).map_or(Self::bits(!1, 0, Width::W32), |holds| Self::exactly(holds.into()))
            }
            (Clz | Ctz | Popcnt, _) => Self::between(0, width.bits().into(), width),
            (Add, _) => a.add(b, width),
            (Sub, _) => {
                let high = b.low.wrapping_add(b.span);
                let range = Self::between(high.wrapping_neg(), b.low.wrapping_neg(), width);
                let bits = Self::bits(b.ones, b.zeros, width).plus(1, width);
                a.add(range.or_any(bits, width), width)
            }
            (And, _) => Self::bits(a.zeros | b.zeros, a.ones & b.ones, width),
            (Or, _) => Self::bits(a.zeros & b.zeros, a.ones | b.ones, width),
            (Xor, _) => Self::bits(a.zeros & b.zeros | a.ones & b.ones, a.zeros & b.ones | a.ones & b.zeros, width),
            (Shl, Some(n)) => Self::bits(!(!a.zeros << n), a.ones << n, width).or_any(scaled(1 << n), width),
            (ShrU, Some(n)) => Self::bits(!(!a.zeros >> n), a.ones >> n, width)
                .or_any(Self::between(least >> n, most >> n, width), width),
            (ShrS, Some(n)) => {
                Self::bits((width.signed(a.zeros) >> n) as u64, (width.signed(a.ones) >> n) as u64, width)
            }
            (Mul, Some(_)) => Self::bits(!b.low & b.low.wrapping_sub(1), 0, width).or_any(scaled(b.low), width),
            (Mul, None) => {
                let trailing_zeros = a.zeros.trailing_ones() + b.zeros.trailing_ones();
                Self::bits(!u64::MAX.unbounded_shl(trailing_zeros), 0, width)
            }
            (RemU, _) => Self::between(0, b.bounds(width).1.wrapping_sub(1), width),
            _ => Self::any(width),
        }
    }

    pub fn of_conversion(conversion: Conversion, a: Self) -> Self {
        use Width::{W32, W64};
        match conversion {
            Conversion::Wrap if a.span < W32.mask() => {
                Self::bits(a.zeros, a.ones, W32).or_any(Self::between(a.low, a.low.wrapping_add(a.span), W32), W32)
            }
            Conversion::Wrap => Self::bits(a.zeros, a.ones, W32),
            Conversion::Extend { signed: false } => {
                let (least, most) = a.bounds(W32);
                Self { low: least, span: most - least, ..a }
            }
            Conversion::Extend { signed: true } => {
                let (least, most) = a.biased(W32).bounds(W32);
                Self::between(least.wrapping_sub(W32.sign_bit()), most.wrapping_sub(W32.sign_bit()), W64)
            }
            Conversion::SignExtend(bits, width) => Self::between(u64::MAX << (bits - 1), (1 << (bits - 1)) - 1, width),
            _ => Self::any(Width::of(conversion.types().1)),
        }
    }

    fn decide(op: IntOp, width: Width, a: Self, b: Self) -> Option<bool> {
        use IntOp::*;
        match op {
            Eqz => Self::decide(Eq, width, a, Self::exactly(0)),
            Eq if a.span == 0 && b.span == 0 => Some(a.low == b.low),
            Eq if b.span == 0 => (!a.admits(b.low, width)).then_some(false),
            Eq => a.and(b, width).is_none().then_some(false),
            LtU => {
                let (a, b) = (a.bounds(width), b.bounds(width));
                if a.1 < b.0 { Some(true) } else { (a.0 >= b.1).then_some(false) }
            }
            LtS => Self::decide(LtU, width, a.biased(width), b.biased(width)),
            GtU | GtS => Self::decide(op.swapped()?, width, b, a),
            _ => Self::decide(op.negated()?, width, a, b).map(|holds| !holds),
        }
    }

    /// What `x op other` says of `x`.
    pub fn from_comparison(op: IntOp, width: Width, other: Self) -> Self {
        use IntOp::*;
        let bias = if matches!(op, LtS | LeS | GtS | GeS) { width.sign_bit() } else { 0 };
        let (least, most) = if bias == 0 { other.bounds(width) } else { other.biased(width).bounds(width) };
        let (low, high) = match op {
            Eq => return other,
            Ne if other.span == 0 => return Self::all_but(other.low, width),
            LtU | LtS => (0, most.wrapping_sub(1)),
            LeU | LeS => (0, most),
            GtU | GtS => (least.wrapping_add(1), width.mask()),
            GeU | GeS => (least, width.mask()),
            _ => return Self::any(width),
        };
        Self::between(low ^ bias, high ^ bias, width)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Op, fold, numeric_operators};
    use crate::util::random::Random;

    fn number(random: &mut Random, width: Width) -> u64 {
        let near = [0, width.sign_bit(), 1 << 31, 1 << 32, 255, random.next()][random.below(6) as usize];
        near.wrapping_add(random.below(70)).wrapping_sub(4) & width.mask()
    }

    /// A random number, and a fact that holds for it.
    fn sample(random: &mut Random, width: Width) -> (u64, Fact) {
        let value = number(random, width);
        let mut one = || {
            let (mask, other) = (random.next() & random.next() << random.below(64), number(random, width));
            match random.below(6) {
                0 => Fact::exactly(value),
                1 => Fact::bits(!value & mask, value & mask, width),
                2 => Fact::between(value.wrapping_sub(random.below(9)), value.wrapping_add(random.below(9)), width),
                3 => Fact::between(other, value, width),
                4 => Fact::exactly(other).or(Fact::exactly(value), width),
                _ => Fact::any(width),
            }
        };
        (value, one().and(one(), width).expect("both are true"))
    }

    #[test]
    fn no_fact_excludes_the_true_value() {
        let mut random = Random(7);
        for op in numeric_operators().flat_map(|op| [op; 4000]) {
            let width = match op {
                Op::Int(_, width) => width,
                Op::Convert(conversion) => Width::of(conversion.types().0),
                _ => continue,
            };
            let ((x, a), (y, b)) = (sample(&mut random, width), sample(&mut random, width));
            let context = (op, x, a, y, b);
            for joined in [a.or(b, width), a.widen(b, width, 0), a.widen(b, width, 3)] {
                assert!(joined.admits(x, width) && joined.admits(y, width), "{context:x?}");
            }
            let (least, most) = a.bounds(width);
            assert!((least..=most).contains(&x) && a.pair(width).is_none_or(|pair| pair.contains(&x)), "{context:x?}");
            let Some(result) = fold::fold(op, x, y) else { continue };
            let (fact, ty) = match op {
                Op::Int(op, _) => (Fact::of_int(op, width, a, b), op.result(width)),
                Op::Convert(conversion) => (Fact::of_conversion(conversion, a), conversion.types().1),
                _ => continue,
            };
            assert!(fact.admits(result, Width::of(ty)), "{context:x?} gave {fact:x?}");
            if let (Op::Int(op, _), 1) = (op, result) {
                assert!(Fact::from_comparison(op, width, b).admits(x, width), "{context:x?}");
            }
        }
    }

    #[test]
    fn two_signed_comparisons_bound_an_index() {
        let w = Width::W32;
        let at_least = Fact::from_comparison(IntOp::GeS, w, Fact::exactly(-3i32 as u32 as u64));
        let at_most = Fact::from_comparison(IntOp::LeS, w, Fact::exactly(4));
        assert_eq!(at_least.and(at_most, w).unwrap().plus(3, w).bounds(w), (0, 7));
    }
}
