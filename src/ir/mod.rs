//! The IR: a control-flow graph in SSA form, with block parameters in place of phi nodes, as in Cranelift and MLIR.
//!
//! An instruction and its first result are one [`Value`]; further results are the values that follow it. Constants
//! belong to no block. Exceptions are edges: a call that has handlers ends its block. `verify.rs` lists the invariants,
//! and `text/` has the text form.

mod alias;
mod builder;
mod call;
mod cfg;
mod fact;
mod flow;
pub mod fold;
mod lift;
mod liveness;
mod numeric;
mod op;
mod tag;
mod text;
mod variables;
mod verify;

pub use alias::{AliasClass, AliasSet, Effects, Field, FrameId, MemorySet};
pub use builder::{AbstractValue, Builder, Checkpoint};
pub use call::{Call, Callee, Continuation, Extern, ExternName, ExternRef, SideExit, VirtualParams};
pub use cfg::{Dominators, Loops, Predecessors};
pub use fact::Fact;
pub use flow::Flow;
pub use lift::lift;
pub use liveness::live_in;
#[cfg(test)]
pub use numeric::numeric_operators;
pub use numeric::{Conversion, FloatOp, IntOp, Width};
pub use op::{Access, AccessKind, Effect, Frame, LiveSlots, Op, Opaque};
pub use tag::TagLayout;
pub use text::mnemonic;
#[cfg(test)]
pub use text::parse;
pub use variables::Variables;
pub use verify::verify;
pub use wasmparser::ValType;

use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};
use std::ops::{Index, IndexMut};
use wasmparser::FuncType;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(u32);
entity_impl!(Value, "v");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Block(u32);
entity_impl!(Block, "b");

impl Value {
    pub const NONE: Self = Self(u32::MAX);
}

impl Block {
    pub const ENTRY: Self = Self(0);
    pub const NONE: Self = Self(u32::MAX);
}

impl crate::util::groups::GroupKey for Value {
    fn number(self) -> usize {
        self.index()
    }
}

impl crate::util::groups::GroupKey for Block {
    fn number(self) -> usize {
        self.index()
    }
}

pub type Values = SmallVec<[Value; 4]>;

/// A dense table with an entry for every value or block that the function had when the table was made.
pub type Table<K, T> = PrimaryMap<K, T>;

#[derive(Clone, Default)]
pub struct Function {
    pub results: Vec<ValType>,
    pub blocks: PrimaryMap<Block, BlockData>,
    pub externs: PrimaryMap<ExternRef, Extern>,
    /// The greatest [`FrameId`] in use.
    pub last_frame: FrameId,
    /// What the guest has declared of its values.
    pub tag: Option<TagLayout>,
    values: PrimaryMap<Value, ValueData>,
    constants: FxHashMap<(ValType, u64), Value>,
    /// The operands of instructions that have more than two.
    long_args: Vec<Value>,
    /// The encodings of opaque instructions.
    encodings: Vec<u8>,
}

/// Where an instruction came from.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
pub struct Origin {
    /// Its offset in the input module.
    pub offset: u32,
    /// The context in which it was specialized.
    pub context: u32,
    /// With a profile: a digest of the inlined calls that led to it, or 0 in the request's own function.
    pub call_path: u32,
}

impl Origin {
    /// Of the code that a merge puts on its edges. It is in no bytecode's context, and so stays out of templates.
    pub const EDGE: Self = Self { offset: u32::MAX, context: 0, call_path: 0 };
}

#[derive(Clone, Copy)]
pub struct ValueData {
    pub op: Op,
    pub ty: ValType,
    pub origin: Origin,
    pub results: u16,
    arity: u16,
    /// The operands, or where they start in `long_args`.
    args: [Value; 2],
}

#[derive(Clone, Default)]
pub struct BlockData {
    pub params: Values,
    pub insts: SmallVec<[Value; 6]>,
    pub terminator: Terminator,
}

/// How a block ends.
#[derive(Clone, Default)]
pub struct Terminator {
    pub kind: TerminatorKind,
    pub args: Values,
    pub edges: SmallVec<[Edge; 2]>,
    pub origin: Origin,
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub enum TerminatorKind {
    Jump,
    /// Takes the first edge if its argument is not zero.
    Branch,
    /// Its argument picks an entry, the last one by default, and that is the number of an edge.
    Switch(Box<[u32]>),
    /// Covers the block's last instruction. The first edge is the normal one. Each other one belongs to a handler,
    /// and is the only way into a block that starts with [`Op::Payload`].
    Try(Box<[CatchClause]>),
    Return,
    /// Its arguments are the state that the exit needs.
    SideExit(SideExit),
    /// Leaves a stencil of the baseline compiler, by the exit with this number. Its arguments are the dynamic state.
    StencilExit(u32),
    /// The last instruction does not come back: a tail call or a throw.
    NoReturn,
    #[default]
    Trap,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct CatchClause {
    /// `None` catches all.
    pub tag: Option<u32>,
    /// Whether the payload ends with an `exnref`.
    pub with_reference: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Edge {
    pub to: Block,
    pub args: Values,
    pub likelihood: Likelihood,
}

/// A block that only rare edges lead to is cold.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Likelihood {
    Likely,
    /// Only a profile says so, and another input may take it all the time.
    RareInProfile,
    Rare,
}

impl Likelihood {
    pub fn rare_if(is_rare: bool) -> Self {
        if is_rare { Self::Rare } else { Self::Likely }
    }
}

impl Edge {
    pub fn to(to: Block) -> Self {
        Self { to, args: Values::new(), likelihood: Likelihood::Likely }
    }

    pub fn rare_if(self, is_rare: bool) -> Self {
        Self { likelihood: Likelihood::rare_if(is_rare), ..self }
    }

    pub fn rare(self) -> Self {
        self.rare_if(true)
    }

    pub fn is_rare(&self) -> bool {
        self.likelihood != Likelihood::Likely
    }
}

impl Terminator {
    pub fn new(kind: TerminatorKind, args: &[Value], edges: impl IntoIterator<Item = Edge>) -> Self {
        Self { kind, args: args.into(), edges: edges.into_iter().collect(), origin: Origin::default() }
    }

    pub fn jump(to: Block, args: Values) -> Self {
        Self { kind: TerminatorKind::Jump, edges: smallvec![Edge { args, ..Edge::to(to) }], ..Self::default() }
    }

    pub fn from(self, origin: Origin) -> Self {
        Self { origin, ..self }
    }

    pub fn successors(&self) -> impl DoubleEndedIterator<Item = Block> {
        self.edges.iter().map(|edge| edge.to)
    }

    /// Its own arguments, then those of its edges.
    pub fn uses(&self) -> impl Iterator<Item = Value> {
        self.args.iter().chain(self.edges.iter().flat_map(|edge| &edge.args)).copied()
    }

    pub fn uses_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.args.iter_mut().chain(self.edges.iter_mut().flat_map(|edge| &mut edge.args))
    }

    /// The number of the edge that a branch or a switch takes for this argument.
    pub fn choose(&self, selector: u64) -> usize {
        match &self.kind {
            TerminatorKind::Switch(table) => table[(selector as usize).min(table.len() - 1)] as usize,
            _ => usize::from(selector == 0),
        }
    }
}

impl Function {
    /// A function whose entry block takes these parameters. No edge ever leads to that block.
    pub fn new(params: &[ValType], results: &[ValType]) -> Self {
        let mut function = Self { results: results.to_vec(), ..Self::default() };
        function.add_block_with(params);
        function
    }

    pub fn add_block(&mut self) -> Block {
        self.blocks.push(BlockData::default())
    }

    pub fn add_block_with(&mut self, params: &[ValType]) -> Block {
        let params = params.iter().map(|&ty| self.new_param(ty)).collect();
        self.blocks.push(BlockData { params, ..BlockData::default() })
    }

    /// A parameter that is not yet in any block.
    pub fn new_param(&mut self, ty: ValType) -> Value {
        self.new_inst(Op::Param, &[], &[ty], Origin::default())
    }

    pub fn constant(&mut self, ty: ValType, bits: u64) -> Value {
        if let Some(&value) = self.constants.get(&(ty, bits)) {
            return value;
        }
        let value = self.new_inst(Op::Const(bits), &[], &[ty], Origin::default());
        self.constants.insert((ty, bits), value);
        value
    }

    /// An instruction that is not yet in any block.
    pub fn new_inst(&mut self, op: Op, args: &[Value], results: &[ValType], origin: Origin) -> Value {
        let ty = results.first().copied().unwrap_or(ValType::I32);
        let data = ValueData { op, ty, origin, results: results.len() as u16, arity: 0, args: [Value::NONE; 2] };
        let inst = self.values.push(data);
        self.set_args(inst, args);
        for &ty in results.iter().skip(1) {
            self.values.push(ValueData { op: Op::Extra(inst), ty, results: 1, ..data });
        }
        inst
    }

    pub fn append(&mut self, block: Block, op: Op, args: &[Value], results: &[ValType], origin: Origin) -> Value {
        let inst = self.new_inst(op, args, results, origin);
        self.blocks[block].insts.push(inst);
        inst
    }

    pub fn set_args(&mut self, inst: Value, args: &[Value]) {
        let data = &mut self.values[inst];
        data.arity = args.len() as u16;
        match *args {
            [] => {}
            [a] => data.args[0] = a,
            [a, b] => data.args = [a, b],
            _ => {
                data.args[0] = Value::new(self.long_args.len());
                self.long_args.extend_from_slice(args);
            }
        }
    }

    pub fn args(&self, inst: Value) -> &[Value] {
        let data = &self.values[inst];
        match data.arity as usize {
            arity @ ..=2 => &data.args[..arity],
            arity => &self.long_args[data.args[0].index()..][..arity],
        }
    }

    pub fn args_mut(&mut self, inst: Value) -> &mut [Value] {
        let data = &mut self.values[inst];
        match data.arity as usize {
            arity @ ..=2 => &mut data.args[..arity],
            arity => &mut self.long_args[data.args[0].index()..][..arity],
        }
    }

    pub fn results_of(&self, inst: Value) -> impl DoubleEndedIterator<Item = Value> + use<> {
        (inst.0..inst.0 + u32::from(self[inst].results)).map(Value)
    }

    pub fn result_types(&self, inst: Value) -> SmallVec<[ValType; 4]> {
        self.results_of(inst).map(|result| self[result].ty).collect()
    }

    /// The instruction that gives this value.
    pub fn producer(&self, value: Value) -> Value {
        if let Op::Extra(inst) = self[value].op { inst } else { value }
    }

    pub fn as_constant(&self, value: Value) -> Option<u64> {
        if let Op::Const(bits) = self[value].op { Some(bits) } else { None }
    }

    /// Moves the instructions from `position` on, and the terminator, to a new block, to which this one then jumps.
    pub fn split_block(&mut self, block: Block, position: usize) -> Block {
        let data = &mut self[block];
        let (insts, terminator) = (data.insts.drain(position..).collect(), std::mem::take(&mut data.terminator));
        let rest = self.blocks.push(BlockData { params: Values::new(), insts, terminator });
        self[block].terminator = Terminator::jump(rest, Values::new());
        rest
    }

    /// A value as another plus a constant, which may be 0.
    pub fn as_sum(&self, value: Value) -> (Value, u64) {
        match (self[value].op, self.args(value)) {
            (Op::Int(IntOp::Add, _), &[base, offset]) if let Some(offset) = self.as_constant(offset) => (base, offset),
            _ => (value, 0),
        }
    }

    pub fn is_constant(&self, value: Value) -> bool {
        matches!(self[value].op, Op::Const(_))
    }

    /// An operator that rufus carries through as these bytes.
    pub fn opaque(&mut self, encoding: &[u8], effect: Effect) -> Op {
        let start = self.encodings.len() as u32;
        self.encodings.extend_from_slice(encoding);
        Op::Opaque(Opaque { start, len: encoding.len() as u8, effect })
    }

    pub fn encoding(&self, opaque: Opaque) -> &[u8] {
        &self.encodings[opaque.start as usize..][..opaque.len.into()]
    }

    /// The callee for a function that the input does not have.
    pub fn declare(&mut self, name: ExternName, signature: FuncType) -> Callee {
        let known = self.externs.iter().find(|(_, known)| known.name == name).map(|(reference, _)| reference);
        Callee::Extern(known.unwrap_or_else(|| self.externs.push(Extern { name, signature })))
    }

    /// An operator of `other`, for use in this function.
    pub fn import(&mut self, other: &Function, op: Op) -> Op {
        match op {
            Op::Opaque(opaque) => self.opaque(other.encoding(opaque), opaque.effect),
            Op::Call(call) => Op::Call(Call { callee: self.import_callee(other, call.callee), ..call }),
            Op::Guard(exit) => Op::Guard(self.import_exit(other, exit)),
            _ => op,
        }
    }

    pub fn import_exit(&mut self, other: &Function, exit: SideExit) -> SideExit {
        SideExit { callee: self.import_callee(other, exit.callee), ..exit }
    }

    fn import_callee(&mut self, other: &Function, callee: Callee) -> Callee {
        let Callee::Extern(reference) = callee else { return callee };
        self.declare(other.externs[reference].name, other.externs[reference].signature.clone())
    }

    pub fn types_of(&self, values: &[Value]) -> impl Iterator<Item = ValType> {
        values.iter().map(|&value| self[value].ty)
    }

    pub fn value_count(&self) -> usize {
        self.values.len()
    }

    /// Every instruction that is in a block.
    pub fn insts(&self) -> impl Iterator<Item = Value> {
        self.blocks.values().flat_map(|block| &block.insts).copied()
    }

    pub fn value_table<T: Clone>(&self, fill: T) -> Table<Value, T> {
        vec![fill; self.values.len()].into()
    }

    pub fn block_table<T: Clone>(&self, fill: T) -> Table<Block, T> {
        vec![fill; self.blocks.len()].into()
    }

    /// How often each value is used.
    pub fn use_counts(&self) -> Table<Value, u32> {
        let mut counts = self.value_table(0);
        for block in self.blocks.values() {
            for &inst in &block.insts {
                self.args(inst).iter().for_each(|&arg| counts[arg] += 1);
            }
            block.terminator.uses().for_each(|value| counts[value] += 1);
        }
        counts
    }

    /// Rewrites every use of a value.
    pub fn map_uses(&mut self, mut map: impl FnMut(Value) -> Value) {
        let mut blocks = std::mem::take(&mut self.blocks);
        for block in blocks.values_mut() {
            for &inst in &block.insts {
                self.args_mut(inst).iter_mut().for_each(|arg| *arg = map(*arg));
            }
            block.terminator.uses_mut().for_each(|arg| *arg = map(*arg));
        }
        self.blocks = blocks;
    }

    pub fn retain_insts(&mut self, keep: impl Fn(Value, &ValueData) -> bool) {
        self.blocks.values_mut().for_each(|block| block.insts.retain(|&mut inst| keep(inst, &self.values[inst])));
    }

    /// Keeps the parameters that `keep` accepts, with their arguments. The entry block keeps all.
    pub fn retain_params(&mut self, keep: impl Fn(Value) -> bool) {
        for block in self.blocks.keys() {
            let mut edges = std::mem::take(&mut self[block].terminator.edges);
            for edge in edges.iter_mut().filter(|edge| !edge.args.is_empty()) {
                let mut params = self[edge.to].params.iter();
                edge.args.retain(|_| params.next().is_some_and(|&param| keep(param)));
            }
            self[block].terminator.edges = edges;
        }
        for block in self.blocks.values_mut().skip(1) {
            block.params.retain(|param| keep(*param));
        }
    }
}

/// Origins are no part of what a function does.
impl std::hash::Hash for Function {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.externs.values().for_each(|function| function.hash(state));
        (&self.results, &self.long_args, &self.encodings, self.values.len(), self.blocks.len()).hash(state);
        self.values.values().for_each(|data| (data.op, data.ty, data.results, data.arity, data.args).hash(state));
        for BlockData { params, insts, terminator } in self.blocks.values() {
            (params, insts, &terminator.kind, &terminator.args, &terminator.edges).hash(state);
        }
    }
}

impl Index<Value> for Function {
    type Output = ValueData;
    fn index(&self, value: Value) -> &ValueData {
        &self.values[value]
    }
}

impl IndexMut<Value> for Function {
    fn index_mut(&mut self, value: Value) -> &mut ValueData {
        &mut self.values[value]
    }
}

impl Index<Block> for Function {
    type Output = BlockData;
    fn index(&self, block: Block) -> &BlockData {
        &self.blocks[block]
    }
}

impl IndexMut<Block> for Function {
    fn index_mut(&mut self, block: Block) -> &mut BlockData {
        &mut self.blocks[block]
    }
}

/// Records that values stand for others, until all are replaced at once.
pub struct Aliases(Table<Value, Value>);

impl Aliases {
    pub fn new(function: &Function) -> Self {
        Self(function.value_table(Value::NONE))
    }

    pub fn set(&mut self, value: Value, stands_for: Value) {
        self.0[value] = stands_for;
    }

    pub fn has(&self, value: Value) -> bool {
        self.0.get(value).is_some_and(|&alias| alias != Value::NONE)
    }

    pub fn resolve(&mut self, mut value: Value) -> Value {
        while self.has(value) {
            let next = self.0[value];
            if self.has(next) {
                self.0[value] = self.0[next];
            }
            value = next;
        }
        value
    }

    pub fn apply(mut self, function: &mut Function) {
        function.map_uses(|value| self.resolve(value));
    }
}
