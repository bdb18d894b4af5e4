//! The binding time of each instruction: it becomes a step of static code, or an instruction of the template.

use super::static_code::{BUFFER_GLOBAL, BufferId, NUMBER_GLOBAL, Recorder, Step, Term};
use super::unsupported;
use crate::diagnostics::Attempt;
use crate::intrinsics::{Intrinsic, Polyfill};
use crate::ir::{Access, AccessKind, Block, Conversion, Function, IntOp, Op, Origin, ValType, Value, Values, Width};
use rustc_hash::FxHashMap;

/// A value of the interpreter, while a stencil is made.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Binding {
    /// A value of the template.
    Dynamic(Value),
    Static(Term),
    /// A static offset into a buffer, whose address is dynamic.
    Pointer(BufferId, Term),
}

use Binding::{Dynamic, Pointer, Static};

pub const fn literal(bits: u64) -> Binding {
    Static(Term::Literal(bits))
}

const EXTEND: Conversion = Conversion::Extend { signed: false };

/// Both halves of the stencil that is being made.
pub struct Draft<'m, 'a> {
    pub statics: Recorder<'m, 'a>,
    pub template: Function,
    /// What goes in each hole of the template.
    pub holes: Vec<Term>,
    pub hole_numbers: FxHashMap<Term, u32>,
    /// The address of each buffer that has one.
    pub bases: Vec<(BufferId, Value)>,
    /// Where instructions go, and what they come from.
    pub block: Block,
    pub origin: Origin,
}

impl Draft<'_, '_> {
    pub fn append(&mut self, op: Op, args: &[Value], results: &[ValType]) -> Value {
        self.template.append(self.block, op, args, results, self.origin)
    }

    /// The binding as a value of the template. Each use gets an instruction of its own, which then needs no local.
    pub fn lift(&mut self, binding: Binding, ty: ValType) -> Attempt<Value> {
        let width = Width::of(ty);
        Ok(match binding {
            Dynamic(value) => value,
            Static(Term::Literal(bits)) => self.template.constant(ty, bits),
            Static(term) => {
                let number = *self.hole_numbers.entry(term).or_insert_with(|| {
                    self.holes.push(term);
                    self.holes.len() as u32 - 1
                });
                let hole = self.append(Op::Hole(number), &[], &[width.int()]);
                if ty == width.int() {
                    hole
                } else {
                    self.append(Op::Convert(Conversion::FromBits(width)), &[hole], &[ty])
                }
            }
            Pointer(buffer, offset) => {
                let Some(&(_, mut base)) = self.bases.iter().find(|(known, _)| *known == buffer) else {
                    return unsupported("it needs the address of a buffer that has none");
                };
                if self.template[base].ty != ty {
                    let conversion = if ty == ValType::I64 { EXTEND } else { Conversion::Wrap };
                    base = self.append(Op::Convert(conversion), &[base], &[ty]);
                }
                let offset = self.lift(Static(offset), ty)?;
                self.append(Op::Int(IntOp::Add, width), &[base, offset], &[ty])
            }
        })
    }

    pub fn lift_all(&mut self, bindings: &[Binding], types: impl Iterator<Item = ValType>) -> Attempt<Values> {
        bindings.iter().zip(types).map(|(&binding, ty)| self.lift(binding, ty)).collect()
    }

    /// The result of an instruction that need not be in the template. It may simplify the operands of one that must.
    pub fn fold(&mut self, op: Op, args: &mut [Binding]) -> Option<Binding> {
        // A pointer that is only tested.
        let tested = match (op, &*args) {
            (Op::Select, _) => Some(2),
            (Op::Int(IntOp::Eqz, _), _) | (Op::Int(IntOp::Eq | IntOp::Ne, _), [_, Static(Term::Literal(0))]) => Some(0),
            _ => None,
        };
        tested.inspect(|&position| args[position] = self.truth(args[position]));

        // Such an address may have upper bits, which it loses on its way through an i32.
        let has_wide_address =
            |buffer| self.bases.iter().any(|it| it.0 == buffer && self.template[it.1].ty == ValType::I64);
        let (statics, unused) = (&mut self.statics, Term::Literal(0));
        match (op, &*args) {
            (Op::Int(..) | Op::Float(..) | Op::Convert(_), &[Static(a)]) => statics.apply(op, a, unused).map(Static),
            (Op::Int(..) | Op::Float(..), &[Static(a), Static(b)]) => statics.apply(op, a, b).map(Static),
            (Op::Int(IntOp::Add | IntOp::Sub, _), &[Pointer(buffer, a), Static(b)])
            | (Op::Int(IntOp::Add, _), &[Static(a), Pointer(buffer, b)]) => {
                Some(Pointer(buffer, statics.apply(op, a, b)?))
            }
            (Op::Int(int, _), &[Pointer(buffer, a), Pointer(other, b)]) if buffer == other => {
                // A buffer does not wrap around the end of memory.
                let is_ordered = matches!(int, IntOp::LtU | IntOp::LeU | IntOp::GtU | IntOp::GeU)
                    && [a, b].into_iter().all(|it| statics.attempt(Step::IsInBounds(Some(buffer), it)).is_some());
                (is_ordered || matches!(int, IntOp::Sub | IntOp::Eq | IntOp::Ne))
                    .then(|| statics.apply(op, a, b))?
                    .map(Static)
            }
            (Op::Convert(Conversion::Wrap), &[Pointer(buffer, a)]) => {
                Some(Pointer(buffer, statics.apply(op, a, unused)?))
            }
            (Op::Convert(EXTEND), &[pointer @ Pointer(buffer, offset)]) if !has_wide_address(buffer) => {
                statics.attempt(Step::IsInBounds(Some(buffer), offset)).map(|_| pointer)
            }
            (Op::Int(IntOp::Add, _), &[Dynamic(sum), Static(outer)] | &[Static(outer), Dynamic(sum)]) => {
                let (base, offset) = match self.template.args(sum) {
                    &[base, inner]
                        if self.template[sum].op == op
                            && let Some(inner) = self.term_of(inner) =>
                    {
                        (base, self.statics.apply(op, inner, outer)?)
                    }
                    _ => (sum, outer),
                };
                args.copy_from_slice(&[Dynamic(base), Static(offset)]);
                (offset == Term::Literal(0)).then_some(Dynamic(base))
            }
            (Op::Int(op @ (IntOp::And | IntOp::Or), _), [_, _]) => self.fold_condition(op, args),
            (Op::Select, &[a, b, _]) if a == b => Some(a),
            (Op::Select, &[Static(a), Static(b), Static(condition @ Term::Computed(_))]) => {
                Some(Static(statics.record(Step::Select(a, b, condition)).0))
            }
            (Op::Select, &[a, b, Static(condition)]) => Some(if statics.is_non_zero(condition) { a } else { b }),
            (Op::Load(Access { kind, offset, .. }), &[Static(address)]) => {
                statics.attempt(Step::Load { kind, buffer: None, address, offset }).map(Static)
            }
            (Op::Load(Access { kind, offset, .. }), &[Pointer(buffer, address)]) => {
                statics.attempt(Step::Load { kind, buffer: Some(buffer), address, offset }).map(Static)
            }
            _ => None,
        }
    }

    /// What a constant or a hole of the template stands for.
    fn term_of(&self, value: Value) -> Option<Term> {
        match self.template[value].op {
            Op::Hole(number) => Some(self.holes[number as usize]),
            _ => self.template.as_constant(value).map(Term::Literal),
        }
    }

    /// If a condition compares a value with a hole: the edge of a branch on which they are equal, and the two.
    pub fn equality(&self, condition: Value) -> Option<(usize, Value, Term)> {
        let Op::Int(op @ (IntOp::Eq | IntOp::Ne), _) = self.template[condition].op else { return None };
        let &[a, b] = self.template.args(condition) else { return None };
        [(a, b), (b, a)].into_iter().find_map(|(value, hole)| match self.term_of(hole)? {
            term @ Term::Computed(_) if self.template[value].op != Op::Param => {
                Some((usize::from(op == IntOp::Ne), value, term))
            }
            _ => None,
        })
    }

    /// For a test against zero. A buffer does not wrap around the end of memory, so past its start nothing is null.
    pub fn truth(&mut self, condition: Binding) -> Binding {
        match condition {
            Pointer(_, offset) if self.points_to_bytecode(condition) && self.statics.is_non_zero(offset) => literal(1),
            _ => condition,
        }
    }

    /// A C compiler makes one branch of `a && b`. If `a` is static and decides it, the other way must stay out.
    fn fold_condition(&mut self, op: IntOp, args: &mut [Binding]) -> Option<Binding> {
        let position = args.iter().position(|arg| matches!(arg, Static(_)))?;
        let (Static(term), Dynamic(other)) = (args[position], args[1 - position]) else { return None };
        if self.statics.is_test(term) {
            args[position] = literal(self.statics.is_non_zero(term).into());
        }
        match (op, args[position]) {
            (IntOp::And, Static(Term::Literal(0))) => Some(literal(0)),
            (IntOp::Or, Static(Term::Literal(0))) => Some(Dynamic(other)),
            (IntOp::And, Static(Term::Literal(1))) if self.is_truth(other) => Some(Dynamic(other)),
            (IntOp::Or, Static(Term::Literal(1))) if self.is_truth(other) => Some(literal(1)),
            _ => None,
        }
    }

    /// Whether it is an i32 that is 0 or 1.
    pub fn is_truth(&self, value: Value) -> bool {
        match self.template[value].op {
            Op::Int(IntOp::And, Width::W32) => self.template.as_constant(self.template.args(value)[1]) == Some(1),
            Op::Int(op, _) => op.is_test(),
            _ => false,
        }
    }

    pub fn points_to_bytecode(&mut self, binding: Binding) -> bool {
        match binding {
            Dynamic(_) | Static(Term::Literal(_)) => false,
            Static(address) => self.statics.attempt(Step::IsInBounds(None, address)).is_some(),
            Pointer(buffer, offset) => self.statics.attempt(Step::IsInBounds(Some(buffer), offset)).is_some(),
        }
    }

    pub fn exactly(&mut self, binding: Binding, what: &str) -> Attempt<u64> {
        match binding {
            Static(term) => Ok(self.statics.exactly(term)),
            _ => unsupported(&format!("{what} is not static")),
        }
    }

    /// Frames and virtual state stay in memory, so most intrinsics are their polyfills.
    pub fn intrinsic(&mut self, intrinsic: Intrinsic, args: &[Binding]) -> Attempt<Binding> {
        use Intrinsic::*;
        let (first, word) = (args.first().copied().unwrap_or(literal(0)), Access::new(AccessKind::I64, 0));
        let is_dynamic = matches!(first, Dynamic(_));
        match (intrinsic, args) {
            (PushContext | UpdateContext | AssertConst32, _) if is_dynamic => {
                return unsupported(&format!("the context at {:#x} is not static", self.origin.offset));
            }
            (PushContext | UpdateContext, [Pointer(..)]) if !self.points_to_bytecode(first) => {
                return unsupported("a context lies outside its buffer");
            }
            (AbortIfFatal, [_, Static(Term::Literal(0))]) => {}
            (AbortSpecialization | AbortIfFatal, _) => return unsupported("it reaches abort.specialization"),
            (InSpecialized, _) => return Ok(literal(1)),
            (IsConstant, _) => return Ok(literal((!is_dynamic).into())),
            (Cold | Leave, _) => _ = self.append(Op::Intrinsic(Cold), &[], &[]),
            (ConstMemory, &[Static(start), Static(len)]) => _ = self.statics.record(Step::Promise { start, len }),
            (ReadSpecializationGlobal, _) => {
                let index = self.exactly(first, "a specialization global's index")? as u32;
                return match self.statics.record(Step::Global(index)) {
                    (term, NUMBER_GLOBAL) => Ok(Static(term)),
                    (_, BUFFER_GLOBAL) => Ok(Pointer(index as BufferId, Term::Literal(0))),
                    _ => unsupported("it reads a specialization global that is not static"),
                };
            }
            (ReadReg | WriteReg, _) => {
                let index = self.exactly(first, "a register's index")?;
                if index > u8::MAX.into() {
                    return unsupported("a register's index is over 255");
                }
                let args =
                    self.lift_all(&[&[literal(index)], &args[1..]].concat(), intrinsic.params().iter().copied())?;
                return Ok(Dynamic(self.append(Op::Intrinsic(intrinsic), &args, intrinsic.results())));
            }
            _ => match intrinsic.polyfill() {
                Polyfill::Zero => return Ok(literal(0)),
                Polyfill::Load => {
                    let address = self.lift(first, ValType::I32)?;
                    return Ok(Dynamic(self.append(Op::Load(word), &[address], &[ValType::I64])));
                }
                Polyfill::Store => {
                    let args =
                        self.lift_all(&[first, args[args.len() - 1]], [ValType::I32, ValType::I64].into_iter())?;
                    self.append(Op::Store(word), &args, &[]);
                }
                // Lifting has made operators of the others that do anything.
                _ => {}
            },
        }
        Ok(first)
    }
}
