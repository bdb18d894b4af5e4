//! Collects the instructions, constants, labels and registers of one function.

use crate::bytecode::{Branch, Code, Instruction, Op, Operand, Outcome, Pc, Register};
use crate::memory::Value;
use std::collections::BTreeMap;

/// Until the code is finished, a jump's target is one of these.
pub type Label = Pc;

#[derive(Default)]
pub struct Assembler {
    instructions: Vec<Instruction>,
    constants: BTreeMap<Value, usize>,
    labels: Vec<Pc>,
    /// The number of registers in use.
    pub top: usize,
    frame_size: usize,
}

impl Assembler {
    pub fn emit(&mut self, op: Op) {
        self.instructions.push(Instruction { op, top: self.top as Register });
        // There is room for the instruction's result.
        self.frame_size = self.frame_size.max(self.top + 1);
    }

    pub fn next_register(&self) -> Register {
        self.top as Register
    }

    /// Takes the next register into use, once it holds a value.
    pub fn keep(&mut self) -> Register {
        self.top += 1;
        (self.top - 1) as Register
    }

    pub fn constant(&mut self, value: Value) -> Operand {
        let next = self.constants.len();
        Operand::Constant(*self.constants.entry(value).or_insert(next) as u16)
    }

    pub fn label(&mut self) -> Label {
        self.labels.push(0);
        self.labels.len() as Label - 1
    }

    pub fn place(&mut self, label: Label) {
        self.labels[label as usize] = self.instructions.len() as Pc;
    }

    /// Nothing, if it has more registers or constants than an operand can name.
    pub fn finish(mut self, home: Option<Register>) -> Option<Code> {
        if self.frame_size.max(self.constants.len()) > usize::from(u16::MAX) {
            return None;
        }
        // A jump to a jump goes to the end of the chain. Those jumps go forwards, so they are resolved first.
        for pc in (0..self.instructions.len()).rev() {
            let mut op = self.instructions[pc].op;
            if let Some(target) = target_of(&mut op) {
                *target = self.labels[*target as usize];
                if let Some(&Instruction { op: Op::Jump(further), .. }) = self.instructions.get(*target as usize)
                    && *target as usize > pc
                {
                    *target = further;
                }
            }
            self.instructions[pc].op = op;
        }
        let mut constants = vec![Value::NIL; self.constants.len()];
        self.constants.into_iter().for_each(|(value, index)| constants[index] = value);
        let instructions = Box::leak(self.instructions.into());
        Some(Code { instructions, constants: constants.leak(), frame_size: self.frame_size, home })
    }
}

fn target_of(op: &mut Op) -> Option<&mut Label> {
    match op {
        Op::Jump(target) | Op::Loop(target, _) => Some(target),
        Op::JumpOnBoolean(_, branch) | Op::JumpOnNil(_, branch) => Some(&mut branch.target),
        Op::Less(test)
        | Op::LessOrEqual(test)
        | Op::Greater(test)
        | Op::GreaterOrEqual(test)
        | Op::Equal(test)
        | Op::Unequal(test)
        | Op::Identical(test)
        | Op::Distinct(test)
        | Op::Not(test)
        | Op::And(test)
        | Op::Or(test) => match &mut test.to {
            Outcome::Branch(Branch { target, .. }) => Some(target),
            Outcome::Store(_) => None,
        },
        _ => None,
    }
}
