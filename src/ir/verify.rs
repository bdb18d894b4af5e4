//! The verifier. In a well-formed function:
//!
//! - blocks are in reverse postorder: each is reachable and comes after its dominators, and no edge leads to the entry;
//! - each value is defined once, and its definition dominates its uses;
//! - an edge has an argument for each parameter, and arguments, operands and results have the right types (of
//!   references, only that they are references: Wasm's validator checks the rest);
//! - a call fits its callee's signature, and a side exit's callee takes the state and gives the function's results;
//! - a terminator has the arguments and edges that its kind calls for;
//! - a `Payload` is first in a block whose only predecessor is a handler's edge, and each such block has one;
//! - a tail call is last in a block that ends in `NoReturn`;
//! - alias classes, effects and declarations name only frames that the function has;
//! - an access in a frame that is declared fits in one of its declarations;
//! - a tail call may read everything, so that no store is still delayed when the function is gone.

use super::ValType::I32;
use super::{
    Access, AliasClass, AliasSet, Block, BlockData, Call, Callee, Dominators, Frame, FrameId, Function, Op, SideExit,
    Table, TerminatorKind, ValType, Value, ValueData, mnemonic,
};
use crate::wasm::Module;
use anyhow::{Context, Result, bail, ensure};
use rustc_hash::FxHashMap;

pub fn verify(function: &Function, module: &Module) -> Result<()> {
    let mut frame_sizes = FxHashMap::default();
    for inst in function.insts() {
        if let Op::DeclareFrame(Frame { id, size, .. }) = function[inst].op {
            frame_sizes.entry(id).and_modify(|most: &mut u32| *most = size.max(*most)).or_insert(size);
        }
    }
    Verifier { function, module, frame_sizes }.function()
}

/// The types of an instruction's operands and results, if its operator implies them. What it names must exist.
pub(super) fn signature(op: Op, function: &Function, module: &Module) -> Option<(Vec<ValType>, Vec<ValType>)> {
    let repeat = |ty, unary| vec![ty; 2 - usize::from(unary)];
    Some(match op {
        Op::Int(op, width) => (repeat(width.int(), op.is_unary()), vec![op.result(width)]),
        Op::Float(op, width) => (repeat(width.float(), op.is_unary()), vec![op.result(width)]),
        Op::Convert(conversion) => (vec![conversion.types().0], vec![conversion.types().1]),
        Op::Load(access) => (vec![I32], vec![access.kind.ty()]),
        Op::Store(access) => (vec![I32, access.kind.ty()], vec![]),
        Op::Intrinsic(intrinsic) => (intrinsic.params().to_vec(), intrinsic.results().to_vec()),
        Op::Call(Call { callee, tail, .. }) => {
            let ty = callee.signature(function, module);
            let selector = match callee {
                Callee::Indirect { table, .. } => Some(module.table_index_type(table.into())),
                Callee::Reference { .. } => Some(ValType::FUNCREF),
                Callee::Direct(_) | Callee::Extern(_) => None,
            };
            (ty.params().iter().copied().chain(selector).collect(), if tail { vec![] } else { ty.results().to_vec() })
        }
        Op::Guard(exit) => ([&[I32], exit.callee.signature(function, module).params()].concat(), vec![]),
        Op::DeclareFrame(_) | Op::Probe(_) => (vec![I32], vec![]),
        Op::Discard { .. } | Op::Retain(_) => (vec![I32, I32], vec![]),
        Op::Displace(_) => (vec![I32], vec![I32]),
        Op::Release(_) => (vec![I32, I32], vec![I32]),
        Op::Allocate { callee } | Op::Deallocate { callee } => {
            let ty = module.function_type(callee);
            ([&[I32], ty.params()].concat(), ty.results().to_vec())
        }
        Op::SyncFrame | Op::Fallback | Op::LiveSlots(_) | Op::AssumeBytes { .. } => (vec![], vec![]),
        Op::SymbolicBase | Op::IsLikely => (vec![], vec![I32]),
        // Scratch globals get their types when the module is linked.
        Op::GlobalGet(index) | Op::GlobalSet(index) if index >= module.first_scratch_global() => return None,
        Op::GlobalGet(index) => (vec![], vec![module.global(index).ty.content_type]),
        Op::GlobalSet(index) => (vec![module.global(index).ty.content_type], vec![]),
        _ => return None,
    })
}

pub(super) fn callee_exists(callee: Callee, function: &Function, module: &Module) -> bool {
    match callee {
        Callee::Direct(index) => index < module.function_count(),
        Callee::Extern(reference) => function.externs.is_valid(reference),
        Callee::Indirect { ty, .. } | Callee::Reference { ty } => module.is_function_type(ty),
    }
}

struct Verifier<'a> {
    function: &'a Function,
    module: &'a Module<'a>,
    /// The largest declaration of each frame that has one.
    frame_sizes: FxHashMap<FrameId, u32>,
}

impl Verifier<'_> {
    fn function(&self) -> Result<()> {
        let function = self.function;
        let (dominators, predecessors) = (Dominators::new(function), function.predecessors());
        ensure!(predecessors[Block::ENTRY].is_empty(), "an edge leads to the entry");
        let mut home = function.value_table(Block::NONE);
        for (block, data) in &function.blocks {
            ensure!(
                block == Block::ENTRY || dominators.parent(block) < block,
                "{block} is out of order or unreachable"
            );
            let define = |home: &mut Table<Value, Block>, value: Value| {
                ensure!(std::mem::replace(&mut home[value], block) == Block::NONE, "{value} is defined twice");
                Ok(())
            };
            let visible = |home: &Table<Value, Block>, value: Value| {
                let dominates = home[value] != Block::NONE && dominators.dominates(home[value], block);
                ensure!(dominates || function.is_constant(value), "{value} does not dominate its use in {block}");
                Ok(())
            };
            for &param in &data.params {
                ensure!(function[param].op == Op::Param, "{param} is no parameter");
                define(&mut home, param)?;
            }
            for (position, &inst) in data.insts.iter().enumerate() {
                function.args(inst).iter().try_for_each(|&arg| visible(&home, arg))?;
                function.results_of(inst).try_for_each(|result| define(&mut home, result))?;
                self.inst(data, position).with_context(|| format!("{} in {block}", mnemonic(function, inst)))?;
            }
            data.terminator.uses().try_for_each(|value| visible(&home, value))?;
            self.terminator(data).with_context(|| format!("the terminator of {block}"))?;

            let is_handler = |&(from, edge): &(Block, u32)| {
                matches!(function[from].terminator.kind, TerminatorKind::Try(_)) && edge > 0
            };
            let lands = data.insts.first().is_some_and(|&inst| function[inst].op == Op::Payload);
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

    fn inst(&self, block: &BlockData, position: usize) -> Result<()> {
        let (function, inst) = (self.function, block.insts[position]);
        let ValueData { op, ty, .. } = function[inst];
        ensure!(op.last_frame() <= Some(function.last_frame), "the function has no such frame");
        match op {
            Op::Param | Op::Extra(_) | Op::Const(_) => bail!("it is no instruction"),
            Op::Payload => ensure!(position == 0, "it is not first"),
            Op::Load(access) | Op::Store(access) => self.access(access)?,
            Op::Call(call) => self.call(call, (position + 1 == block.insts.len()).then_some(&block.terminator.kind))?,
            Op::Guard(exit) => self.side_exit(exit)?,
            Op::Allocate { callee } | Op::Deallocate { callee } => self.callee(Callee::Direct(callee))?,
            _ => {}
        }
        let expected =
            if op == Op::Select { Some((vec![ty, ty, I32], vec![ty])) } else { signature(op, function, self.module) };
        let Some((operands, results)) = expected else { return Ok(()) };
        same_types(function.types_of(function.args(inst)), &operands).context("its operands")?;
        same_types(function.result_types(inst), &results).context("its results")
    }

    fn access(&self, access: Access) -> Result<()> {
        if let AliasClass::InFrame(frame) = access.class
            && let Some(&size) = self.frame_sizes.get(&frame)
        {
            let end = u64::from(access.offset) + u64::from(access.kind.bytes());
            ensure!(end <= size.into(), "it ends at byte {end} of a frame that has {size}");
        }
        Ok(())
    }

    /// `ends` is the kind of terminator that follows the call, if one does.
    fn call(&self, call: Call, ends: Option<&TerminatorKind>) -> Result<()> {
        self.callee(call.callee)?;
        if call.tail {
            ensure!(ends == Some(&TerminatorKind::NoReturn), "it is not last");
            ensure!(call.effects.reads == AliasSet::ALL, "a tail call must be said to read everything");
            self.gives_results(call.callee)?;
        }
        Ok(())
    }

    fn side_exit(&self, exit: SideExit) -> Result<()> {
        ensure!(!exit.callee.is_dynamic(), "a side exit must name its callee");
        self.callee(exit.callee)?;
        self.gives_results(exit.callee)
    }

    fn callee(&self, callee: Callee) -> Result<()> {
        ensure!(callee_exists(callee, self.function, self.module), "there is no such function");
        Ok(())
    }

    fn gives_results(&self, callee: Callee) -> Result<()> {
        let results = callee.signature(self.function, self.module).results().iter().copied();
        same_types(results, &self.function.results).context("its callee's results")
    }

    fn terminator(&self, block: &BlockData) -> Result<()> {
        let (function, terminator) = (self.function, &block.terminator);
        let (args, edges): (&[ValType], usize) = match &terminator.kind {
            TerminatorKind::Jump => (&[], 1),
            TerminatorKind::Branch => (&[I32], 2),
            TerminatorKind::Switch(table) => (&[I32], *table.iter().max().context("its table is empty")? as usize + 1),
            TerminatorKind::Try(handlers) => (&[], 1 + handlers.len()),
            TerminatorKind::Return => (&function.results, 0),
            &TerminatorKind::SideExit(exit) => {
                self.side_exit(exit)?;
                (exit.callee.signature(function, self.module).params(), 0)
            }
            TerminatorKind::StencilExit(_) => (&Vec::from_iter(function.types_of(&terminator.args)), 0),
            TerminatorKind::NoReturn | TerminatorKind::Trap => (&[], 0),
        };
        same_types(function.types_of(&terminator.args), args)?;
        ensure!(terminator.edges.len() == edges, "expected {edges} edges");
        if matches!(terminator.kind, TerminatorKind::Try(_) | TerminatorKind::NoReturn) {
            let last = block.insts.last().map(|&inst| function[inst].op);
            ensure!(matches!(last, Some(Op::Call(_) | Op::Opaque(_))), "it follows no call or throw");
        }
        terminator.edges.iter().try_for_each(|edge| {
            same_types(function.types_of(&edge.args), &function.types_of(&function[edge.to].params).collect::<Vec<_>>())
        })
    }
}

fn same_types(actual: impl IntoIterator<Item = ValType>, expected: &[ValType]) -> Result<()> {
    let loosely = |ty: ValType| if ty.is_reference_type() { ValType::FUNCREF } else { ty };
    let names = || expected.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    ensure!(actual.into_iter().map(loosely).eq(expected.iter().copied().map(loosely)), "expected ({})", names());
    Ok(())
}
