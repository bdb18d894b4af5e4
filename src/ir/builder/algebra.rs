//! Algebraic simplification: an operator is folded, rewritten by an identity, or else added to the function.
//!
//! The rules are peephole rules in the style of LLVM's InstSimplify. They may look at facts and at the definitions of
//! the operands, and most serve to undo the boxing of a value that was just boxed.

use super::{AbstractValue, Builder};
use crate::ir::{AccessKind, Conversion, Fact, FloatOp, IntOp, Op, ValType, Width, fold};

const EXTEND: Conversion = Conversion::Extend { signed: false };

impl Builder<'_> {
    /// `b` is ignored by a unary operator.
    pub fn int(&mut self, op: IntOp, width: Width, a: AbstractValue, b: AbstractValue) -> AbstractValue {
        use IntOp::*;
        let ty = op.result(width);
        let b = if op.is_unary() { AbstractValue::constant(a.ty, 0) } else { b };
        match (op, a.as_constant(), b.as_constant()) {
            (_, Some(a), Some(b)) if let Some(bits) = fold::int(op, width, a, b) => {
                return AbstractValue::constant(ty, bits);
            }
            (_, Some(_), None) if let Some(swapped) = op.swapped() => return self.int(swapped, width, b, a),
            (Add, _, Some(offset)) => return a.plus(offset),
            (Sub, _, Some(offset)) => return a.less(offset),
            (Eq, _, Some(0)) => return self.int(Eqz, width, a, b),
            (_, None, None) if let Some(result) = self.same_base(op, width, a, b) => return result,
            (Add, None, None) if let Some(sum) = self.cancel(a, b).or_else(|| self.cancel(b, a)) => return sum,
            (Sub, None, None) if let Some(rest) = self.other_addend(a, b) => return rest,
            _ => {}
        }
        let (known_a, known_b) = (self.fact(a), self.fact(b));
        // A division that may trap stays, whatever is known of its result.
        let may_trap =
            op.is_division() && b.as_constant().is_none_or(|divisor| divisor == 0 || divisor == width.mask());
        let fact = Fact::of_int(op, width, known_a, known_b);
        if let Some(bits) = fact.constant().filter(|_| !may_trap) {
            return AbstractValue::constant(ty, bits);
        }
        let changes_nothing = match (op, b.as_constant()) {
            (Shl | ShrS | ShrU | Rotl | Rotr, Some(count)) => count % u64::from(width.bits()) == 0,
            (Xor, Some(0)) | (Mul | DivS | DivU, Some(1)) => true,
            (And, _) => !known_a.zeros & !known_b.ones == 0,
            (Or, _) => !known_b.zeros & !known_a.ones == 0,
            (Ne, Some(0)) | (Eq, Some(1)) => width == Width::W32 && known_a.zeros == !1,
            _ => false,
        };
        if changes_nothing {
            return a;
        }
        // A C compiler negates a truth value so, and only a test can be folded into a branch.
        if (op, width, b.as_constant()) == (Xor, Width::W32, Some(1)) && known_a.zeros == !1 {
            return self.int(Eqz, width, a, b);
        }
        if let Some(result) = self.deeper(|this| this.through_definition(op, width, a, b)) {
            return result;
        }
        let args = [self.value(a), if op.is_unary() { a.base } else { self.value(b) }];
        let fact = if fact.span == 0 { Fact::any(width) } else { fact };
        self.pure(Op::Int(op, width), &args[..2 - usize::from(op.is_unary())], ty, fact)
    }

    /// Runs a simplification that may lead to another. A chain of definitions can be as long as the input.
    fn deeper(&mut self, simplify: impl FnOnce(&mut Self) -> Option<AbstractValue>) -> Option<AbstractValue> {
        const MAX_DEPTH: u8 = 6;
        self.depth += 1;
        let result = if self.depth <= MAX_DEPTH { simplify(self) } else { None };
        self.depth -= 1;
        result
    }

    /// Folds an operator whose operands differ by a constant.
    fn same_base(&self, op: IntOp, width: Width, a: AbstractValue, b: AbstractValue) -> Option<AbstractValue> {
        use IntOp::*;
        let distance = a.minus(b)?;
        let bits = match op {
            And | Or if distance == 0 => return Some(a),
            Sub | Eq | Ne => fold::int(op, width, distance, 0),
            _ if distance == 0 && (op.is_test() || op == Xor) => fold::int(op, width, 0, 0),
            // A buffer does not wrap around the end of memory.
            LtU | LeU | GtU | GeU if self.is_in_buffer(a) && self.is_in_buffer(b) => {
                fold::int(op, width, a.offset, b.offset)
            }
            _ => None,
        };
        Some(AbstractValue::constant(op.result(width), bits?))
    }

    /// `a + (x - a)` is `x`: a pointer that was saved as an offset into something that has not moved.
    fn cancel(&self, a: AbstractValue, b: AbstractValue) -> Option<AbstractValue> {
        let (Op::Int(IntOp::Sub, _), x, y) = self.definition(b.less(b.offset))? else { return None };
        Some(self.resolve(x.plus(a.minus(y)?).plus(b.offset)))
    }

    /// `(b + x) - b` is `x`: the same pointer, saved again.
    fn other_addend(&self, sum: AbstractValue, b: AbstractValue) -> Option<AbstractValue> {
        let (Op::Int(IntOp::Add, _), x, y) = self.definition(sum.less(sum.offset))? else { return None };
        let rest = |same: AbstractValue, other: AbstractValue| Some(other.plus(same.minus(b)?).plus(sum.offset));
        rest(x, y).or_else(|| rest(y, x)).map(|rest| self.resolve(rest))
    }

    /// Shortens a chain of two operators. Together these undo the boxing of a value that was just boxed.
    fn through_definition(
        &mut self,
        op: IntOp,
        width: Width,
        a: AbstractValue,
        b: AbstractValue,
    ) -> Option<AbstractValue> {
        use IntOp::*;
        let (inner, x, y) = self.definition(a)?;
        let (x, y) = (self.resolve(x), self.resolve(y));
        Some(match (op, inner, y.as_constant(), b.as_constant()) {
            (Eqz, Op::Int(test, inner_width), ..) if let Some(negated) = test.negated() => {
                self.int(negated, inner_width, x, y)
            }
            (Eqz, Op::Convert(Conversion::Extend { .. }), ..) => self.int(Eqz, Width::W32, x, y),
            (And, Op::Int(Or | Xor, _), Some(set), Some(mask)) if set & mask == 0 => self.int(And, width, x, b),
            (And | Or | Xor, Op::Int(same, _), Some(_), Some(_)) if same == op => {
                let both = self.int(op, width, y, b);
                self.int(op, width, x, both)
            }
            (Rotl | Rotr, Op::Int(inner @ (Rotl | Rotr), _), Some(first), Some(_)) => {
                self.int(op, width, x, if inner == op { b.plus(first) } else { b.less(first) })
            }
            // A tag in the low bits: the shifts cancel if the first loses only zeros, and the second brings in no ones.
            (Shl, Op::Int(ShrS | ShrU, _), Some(count), Some(same))
            | (ShrS | ShrU, Op::Int(Shl, _), Some(count), Some(same))
                if count == same && count < width.bits().into() =>
            {
                let lost = if op == Shl { (1 << count) - 1 } else { !(width.mask() >> count >> u32::from(op == ShrS)) };
                return (lost & width.mask() & !self.fact(x).zeros == 0).then_some(x);
            }
            _ => return None,
        })
    }

    pub fn float(&mut self, op: FloatOp, width: Width, a: AbstractValue, b: AbstractValue) -> AbstractValue {
        let (ty, operands) = (op.result(width), &[a, b][..2 - usize::from(op.is_unary())]);
        let constants = a.as_constant().zip(operands[operands.len() - 1].as_constant());
        if let Some(bits) = constants.and_then(|(a, b)| fold::fold(Op::Float(op, width), a, b)) {
            return AbstractValue::constant(ty, bits);
        }
        let args: crate::ir::Values = operands.iter().map(|&operand| self.value(operand)).collect();
        let fact = if op.is_test() { Fact::between(0, 1, Width::W32) } else { Fact::any(width) };
        self.pure(Op::Float(op, width), &args, ty, fact)
    }

    pub fn convert(&mut self, conversion: Conversion, a: AbstractValue) -> AbstractValue {
        let (op, ty) = (Op::Convert(conversion), conversion.types().1);
        if let Some(bits) = a.as_constant().and_then(|bits| fold::fold(op, bits, 0)) {
            return AbstractValue::constant(ty, bits);
        }
        if let Some(buffer) = self.buffer(a)
            && (conversion == Conversion::Wrap || (conversion == EXTEND && self.is_in_buffer(a)))
        {
            return AbstractValue { base: buffer.address[usize::from(conversion == EXTEND)], ty, offset: 0 }
                .plus(a.offset);
        }
        let fact = Fact::of_conversion(conversion, self.fact(a));
        if let Some(bits) = fact.constant() {
            return AbstractValue::constant(ty, bits);
        }
        if let Some(result) = self.deeper(|this| this.undo(conversion, a)) {
            return result;
        }
        let arg = self.value(a);
        self.pure(op, &[arg], ty, fact)
    }

    /// Simplifies a conversion that undoes what made its operand.
    fn undo(&mut self, conversion: Conversion, a: AbstractValue) -> Option<AbstractValue> {
        use Conversion::*;
        let low_half = Width::W32.mask();
        let (inner, x, y) = self.definition(if conversion == Wrap { AbstractValue { offset: 0, ..a } } else { a })?;
        let (x, y) = (self.resolve(x), self.resolve(y));
        let result = match (conversion, inner) {
            (Wrap, Op::Convert(Extend { .. })) | (FloatBits(_), Op::Convert(FromBits(_))) => x,
            (FromBits(_), Op::Convert(FloatBits(_))) => x,
            (EXTEND, Op::Convert(Wrap)) if self.fact(x).zeros | low_half == u64::MAX => x,
            (Wrap, Op::Int(IntOp::Or | IntOp::Xor, _)) if self.fact(y).zeros & low_half == low_half => {
                self.convert(Wrap, x)
            }
            (Wrap, Op::Int(IntOp::Or | IntOp::Xor, _)) if self.fact(x).zeros & low_half == low_half => {
                self.convert(Wrap, y)
            }
            (Wrap, Op::Int(IntOp::And, _)) if self.fact(y).ones & low_half == low_half => self.convert(Wrap, x),
            _ => return None,
        };
        Some(result.plus(a.offset))
    }

    pub fn select(
        &mut self,
        ty: ValType,
        a: AbstractValue,
        b: AbstractValue,
        condition: AbstractValue,
    ) -> AbstractValue {
        match self.truth(condition) {
            Some(holds) => return if holds { a } else { b },
            None if a == b => return a,
            None => {}
        }
        let width = Width::of(ty);
        let fact = if a.is_int() { self.fact(a).or(self.fact(b), width) } else { Fact::any(width) };
        let args = [a, b, condition].map(|operand| self.value(operand));
        // References of different types could look equal.
        if ty.is_reference_type() {
            self.inst_with(Op::Select, &args, ty, fact)
        } else {
            self.pure(Op::Select, &args, ty, fact)
        }
    }

    /// Whether a condition holds, if that is known.
    pub fn truth(&self, condition: AbstractValue) -> Option<bool> {
        let fact = self.fact(condition);
        if fact.admits(0, Width::W32) { (fact.span == 0).then_some(false) } else { Some(true) }
    }

    /// What a load of this kind gives, `skip` bytes into a place where `stored` was put.
    pub fn view(&mut self, stored: AbstractValue, skip: u32, kind: AccessKind) -> AbstractValue {
        if stored.ty == kind.ty() && !kind.is_narrow() {
            return stored;
        }
        let (from, to) = (stored.width(), Width::of(kind.ty()));
        let number = |width: Width, n: u64| AbstractValue::constant(width.int(), n);
        let mut bits = if stored.is_int() { stored } else { self.convert(Conversion::FloatBits(from), stored) };
        bits = self.int(IntOp::ShrU, from, bits, number(from, (8 * skip).into()));
        if from != to {
            bits = self.convert(if to == Width::W32 { Conversion::Wrap } else { EXTEND }, bits);
        }
        if kind.is_signed() {
            // Not `extend8_s`, which the input may not use.
            let spare = number(to, (to.bits() - 8 * kind.bytes()).into());
            bits = self.int(IntOp::Shl, to, bits, spare);
            bits = self.int(IntOp::ShrS, to, bits, spare);
        } else if kind.is_narrow() {
            bits = self.int(IntOp::And, to, bits, number(to, kind.mask()));
        }
        if bits.ty == kind.ty() { bits } else { self.convert(Conversion::FromBits(to), bits) }
    }
}
