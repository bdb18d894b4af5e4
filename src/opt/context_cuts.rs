//! Ends a block after each call of a context intrinsic. The baseline compiler's stencils start and end there.

use crate::intrinsics::Intrinsics;
use crate::ir::{BlockData, Function, Op, Terminator, Values};

pub fn cut_at_contexts(function: &mut Function) {
    for block in function.blocks.keys() {
        for position in (0..function[block].insts.len()).rev() {
            let op = function[function[block].insts[position]].op;
            if matches!(op, Op::Intrinsic(intrinsic) if Intrinsics::CONTEXTS.contains(intrinsic)) {
                let data = &mut function[block];
                let (insts, terminator) =
                    (data.insts.drain(position + 1..).collect(), std::mem::take(&mut data.terminator));
                let rest = function.blocks.push(BlockData { params: Values::new(), insts, terminator });
                function[block].terminator = Terminator::jump(rest, Values::new());
            }
        }
    }
    function.renumber_rpo();
}
