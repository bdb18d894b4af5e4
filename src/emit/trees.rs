//! Expression trees: orders the instructions of each block so that most values go to their user on the operand stack.

use crate::ir::{Block, Effect, Function, Op, Table, TerminatorKind, Value};
use std::ops::Range;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Constant(Value),
    Get(Value),
    Inst(Value),
    Set(Value),
    Tee(Value),
    Drop,
    /// The steps from here to the end of the block are what its handlers cover.
    Try,
}

/// The steps of each block. They leave the exit's own arguments on the stack; those of its edges are in locals.
pub struct Schedule {
    steps: Vec<Step>,
    blocks: Table<Block, Range<usize>>,
}

impl Schedule {
    pub fn new(function: &Function) -> Self {
        let mut builder = Builder {
            function,
            uses: function.use_counts(),
            notes: function.value_table(Note::default()),
            steps: Vec::new(),
            insts: &[],
            effects_before: Vec::new(),
            operands: Vec::new(),
        };
        let blocks = function.blocks.keys().map(|block| builder.block(block)).collect();
        Self { steps: builder.steps, blocks }
    }

    pub fn steps(&self, block: Block) -> &[Step] {
        &self.steps[self.blocks[block].clone()]
    }

    pub fn all(&self) -> &[Step] {
        &self.steps
    }
}

#[derive(Clone, Copy, Default)]
struct Note {
    /// Whether it is an instruction of this block that has no step yet.
    waiting: bool,
    position: u32,
    /// Its uses as an operand in this block that have no step yet.
    uses_left: u32,
}

/// Works backwards, so `steps` grows in reverse and an operand is placed just before its user.
struct Builder<'a> {
    function: &'a Function,
    uses: Table<Value, u32>,
    notes: Table<Value, Note>,
    steps: Vec<Step>,
    /// The block's instructions, up to the last one that is waiting.
    insts: &'a [Value],
    /// For each position, how many instructions before it do more than read.
    effects_before: Vec<u32>,
    operands: Vec<Value>,
}

impl Builder<'_> {
    fn block(&mut self, block: Block) -> Range<usize> {
        let (function, start) = (self.function, self.steps.len());
        let data = &function[block];
        self.insts = &data.insts;
        self.effects_before.clear();
        let mut effects = 0;
        for (position, &inst) in (0..).zip(&data.insts) {
            function.args(inst).iter().for_each(|&arg| self.notes[arg].uses_left += 1);
            self.notes[inst] = Note { waiting: true, position, uses_left: 0 };
            self.effects_before.push(effects);
            effects += u32::from(function.effect(inst) > Effect::Reads);
        }
        self.effects_before.push(effects);
        data.terminator.args.iter().for_each(|&arg| self.notes[arg].uses_left += 1);

        self.operands.extend(&data.terminator.args);
        self.place_operands(Effect::Writes);
        let mut covered = matches!(data.terminator.kind, TerminatorKind::Try(_));
        while let Some(&root) = self.insts.last() {
            let keep = |result| if self.uses[result] > 0 { Step::Set(result) } else { Step::Drop };
            self.steps.extend(function.results_of(root).map(keep));
            self.place(root);
            // Handlers must cover no other call than their own.
            self.place_operands(if covered { Effect::Reads } else { Effect::Writes });
            if std::mem::take(&mut covered) {
                self.steps.push(Step::Try);
            }
        }
        self.steps[start..].reverse();
        start..self.steps.len()
    }

    fn place(&mut self, inst: Value) {
        self.steps.push(Step::Inst(inst));
        self.operands.extend(self.function.args(inst));
        self.notes[inst].waiting = false;
        while let Some((&last, rest)) = self.insts.split_last()
            && !self.notes[last].waiting
        {
            self.insts = rest;
        }
    }

    fn place_operands(&mut self, most: Effect) {
        while let Some(operand) = self.operands.pop() {
            self.notes[operand].uses_left -= 1;
            if self.function.is_constant(operand) {
                self.steps.push(Step::Constant(operand));
            } else if self.can_move_here(operand, most) {
                self.steps.extend((self.uses[operand] > 1).then_some(Step::Tee(operand)));
                self.place(operand);
            } else {
                self.steps.push(Step::Get(operand));
            }
        }
    }

    fn can_move_here(&self, value: Value, most: Effect) -> bool {
        let (Note { waiting, position, uses_left }, node) = (self.notes[value], &self.function[value]);
        if !waiting || uses_left > 0 || node.results != 1 || node.op == Op::Payload {
            return false;
        }
        match self.function.effect(value) {
            Effect::Pure => true,
            Effect::Reads => self.effects_before[position as usize] == self.effects_before[self.insts.len()],
            effect => effect <= most && position as usize + 1 == self.insts.len(),
        }
    }
}
