//! The verifier. In a well-formed function:
//!
//! - it is sorted: every block is reachable, none leads to the entry, and a block comes after its dominators;
//! - each value is defined once, and its definition dominates its uses;
//! - an edge has an argument for each parameter, and arguments, operands and results have the right types (of
//!   references, only that they are references: Wasm's validator checks the rest);
//! - an exit has the arguments and edges that its kind calls for;
//! - a `Payload` is first in a block whose only predecessor is a handler's edge, and each such block has one;
//! - a tail call is last in a block that ends in `NoReturn`.

use super::{Block, BlockData, Call, Dominators, Function, Op, TerminatorKind, ValType, Value};
use crate::diagnostics::{Attempt, Fallback};
use anyhow::{Context, Result, ensure};

impl Function {
    /// `pass` is what ran last.
    pub fn verify(&self, pass: &str) -> Attempt<()> {
        self.check().map_err(|error| Fallback::internal(format_args!("after {pass}: {error:#}")))
    }

    fn check(&self) -> Result<()> {
        let dominators = Dominators::new(self);
        let predecessors = self.predecessors();
        ensure!(predecessors[Block::ENTRY].is_empty(), "an edge leads to the entry");
        let mut home = self.value_table(Block::NONE);
        for (block, data) in &self.blocks {
            ensure!(block == Block::ENTRY || dominators.parent(block) < block, "{block} is out of order");
            let define = |home: &mut super::Table<Value, Block>, value: Value| {
                ensure!(std::mem::replace(&mut home[value], block) == Block::NONE, "{value} is defined twice");
                Ok(())
            };
            let visible = |home: &super::Table<Value, Block>, value: Value| {
                let dominates = home[value] != Block::NONE && dominators.dominates(home[value], block);
                ensure!(dominates || self.is_constant(value), "{value} does not dominate its use in {block}");
                Ok(())
            };
            for &param in &data.params {
                ensure!(self[param].op == Op::Param, "{value} is no parameter", value = param);
                define(&mut home, param)?;
            }
            for (position, &inst) in data.insts.iter().enumerate() {
                self.args(inst).iter().try_for_each(|&arg| visible(&home, arg))?;
                self.results_of(inst).try_for_each(|result| define(&mut home, result))?;
                self.check_inst(data, position).with_context(|| format!("{} in {block}", self.mnemonic(inst)))?;
            }
            data.terminator.uses().try_for_each(|value| visible(&home, value))?;
            self.check_terminator(data).with_context(|| format!("the terminator of {block}"))?;

            let is_handler =
                |&(from, edge): &(Block, u32)| matches!(self[from].terminator.kind, TerminatorKind::Try(_)) && edge > 0;
            let lands = data.insts.first().is_some_and(|&inst| self[inst].op == Op::Payload);
            ensure!(
                lands == predecessors[block].iter().any(is_handler),
                "{block}: a payload and a handler go together"
            );
            ensure!(
                !lands || (predecessors[block].len() == 1 && data.params.is_empty()),
                "{block} is a shared landing"
            );
        }
        Ok(())
    }

    fn check_types(&self, values: &[Value], expected: &[ValType]) -> Result<()> {
        let fits = |(&value, &ty): (&Value, &ValType)| {
            self[value].ty == ty || (self[value].ty.is_reference_type() && ty.is_reference_type())
        };
        ensure!(values.len() == expected.len() && values.iter().zip(expected).all(fits), "expected {expected:?}");
        Ok(())
    }

    fn check_inst(&self, block: &BlockData, position: usize) -> Result<()> {
        let inst = block.insts[position];
        let ty = self[inst].ty;
        let repeat = |ty, unary| vec![ty; 2 - usize::from(unary)];
        let (operands, results) = match self[inst].op {
            Op::Param | Op::Extra(_) | Op::Const(_) => anyhow::bail!("it is no instruction"),
            Op::Int(op, width) => (repeat(width.int(), op.is_unary()), vec![op.result(width)]),
            Op::Float(op, width) => (repeat(width.float(), op.is_unary()), vec![op.result(width)]),
            Op::Convert(conversion) => (vec![conversion.types().0], vec![conversion.types().1]),
            Op::Select => (vec![ty, ty, ValType::I32], vec![ty]),
            Op::Load(access) => (vec![ValType::I32], vec![access.kind.ty()]),
            Op::Store(access) => (vec![ValType::I32, access.kind.ty()], vec![]),
            Op::Intrinsic(intrinsic) => (intrinsic.params().to_vec(), intrinsic.results().to_vec()),
            Op::Payload => {
                ensure!(position == 0, "it is not first");
                return Ok(());
            }
            Op::Call(Call { tail: true, .. }) => {
                ensure!(
                    position + 1 == block.insts.len() && block.terminator.kind == TerminatorKind::NoReturn,
                    "it is not last"
                );
                return Ok(());
            }
            _ => return Ok(()),
        };
        self.check_types(self.args(inst), &operands)?;
        self.check_types(&self.results_of(inst).collect::<Vec<_>>(), &results)
    }

    fn check_terminator(&self, block: &BlockData) -> Result<()> {
        let terminator = &block.terminator;
        let (args, edges): (&[ValType], usize) = match &terminator.kind {
            TerminatorKind::Jump => (&[], 1),
            TerminatorKind::Branch => (&[ValType::I32], 2),
            TerminatorKind::Switch(table) => {
                (&[ValType::I32], table.iter().max().map_or(usize::MAX, |&max| max as usize + 1))
            }
            TerminatorKind::Try(handlers) => (&[], 1 + handlers.len()),
            TerminatorKind::Return => (&self.results, 0),
            TerminatorKind::NoReturn | TerminatorKind::Trap => (&[], 0),
        };
        self.check_types(&terminator.args, args)?;
        ensure!(terminator.edges.len() == edges, "expected {edges} edges");
        if matches!(terminator.kind, TerminatorKind::Try(_) | TerminatorKind::NoReturn) {
            let last = block.insts.last().map(|&inst| self[inst].op);
            ensure!(matches!(last, Some(Op::Call(_) | Op::Opaque(_))), "it follows no call or throw");
        }
        terminator.edges.iter().try_for_each(|edge| {
            self.check_types(&edge.args, &self[edge.to].params.iter().map(|&param| self[param].ty).collect::<Vec<_>>())
        })
    }
}
