//! Loads and stores, as they are. What memory holds is the client's to track.

use super::{AbstractValue, Builder};
use crate::ir::{Access, AccessKind, Conversion, Fact, IntOp, Op, Width};

impl Builder<'_> {
    pub fn store(&mut self, mut access: Access, address: AbstractValue, value: AbstractValue) {
        let mut value = self.resolve(value);
        if let Some((Op::Convert(Conversion::FloatBits(_)), float, _)) = self.definition(value)
            && !access.kind.is_narrow()
        {
            (value, access.kind) = (float, AccessKind::new(float.ty, access.kind.bytes()));
        }
        let args = [self.value(address), self.value(value)];
        self.inst(Op::Store(access), &args, &[]);
    }

    pub fn load(&mut self, access: Access, address: AbstractValue) -> AbstractValue {
        let (kind, width) = (access.kind, Width::of(access.kind.ty()));
        let fact = match (kind.is_narrow(), kind.is_signed()) {
            (false, _) => Fact::any(width),
            (true, false) => Fact::between(0, kind.mask(), width),
            (true, true) => Fact::between(!(kind.mask() >> 1), kind.mask() >> 1, width),
        };
        let address = self.value(address);
        self.inst_with(Op::Load(access), &[address], kind.ty(), fact)
    }

    /// Traps unless the condition holds. A division does so with no branch, so the code keeps its shape.
    pub fn trap_unless(&mut self, condition: AbstractValue) {
        self.int(IntOp::DivU, Width::W32, AbstractValue::i32(1), condition);
    }
}
