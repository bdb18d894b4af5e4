//! Lowers probes.

use crate::ir::ValType::I32;
use crate::ir::Width::W32;
use crate::ir::{Block, Call, Callee, Effect, Function, IntOp, Op, Origin};
use crate::profile::counter_block::{self, COUNT as PROBE, TICK, size};
use crate::profile::{Kind, Site};
use crate::wasm::Module;

pub fn lower_probes(function: &mut Function, sites: &[Site], address: u32, module: &Module) {
    let call = |helper| Op::Call(Call::of(Callee::Direct(module.function_count() + helper)));
    let (increment, cold) =
        (function.opaque(&counter_block::increment(module), Effect::Ordered), function.cold_blocks());
    let mut ticks = function.block_table(false);
    ticks[Block::ENTRY] = true;
    for (block, data) in &function.blocks {
        data.terminator.successors().filter(|&to| to <= block).for_each(|head| ticks[head] = true);
    }

    let probe = Callee::Direct(module.function_count() + PROBE);
    for block in function.blocks.keys() {
        for inst in std::mem::take(&mut function[block].insts) {
            let (op, origin) = (function[inst].op, function[inst].origin);
            if !matches!(op, Op::Call(Call { callee, .. }) if callee == probe) {
                function[block].insts.push(inst);
            } else if let &[_, number, value] = function.args(inst)
                && let Some(number) = function.as_constant(number).filter(|_| !cold[block])
                && let Some(&Site { kind, .. }) = sites.get(number as usize)
            {
                let site = function.constant(I32, address.wrapping_add(size(number as usize) as u32).into());
                if kind == Kind::Branch {
                    let two = function.constant(I32, counter_block::WAY_SHIFT.into());
                    let way = function.append(block, Op::Int(IntOp::Shl, W32), &[value, two], &[I32], origin);
                    let count = function.append(block, Op::Int(IntOp::Add, W32), &[way, site], &[I32], origin);
                    function.append(block, increment, &[count, count], &[], origin);
                } else {
                    function.append(block, call(PROBE), &[site, value], &[], origin);
                }
            }
        }
        if ticks[block] {
            let address = function.constant(I32, address.into());
            let tick = function.new_inst(call(TICK), &[address], &[], Origin::default());
            let first = function[block].insts.iter().take_while(|&&inst| function[inst].op == Op::Payload).count();
            function[block].insts.insert(first, tick);
        }
    }
}
