//! Where the first tier counts: a memory of the host's, with a counter block for each function.
//!
//! A counter block starts with its fuel. Each call and each turn of a loop takes one unit, and calls the host when none is
//! left. Then come the sites. That of a branch is a count for each way. Any other is a count of other values, and a
//! few slots that each hold a value and its count.

use crate::ir::{Block, Call, Callee, Effect, Function, IntOp, Op, Origin, Width::W32};
use crate::profile::{Kind, Seen, Site};
use crate::wasm::side::{Reach, Side};
use crate::wasm::{Body, Code, Module, Signature, Symbol};
use std::cmp::Reverse;
use std::collections::BTreeMap;
use wasm_encoder::{BlockType, InstructionSink, MemArg};
use wasmparser::{FuncType, ValType::I32};

/// The name under which a side module imports the memory.
pub const MEMORY: &str = "counters";

/// The functions that follow the input's: `probe(site, value)`, `tick(counter block)`, and the host's `refuel(counter block)`,
/// which gives the new fuel.
const PROBE: u32 = 0;
const TICK: u32 = 1;
const REFUEL: u32 = 2;
pub const FUNCTIONS: u32 = 3;

const FUEL_SIZE: usize = 4;
const SLOT_SIZE: usize = 8;
const SITE_SIZE: usize = 4 + 4 * SLOT_SIZE;

pub fn size(sites: usize) -> usize {
    FUEL_SIZE + sites * SITE_SIZE
}

fn field(module: &Module, offset: usize) -> MemArg {
    MemArg { offset: offset as u64, align: 2, memory_index: module.memory_count() }
}

/// Makes a function's probes count in the counter block at this address, and makes it use fuel.
///
/// The first tier must not be slower than the interpreter. So a branch counts in line, and cold code not at all.
pub fn lower_probes(function: &mut Function, sites: &[Site], counter_block: u32, module: &Module) {
    let call = |helper| Op::Call(Call::of(Callee::Direct(module.function_count() + helper)));
    let mut increment = Vec::new();
    InstructionSink::new(&mut increment).i32_load(field(module, 0)).i32_const(1).i32_add().i32_store(field(module, 0));
    let (increment, cold) = (function.opaque(&increment, Effect::Ordered), function.cold_blocks());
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
                let site = function.constant(I32, counter_block.wrapping_add(size(number as usize) as u32).into());
                if kind == Kind::Branch {
                    let two = function.constant(I32, 2);
                    let way = function.append(block, Op::Int(IntOp::Shl, W32), &[value, two], &[I32], origin);
                    let count = function.append(block, Op::Int(IntOp::Add, W32), &[way, site], &[I32], origin);
                    function.append(block, increment, &[count, count], &[], origin);
                } else {
                    function.append(block, call(PROBE), &[site, value], &[], origin);
                }
            }
        }
        if ticks[block] {
            let counter_block = function.constant(I32, counter_block.into());
            let tick = function.new_inst(call(TICK), &[counter_block], &[], Origin::default());
            let first = function[block].insts.iter().take_while(|&&inst| function[inst].op == Op::Payload).count();
            function[block].insts.insert(first, tick);
        }
    }
}

/// The functions that lowered probes call.
pub struct Helpers {
    probe: Body,
    tick: Body,
}

impl Helpers {
    pub fn new(module: &Module) -> Self {
        Self { probe: probe(module), tick: tick(module) }
    }

    pub fn add_to<'a>(&'a self, side: &mut Side<'a>, module: &Module) {
        for (number, body, name) in [(PROBE, &self.probe, "probe"), (TICK, &self.tick, "tick")] {
            side.beyond.insert(module.function_count() + number, Reach::Here(side.functions.len()));
            side.functions.push((body, name));
        }
        side.beyond.insert(module.function_count() + REFUEL, Reach::Host("refuel", FuncType::new([I32], [I32])));
        side.host_memory = Some(MEMORY);
    }
}

/// The first values to come get the slots. The last slot loses a count to each value that finds none, so that a common
/// value that comes late still wins it.
fn probe(module: &Module) -> Body {
    let (site, value) = (0, 1);
    let add = |sink: &mut InstructionSink, offset, amount| {
        let count = field(module, offset);
        sink.local_get(site).local_get(site).i32_load(count).i32_const(amount).i32_add().i32_store(count);
    };
    let mut code = Code { bytes: vec![0], ..Code::default() };
    let mut sink = code.sink();
    for slot in (4..SITE_SIZE).step_by(SLOT_SIZE) {
        sink.local_get(site).i32_load(field(module, slot)).local_get(value).i32_eq();
        sink.local_get(site).i32_load(field(module, slot + 4)).i32_eqz().i32_or().if_(BlockType::Empty);
        sink.local_get(site).local_get(value).i32_store(field(module, slot));
        add(&mut sink, slot + 4, 1);
        sink.return_().end();
    }
    add(&mut sink, SITE_SIZE - 4, -1);
    add(&mut sink, 0, 2);
    sink.end();
    Body { signature: Signature::New(FuncType::new([I32; 2], [])), code }
}

fn tick(module: &Module) -> Body {
    let (counter_block, fuel) = (0, field(module, 0));
    let mut code = Code { bytes: vec![0], ..Code::default() };
    let mut sink = code.sink();
    sink.local_get(counter_block)
        .local_get(counter_block)
        .i32_load(fuel)
        .if_(BlockType::Result(wasm_encoder::ValType::I32));
    sink.local_get(counter_block).i32_load(fuel).else_().local_get(counter_block);
    code.call(Symbol::Function(module.function_count() + REFUEL), false);
    code.sink().end().i32_const(1).i32_sub().i32_store(fuel).end();
    Body { signature: Signature::New(FuncType::new([I32], [])), code }
}

/// What the sites that ran have seen. The value of a call is an index into the table.
pub fn read(sites: &[Site], counter_block: &[u8]) -> BTreeMap<Site, Seen> {
    let seen = |(&site, bytes): (&Site, &[u8; SITE_SIZE])| {
        let word = |at: usize| u32::from_le_bytes(bytes.as_chunks().0[at / 4]);
        let slot = |at: usize| (word(at), word(at + 4).into());
        let mut seen = match site.kind {
            Kind::Branch => Seen { values: vec![(0, word(0).into()), (1, word(4).into())], others: 0 },
            _ => Seen { values: (4..SITE_SIZE).step_by(SLOT_SIZE).map(slot).collect(), others: word(0).into() },
        };
        seen.values.retain(|&(_, count)| count > 0);
        seen.values.sort_by_key(|&(_, count)| Reverse(count));
        (seen.total() > 0).then_some((site, seen))
    };
    sites.iter().zip(counter_block[FUEL_SIZE..].as_chunks().0).filter_map(seen).collect()
}
