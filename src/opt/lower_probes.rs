//! Lowers each probe to code that counts: for a recorded run, or for a tiering host.

use crate::ir::ValType::I32;
use crate::ir::Width::W32;
use crate::ir::{
    Block, BlockData, Call, Effect, Effects, ExternName, Function, IntOp, Op, Origin, Table, TerminatorKind, Value,
    ValueData,
};
use crate::profile::{IS_CALL, Kind, Site, WANTS_SAMPLE, counter_block};
use crate::wasm::{Added, Helper, Module};

/// Where probes count.
#[derive(Clone, Copy)]
pub enum Counters {
    /// In the memory of a [`Recorder`](crate::Recorder), which knows the function by this number.
    Recorder(u32),
    /// In the counter block at this address. The function then also uses that block's fuel.
    #[cfg_attr(not(feature = "host"), allow(dead_code))]
    Block(u32),
}

/// `sites` are those of the probes, by number.
pub fn lower_probes(function: &mut Function, sites: &[Site], counters: Counters, module: &Module) {
    match counters {
        Counters::Recorder(number) => call_recorder(function, sites, number),
        Counters::Block(address) => {
            count_in_block(function, sites, address, module);
            let mut ticks = function.loop_headers();
            ticks[Block::ENTRY] = true;
            use_fuel(function, address, &ticks);
        }
    }
}

/// A helper touches nothing of the guest's.
fn call(function: &mut Function, helper: Helper) -> Op {
    let callee = function.declare(ExternName::Added(Added::Helper(helper)), helper.signature());
    Op::Call(Call { effects: Effects::NONE, ..Call::of(callee) })
}

/// `lower` appends what stands for a probe to its block. It is given the site's number and the value.
fn replace_probes(function: &mut Function, mut lower: impl FnMut(&mut Function, Block, usize, Value, Origin)) {
    for block in function.blocks.keys() {
        for inst in std::mem::take(&mut function[block].insts) {
            match function[inst] {
                ValueData { op: Op::Probe(site), origin, .. } => {
                    let value = function.args(inst)[0];
                    lower(function, block, site as usize, value, origin);
                }
                _ => function[block].insts.push(inst),
            }
        }
    }
}

fn call_recorder(function: &mut Function, sites: &[Site], number: u32) {
    replace_probes(function, |function, block, site, value, origin| {
        let flag = match sites[site].kind {
            Kind::Bytecode => WANTS_SAMPLE,
            Kind::Call => IS_CALL,
            _ => 0,
        };
        let site = site as u32 | flag;
        let [number, site] = [number, site].map(|number| function.constant(I32, number.into()));
        let record = call(function, Helper::Record);
        function.append(block, record, &[number, site, value], &[], origin);
    });
}

/// The first tier must not be slower than the interpreter. So a branch counts in line, and cold code not at all.
fn count_in_block(function: &mut Function, sites: &[Site], address: u32, module: &Module) {
    let (increment, cold) =
        (function.opaque(&counter_block::increment(module), Effect::Ordered), function.cold_blocks());
    replace_probes(function, |function, block, number, value, origin| {
        if cold[block] {
            return;
        }
        let site = function.constant(I32, address.wrapping_add(counter_block::size(number) as u32).into());
        if sites[number].kind == Kind::Branch {
            let shift = function.constant(I32, counter_block::WAY_SHIFT.into());
            let way = function.append(block, Op::Int(IntOp::Shl, W32), &[value, shift], &[I32], origin);
            let count = function.append(block, Op::Int(IntOp::Add, W32), &[way, site], &[I32], origin);
            function.append(block, increment, &[count, count], &[], origin);
        } else {
            let count = call(function, Helper::Count);
            function.append(block, count, &[site, value], &[], origin);
        }
    });
}

/// Has optimized code use the fuel of this counter block for each stay in its cold code, and each turn of a loop there.
/// There are many ways in, so it counts at the few ways out.
pub fn count_exits(function: &mut Function, address: u32) {
    let (cold, mut ticks) = (function.cold_blocks(), function.block_table(false));
    for (block, BlockData { terminator, .. }) in function.blocks.iter().filter(|&(block, _)| cold[block]) {
        let leaves = terminator.successors().any(|to| to <= block || !cold[to]);
        ticks[block] = leaves || matches!(terminator.kind, TerminatorKind::Return | TerminatorKind::NoReturn);
    }
    use_fuel(function, address, &ticks);
}

fn use_fuel(function: &mut Function, address: u32, ticks: &Table<Block, bool>) {
    let (tick, address) = (call(function, Helper::Tick), function.constant(I32, address.into()));
    for block in ticks.keys().filter(|&block| ticks[block]) {
        let tick = function.new_inst(tick, &[address], &[], Origin::default());
        // A handler's payload must stay first.
        let position = function[block].insts.iter().take_while(|&&inst| function[inst].op == Op::Payload).count();
        function[block].insts.insert(position, tick);
    }
}
