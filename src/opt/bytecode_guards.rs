//! Puts guards before code that was specialized to bytes that nobody promised.
//!
//! They check that the bytes lie in memory, that they are the expected ones, and that the code will not overwrite one
//! before the generic code would have read it. Their side exit is the interpreter itself, with the call's arguments.

use super::unrequested::Interpreter;
use crate::diagnostics::{Attempt, Fallback};
use crate::ir::Width::{W32, W64};
use crate::ir::{
    Access, AccessKind, Block, Callee, Conversion, Effect, Function, IntOp, Op, Origin, SideExit, Value, Values, Width,
    fold,
};
use std::collections::BTreeMap;
use std::ops::Range;

const MEMORY_SIZE: [u8; 2] = [0x3f, 0];
const PAGE_BITS: u64 = 16;

/// What an address may be a constant distance from.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Base {
    Param(usize),
    /// Its value on entry.
    Global(u32),
}

/// The function takes the interpreter's parameters, and then the address of `bytes`. Afterwards it finds that itself.
pub fn guard_bytecode(function: &mut Function, interpreter: &Interpreter, bytes: &[u8]) -> Attempt<()> {
    let written = early_writes(function).ok_or_else(|| Fallback::because("it may overwrite its bytecode"))?;
    let reads = function.insts().filter_map(|inst| assumed(function[inst].op));
    let read = reads.reduce(hull).ok_or_else(|| Fallback::because("it reads no bytecode"))?;
    function.retain_insts(|_, data| assumed(data.op).is_none());

    let entry = &mut function[Block::ENTRY];
    let (body, mut args) = (std::mem::take(&mut entry.insts), entry.params.clone());
    let param = entry.params.pop().expect("the address is a parameter");
    let address = interpreter.bytecode(function, Block::ENTRY, &args, Origin::default());
    args[function[Block::ENTRY].params.len()] = address;
    let mut guards = Guards { function, exit: SideExit { callee: Callee::Direct(interpreter.function), tail: false } };
    guards.in_memory(address, bytes.len());
    guards.holds(address, bytes, read.start as usize..read.end as usize);
    for (base, range) in written {
        let base = match base {
            Base::Param(number) => args[number],
            Base::Global(index) => guards.inst(Op::GlobalGet(index), &[], W32),
        };
        guards.apart((address, &read), (base, &range));
    }
    function[Block::ENTRY].insts.extend(body);
    function.map_uses(|value| if value == param { address } else { value });
    Ok(())
}

/// The bytes that an instruction stands for a read of.
fn assumed(op: Op) -> Option<Range<i64>> {
    if let Op::AssumeBytes { start, len } = op { Some(start.into()..i64::from(start) + i64::from(len)) } else { None }
}

fn hull(a: Range<i64>, b: Range<i64>) -> Range<i64> {
    a.start.min(b.start)..a.end.max(b.end)
}

/// What may be written before an `AssumeBytes`, if all of it is near addresses that are known on entry.
fn early_writes(function: &Function) -> Option<BTreeMap<Base, Range<i64>>> {
    const NEAR: i64 = 1 << 20;
    let last_read = |block: Block| function[block].insts.iter().rposition(|&inst| assumed(function[inst].op).is_some());
    let (predecessors, mut reads_later) = (function.predecessors(), function.block_table(false));
    let mut work: Vec<Block> = function.blocks.keys().filter(|&block| last_read(block).is_some()).collect();
    while let Some(block) = work.pop() {
        let sources = predecessors[block].iter().map(|&(from, _)| from);
        work.extend(sources.filter(|&from| !std::mem::replace(&mut reads_later[from], true)));
    }

    let entry = &function[Block::ENTRY];
    let at_entry = entry.insts.iter().take_while(|&&inst| !matches!(function[inst].op, Op::GlobalSet(_)));
    let base_of = |value: Value| match function[value].op {
        Op::GlobalGet(index) => at_entry.clone().any(|&inst| inst == value).then_some(Base::Global(index)),
        _ => entry.params.iter().position(|&param| param == value).map(Base::Param),
    };
    let mut written = BTreeMap::<Base, Range<i64>>::new();
    for (block, data) in &function.blocks {
        let early = if reads_later[block] { data.insts.len() } else { last_read(block).unwrap_or(0) };
        for &inst in data.insts[..early].iter().filter(|&&inst| function.effect(inst) == Effect::Writes) {
            match function[inst].op {
                Op::Store(access) => {
                    let (base, offset) = function.as_sum(function.args(inst)[0]);
                    let start =
                        Some(W32.signed(offset) + i64::from(access.offset)).filter(|start| start.abs() < NEAR)?;
                    let range = start..start + i64::from(access.kind.bytes());
                    written
                        .entry(base_of(base)?)
                        .and_modify(|all| *all = hull(all.clone(), range.clone()))
                        .or_insert(range);
                }
                Op::GlobalSet(_) => {}
                _ => return None,
            }
        }
    }
    Some(written)
}

/// Appends to the entry block.
struct Guards<'a> {
    function: &'a mut Function,
    exit: SideExit,
}

impl Guards<'_> {
    fn inst(&mut self, op: Op, args: &[Value], result: Width) -> Value {
        self.function.append(Block::ENTRY, op, args, &[result.int()], Origin::default())
    }

    fn with_constant(&mut self, op: IntOp, width: Width, value: Value, bits: u64) -> Value {
        let constant = self.function.constant(width.int(), bits & width.mask());
        self.inst(Op::Int(op, width), &[value, constant], Width::of(op.result(width)))
    }

    fn require(&mut self, condition: Value) {
        let operands: Values = [condition].into_iter().chain(self.function[Block::ENTRY].params.clone()).collect();
        self.function.append(Block::ENTRY, Op::Guard(self.exit), &operands, &[], Origin::default());
    }

    fn in_memory(&mut self, address: Value, len: usize) {
        let (extend, size) = (Op::Convert(Conversion::Extend { signed: false }), &MEMORY_SIZE);
        let size = self.function.opaque(size, Effect::Reads);
        let [address, pages] = [address, self.inst(size, &[], W32)].map(|value| self.inst(extend, &[value], W64));
        let end = self.with_constant(IntOp::Add, W64, address, len as u64);
        let size = self.with_constant(IntOp::Shl, W64, pages, PAGE_BITS);
        let fits = self.inst(Op::Int(IntOp::LtU, W64), &[end, size], W32);
        self.require(fits);
    }

    /// Compares in the widest words that fit, of which the last may overlap the one before.
    fn holds(&mut self, address: Value, bytes: &[u8], range: Range<usize>) {
        let size = 1 << range.len().min(8).ilog2();
        let (kind, last) = (AccessKind::of_size(size as u32), range.end - size);
        for start in range.step_by(size).map(|start| start.min(last)) {
            let width = Width::of(kind.ty());
            let word = self.inst(Op::Load(Access::new(kind, start as u32)), &[address], width);
            let same = self.with_constant(IntOp::Eq, width, word, fold::load(kind, bytes, start as u64).unwrap_or(0));
            self.require(same);
        }
    }

    /// Two ranges overlap if the last byte of one lies less than their two lengths past the start of the other.
    fn apart(&mut self, (a, in_a): (Value, &Range<i64>), (b, in_b): (Value, &Range<i64>)) {
        let distance = self.inst(Op::Int(IntOp::Sub, W32), &[a, b], W32);
        let distance = self.with_constant(IntOp::Add, W32, distance, (in_a.end - 1 - in_b.start) as u64);
        let lengths = in_a.end - in_a.start + in_b.end - in_b.start;
        let apart = self.with_constant(IntOp::GeU, W32, distance, lengths as u64 - 1);
        self.require(apart);
    }
}
