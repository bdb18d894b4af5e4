//! A graph of finished code. Values live in locals by now, so its edges carry nothing.

use crate::ir::{CatchClause, IntOp, ValType, Width};
use crate::util::graph::{self, Graph};
use crate::wasm::{Code, Span};
use smallvec::SmallVec;
use std::rc::Rc;

/// The most entries of a `br_table` that engines on the web accept.
const MAX_TABLE: usize = 65_520;

/// EncodedBlock 0 is the entry, and no edge leads to it.
#[derive(Default)]
pub struct EncodedBlocks {
    pub code: Code,
    pub list: Vec<EncodedBlock>,
}

#[derive(Clone, Default)]
pub struct EncodedBlock {
    pub code: Span,
    pub end: End,
    pub targets: SmallVec<[u32; 2]>,
    pub cold: bool,
}

/// As [`crate::ir::TerminatorKind`].
#[derive(Clone, Default)]
pub enum End {
    Jump,
    Branch(Test),
    Switch(Rc<[u32]>),
    /// Covers all of the block's code.
    Try(Rc<[Catch]>),
    Return,
    NoReturn,
    #[default]
    Trap,
}

pub struct Catch {
    pub handler: CatchClause,
    pub payload: Vec<ValType>,
    /// Takes the payload off the stack.
    pub receive: Span,
}

/// The last operator of a branch's condition. It is kept out of the code, since the branch may be turned around.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Test {
    NonZero,
    Int(IntOp, Width),
}

impl Test {
    pub fn encode(self, negate: bool, out: &mut Vec<u8>) {
        let eqz = IntOp::Eqz.opcode(Width::W32);
        match (self, negate) {
            (Self::NonZero, false) | (Self::Int(IntOp::Eqz, Width::W32), true) => {}
            (Self::NonZero, true) => out.push(eqz),
            (Self::Int(op, width), false) => out.push(op.opcode(width)),
            (Self::Int(op, width), true) => match op.negated() {
                Some(op) => out.push(op.opcode(width)),
                None => out.extend([op.opcode(width), eqz]),
            },
        }
    }
}

impl EncodedBlock {
    pub fn jump(code: Span, to: u32, cold: bool) -> Self {
        Self { code, end: End::Jump, targets: [to].into_iter().collect(), cold }
    }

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
        // The first one visited comes last in the order, so that is where a cold block goes.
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

    /// The span of what `write` adds to the code.
    pub fn write(&mut self, write: impl FnOnce(&mut Code)) -> Span {
        let before = self.code.whole();
        write(&mut self.code);
        self.code.since(&before)
    }

    /// A block that goes to the target that a local picks, or else to the last. Long tables are cut into a chain.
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
            default = self.add(match targets[..] {
                [first, second] if number == 0 => {
                    EncodedBlock { code, end: End::Branch(Test::NonZero), targets: [second, first].into(), cold: false }
                }
                _ => EncodedBlock { code, end: End::Switch((0..targets.len() as u32).collect()), targets, cold: false },
            });
        }
        default
    }

    pub fn fits_one_table(entries: usize) -> bool {
        entries <= MAX_TABLE
    }

    /// Leads edges past the blocks that only jump.
    pub fn skip_empty(&mut self) {
        let mut destination: Vec<u32> = (0..self.list.len() as u32).collect();
        for (index, block) in self.list.iter().enumerate().rev() {
            if matches!(block.end, End::Jump) && block.size() == 0 {
                destination[index] = destination[block.targets[0] as usize];
            }
        }
        self.retarget(&destination);
    }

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
