//! Attributes the bytes of an emitted function to its IR instructions and terminators, for the report.
//!
//! Instructions are measured by encoding them. What `structure` and the linker add is estimated.

use super::blocks::{EncodedBlock, EncodedBlocks, End};
use super::encode::Encoder;
use super::trees::Step;
use crate::ir::{Block, Function, Table, Value};
use crate::wasm::{Code, Symbol};
use cranelift_entity::EntityRef;

#[derive(Default)]
pub struct Sizes {
    /// The bytes of each instruction, including the code that pushes its operands and stores its result.
    pub insts: Table<Value, u32>,
    /// The bytes of each IR block's terminator, including the copies on its edges.
    pub terminators: Table<Block, u32>,
    /// The offset of each IR block's code in the encoded blocks' buffer, followed by the end of the last one's.
    starts: Vec<u32>,
}

impl Sizes {
    /// Measures each instruction. `blocks` must be as `encode` returned them.
    pub(super) fn measure(&mut self, encoder: &Encoder, blocks: &EncodedBlocks) {
        let function = encoder.function;
        (self.insts, self.terminators) = (function.value_table(0), function.block_table(0));
        let starts = function.blocks.keys().map(|block| blocks.list[block.index()].code.bytes.start);
        self.starts = starts.chain([blocks.code.bytes.len() as u32]).collect();
        for block in function.blocks.keys() {
            let is_tee = |a: &Step, b: &Step| matches!((a, b), (Step::Set(set), Step::Get(get)) if set == get);
            let (mut operands, mut last) = (0, None);
            for steps in encoder.schedule.steps(block).chunk_by(is_tee) {
                let mut code = Code::default();
                encoder.steps(steps, &mut code);
                let size = code.bytes.len() as u32 + gaps(&code.symbols);
                match (steps[0], last) {
                    (Step::Inst(inst), _) => (self.insts[inst], operands, last) = (operands + size, 0, Some(inst)),
                    (Step::Set(_) | Step::Tee(_) | Step::Drop, Some(inst)) => self.insts[inst] += size,
                    _ => operands += size,
                }
            }
        }
    }

    /// Adjusts the sizes to the final `blocks`. Duplicated code counts once for each duplicate, and merged code counts
    /// only for the encoded block that was kept.
    pub(super) fn settle(&mut self, function: &Function, blocks: &EncodedBlocks) {
        let mut copies = function.block_table(0);
        for encoded in &blocks.list {
            let start = encoded.code.bytes.start;
            let block = Block::new(self.starts.partition_point(|&other| other <= start) - 1);
            if function.blocks.is_valid(block) {
                copies[block] += u32::from(self.starts[block.index()] == start && encoded.size() > 0);
                self.terminators[block] +=
                    encoded.code.bytes.len() as u32 + gaps(blocks.code.slice(&encoded.code).1) + nesting(encoded);
            }
        }
        for (block, data) in &function.blocks {
            for &inst in &data.insts {
                self.insts[inst] = self.terminators[block].min(self.insts[inst] * copies[block]);
                self.terminators[block] -= self.insts[inst];
            }
        }
    }
}

/// An estimate of the bytes that these relocations will add.
fn gaps(symbols: &[(u32, Symbol)]) -> u32 {
    symbols.iter().map(|(_, symbol)| if matches!(symbol, Symbol::TemplateCall(..)) { 8 } else { 2 }).sum()
}

/// An estimate of the bytes that `structure` adds for this terminator.
fn nesting(block: &EncodedBlock) -> u32 {
    match &block.end {
        End::Branch(_) => 4,
        End::Switch(table) => (table.len() + 3 * block.targets.len()) as u32,
        End::Try(catches) => 4 + 8 * catches.len() as u32,
        End::Jump | End::Return | End::NoReturn | End::Trap => 1,
    }
}
