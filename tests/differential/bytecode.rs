//! Random programs for the test interpreters. `interpreters/machine.h` says what they mean.

use crate::choices::Choices;

const REGISTERS: usize = 6;

/// In the order of `machine.h`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[rustfmt::skip]
pub enum Op {
    Return, Const, Move, Add, Sub, Mul, Shift, Less, Divide, Convert, Load, Store,
    Jump, JumpIf, JumpLess, Switch, Push, Pop, Pick, Inspect, Sum, Exit,
}

#[derive(Clone, Copy, Debug)]
pub struct Inst(pub Op, pub [u8; 3], pub u32);

pub fn encode(program: &[Inst]) -> Vec<u8> {
    program.iter().flat_map(|&Inst(op, [a, b, c], k)| [[op as u8, a, b, c], k.to_le_bytes()]).flatten().collect()
}

fn registers(choices: &mut Choices, variety: usize) -> [u8; 3] {
    [(); 3].map(|()| choices.below(variety) as u8)
}

/// Jumps go anywhere, so the flow is as a rule irreducible.
pub fn linear(choices: &mut Choices) -> Vec<Inst> {
    use Op::*;
    // The emitter needs a dispatcher only for a long one. It copies its way out of the others.
    let most = if choices.one_in(6) { 400 } else { 60 };
    let (length, variety) = (1 + choices.below(most), 2 + choices.below(REGISTERS - 1));
    let mut program = Vec::new();
    for pc in 0..length {
        let op = match choices.below(16) {
            0..6 => choices.pick(&[Move, Const, Add, Add, Sub, Mul, Shift, Less, Convert]),
            6..9 => choices.pick(&[Add, Const, Convert, Load, Store]),
            9..12 => choices.pick(&[JumpIf, JumpLess, JumpLess, Jump, Switch]),
            12 | 13 => choices.pick(&[Push, Pop, Push]),
            _ => choices.pick(&[Pick, Inspect, Sum, Pick, Inspect, Divide, Return]),
        };
        let k = match op {
            Jump | JumpIf | JumpLess if choices.one_in(2) => pc.saturating_sub(choices.below(8)) as u32,
            Jump | JumpIf | JumpLess => choices.below(length + 1) as u32,
            Switch => 1 + choices.below((length - pc).min(6)) as u32,
            _ => choices.number() as u32,
        };
        program.push(Inst(op, registers(choices, variety), k));
    }
    program.push(Inst(Return, [0; 3], 0));
    program
}

/// Turns a few instructions into side exits, which are taken if a register is odd.
pub fn add_exits(program: &mut [Inst], choices: &mut Choices) {
    for _ in 0..1 + choices.below(3) {
        // Many runs never get far.
        let reach = choices.pick(&[4, 16, usize::MAX]).min(program.len() - 1);
        program[choices.below(reach)].0 = Op::Exit;
    }
}

/// A node's children are at the distances in the two halves of its `k`.
pub fn tree(choices: &mut Choices, depth: usize) -> Vec<Inst> {
    use Op::*;
    let operands = registers(choices, REGISTERS);
    if depth == 0 || choices.below(6) == 0 {
        return vec![Inst(choices.pick(&[Move, Const, Move]), operands, choices.number() as u32)];
    }
    let op = choices.pick(&[Add, Store, JumpIf, Jump, Store, Sub, Mul, Shift, Less]);
    let (left, right) = (tree(choices, depth - 1), tree(choices, depth - 1));
    [vec![Inst(op, operands, 1 | (1 + left.len() as u32) << 16)], left, right].concat()
}
