//! Readies a lifted function for specialization: which edges are rare, which accesses miss the declared frame, and
//! where a followed call returns to.

use crate::config::Mechanism;
use crate::diagnostics::Attempt;
use crate::driver::options::Options;
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{
    AliasClass, Aliases, Dominators, Flow, Function, IntOp, Loops, Op, Terminator, TerminatorKind, Value, Values,
};
use crate::opt;
use crate::wasm::Module;

pub fn prepare(function: &mut Function, module: &Module, options: &Options) -> Attempt<()> {
    opt::clean_up(function, options.strict || options.rebuild_all, options)?;
    if options.uses(Mechanism::SlowPaths) {
        opt::mark_rare_edges(function);
    }
    if module.imported_intrinsics().contains(Intrinsic::Frame) {
        mark_regions(function);
    }
    sink_invariant_sums(function, options);
    end_blocks_at_calls(function);
    opt::checked(function, "preparation", options)
}

fn calls(function: &Function, inst: Value, intrinsics: &[Intrinsic]) -> bool {
    matches!(function[inst].op, Op::Intrinsic(intrinsic) if intrinsics.contains(&intrinsic))
}

#[derive(Clone, Copy, PartialEq)]
enum Home {
    ShadowStack,
    Global,
    Virtual,
}

/// After a `frame`, the guest promises that an access through any other pointer misses the frame.
fn mark_regions(function: &mut Function) {
    let declarations: Vec<Value> =
        function.insts().filter(|&inst| calls(function, inst, &[Intrinsic::Frame])).collect();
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
            declared[block] |= calls(function, inst, &[Intrinsic::Frame]);
            let outside = declared[block] && function.args(inst).first().is_some_and(|&address| !from_frame[address]);
            if let (true, Op::Load(access) | Op::Store(access)) = (outside, &mut function[inst].op) {
                access.class = AliasClass::OutsideFrame;
            }
        }
    }
}

/// Compilers hoist dozens of field addresses out of an interpreter's loop, and every edge would carry them. They cost
/// nothing where they are used, as the sum of a value and a constant is only an abstract value.
fn sink_invariant_sums(function: &mut Function, options: &Options) {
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
    opt::remove_dead_code(function, options.strict || options.rebuild_all);
}

/// Gives each `leave`, and each call that has no handlers, a block of its own to return to, whose parameters are its results.
fn end_blocks_at_calls(function: &mut Function) {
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
