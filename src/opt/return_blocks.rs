//! Gives each call a block of its own to return to, whose parameters are the call's results.
//!
//! The partial evaluator can then inline a callee by leading its returns there. A `leave` gets such a block too, as the
//! start of its continuation. A call that has handlers ends its block already, and is never inlined.

use crate::intrinsics::Intrinsic;
use crate::ir::{Aliases, Function, Op, Terminator, TerminatorKind};

pub fn split_at_calls(function: &mut Function) {
    let mut aliases = Aliases::new(function);
    for first in function.blocks.keys() {
        let data = &mut function[first];
        let (insts, terminator) = (std::mem::take(&mut data.insts), std::mem::take(&mut data.terminator));
        let ends_block = matches!(terminator.kind, TerminatorKind::Try(_) | TerminatorKind::NoReturn);
        let mut block = first;
        for (position, &inst) in insts.iter().enumerate() {
            if !matches!(function[inst].op, Op::Call(_) | Op::Intrinsic(Intrinsic::Leave))
                || (ends_block && position + 1 == insts.len())
            {
                function[block].insts.push(inst);
                continue;
            }
            // A copy makes the call, so that all uses of the old results can become uses of the parameters.
            let (node, args, types) = (function[inst], function.args(inst).to_vec(), function.result_types(inst));
            let (call, next) =
                (function.append(block, node.op, &args, &types, node.origin), function.add_block_with(&types));
            function[block].terminator = Terminator::jump(next, function.results_of(call).collect());
            block = next;
            function
                .results_of(inst)
                .zip(&function[block].params)
                .for_each(|(result, &param)| aliases.set(result, param));
        }
        function[block].terminator = terminator;
    }
    aliases.apply(function);
    function.renumber_rpo();
}
