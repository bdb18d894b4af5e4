//! Instrumentation: a probe at the entry, and at each branch, switch, indirect call and `profile.value`.

use super::Interpreter;
use super::calls::{SpeculatedTarget, promote_calls};
use crate::intrinsics::Intrinsic;
use crate::ir::ValType::I32;
use crate::ir::Width::W32;
use crate::ir::{Aliases, Block, Call, Callee, Function, IntOp, Op, Origin, TerminatorKind, Value, ValueData, Values};
use crate::profile::{Kind, Site, Target};
use crate::wasm::Module;
use std::collections::BTreeMap;

/// Adds the probes, and gives the sites by number. `positions` says where in the bytecode each context is. A call that
/// reaches one of the `interpreters` gets a probe for its bytecode too.
pub fn instrument(
    function: &mut Function,
    positions: &[Option<u32>],
    module: &Module,
    interpreters: &[Interpreter],
) -> Vec<Site> {
    let mut prober = Prober { module, positions, sites: Vec::new(), numbers: BTreeMap::new() };
    let mut aliases = Aliases::new(function);
    for inst in function.insts().filter(|&inst| function[inst].op == Op::Intrinsic(Intrinsic::ProfileValue)) {
        aliases.set(inst, function.args(inst)[0]);
    }
    aliases.apply(function);
    function.blocks.keys().for_each(|block| prober.block(function, block));
    if !interpreters.is_empty() {
        prober.interpreter_calls(function, interpreters);
    }
    prober.sites
}

struct Prober<'a> {
    module: &'a Module<'a>,
    positions: &'a [Option<u32>],
    sites: Vec<Site>,
    numbers: BTreeMap<Site, u32>,
}

impl Prober<'_> {
    fn site(&self, kind: Kind, origin: Origin) -> Option<Site> {
        Site::new(kind, origin, *self.positions.get(origin.context as usize)?, self.module)
    }

    fn observe(&mut self, function: &mut Function, block: Block, site: Site, value: Value, origin: Origin) {
        let number = *self.numbers.entry(site).or_insert_with(|| {
            self.sites.push(site);
            self.sites.len() as u32 - 1
        });
        function.append(block, Op::Probe(number), &[value], &[], origin);
    }

    fn block(&mut self, function: &mut Function, block: Block) {
        let (insts, zero) = (std::mem::take(&mut function[block].insts), function.constant(I32, 0));
        if block == Block::ENTRY {
            self.observe(function, block, Site::ENTRY, zero, Origin::default());
        }
        for inst in insts {
            let (data, last) = (function[inst], function.args(inst).last().copied());
            let kind = match data.op {
                Op::Call(Call { callee: Callee::Indirect { table: 0, .. }, .. }) => Some(Kind::Call),
                Op::Intrinsic(Intrinsic::ProfileValue) => Some(Kind::Value),
                _ => None,
            };
            if let Some(site) = kind.and_then(|kind| self.site(kind, data.origin))
                && let Some(value) = last.filter(|&value| function[value].ty == I32)
            {
                self.observe(function, block, site, value, data.origin);
            }
            if kind != Some(Kind::Value) {
                function[block].insts.push(inst);
            }
        }
        let terminator = &function[block].terminator;
        let (origin, selector) = (terminator.origin, terminator.args.first().copied());
        let kind = match terminator.kind {
            TerminatorKind::Branch => Kind::Branch,
            TerminatorKind::Switch(_) => Kind::Switch,
            _ => return,
        };
        if let (Some(site), Some(mut value)) = (self.site(kind, origin), selector) {
            if kind == Kind::Branch {
                value = function.append(block, Op::Int(IntOp::Ne, W32), &[value, zero], &[I32], origin);
            }
            self.observe(function, block, site, value, origin);
        }
    }

    /// Observes the bytecode of each call that reaches one of these.
    fn interpreter_calls(&mut self, function: &mut Function, interpreters: &[Interpreter]) {
        promote_calls(function, |_, ty| {
            let possible = interpreters.iter().filter(|it| self.module.has_type(it.function, ty));
            possible
                .map(|it| SpeculatedTarget {
                    target: Target::Input { slot: it.slot, function: it.function },
                    others_are_rare: false,
                })
                .collect()
        });
        for block in function.blocks.keys() {
            for inst in std::mem::take(&mut function[block].insts) {
                let ValueData { op, origin, .. } = function[inst];
                if let Op::Call(Call { callee: Callee::Direct(callee), .. }) = op
                    && let Some(interpreter) = interpreters.iter().find(|it| it.function == callee)
                    && let Some(site) = self.site(Kind::Bytecode, origin)
                {
                    let args = Values::from(function.args(inst));
                    let address = interpreter.bytecode(function, block, &args, origin);
                    self.observe(function, block, site, address, origin);
                }
                function[block].insts.push(inst);
            }
        }
    }
}
