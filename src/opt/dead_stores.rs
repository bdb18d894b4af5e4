//! Local dead store elimination: removes a store that a later one in the same block overwrites before anything could
//! read it. A trap in between would show the loss, so the pipeline skips this where stores at traps are preserved.

use crate::ir::{Effect, Function, Op, Value};
use smallvec::SmallVec;

/// How many later stores are kept in mind.
const WINDOW: usize = 16;

pub fn remove(function: &mut Function) -> bool {
    let mut changed = false;
    for block in function.blocks.keys() {
        // The address, offset and size of stores that are sure to follow.
        let mut ahead: SmallVec<[(Value, u32, u32); WINDOW]> = SmallVec::new();
        let mut insts = std::mem::take(&mut function[block].insts);
        for slot in insts.iter_mut().rev() {
            let inst = *slot;
            match function[inst].op {
                Op::Store(access) => {
                    let store = (function.args(inst)[0], access.offset, access.kind.bytes());
                    if ahead.contains(&store) {
                        (*slot, changed) = (Value::NONE, true);
                        continue;
                    }
                    // If an earlier store would have trapped, this one must not happen.
                    let end = |(_, offset, bytes): (Value, u32, u32)| u64::from(offset) + u64::from(bytes);
                    ahead.retain(|&mut later| {
                        later.0 == store.0 && (end(later) <= end(store) || access.class.is_in_frame())
                    });
                    if ahead.len() < WINDOW {
                        ahead.push(store);
                    }
                }
                Op::Load(access) => ahead.retain(|&mut (address, offset, bytes)| {
                    let distance = i64::from(access.offset) - i64::from(offset);
                    address == function.args(inst)[0]
                        && (distance >= bytes.into() || -distance >= access.kind.bytes().into())
                }),
                Op::GlobalGet(_) | Op::Probe(_) => {}
                _ if function.effect(inst) > Effect::Pure => ahead.clear(),
                _ => {}
            }
        }
        insts.retain(|&mut inst| inst != Value::NONE);
        function[block].insts = insts;
    }
    changed
}
