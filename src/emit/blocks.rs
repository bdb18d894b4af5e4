//! The control-flow graph of encoded blocks: basic blocks whose instructions are already Wasm bytes.
//!
//! Values live in locals by now, so edges carry no arguments. Terminators stay symbolic until `structure` writes them.

use crate::ir::{CatchClause, FloatOp, IntOp, ValType, Width};
use crate::util::codec::{codec_for_enum, codec_for_struct};
use crate::util::graph::{self, Graph};
use crate::wasm::{Code, Span};
use smallvec::SmallVec;
use std::sync::Arc;
use wasm_encoder::InstructionSink;

/// The most entries of a `br_table` that engines on the web accept.
const MAX_TABLE: usize = 65_520;

/// A function's encoded blocks. Number 0 is the entry, which has no predecessors.
#[derive(Default)]
pub struct EncodedBlocks {
    /// The instructions of all encoded blocks. Each refers to a span of this buffer, so duplicating one copies no code.
    pub code: Code,
    pub list: Vec<EncodedBlock>,
}

#[derive(Clone, Default)]
pub struct EncodedBlock {
    /// Leaves the terminator's operands on the operand stack.
    pub code: Span,
    pub end: End,
    /// The successors, as indices into [`EncodedBlocks::list`].
    pub targets: SmallVec<[u32; 2]>,
    pub cold: bool,
    /// For a branch, which target has a rare edge, if only one has. That target need not be cold.
    pub rare_target: Option<usize>,
}

/// An encoded block's terminator. The variants correspond to those of [`crate::ir::TerminatorKind`].
#[derive(Clone, Default)]
pub enum End {
    Jump,
    Branch(Test),
    Switch(Arc<[u32]>),
    /// The handlers cover all of the encoded block's code. Target 0 is the normal successor, and one for each handler
    /// follows.
    Try(Arc<[Catch]>),
    Return,
    NoReturn,
    #[default]
    Trap,
}

/// An exception handler of an [`End::Try`].
pub struct Catch {
    pub handler: CatchClause,
    pub payload: Vec<ValType>,
    /// The code that pops the payload off the operand stack.
    pub receive: Span,
}

/// The last operator of a branch's condition. It is encoded late, because `structure` may negate the condition.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Test {
    NonZero,
    Int(IntOp, Width),
    Float(FloatOp, Width),
}

codec_for_struct!(EncodedBlocks { code, list });
codec_for_struct!(EncodedBlock { code, end, targets, cold, rare_target });
codec_for_enum!(End { 0 Jump, 1 Branch(test), 2 Switch(table), 3 Try(catches), 4 Return, 5 NoReturn, 6 Trap });
codec_for_struct!(Catch { handler, payload, receive });
codec_for_enum!(Test { 0 NonZero, 1 Int(op, width), 2 Float(op, width) });

impl Test {
    /// Whether negation costs instructions at run time. No comparison is the opposite of a float's `<`, because of NaN,
    /// and Cranelift computes the `i32.eqz` of one in a register instead of branching on the flags.
    pub fn is_costly_to_negate(self) -> bool {
        matches!(self, Self::Float(op, _) if !matches!(op, FloatOp::Eq | FloatOp::Ne))
    }

    pub fn encode(self, negate: bool, out: &mut Vec<u8>) {
        let eqz = IntOp::Eqz.opcode(Width::W32);
        match (self, negate) {
            (Self::NonZero, false) | (Self::Int(IntOp::Eqz, Width::W32), true) => {}
            (Self::NonZero, true) => out.push(eqz),
            (Self::Int(op, width), false) => out.push(op.opcode(width)),
            (Self::Int(IntOp::Eqz, Width::W64), true) => _ = InstructionSink::new(out).i64_const(0).i64_ne(),
            (Self::Int(op, width), true) => out.push(op.negated().expect("a comparison has an opposite").opcode(width)),
            (Self::Float(op, width), false) => out.push(op.opcode(width)),
            (Self::Float(FloatOp::Eq, width), true) => out.push(FloatOp::Ne.opcode(width)),
            (Self::Float(FloatOp::Ne, width), true) => out.push(FloatOp::Eq.opcode(width)),
            (Self::Float(op, width), true) => out.extend([op.opcode(width), eqz]),
        }
    }
}

impl EncodedBlock {
    pub fn jump(code: Span, to: u32, cold: bool) -> Self {
        Self { code, end: End::Jump, targets: [to].into_iter().collect(), cold, rare_target: None }
    }

    /// An estimate of its size in bytes, once linked.
    pub fn size(&self) -> usize {
        self.code.bytes.len()
            + 2 * self.code.symbols.len()
            + if let End::Switch(table) = &self.end { table.len() } else { 0 }
    }
}

impl Graph for EncodedBlocks {
    fn len(&self) -> usize {
        self.list.len()
    }

    fn successor(&self, node: usize, number: usize) -> Option<usize> {
        // The successor that is visited first comes last in reverse postorder, so visit a cold one first.
        let targets = &self.list[node].targets;
        let swap = targets.len() == 2 && self.list[targets[1] as usize].cold && number < 2;
        Some(*targets.get(number ^ usize::from(swap))? as usize)
    }
}

impl EncodedBlocks {
    pub fn add(&mut self, block: EncodedBlock) -> u32 {
        self.list.push(block);
        self.list.len() as u32 - 1
    }

    /// Runs `write` on the shared buffer, and returns the span that it appended.
    pub fn write(&mut self, write: impl FnOnce(&mut Code)) -> Span {
        let before = self.code.whole();
        write(&mut self.code);
        self.code.since(&before)
    }

    /// Adds an encoded block that jumps to `targets[n]`, where `n` is the value of the local `selector`, or to the last
    /// target if `n` is out of range. More than `MAX_TABLE` targets take a chain of `br_table`s.
    pub fn add_switch(&mut self, selector: u32, targets: &[u32]) -> u32 {
        let mut default = targets[targets.len() - 1];
        for (number, part) in targets[..targets.len() - 1].chunks(MAX_TABLE - 1).enumerate().rev() {
            let code = self.write(|code| {
                code.sink().local_get(selector);
                if number > 0 {
                    code.sink().i32_const((number * (MAX_TABLE - 1)) as i32).i32_sub();
                }
            });
            let targets: SmallVec<_> = part.iter().copied().chain([default]).collect();
            let (end, targets) = match targets[..] {
                [first, second] if number == 0 => (End::Branch(Test::NonZero), [second, first].into()),
                _ => (End::Switch((0..targets.len() as u32).collect()), targets),
            };
            default = self.add(EncodedBlock { code, end, targets, cold: false, rare_target: None });
        }
        default
    }

    pub fn fits_one_table(entries: usize) -> bool {
        entries <= MAX_TABLE
    }

    /// Redirects edges past the encoded blocks that contain nothing but a jump.
    pub fn skip_empty(&mut self) {
        let mut destination: Vec<u32> = (0..self.list.len() as u32).collect();
        for (index, block) in self.list.iter().enumerate().rev() {
            if matches!(block.end, End::Jump) && block.size() == 0 {
                destination[index] = destination[block.targets[0] as usize];
            }
        }
        self.retarget(&destination);
    }

    /// Redirects every edge to encoded block `n` to `destination[n]`.
    pub fn retarget(&mut self, destination: &[u32]) {
        for target in self.list.iter_mut().flat_map(|block| &mut block.targets) {
            *target = destination[*target as usize];
        }
    }

    /// Drops the unreachable blocks, and renumbers the others in reverse postorder.
    pub fn renumber_rpo(&mut self) {
        let order = graph::reverse_postorder(self, [0]);
        let mut numbers = vec![0; self.list.len()];
        (0..).zip(&order).for_each(|(new, &old)| numbers[old as usize] = new);
        self.list = order.iter().map(|&old| std::mem::take(&mut self.list[old as usize])).collect();
        self.retarget(&numbers);
    }
}
