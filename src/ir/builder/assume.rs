//! Facts from branches: what is learnt of a value is propagated back to the values that it was computed from.
//!
//! After `branch (x >> 32) == 7`, the first arm knows that the comparison is 1, hence that the shift is 7, hence the
//! upper half of `x`.

use super::{AbstractValue, Builder};
use crate::ir::{Conversion, Fact, IntOp, Op, Width};
use smallvec::{SmallVec, smallvec};

/// How many values one branch may teach about.
const REACH: usize = 12;

impl Builder<'_> {
    /// Takes `fact` to hold of `value` on the rest of this path.
    pub fn assume(&mut self, value: AbstractValue, fact: Fact) {
        let mut work: SmallVec<[(AbstractValue, Fact); 4]> = smallvec![(value, fact)];
        for _ in 0..if self.learns { REACH } else { 0 } {
            let Some((value, fact)) = work.pop() else { break };
            // A buffer's address must not turn into a plain number.
            if value.as_constant().is_some() || self.buffer(value).is_some() {
                continue;
            }
            let (width, base) = (value.width(), AbstractValue { offset: 0, ..value });
            let before = self.fact(base);
            let after = before.and(fact.plus(value.offset.wrapping_neg(), width), width);
            if let Some(after) = after.filter(|&after| after != before) {
                self.set_fact(base.base, after);
                if let Some((op, x, y)) = self.definition(base) {
                    self.explain(op, x, y, after, &mut work);
                }
            }
        }
    }

    /// Adds what a fact about an operator's result says of its operands.
    fn explain(
        &self,
        op: Op,
        x: AbstractValue,
        y: AbstractValue,
        result: Fact,
        work: &mut SmallVec<[(AbstractValue, Fact); 4]>,
    ) {
        use IntOp::*;
        use Width::{W32, W64};
        let (known_x, known_y) = (self.fact(x), self.fact(y));
        match op {
            Op::Int(op, width) if op.is_test() => {
                let (op, known_y) = if op == Eqz { (Eq, Fact::exactly(0)) } else { (op, known_y) };
                let Some(op) = (if result.low == 1 { Some(op) } else { op.negated() }) else { return };
                work.extend(op.swapped().map(|swapped| (y, Fact::from_comparison(swapped, width, known_x))));
                work.push((x, Fact::from_comparison(op, width, known_y)));
            }
            Op::Int(And, width) => work.extend([
                (y, Fact::bits(result.zeros & known_x.ones, result.ones, width)),
                (x, Fact::bits(result.zeros & known_y.ones, result.ones, width)),
            ]),
            Op::Int(Or, width) => work.extend([
                (y, Fact::bits(result.zeros, result.ones & known_x.zeros, width)),
                (x, Fact::bits(result.zeros, result.ones & known_y.zeros, width)),
            ]),
            Op::Int(Xor, width) => work.push((x, Fact::of_int(Xor, width, result, known_y))),
            Op::Int(ShrU, width) if let Some(count) = y.as_constant() => {
                let count = count as u32 % width.bits();
                let (least, most) = result.bounds(width);
                let most = most.min(width.mask() >> count);
                work.push((x, Fact::between(least << count, most << count | !(u64::MAX << count), width)));
                work.push((x, Fact::bits(result.zeros << count, result.ones << count, width)));
            }
            Op::Convert(Conversion::Wrap) if known_x.bounds(W64).1 <= W32.mask() => {
                work.push((x, Fact::of_conversion(Conversion::Extend { signed: false }, result)));
            }
            Op::Convert(Conversion::Wrap) => work.push((x, Fact::bits(result.zeros & W32.mask(), result.ones, W64))),
            Op::Convert(Conversion::Extend { .. }) => work.push((x, Fact::of_conversion(Conversion::Wrap, result))),
            _ => {}
        }
    }
}
