//! Drops a test that the next one makes needless, if both fail to the same place. A search through a list of classes
//! leaves such chains, once a profile has said which class it finds.
//!
//! ```text
//! b1: branch v0 == 3, rare b9, b2             b1: jump b2
//! b2: branch v0 == 5, b3, rare b9      =>     b2: branch v0 == 5, b3, rare b9
//! ```

use crate::ir::{Block, Edge, Effect, Function, IntOp, Op, Terminator, TerminatorKind, Value};

pub fn drop_implied(function: &mut Function) -> bool {
    // For a block that does nothing before a test of equality: what that compares, and where it fails to.
    let (mut required, mut changed) = (function.block_table::<Option<(Value, u64, Edge)>>(None), false);
    for block in function.blocks.keys().rev() {
        let Some((value, bits, [equal, unequal])) = comparison(function, block) else { continue };
        let found = match &required[unequal.to] {
            Some(next @ (same, other, exit)) if (*same, exit) == (value, &equal) && *other != bits => {
                function[block].terminator = Terminator::jump(unequal.to, unequal.args);
                changed = true;
                next.clone()
            }
            _ if unequal.is_rare() => (value, bits, unequal),
            _ => continue,
        };
        let is_idle = function[block].insts.iter().all(|&inst| function.effect(inst) == Effect::Pure);
        required[block] = (is_idle && function[block].params.is_empty()).then_some(found);
    }
    if changed {
        function.renumber_rpo();
    }
    changed
}

/// The value and the constant that a block's branch compares, and its edges for equal and for unequal.
fn comparison(function: &Function, block: Block) -> Option<(Value, u64, [Edge; 2])> {
    let Terminator { kind: TerminatorKind::Branch, args, edges, .. } = &function[block].terminator else { return None };
    let (Op::Int(op @ (IntOp::Eq | IntOp::Ne), _), &[value, constant]) = (function[args[0]].op, function.args(args[0]))
    else {
        return None;
    };
    let equal = usize::from(op == IntOp::Ne);
    Some((value, function.as_constant(constant)?, [edges[equal].clone(), edges[1 - equal].clone()]))
}
