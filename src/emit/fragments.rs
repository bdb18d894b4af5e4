//! The back end of the baseline compiler. A stencil's template is encoded once, as a [`Fragment`]. An [`Assembly`] is
//! copies of those with their holes filled, and only their control flow is left to structure.
//!
//! All fragments of one interpreter use the same locals, so a copy needs no renumbering.

use super::blocks::{EncodedBlock, EncodedBlocks};
use super::locals::Locals;
use super::trees::Schedule;
use super::{Pool, TemplateCalls, encode, reducible, structure, tails};
use crate::config::{Limit, Meter};
use crate::diagnostics::{Attempt, Fallback};
use crate::ir::{Block, Function, TerminatorKind, ValType, Value, Width};
use crate::util::codec::codec_for_struct;
use crate::wasm::{Body, Code, MAX_DISPLACEMENT, RegisterFile, Signature, Span, Symbol};
use std::collections::{BTreeMap, BTreeSet};
use wasm_encoder::Encode;

/// The parameters; then for each type its *state*, which lasts from one fragment to the next, and its temporaries; then
/// the guest's registers.
#[derive(Clone)]
pub struct SharedLocals {
    params: usize,
    types: Vec<ValType>,
    /// The first local of each type's state, and of its temporaries.
    starts: BTreeMap<ValType, (u32, u32)>,
}

codec_for_struct!(SharedLocals { params, types, starts });

/// Every function declares them all, and an index over 127 takes a second byte.
fn temporaries(ty: ValType) -> u32 {
    if matches!(ty, ValType::I32 | ValType::I64) { 32 } else { 12 }
}

impl SharedLocals {
    /// `state` has each type that the interpreter uses.
    pub fn new(mut types: Vec<ValType>, mut state: BTreeMap<ValType, u32>) -> Self {
        let (params, mut starts) = (types.len(), BTreeMap::new());
        // The bits of a float come from a hole of one of these.
        [ValType::I32, ValType::I64].into_iter().for_each(|ty| _ = state.entry(ty).or_default());
        for (ty, count) in state {
            starts.insert(ty, (types.len() as u32, types.len() as u32 + count));
            types.extend((0..count + temporaries(ty)).map(|_| ty));
        }
        Self { params, types, starts }
    }

    pub fn state(&self, ty: ValType, number: u32) -> u32 {
        self.starts[&ty].0 + number
    }

    /// The shared local for each of these, which are a fragment's own.
    fn for_temporaries(&self, types: &[ValType]) -> Attempt<Vec<u32>> {
        let mut used = BTreeMap::<ValType, u32>::new();
        let next = |&ty: &ValType| {
            let number = *used.entry(ty).and_modify(|number| *number += 1).or_default();
            let local = self.starts.get(&ty).filter(|_| number < temporaries(ty)).map(|(_, first)| first + number);
            local.ok_or_else(|| Fallback::because("a handler has too many values at once"))
        };
        types.iter().map(next).collect()
    }
}

/// Encoded blocks with holes. A target past the last block is an exit, by its number.
pub struct Fragment {
    blocks: EncodedBlocks,
    has_results: bool,
    has_registers: bool,
}

codec_for_struct!(Fragment { blocks, has_results, has_registers });

impl Fragment {
    /// `function` finds its parameters in the locals `on_entry`, and each exit leaves its arguments in those
    /// `at_exits`. `calls` are to finished functions, which take no constants.
    pub fn new(
        mut function: Function,
        shared: &SharedLocals,
        on_entry: &[u32],
        at_exits: &[Vec<u32>],
        calls: &TemplateCalls,
        meter: &mut Meter,
    ) -> Attempt<Self> {
        // An argument that is in its local already goes last. It stays live for the allocator, and is not encoded.
        let in_place: Vec<(Value, u32)> =
            function[Block::ENTRY].params.iter().copied().zip(on_entry.to_vec()).collect();
        let mut exits = Vec::new();
        for (block, data) in &mut function.blocks {
            let TerminatorKind::StencilExit(number) = data.terminator.kind else { continue };
            let moves = data.terminator.args.iter().copied().zip(at_exits[number as usize].iter().copied());
            let (stay, moves): (Vec<_>, Vec<_>) = moves.partition(|pair| in_place.contains(pair));
            data.terminator.args = moves.iter().chain(&stay).map(|&(value, _)| value).collect();
            exits.push((block, number, moves, stay.len()));
        }

        let mut schedule = Schedule::new(&function);
        let mut locals = Locals::assign(&function, &schedule, 0, meter)?;
        exits.iter().for_each(|&(block, .., staying)| schedule.drop_last(block, staying));
        let (has_registers, own) = (locals.registers.is_some(), locals.declared().to_vec());
        let own = &own[..own.len() - if has_registers { RegisterFile::LOCALS as usize } else { 0 }];
        locals.rename(&[on_entry, &shared.for_temporaries(own)?].concat(), shared.types.len() as u32);
        let count = locals.count();
        let mut blocks = encode::encode(&function, &schedule, &mut locals, calls);
        if locals.count() > count {
            return Err(Fallback::because("a handler has too wide a switch"));
        }

        // An empty block stands for each exit, until the empty jumps are skipped.
        let first_exit = blocks.list.len() as u32;
        for (block, number, moves, _) in exits {
            let EncodedBlock { code, cold, .. } = blocks.list[block.as_u32() as usize].clone();
            let mut copy = Code::default();
            copy.append(&blocks.code, &code);
            moves.iter().rev().for_each(|&(_, local)| _ = copy.sink().local_set(local));
            let code = blocks.write(|code| code.append(&copy, &copy.whole()));
            blocks.list[block.as_u32() as usize] = EncodedBlock::jump(code, first_exit + number, cold);
        }
        blocks.list.resize(first_exit as usize + at_exits.len(), EncodedBlock::default());
        blocks.skip_empty();
        blocks.list.truncate(first_exit as usize);
        Ok(Self { blocks, has_results: !function.results.is_empty(), has_registers })
    }

    /// About its bytes, and never 0.
    pub fn size(&self) -> usize {
        self.blocks.code.size() + 2 * self.blocks.list.len()
    }
}

/// Where a copy of a fragment starts.
#[derive(Clone, Copy)]
pub struct Label(u32);

pub struct Assembly<'a> {
    blocks: EncodedBlocks,
    /// For a first tier.
    pool: Option<&'a mut Pool>,
    has_results: bool,
    has_registers: bool,
}

impl<'a> Assembly<'a> {
    pub fn new(pool: Option<&'a mut Pool>) -> Self {
        Self { blocks: EncodedBlocks::default(), pool, has_results: false, has_registers: false }
    }

    /// The first label, to which no exit may lead.
    pub fn entry(&mut self) -> Label {
        self.label()
    }

    pub fn label(&mut self) -> Label {
        Label(self.blocks.add(EncodedBlock::default()))
    }

    pub fn place(&mut self, label: Label, fragment: &Fragment, holes: &[u64], exits: &[Label]) {
        (self.has_results, self.has_registers) = (fragment.has_results, self.has_registers | fragment.has_registers);
        // The fragment's first block has no predecessor, and takes the label's place.
        let (before, count) = (self.blocks.list.len() as u32 - 1, fragment.blocks.list.len() as u32);
        for (number, block) in fragment.blocks.list.iter().enumerate() {
            let code = self.blocks.write(|code| patch(&fragment.blocks.code, &block.code, holes, &mut self.pool, code));
            let target =
                |&target: &u32| if target < count { before + target } else { exits[(target - count) as usize].0 };
            let copy = EncodedBlock {
                code,
                targets: block.targets.iter().map(target).collect(),
                end: block.end.clone(),
                ..*block
            };
            if number == 0 {
                self.blocks.list[label.0 as usize] = copy;
            } else {
                self.blocks.list.push(copy);
            }
        }
    }

    /// The function, which has the input's type with this index, and whether it has a loop outside its cold code.
    pub fn finish(mut self, shared: &SharedLocals, type_index: u32, meter: &Meter) -> Attempt<(Body, bool)> {
        let mut types = shared.types.clone();
        types.extend((0..RegisterFile::LOCALS).filter(|_| self.has_registers).map(|_| ValType::I64));
        let mut locals = Locals::unassigned(types, shared.params);
        self.blocks.skip_empty();
        // The engine's time counts in a first tier, and this saves more of it than it takes.
        if self.pool.is_some() {
            tails::merge(&mut self.blocks);
        }
        self.blocks.renumber_rpo();
        reducible::make_reducible(&mut self.blocks, &mut locals);
        let has_loop = self.headers().any(|header| !self.blocks.list[header as usize].cold);
        if self.pool.is_some() {
            self.use_fuel();
        }
        meter.check(Limit::Locals, locals.count().into())?;

        let mut code = Code::default();
        locals.declare(&mut code.bytes);
        structure::write(&self.blocks, self.has_results, &mut code);
        meter.check(Limit::FunctionSize, code.size() as u64)?;
        Ok((Body { signature: Signature::Declared(type_index), code }, has_loop))
    }

    /// The target of each edge that leads back.
    fn headers(&self) -> impl Iterator<Item = u32> {
        (0..).zip(&self.blocks.list).flat_map(|(from, it)| it.targets.iter().copied().filter(move |&to| to <= from))
    }

    /// At the entry, and at the header of each loop.
    fn use_fuel(&mut self) {
        for header in BTreeSet::from_iter(self.headers().chain([0])) {
            let mut code = Code::default();
            Pool::tick(&mut code);
            code.append(&self.blocks.code, &self.blocks.list[header as usize].code);
            self.blocks.list[header as usize].code = self.blocks.write(|all| all.append(&code, &code.whole()));
        }
    }
}

fn patch(template: &Code, span: &Span, holes: &[u64], pool: &mut Option<&mut Pool>, out: &mut Code) {
    let mut constant = |ty: ValType, hole: u32, out: &mut Code| {
        let value = Width::of(ty).signed(holes[hole as usize]);
        if !pool.as_mut().is_some_and(|pool| pool.read(ty, value, out)) {
            let mut sink = out.sink();
            _ = if ty == ValType::I32 { sink.i32_const(value as i32) } else { sink.i64_const(value) };
        }
    };
    let displacement = |hole: u32| Some(holes[hole as usize] as u32).filter(|&it| it <= MAX_DISPLACEMENT);
    let mut done = span.bytes.start as usize;
    for (at, symbol) in template.slice(span).1 {
        out.bytes.extend_from_slice(&template.bytes[std::mem::replace(&mut done, *at as usize)..*at as usize]);
        match *symbol {
            Symbol::Hole(hole, ty) => constant(ty, hole, out),
            Symbol::Displace(hole) if displacement(hole).is_some() => {}
            Symbol::Displace(hole) => {
                constant(ValType::I32, hole, out);
                out.sink().i32_add();
            }
            Symbol::Offset(hole, offset) => (offset + displacement(hole).unwrap_or(0)).encode(&mut out.bytes),
            Symbol::TemplateCall(ref call, tail) => out.call(Symbol::Shared(call.0), tail),
            _ => out.refer(symbol.clone()),
        }
    }
    out.bytes.extend_from_slice(&template.bytes[done..span.bytes.end as usize]);
}
