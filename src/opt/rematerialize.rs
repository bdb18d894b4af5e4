//! Rematerialization: a sum of a value and a constant that was computed before a loop is computed at each use in it.
//!
//! Compilers hoist dozens of field addresses out of an interpreter's loop, and every edge of the evaluator would carry
//! them. At its use such a sum costs nothing, since it is only an abstract value. The originals are left dead.

use crate::ir::{Function, IntOp, Loops, Op, Values};

pub fn sink_invariant_sums(function: &mut Function) {
    let loops = Loops::new(function);
    let mut is_sum = function.value_table(false);
    for block in function.blocks.keys() {
        let (in_loop, insts) = (loops.depth(block) > 0, std::mem::take(&mut function[block].insts));
        for inst in insts {
            for number in 0..function.args(inst).len() {
                let arg = function.args(inst)[number];
                if in_loop && is_sum[arg] {
                    let (node, args) = (function[arg], Values::from(function.args(arg)));
                    function.args_mut(inst)[number] = function.append(block, node.op, &args, &[node.ty], node.origin);
                }
            }
            is_sum[inst] = !in_loop
                && matches!(function[inst].op, Op::Int(IntOp::Add, _))
                && function.is_constant(function.args(inst)[1]);
            function[block].insts.push(inst);
        }
    }
}
