//! Moves a region into a template, and leaves a call in its place.
//!
//! With several ways out, the template returns the number of the one it took. With one, it returns the first value
//! that it carries. The other values go through scratch globals, as several results would need a feature of Wasm.

use super::Outlined;
use super::regions::{Region, WayOut};
use crate::ir::{
    AliasClass, Aliases, Block, Call, Callee, Edge, Extern, ExternName, Function, IntOp, Op, Origin, Terminator,
    TerminatorKind, ValType, Value, ValueData, Values, Width,
};
use crate::wasm::scratch_global;
use rustc_hash::FxHashMap;
use wasmparser::FuncType;

/// What becomes of a region's constants.
#[derive(Clone, Copy, PartialEq)]
pub enum Filling {
    /// Each becomes a hole, which the call fills.
    ByCalls,
    /// They stay. That is for a stencil, whose own holes are all that differs between its copies.
    Never,
}

pub fn extract(
    function: &mut Function,
    region: &Region,
    (number, scratch): (u32, u32),
    filling: Filling,
    aliases: &mut Aliases,
) -> Outlined {
    let carried: Vec<Vec<ValType>> = region.ways_out.iter().map(|way| region.carried_types(function, way)).collect();
    let result = match &carried[..] {
        [] => None,
        [only] => only.first().copied(),
        _ => Some(ValType::I32),
    };
    let channels = Channels { carried, scratch };
    let holes = distinct_holes(function, region);
    let outlined = Copier::new(function, region, &holes, result, filling).copy(&channels);

    let head = region.blocks[0];
    let origin = function[head].terminator.origin;
    function[head].insts.clear();
    let mut args = region.inputs.clone();
    for hole in holes {
        let ValueData { op, ty, .. } = function[hole];
        args.push(function.append(head, op, &[], &[ty], origin));
    }
    let signature = FuncType::new(function.types_of(&args), result);
    let callee = Callee::Extern(function.externs.push(Extern { name: ExternName::Template(number), signature }));
    let call = function.append(head, Op::Call(Call::of(callee)), &args, result.as_slice(), origin);
    let receive = |function: &mut Function, block, way: usize, position: usize| match channels.global(way, position) {
        Some(global) => function.append(block, Op::GlobalGet(global), &[], &[channels.carried[way][position]], origin),
        None => call,
    };
    let escaping = region.escaping();
    for (position, &value) in escaping.iter().enumerate() {
        aliases.set(value, receive(function, head, 0, position));
    }
    let mut edges = Vec::new();
    for (number, way) in region.ways_out.iter().enumerate() {
        let (block, mut positions) = (function.add_block(), escaping.len()..);
        let mut fetch = || receive(function, block, number, positions.next().unwrap_or_default());
        let args: Values = way.args.iter().map(|common| common.unwrap_or_else(&mut fetch)).collect();
        function[block].terminator = match way.to {
            Some(to) => Terminator::jump(to, args),
            None => Terminator::new(TerminatorKind::Return, &args, []),
        };
        edges.push(Edge::to(block).rare_if(way.rare && region.ways_out.iter().any(|way| !way.rare)));
    }
    function[head].terminator = match edges.len() as u32 {
        0 => Terminator::default(),
        1 => Terminator::new(TerminatorKind::Jump, &[], edges),
        2 => Terminator::new(TerminatorKind::Branch, &[call], edges.into_iter().rev()),
        ways => Terminator::new(TerminatorKind::Switch((0..ways).collect()), &[call], edges),
    };
    outlined
}

fn is_same_hole(function: &Function, hole: Value, other: Value) -> bool {
    (function[hole].op, function[hole].ty) == (function[other].op, function[other].ty)
}

/// Those of a stencil that the region has.
fn distinct_holes(function: &Function, region: &Region) -> Vec<Value> {
    let mut holes = Vec::new();
    for &inst in region.blocks.iter().flat_map(|&block| &function[block].insts) {
        if matches!(function[inst].op, Op::Hole(_)) && !holes.iter().any(|&hole| is_same_hole(function, hole, inst)) {
            holes.push(inst);
        }
    }
    holes
}

/// How values come back from the template.
struct Channels {
    /// The types of what each way out carries.
    carried: Vec<Vec<ValType>>,
    scratch: u32,
}

impl Channels {
    /// `None` stands for the result.
    fn global(&self, way: usize, position: usize) -> Option<u32> {
        let is_result = self.carried.len() == 1 && position == 0;
        (!is_result).then(|| scratch_global(self.scratch, self.carried[way][position], position as u32))
    }
}

struct Copier<'a> {
    from: &'a Function,
    region: &'a Region,
    /// The region's holes, which it takes as further parameters.
    holes: &'a [Value],
    template: Function,
    constants: Vec<u64>,
    filling: Filling,
    values: FxHashMap<Value, Value>,
    block: Block,
}

impl<'a> Copier<'a> {
    fn new(
        from: &'a Function,
        region: &'a Region,
        holes: &'a [Value],
        result: Option<ValType>,
        filling: Filling,
    ) -> Self {
        let inputs = [&region.inputs, holes].concat();
        let template = Function::new(&Vec::from_iter(from.types_of(&inputs)), result.as_slice());
        let values = inputs.into_iter().zip(template[Block::ENTRY].params.clone()).collect();
        Self { from, region, holes, template, constants: Vec::new(), filling, values, block: Block::ENTRY }
    }

    fn copy(mut self, channels: &Channels) -> Outlined {
        let (from, region) = (self.from, self.region);
        for &block in &region.blocks[1..] {
            let copy =
                self.template.add_block_with(&from[block].params.iter().map(|&p| from[p].ty).collect::<Vec<_>>());
            self.values.extend(from[block].params.iter().copied().zip(self.template[copy].params.clone()));
        }
        for (number, &block) in (0..).zip(&region.blocks) {
            self.block = Block::from_u32(number);
            from[block].insts.iter().for_each(|&inst| self.inst(inst));
            let terminator = &from[block].terminator;
            let copy = match terminator.kind {
                TerminatorKind::Return => {
                    Terminator::new(TerminatorKind::Jump, &[], [Edge::to(self.leave(None, &terminator.args, channels))])
                }
                _ => {
                    let args: Values = terminator.args.iter().map(|&arg| self.value(arg)).collect();
                    let edges: Vec<Edge> = terminator.edges.iter().map(|edge| self.edge(edge, channels)).collect();
                    Terminator::new(terminator.kind.clone(), &args, edges)
                }
            };
            self.template[Block::from_u32(number)].terminator = copy;
        }
        self.template.renumber_rpo();
        Outlined { template: self.template, constants: self.constants }
    }

    fn append(&mut self, op: Op, args: &[Value], results: &[ValType]) -> Value {
        self.template.append(self.block, op, args, results, Origin::default())
    }

    fn hole(&mut self, ty: ValType, bits: u64) -> Value {
        self.constants.push(bits);
        self.append(Op::Hole(self.constants.len() as u32 - 1), &[], &[ty])
    }

    fn value(&mut self, value: Value) -> Value {
        match (self.from.as_constant(value), self.from[value].ty) {
            (Some(bits), ty @ (ValType::I32 | ValType::I64)) if self.filling == Filling::ByCalls => self.hole(ty, bits),
            (Some(bits), ty) => self.template.constant(ty, bits),
            (None, _) => self.values[&value],
        }
    }

    fn inst(&mut self, inst: Value) {
        let from = self.from;
        if let Some(first) = self.holes.iter().find(|&&hole| is_same_hole(from, hole, inst)) {
            self.values.insert(inst, self.values[first]);
            return;
        }
        let mut op = self.template.import(from, from[inst].op);
        // Masks and shift counts are a single handler's own, so they need no hole.
        let is_bitwise = matches!(op, Op::Int(op, _) if op >= IntOp::And) && !self.region.is_repeat;
        let mut args = Values::new();
        for &arg in from.args(inst) {
            let bits = from.as_constant(arg).filter(|_| is_bitwise);
            args.push(if let Some(bits) = bits { self.template.constant(from[arg].ty, bits) } else { self.value(arg) });
        }
        // These offsets come from the bytecode, and adding them cannot wrap around.
        if let Op::Load(access) | Op::Store(access) = &mut op
            && self.filling == Filling::ByCalls
            && (access.class.is_in_frame() || from.as_constant(from.args(inst)[0]) == Some(0))
        {
            let offset = self.hole(ValType::I32, std::mem::take(&mut access.offset).into());
            args[0] = self.append(Op::Int(IntOp::Add, Width::W32), &[args[0], offset], &[ValType::I32]);
        }
        // The template is shared by functions with other frames.
        let copy = self.append(op.map_classes(|_| AliasClass::Any), &args, &from.result_types(inst));
        self.values.extend(from.results_of(inst).zip(self.template.results_of(copy)));
    }

    fn edge(&mut self, edge: &Edge, channels: &Channels) -> Edge {
        match self.region.blocks.binary_search(&edge.to) {
            Ok(number @ 1..) => Edge {
                to: Block::from_u32(number as u32),
                args: edge.args.iter().map(|&arg| self.value(arg)).collect(),
                ..*edge
            },
            _ => Edge::to(self.leave(Some(edge.to), &edge.args, channels)).rare_if(edge.is_rare()),
        }
    }

    /// A block that returns by one way out.
    fn leave(&mut self, to: Option<Block>, args: &[Value], channels: &Channels) -> Block {
        let ways = &self.region.ways_out;
        let number = ways.iter().position(|way| way.to == to).expect("each edge that leaves has its way out");
        let WayOut { args: common, escaping, .. } = &ways[number];
        let own = args.iter().zip(common).filter(|(_, common)| common.is_none()).map(|(&arg, _)| Some(arg));
        let carried =
            self.region.escaping().into_iter().map(|value| escaping.contains(&value).then_some(value)).chain(own);

        let outer = std::mem::replace(&mut self.block, self.template.add_block());
        let mut result = (ways.len() > 1).then(|| self.template.constant(ValType::I32, number as u64));
        for (position, value) in carried.enumerate().filter_map(|(position, value)| Some((position, value?))) {
            let value = self.value(value);
            match channels.global(number, position) {
                Some(global) => _ = self.append(Op::GlobalSet(global), &[value], &[]),
                None => result = Some(value),
            }
        }
        self.template[self.block].terminator = Terminator::new(TerminatorKind::Return, result.as_slice(), []);
        std::mem::replace(&mut self.block, outer)
    }
}
