//! A generic function as the partial evaluator takes it: lifted and analyzed once, then shared by all requests.

use super::binding_time::BindingTimes;
use super::census::ComputedGotos;
use super::diagnose;
use super::eval::Analyzed;
use super::frame_taint::FrameTaint;
use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{Block, BlockData, Call, Callee, Effects, Flow, Function, Op, Table, TerminatorKind, Value};
use crate::util::BitSet;
use crate::wasm::Module;
use std::sync::OnceLock;

/// A merge of at most this many instructions, all about the context, is evaluated on each path that comes to it.
const MAX_TRIVIAL: usize = 8;

/// Where the evaluator gets the functions that it inlines or explains, and the effects of those that it calls.
pub trait Generics {
    fn generic(&self, function: u32) -> Attempt<&Generic>;
    /// Of a call that has no handlers. What relies on them has a [`Dependency::Effects`](super::Dependency::Effects).
    fn effects(&self, function: u32) -> Effects;
}

pub struct Generic {
    pub index: u32,
    pub code: Analyzed,
    pub binding_times: BindingTimes,
    cold: Table<Block, bool>,
    /// The parameters that go into a branch, by number.
    deciding_params: BitSet,
    dispatches: OnceLock<Vec<u32>>,
    computed_gotos: OnceLock<ComputedGotos>,
    frame_taint: Option<FrameTaint>,
    before_readers_of_globals: OnceLock<Table<Block, bool>>,
}

impl Generic {
    /// In `function`, each call that may be inlined must end its block, as `opt` arranges.
    pub fn new(module: &Module, index: u32, function: Function, meter: &mut Meter) -> Attempt<Self> {
        let mut code = Analyzed::new(function, meter)?;
        let binding_times = BindingTimes::new(module, &code);
        code.duplicate_where(|function, block| {
            let is_free = |&inst: &Value| match function[inst].op {
                Op::Intrinsic(intrinsic) => Intrinsics::CONTEXTS.contains(intrinsic),
                op => binding_times.feeds_context(inst) && matches!(op, Op::Int(..) | Op::Convert(_)),
            };
            let BlockData { insts, terminator, .. } = &function[block];
            terminator.kind == TerminatorKind::Jump && insts.len() <= MAX_TRIVIAL && insts.iter().all(is_free)
        });
        Ok(Self {
            index,
            binding_times,
            cold: code.function.cold_blocks(),
            deciding_params: deciding_params(&code.function),
            dispatches: OnceLock::new(),
            computed_gotos: OnceLock::new(),
            frame_taint: FrameTaint::new(&code.function),
            before_readers_of_globals: OnceLock::new(),
            code,
        })
    }

    pub fn is_cold(&self, block: Block) -> bool {
        self.cold[block]
    }

    /// Whether a branch depends on the parameter with this number.
    pub fn branches_on(&self, param: usize) -> bool {
        self.deciding_params.contains(param)
    }

    /// The block that a call returns to, if the call is the instruction before `position` and can be inlined.
    pub fn return_block(&self, block: Block, position: usize) -> Option<Block> {
        let BlockData { insts, terminator, .. } = &self.code.function[block];
        (position == insts.len() && terminator.kind == TerminatorKind::Jump).then(|| terminator.edges[0].to)
    }

    /// Whether the switch or tail call at this offset looks like the interpreter's dispatch.
    pub fn may_dispatch_at(&self, offset: u32) -> bool {
        self.dispatches.get_or_init(|| diagnose::dispatch_candidates(self)).contains(&offset)
    }

    /// Whether a path from this block may call a function that reads a specialization global. In generic code that
    /// traps.
    pub fn may_call_reader_of_globals(&self, module: &Module, block: Block) -> bool {
        self.before_readers_of_globals.get_or_init(|| before_readers_of_globals(&self.code.function, module))[block]
    }

    /// `None` if the function declares no frame.
    pub fn frame_taint(&self) -> Option<&FrameTaint> {
        self.frame_taint.as_ref()
    }

    pub fn computed_gotos(&self) -> &ComputedGotos {
        self.computed_gotos.get_or_init(|| ComputedGotos::find(&self.code.function))
    }
}

fn deciding_params(function: &Function) -> BitSet {
    let branches = function.blocks.values().map(|block| &block.terminator).filter(|it| it.edges.len() > 1);
    let computed = |value: Value, _| matches!(function[value].op, Op::Int(..) | Op::Convert(_));
    let deciding = Flow::new(function).backward(branches.flat_map(|it| &it.args).copied().collect(), computed);
    let (mut numbers, params) = (BitSet::default(), function[Block::ENTRY].params.iter().enumerate());
    params.filter(|&(_, &param)| deciding[param]).for_each(|(number, _)| numbers.insert(number));
    numbers
}

/// An indirect call counts if it could be to a helper, since the evaluator may inline one through a constant table.
fn before_readers_of_globals(function: &Function, module: &Module) -> Table<Block, bool> {
    let has_helper = module.has_helper_that_reads_globals();
    let calls_reader = |&inst: &Value| match function[inst].op {
        Op::Call(Call { callee: Callee::Direct(callee), .. }) => {
            module.intrinsics_under(callee).contains(Intrinsic::ReadSpecializationGlobal)
        }
        op => has_helper && matches!(op, Op::Call(_)),
    };
    function.blocks_reaching(|block| function[block].insts.iter().any(calls_reader))
}
