//! Recognizes a dispatch by computed `goto`, whose `switch` is not on the opcode.
//!
//! WebAssembly has no indirect jump. So LLVM numbers the labels in an order of its own, fills the table with those
//! numbers, and turns every `goto *table[op]` of a function into a jump to one shared `switch`:
//!
//! ```text
//! label = load(table + (op << 2))    ; at the end of each handler
//! switch label - 1
//! ```
//!
//! The opcode is then the index of the table entry that was loaded.

use crate::ir::{Flow, Function, IntOp, Op, TerminatorKind, Value};
use rustc_hash::{FxHashMap, FxHashSet};

/// The computed `goto`s of one generic function.
#[derive(Default)]
pub struct ComputedGotos {
    /// The offsets of the switches on a label.
    pub switches: FxHashSet<u32>,
    /// The loads of a label.
    pub lookups: FxHashMap<Value, Lookup>,
}

#[derive(Clone, Copy)]
pub struct Lookup {
    pub table: LabelTable,
    /// The offset of the switch that the label goes to.
    pub switch: u32,
    /// What is added to the label on the way there.
    pub bias: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub struct LabelTable {
    /// The address of the label of opcode 0, if the code has that as a constant.
    pub start: Option<u32>,
    /// The bytes from one label to the next.
    pub stride: u32,
}

impl ComputedGotos {
    pub fn find(function: &Function) -> Self {
        let (matcher, mut found) = (Matcher { function, flow: Flow::new(function) }, Self::default());
        let exits = function.blocks.values().map(|block| &block.terminator);
        for terminator in exits.filter(|terminator| matches!(terminator.kind, TerminatorKind::Switch(_))) {
            let switch = terminator.origin.offset;
            let lookup = |(load, bias)| Some((load, Lookup { table: matcher.table_of(load)?, switch, bias }));
            let lookups: Option<Vec<_>> = matcher.sources(terminator.args[0]).into_iter().map(lookup).collect();
            if let Some(lookups) = lookups.filter(|lookups| !lookups.is_empty()) {
                found.switches.insert(switch);
                found.lookups.extend(lookups);
            }
        }
        found
    }
}

struct Matcher<'a> {
    function: &'a Function,
    flow: Flow<'a>,
}

impl Matcher<'_> {
    /// The operator and operands of an instruction whose second operand is constant.
    fn with_constant(&self, value: Value) -> Option<(IntOp, Value, u32)> {
        match (self.function[value].op, self.function.args(value)) {
            (Op::Int(op, _), &[operand, constant]) => Some((op, operand, self.function.as_constant(constant)? as u32)),
            _ => None,
        }
    }

    fn is_merge(&self, value: Value) -> bool {
        self.function[value].op == Op::Param && !self.flow.inputs(value).is_empty()
    }

    /// What a value comes from through merges and added constants, each with the sum of those. Constants are left out.
    fn sources(&self, value: Value) -> Vec<(Value, u32)> {
        let (mut sources, mut seen, mut work) = (Vec::new(), FxHashSet::default(), vec![(value, 0_u32)]);
        while let Some((value, sum)) = work.pop() {
            match self.with_constant(value) {
                _ if !seen.insert(value) || self.function.is_constant(value) => {}
                Some((IntOp::Add, operand, added)) => work.push((operand, sum.wrapping_add(added))),
                Some((IntOp::Sub, operand, subtracted)) => work.push((operand, sum.wrapping_sub(subtracted))),
                _ if self.is_merge(value) => work.extend(self.flow.inputs(value).iter().map(|&input| (input, sum))),
                _ => sources.push((value, sum)),
            }
        }
        sources
    }

    /// The table that a load reads, if on every path its index is an opcode.
    fn table_of(&self, load: Value) -> Option<LabelTable> {
        let Op::Load(access) = self.function[load].op else { return None };
        let table = |(term, sum): (Value, u32)| match (self.function[term].op, self.function.args(term)) {
            (Op::Int(IntOp::Add, _), &[a, b]) => {
                Some(LabelTable { start: None, stride: self.stride(a).or(self.stride(b))? })
            }
            _ => Some(LabelTable { start: Some(sum.wrapping_add(access.offset)), stride: self.stride(term)? }),
        };
        let mut tables = self.sources(self.function.args(load)[0]).into_iter().map(table);
        let first = tables.next()??;
        tables.all(|other| other == Some(first)).then_some(first)
    }

    /// The factor, if this is a multiple of an opcode.
    fn stride(&self, value: Value) -> Option<u32> {
        let (stride, operand) = match self.with_constant(value)? {
            (IntOp::Shl, operand, count) => (1_u32.wrapping_shl(count), operand),
            (IntOp::Mul, operand, factor) => (factor, operand),
            // `(word >> 24) << 2` becomes `(word >> 22) & 0x3fc`.
            (IntOp::And, operand, mask) => (mask & mask.wrapping_neg(), operand),
            _ => return None,
        };
        (stride > 1 && self.is_opcode(operand)).then_some(stride)
    }

    /// Whether this is a field of something loaded. A pc, which indexes the bytecode in the same way, has sums in it.
    fn is_opcode(&self, value: Value) -> bool {
        let (mut seen, mut work) = (FxHashSet::default(), vec![value]);
        while let Some(value) = work.pop() {
            match (self.function[value].op, self.with_constant(value)) {
                _ if !seen.insert(value) => {}
                (Op::Load(_) | Op::Const(_), _) => {}
                (_, Some((IntOp::And | IntOp::Shl | IntOp::ShrU, operand, _))) => work.push(operand),
                (Op::Convert(_), _) => work.extend(self.flow.inputs(value)),
                _ if self.is_merge(value) => work.extend(self.flow.inputs(value)),
                _ => return false,
            }
        }
        true
    }
}
