//! Finds the accesses that miss the declared frame, by a taint analysis on the generic code.
//!
//! After a `frame`, the guest promises that an access through any other pointer misses the frame. So an access gets the
//! class `OutsideFrame` if a declaration dominates it and its address does not derive from one. Which accesses lie *in*
//! the frame is known only once their offsets are constant, so the evaluator finds those.

use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{AliasClass, Dominators, Flow, FrameId, Function, Op, Value};

/// Where a guest's compiler may keep a variable that is no Wasm local.
#[derive(Clone, Copy, PartialEq)]
enum Home {
    ShadowStack,
    Global,
    Virtual,
}

pub fn classify(function: &mut Function) {
    let declarations: Vec<Value> =
        function.insts().filter(|&inst| function[inst].op == Op::Intrinsic(Intrinsic::Frame)).collect();
    if declarations.is_empty() {
        return;
    }
    let flow = Flow::new(function);
    let is_load = |value: Value| matches!(function[value].op, Op::Load(_));
    let globals = function.insts().filter(|&inst| matches!(function[inst].op, Op::GlobalGet(_)));
    let on_shadow_stack =
        flow.forward(globals.collect(), |value, _| matches!(function[value].op, Op::Int(..) | Op::Param));
    let mut from_frame = flow.forward(declarations.clone(), |value, _| !is_load(value));

    // The guest cannot help its compiler keeping the pointer in a variable that is no Wasm local. Once the pointer is
    // put in one of a kind, all that is read from that kind may be it.
    let home = |inst: Value| match function[inst].op {
        Op::Load(_) | Op::Store(_) if on_shadow_stack[function.args(inst)[0]] => Some(Home::ShadowStack),
        Op::GlobalGet(_) | Op::GlobalSet(_) => Some(Home::Global),
        Op::Intrinsic(Intrinsic::ReadReg | Intrinsic::WriteReg) => Some(Home::Virtual),
        Op::Intrinsic(intrinsic) if Intrinsics::STACK.contains(intrinsic) => Some(Home::Virtual),
        _ => None,
    };
    let (mut seeds, mut homes) = (declarations, Vec::new());
    loop {
        let writes = function.insts().filter(|&inst| function[inst].results == 0);
        let writes = writes.filter(|&inst| function.args(inst).last().is_some_and(|&value| from_frame[value]));
        let Some(kind) = writes.filter_map(home).find(|kind| !homes.contains(kind)) else { break };
        homes.push(kind);
        seeds.extend(function.insts().filter(|&inst| home(inst) == Some(kind)));
        from_frame = flow.forward(seeds.clone(), |value, _| !is_load(value));
    }

    let dominators = Dominators::new(function);
    let mut declared = function.block_table(false);
    for block in function.blocks.keys() {
        declared[block] = declared[dominators.parent(block)];
        for inst in function[block].insts.clone() {
            declared[block] |= function[inst].op == Op::Intrinsic(Intrinsic::Frame);
            let outside = declared[block] && function.args(inst).first().is_some_and(|&address| !from_frame[address]);
            if let (true, Op::Load(access) | Op::Store(access)) = (outside, &mut function[inst].op) {
                access.class = AliasClass::OutsideFrame(FrameId::OWN);
            }
        }
    }
}
