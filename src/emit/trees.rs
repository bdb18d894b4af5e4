//! Stackification: orders each IR block's instructions into expression trees, so that most values reach their user on
//! the operand stack and need no local. LLVM's WebAssembly back end does the same in its `RegStackify` pass.
//!
//! The IR block is walked backwards. The last instruction not yet placed becomes the root of a tree. The definition of
//! each operand is moved down into the tree if this is its earliest use in the IR block and its effects allow:
//!
//! - A pure instruction can always move.
//! - One that reads cannot move past one that does more than read.
//! - Any other cannot move past an instruction that is not yet placed.
//!
//! Other operands are read from locals, and constants are rematerialized at each use. In this example the load cannot
//! move past the store. The `add` moves, and needs a `local.tee` for its second use:
//!
//! ```text
//! a = load p         local.get p; i32.load; local.set a
//! store q, 0         local.get q; i32.const 0; i32.store
//! b = add a, 1       local.get a; i32.const 1; i32.add; local.tee b
//! c = mul b, b       local.get b; i32.mul
//! return c           return
//! ```

use crate::ir::{Block, Effect, Function, Op, Table, TerminatorKind, Value};
use std::ops::Range;

/// One stack-machine operation. `Get`, `Set` and `Tee` name a value, to which `locals` later assigns a local.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Constant(Value),
    Get(Value),
    Inst(Value),
    Set(Value),
    Tee(Value),
    Drop,
    /// The steps from here to the end of the IR block are those that its exception handlers cover.
    Try,
}

/// The steps of each IR block. They leave the terminator's operands on the stack. Edge arguments are in locals, unless
/// they are constants.
pub struct Schedule {
    steps: Vec<Step>,
    blocks: Table<Block, Range<usize>>,
}

impl Schedule {
    pub fn new(function: &Function) -> Self {
        let mut stackifier = Stackifier {
            function,
            uses: function.use_counts(),
            notes: function.value_table(ValueInfo::default()),
            steps: Vec::new(),
            insts: &[],
            effects_before: Vec::new(),
            operands: Vec::new(),
        };
        let blocks = function.blocks.keys().map(|block| stackifier.block(block)).collect();
        Self { steps: stackifier.steps, blocks }
    }

    /// Leaves out the last operands of a block's terminator, which must be parameters of the function.
    pub fn drop_last(&mut self, block: Block, count: usize) {
        self.blocks[block].end -= count;
    }

    pub fn steps(&self, block: Block) -> &[Step] {
        &self.steps[self.blocks[block].clone()]
    }

    pub fn all(&self) -> &[Step] {
        &self.steps
    }
}

#[derive(Clone, Copy, Default)]
struct ValueInfo {
    /// Whether the value is an instruction of the current IR block that has not been placed yet.
    waiting: bool,
    position: u32,
    /// How many of its uses as an operand in the current IR block have not been placed yet.
    uses_left: u32,
}

/// Works backwards, so `steps` grows in reverse and an operand is placed just before its user.
struct Stackifier<'a> {
    function: &'a Function,
    uses: Table<Value, u32>,
    notes: Table<Value, ValueInfo>,
    steps: Vec<Step>,
    /// The IR block's instructions, up to the last one that has not been placed.
    insts: &'a [Value],
    /// For each position, how many instructions before it do more than read.
    effects_before: Vec<u32>,
    /// The stack of operands that the current tree still has to supply.
    operands: Vec<Value>,
}

impl Stackifier<'_> {
    fn block(&mut self, block: Block) -> Range<usize> {
        let (function, start) = (self.function, self.steps.len());
        let data = &function[block];
        self.insts = &data.insts;
        self.effects_before.clear();
        let mut effects = 0;
        for (position, &inst) in (0..).zip(&data.insts) {
            function.args(inst).iter().for_each(|&arg| self.notes[arg].uses_left += 1);
            self.notes[inst] = ValueInfo { waiting: true, position, uses_left: 0 };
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
            // The handlers must cover only their own call, so no other call may move into its tree.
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

    /// Completes the current tree. No instruction with a stronger effect than `most` is moved into it.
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
        let (ValueInfo { waiting, position, uses_left }, node) = (self.notes[value], &self.function[value]);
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
