//! Register allocation: assigns a Wasm local to each value that does not stay on the operand stack.
//!
//! The interference graph of a program in SSA form is chordal, so greedy coloring in dominance order is optimal (Hack,
//! Grund and Goos, "Register Allocation for Programs in SSA-Form", 2006). The allocator visits the IR blocks in reverse
//! postorder, tracks which locals hold a live value, and gives each definition a free local of its class. If there is
//! none it adds a local, so nothing is ever spilled.
//!
//! Copies are coalesced by biased coloring. A value prefers the local of the block parameter that it is passed to, and
//! a parameter prefers the local of an argument that was assigned before it. Most edges then need no copy:
//!
//! ```text
//! b1(i):                       i is in local 1
//!     j = add i, 1             i dies here, and j is passed to i, so j takes local 1 too
//!     c = lt j, n              c stays on the operand stack
//!     branch c, b1(j), b2      the back edge copies nothing
//! ```
//!
//! Two last steps reduce code size: large constants that are used often get a local, and the locals are renumbered.

use super::trees::{Schedule, Step};
use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::intrinsics::Intrinsic;
use crate::ir::{Block, Function, Op, Table, ValType, Value, Width, live_in};
use crate::util::BitSet;
use crate::util::groups::Groups;
use crate::wasm::{RegisterFile, encoded};
use rustc_hash::FxHashMap;
use wasm_encoder::Encode;

const NONE: u32 = u32::MAX;

/// How far a value looks for a preferred local, along the chain of block parameters that it is passed to. A longer
/// chain can save more copies, and costs time at each definition.
const LOOKAHEAD: usize = 6;

/// The result of the allocation. Later stages may add locals.
pub struct Locals {
    of_value: Table<Value, u32>,
    /// The types of all locals, parameters first.
    types: Vec<ValType>,
    params: usize,
    /// Constants whose encoding is long, and which are used often enough to be worth a local. They are set on entry.
    pub pooled: Vec<Value>,
    /// Only a continuation has one.
    pub registers: Option<RegisterFile>,
}

impl Locals {
    /// Allocates the locals. The `reserved` indices after the parameters are neither assigned nor declared.
    pub fn assign(function: &Function, schedule: &Schedule, reserved: u32, meter: &mut Meter) -> Attempt<Self> {
        let live = live_in(function, &function.predecessors(), meter)?;
        let mut allocator = Allocator::new(function, reserved);
        for block in function.blocks.keys() {
            allocator.block(block, schedule.steps(block), &live);
        }
        let mut locals = allocator.locals;
        locals.pool_constants(function, schedule);
        locals.renumber(schedule);
        let is_register_access = |op| matches!(op, Op::Intrinsic(Intrinsic::ReadReg | Intrinsic::WriteReg));
        if function.insts().any(|inst| is_register_access(function[inst].op)) {
            locals.registers = Some(RegisterFile { first_local: locals.count() });
            locals.types.extend([ValType::I64; RegisterFile::LOCALS as usize]);
        }
        Ok(locals)
    }

    /// For code that is encoded already. `types` starts with the parameters.
    pub fn unassigned(types: Vec<ValType>, params: usize) -> Self {
        Self { of_value: Table::new(), types, params, pooled: Vec::new(), registers: None }
    }

    /// The types of those that are no parameters.
    pub fn declared(&self) -> &[ValType] {
        &self.types[self.params..]
    }

    /// Moves each local `n` to `numbers[n]`, and the guest's registers to `first_register`. It is then fit only for
    /// encoding.
    pub fn rename(&mut self, numbers: &[u32], first_register: u32) {
        self.of_value.values_mut().filter(|local| **local != NONE).for_each(|local| *local = numbers[*local as usize]);
        self.registers = self.registers.map(|_| RegisterFile { first_local: first_register });
    }

    pub fn of(&self, value: Value) -> Option<u32> {
        Some(self.of_value[value]).filter(|&local| local != NONE)
    }

    pub fn count(&self) -> u32 {
        self.types.len() as u32
    }

    /// Adds a local. A reference type is made nullable, so that the local has a default value.
    pub fn add(&mut self, ty: ValType) -> u32 {
        self.types.push(ty.as_reference_type().map_or(ty, |reference| reference.nullable().into()));
        self.count() - 1
    }

    /// Writes the local declarations with which a function body starts.
    pub fn declare(&self, out: &mut Vec<u8>) {
        let runs = self.declared().chunk_by(|a, b| a == b);
        runs.clone().count().encode(out);
        for run in runs {
            run.len().encode(out);
            encoded(run[0]).encode(out);
        }
    }

    /// Gives a local to each integer constant for which a two-byte `local.get` at every use saves more bytes than the
    /// initialization costs. At most `MOST` are pooled, those that save most.
    fn pool_constants(&mut self, function: &Function, schedule: &Schedule) {
        const MOST: usize = 32;
        let mut saved = FxHashMap::<Value, u32>::default();
        let size = |value: Value| match (function.as_constant(value), function[value].ty) {
            (Some(bits), ty @ (ValType::I32 | ValType::I64)) => {
                let signed = Width::of(ty).signed(bits);
                2 + (64 - (signed ^ signed >> 63).leading_zeros()) / 7
            }
            _ => 0,
        };
        let operands =
            schedule.all().iter().filter_map(|step| if let Step::Constant(c) = *step { Some(c) } else { None });
        let arguments = function.blocks.values().flat_map(|block| &block.terminator.edges).flat_map(|edge| &edge.args);
        for constant in operands.chain(arguments.copied()).filter(|&constant| size(constant) > 3) {
            *saved.entry(constant).or_default() += size(constant) - 2;
        }
        let mut worthwhile: Vec<_> =
            saved.into_iter().filter(|&(constant, saved)| saved > size(constant) + 3).collect();
        worthwhile.sort_unstable_by_key(|&(constant, saved)| (std::cmp::Reverse(saved), constant));
        for &(constant, _) in worthwhile.iter().take(MOST) {
            self.of_value[constant] = self.add(function[constant].ty);
            self.pooled.push(constant);
        }
    }

    /// Gives the most used locals the indices below 128, which take one byte, and groups locals by type to shorten
    /// their declarations.
    fn renumber(&mut self, schedule: &Schedule) {
        let mut order: Vec<usize> = (self.params..self.types.len()).collect();
        let short = 128usize.saturating_sub(self.params).min(order.len());
        if short < order.len() {
            let mut uses = vec![0u32; self.types.len()];
            for step in schedule.all() {
                if let Step::Constant(value) | Step::Get(value) | Step::Set(value) | Step::Tee(value) = *step
                    && let Some(local) = self.of(value)
                {
                    uses[local as usize] += 1;
                }
            }
            order.sort_by_key(|&local| std::cmp::Reverse(uses[local]));
        }
        let (short, long) = order.split_at_mut(short);
        short.sort_by_key(|&local| self.types[local]);
        long.sort_by_key(|&local| self.types[local]);

        let mut numbers: Vec<u32> = (0..self.count()).collect();
        let old_types = self.types.clone();
        for (new, &old) in (self.params..).zip(&order) {
            (numbers[old], self.types[new]) = (new as u32, old_types[old]);
        }
        self.of_value.values_mut().filter(|local| **local != NONE).for_each(|local| *local = numbers[*local as usize]);
    }
}

struct Allocator<'a> {
    function: &'a Function,
    locals: Locals,
    /// The register classes, each with its locals. The key is a type, and whether the values are block parameters or
    /// arguments. Those have classes of their own, or temporaries would occupy the locals that they prefer.
    classes: Vec<((ValType, bool), BitSet)>,
    /// The locals that hold a live value at the current step.
    busy: BitSet,
    /// For each value, one of the block parameters that it is passed to.
    flows_into: Table<Value, Value>,
    /// Scratch for the backward liveness scan: a value is used later if its entry is the current IR block.
    needed_in: Table<Value, Block>,
    /// For each step of the current IR block, in reverse order, whether it is the last use of its value.
    dies: Vec<bool>,
}

impl<'a> Allocator<'a> {
    fn new(function: &'a Function, reserved: u32) -> Self {
        let params = &function[Block::ENTRY].params;
        let types: Vec<_> =
            params.iter().map(|&param| function[param].ty).chain((0..reserved).map(|_| ValType::I32)).collect();
        let mut allocator = Self {
            function,
            locals: Locals {
                of_value: function.value_table(NONE),
                params: types.len(),
                types,
                pooled: Vec::new(),
                registers: None,
            },
            classes: Vec::new(),
            busy: BitSet::default(),
            flows_into: function.value_table(Value::NONE),
            needed_in: function.value_table(Block::NONE),
            dies: Vec::new(),
        };
        for (local, &param) in params.iter().enumerate() {
            allocator.locals.of_value[param] = local as u32;
            let class = allocator.class(param);
            allocator.classes[class].1.insert(local);
        }
        for edge in function.blocks.values().flat_map(|block| &block.terminator.edges) {
            for (&arg, &param) in edge.args.iter().zip(&function[edge.to].params).filter(|(arg, param)| arg != param) {
                allocator.flows_into[arg] = param;
            }
        }
        allocator
    }

    fn class(&mut self, value: Value) -> usize {
        let node = &self.function[value];
        let key = (node.ty, node.op == crate::ir::Op::Param || self.flows_into[value] != Value::NONE);
        self.classes.iter().position(|(class, _)| *class == key).unwrap_or_else(|| {
            self.classes.push((key, BitSet::default()));
            self.classes.len() - 1
        })
    }

    /// Assigns locals to the values that an IR block defines. Its dominators must have been visited.
    fn block(&mut self, block: Block, steps: &[Step], live: &Groups<Value>) {
        let data = &self.function[block];
        for edge in &data.terminator.edges {
            live[edge.to].iter().chain(&edge.args).for_each(|&value| self.needed_in[value] = block);
        }
        self.dies.clear();
        self.dies.extend(steps.iter().rev().map(|step| match *step {
            Step::Get(value) => std::mem::replace(&mut self.needed_in[value], block) != block,
            _ => false,
        }));

        self.busy.clear();
        live[block].iter().for_each(|&value| self.busy.insert(self.locals.of_value[value] as usize));
        // Parameters that already have a preferred local go first, so that the others do not take it.
        let (wished, others): (Vec<Value>, Vec<Value>) =
            data.params.iter().partition(|&&p| self.locals.of(p).is_some());
        for param in wished.into_iter().chain(others) {
            if block != Block::ENTRY {
                self.define(param);
            } else if self.needed_in[param] == block {
                self.busy.insert(self.locals.of_value[param] as usize);
            }
        }
        for (number, step) in steps.iter().enumerate() {
            match *step {
                Step::Get(value) if self.dies[steps.len() - 1 - number] => {
                    self.busy.remove(self.locals.of_value[value] as usize);
                }
                Step::Set(value) | Step::Tee(value) => self.define(value),
                _ => {}
            }
        }
        for edge in data.terminator.edges.iter().filter(|edge| edge.to > block) {
            for (&arg, &param) in edge.args.iter().zip(&self.function[edge.to].params) {
                if self.locals.of(param).is_none() {
                    self.locals.of_value[param] = self.locals.of_value[arg];
                }
            }
        }
    }

    /// Assigns a free local to `value`, a preferred one if possible, and makes it the preference of the parameters that
    /// `value` is passed to. Until a parameter is defined, its entry in `of_value` is only that preference.
    fn define(&mut self, value: Value) {
        let class = self.class(value);
        let members = &mut self.classes[class].1;
        let ahead = |&value: &Value| Some(self.flows_into[value]).filter(|&param| param != Value::NONE);
        let chain = std::iter::successors(Some(value), ahead).take(LOOKAHEAD);
        let mut wishes = chain.clone().filter_map(|related| self.locals.of(related)).map(|local| local as usize);
        let local = wishes.find(|&local| members.contains(local) && !self.busy.contains(local));
        let local = local.or_else(|| members.first_outside(&self.busy));
        let local = local.unwrap_or_else(|| self.locals.add(self.function[value].ty) as usize);
        members.insert(local);
        self.busy.insert(local);
        self.locals.of_value[value] = local as u32;
        for param in chain.skip(1) {
            if self.locals.of(param).is_none() {
                self.locals.of_value[param] = local as u32;
            }
        }
    }
}
