//! Lowers allocations to calls, and counts to loads and stores.
//!
//! ```text
//! v2 = release v0, v1                branch v1, b1, b2(0)
//! ..                           =>    b1: v3 = i32.load v0;  v4 = i32.add v3, -1;  i32.store v0, v4
//!                                        v5 = i32.eqz v4;  jump b2(v5)
//!                                    b2(v2): ..
//! ```

use super::has_objects;
use crate::ir::ValType::I32;
use crate::ir::Width::W32;
use crate::ir::{
    Access, Aliases, Block, Call, Callee, Edge, Function, IntOp, Op, Terminator, TerminatorKind, Value, ValueData,
    Values,
};

pub fn lower(function: &mut Function) -> bool {
    if !has_objects(function) {
        return false;
    }
    let mut aliases = Aliases::new(function);
    for mut block in function.blocks.keys() {
        let (insts, terminator) =
            (std::mem::take(&mut function[block].insts), std::mem::take(&mut function[block].terminator));
        for inst in insts {
            match function[inst].op {
                Op::Retain(access) | Op::Release(access) => {
                    let is_zero;
                    (block, is_zero) = count(function, block, inst, access);
                    aliases.set(inst, is_zero);
                    continue;
                }
                Op::Allocate { callee } | Op::Deallocate { callee } => {
                    function.set_args(inst, &Values::from(&function.args(inst)[1..]));
                    function[inst].op = Op::Call(Call::of(Callee::Direct(callee)));
                }
                _ => {}
            }
            function[block].insts.push(inst);
        }
        function[block].terminator = terminator;
    }
    aliases.apply(function);
    function.renumber_rpo();
    true
}

/// Gives the block that the code goes on in, and whether the count has become 0.
fn count(function: &mut Function, block: Block, inst: Value, access: Access) -> (Block, Value) {
    let (ValueData { op, origin, .. }, address, condition) =
        (function[inst], function.args(inst)[0], function.args(inst)[1]);
    let change = function.constant(I32, if let Op::Retain(_) = op { 1 } else { u32::MAX.into() });
    let (counted, next) = (function.add_block(), function.add_block_with(&[I32]));
    let skip = Edge { args: [function.constant(I32, 0)].into_iter().collect(), ..Edge::to(next) };
    let terminator = match function.as_constant(condition) {
        Some(0) => Terminator::new(TerminatorKind::Jump, &[], [skip]),
        Some(_) => Terminator::jump(counted, Values::new()),
        None => Terminator::new(TerminatorKind::Branch, &[condition], [Edge::to(counted), skip]),
    };
    function[block].terminator = terminator.from(origin);

    let old = function.append(counted, Op::Load(access), &[address], &[I32], origin);
    let new = function.append(counted, Op::Int(IntOp::Add, W32), &[old, change], &[I32], origin);
    function.append(counted, Op::Store(access), &[address, new], &[], origin);
    let is_zero = function.append(counted, Op::Int(IntOp::Eqz, W32), &[new], &[I32], origin);
    function[counted].terminator = Terminator::jump(next, [is_zero].into_iter().collect()).from(origin);
    (next, function[next].params[0])
}
