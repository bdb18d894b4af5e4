//! The local part of mod/ref analysis: what a function's own instructions read and write, and which functions it calls.
//!
//! Only paths that return count toward the writes, since the caller's code does not go on after any other. So an error
//! path that formats a message and throws makes a function read everything, and write nothing more.
//!
//! A function's frame on the shadow stack is dead before the call and after it, provided that the function never raises
//! the stack pointer above where it was at the entry, and puts it back before it returns. One that does otherwise may
//! do anything, and so may its callers. A summary can therefore assume this discipline of its callees.

use super::addresses::{Address, Addresses};
use crate::config::Config;
use crate::intrinsics::Polyfill;
use crate::ir::{
    Access, AliasClass, AliasSet, Block, BlockData, Call, Callee, Effect, Effects, Function, MemorySet, Op,
    TerminatorKind, Value,
};
use crate::wasm::Module;

#[derive(Clone)]
pub struct Summary {
    /// Without those of its direct calls.
    pub effects: Effects,
    pub callees: Vec<u32>,
}

/// `None` if the function may write anywhere.
pub fn summarize(function: &Function, module: &Module, config: &Config) -> Option<Summary> {
    let mut scan = Scan {
        function,
        module,
        stack_pointer: module.stack_pointer().filter(|_| !config.preserves.shadow_stack),
        addresses: Addresses::new(function),
        is_lowered: false,
        summary: Summary { effects: Effects::NONE, callees: Vec::new() },
    };
    scan.blocks()?;
    Some(scan.summary)
}

/// Whether a block returns to the caller, itself or through a tail call.
fn returns(function: &Function, block: Block) -> bool {
    let BlockData { insts, terminator, .. } = &function[block];
    terminator.kind == TerminatorKind::Return
        || insts.last().is_some_and(|&inst| matches!(function[inst].op, Op::Call(Call { tail: true, .. })))
}

/// A walk over a function in reverse postorder. Its methods give `None` where the function may write anywhere.
struct Scan<'a> {
    function: &'a Function,
    module: &'a Module<'a>,
    /// `None` if the shadow stack is memory like any other.
    stack_pointer: Option<u32>,
    addresses: Addresses<'a>,
    /// Whether the stack pointer may be lower here than at the entry.
    is_lowered: bool,
    summary: Summary,
}

impl Scan<'_> {
    fn blocks(&mut self) -> Option<()> {
        let function = self.function;
        let may_return = function.blocks_reaching(|block| returns(function, block));
        let mut starts_lowered = function.block_table(false);
        for (block, BlockData { insts, terminator, .. }) in &function.blocks {
            if !may_return[block] {
                if insts.iter().any(|&inst| function.effect(inst) > Effect::Pure) {
                    self.read(AliasSet::ALL);
                }
                continue;
            }
            self.is_lowered = starts_lowered[block];
            insts.iter().try_for_each(|&inst| self.inst(inst))?;
            // A handler returns after all from a path that its callee's summary leaves out.
            if matches!(terminator.kind, TerminatorKind::Try(_)) || (self.is_lowered && returns(function, block)) {
                return None;
            }
            for to in terminator.successors().filter(|_| self.is_lowered) {
                // It is too late to tell a loop's header.
                (to > block || starts_lowered[to]).then_some(())?;
                starts_lowered[to] = true;
            }
        }
        Some(())
    }

    fn inst(&mut self, inst: Value) -> Option<()> {
        let (function, args) = (self.function, self.function.args(inst));
        self.addresses.define(inst);
        match function[inst].op {
            Op::Load(access) => self.read(self.place(access, args[0]).unwrap_or(MemorySet::ANY).into()),
            Op::Store(access) => self.write(self.place(access, args[0])?.into()),
            Op::GlobalGet(global) if !self.module.global(global).ty.mutable => {}
            Op::GlobalGet(global) => {
                if Some(global) == self.stack_pointer && !self.is_lowered {
                    self.addresses.define_stack_pointer(inst);
                }
                self.read(AliasSet::GLOBALS);
            }
            Op::GlobalSet(global) => {
                if Some(global) == self.stack_pointer {
                    let Address::OnStack(distance) = self.addresses.get(args[0]) else { return None };
                    (distance.last <= 0).then_some(())?;
                    self.is_lowered = distance.first < 0;
                }
                self.write(AliasSet::GLOBALS);
            }
            Op::Call(Call { callee: Callee::Direct(callee), .. }) => self.summary.callees.push(callee),
            // Under tiering these stay imports, and the host writes the guest's requests.
            Op::Intrinsic(intrinsic) if intrinsic.calls_host() => return None,
            // The callee runs as generic code.
            Op::Intrinsic(intrinsic) => match intrinsic.polyfill() {
                Polyfill::Identity | Polyfill::Zero | Polyfill::Trap => {}
                Polyfill::ReadRegister | Polyfill::WriteRegister => {}
                Polyfill::ReadGlobal(_) => self.read(AliasSet::GLOBALS),
                Polyfill::WriteGlobal(_) => self.write(AliasSet::GLOBALS),
                Polyfill::Load => self.read(MemorySet::ANY.into()),
                Polyfill::Store | Polyfill::Count(_) => return None,
            },
            // Indirect calls, bulk memory, `memory.grow`, atomics and the like.
            _ if function.effect(inst) == Effect::Writes => return None,
            // What is left may trap, or touch a table or the GC heap.
            _ => {}
        }
        Some(())
    }

    /// Where an access lies, unless that may be anywhere.
    fn place(&self, access: Access, address: Value) -> Option<MemorySet> {
        let end = i64::from(access.offset) + i64::from(access.kind.bytes());
        match (access.class, self.addresses.get(address)) {
            (_, Address::OnStack(distance)) if distance.last + end <= 0 => Some(MemorySet::STACK),
            (AliasClass::Field(field), _) => Some(MemorySet::fields_of(field.kind)),
            _ => None,
        }
    }

    fn read(&mut self, set: AliasSet) {
        self.summary.effects.reads = self.summary.effects.reads.union(set);
    }

    fn write(&mut self, set: AliasSet) {
        self.summary.effects.writes = self.summary.effects.writes.union(set);
    }
}
