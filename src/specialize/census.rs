//! For the report: what became of each generic instruction in each context, and which handler each bytecode ran.
//! The evaluator comes here only when [`Options::keep_details`](crate::Options::keep_details) is set.

use super::context::{Context, Entry};
use super::diagnose::Remark;
use super::evaluator::{Evaluator, Step};
use crate::details::{HandlerId, InstructionKind as Kind};
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{Block, Callee, Exit, ExitKind, Function, IntOp, Op, Origin, Value};
use rustc_hash::FxHashMap;

/// How many empty blocks are skipped in search of a handler's first instruction.
const MAX_EMPTY: usize = 8;

#[derive(Default)]
pub struct Census {
    pub events: Vec<Event>,
    /// For each context, by number.
    pub owners: Vec<Owner>,
}

#[derive(Clone, Copy)]
pub struct Event {
    pub origin: Origin,
    pub kind: Kind,
    pub folded: bool,
    /// Where a decided `switch` or indirect call led, and among how many choices.
    pub handler: Option<(HandlerId, usize)>,
}

/// The bytecode that a context belongs to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Owner {
    /// It is outside every context of the guest's.
    None,
    /// Its offset, and its handler if a dispatch was decided there.
    Bytecode(u32, Option<HandlerId>),
    /// The pc is not known.
    Unknown,
}

impl Evaluator<'_> {
    /// After an instruction has been evaluated.
    #[cold]
    pub fn count_inst(&mut self, inst: Value, step: &Step) {
        let (module, function) = (self.program.module, &self.generic.function);
        let (mut folded, mut handler) = (function[inst].results == 1 && *step == Step::Next, None);
        folded = folded && self.is_static(self.get(inst));
        let kind = match function[inst].op {
            Op::Load(_) | Op::GlobalGet(_) => Kind::Load,
            Op::Store(_) | Op::GlobalSet(_) => Kind::Store,
            Op::Call(call) => {
                if let (Callee::Indirect { table, .. }, true) = (call.callee, call.tail || *step == Step::Stop)
                    && let Some(index) = function.args(inst).last().and_then(|&index| self.get(index).as_constant())
                    && let Some(callee) = module.fixed_table_entry(table, index).filter(|&it| module.code(it).is_some())
                {
                    let entry = module.body(callee).range().start as u32;
                    handler = Some((HandlerId { case: None, entry }, usize::from(call.tail)));
                }
                folded = *step == Step::Stop;
                Kind::Call
            }
            Op::Intrinsic(Intrinsic::ReadReg | Intrinsic::WriteReg) => Kind::Virtual,
            Op::Intrinsic(intrinsic) if Intrinsics::STACK.contains(intrinsic) => Kind::Virtual,
            Op::Intrinsic(_) | Op::Payload => return,
            _ => Kind::Arithmetic,
        };
        self.events.push(Event { origin: self.out.origin, kind, folded: folded && kind != Kind::Virtual, handler });
    }

    /// After a branch or a switch has been evaluated. `edge` is the one that it is known to take.
    #[cold]
    pub fn count_branch(&mut self, exit: &Exit, edge: Option<usize>) {
        let function = &self.generic.function;
        let selector = self.get(exit.args[0]).as_constant().filter(|_| matches!(exit.kind, ExitKind::Switch(_)));
        let handler = selector.zip(edge).map(|(selector, edge)| {
            let entry = first_offset(function, exit.edges[edge].to).unwrap_or(exit.origin.offset);
            let case = Some((exit.origin.offset, opcode(function, exit.args[0], selector as u32)));
            (HandlerId { case, entry }, exit.edges.len())
        });
        self.events.push(Event { origin: self.out.origin, kind: Kind::Branch, folded: edge.is_some(), handler });
    }

    /// At the end of a region. Its events count only if its code is still there at the fixpoint.
    pub fn file_events(&mut self) {
        let remark = Remark::Events(std::mem::take(&mut self.events));
        self.observe(remark);
    }

    /// The owner of each context. A bytecode is the outermost context in which a dispatch was decided, so that what
    /// its handler unrolls or inlines counts toward it.
    pub fn owners(&self, census: &[Event]) -> Vec<Owner> {
        let is_guests = |&context: &Context| !matches!(self.contexts.entry(context), Some(Entry::Split(..)));
        let mut handlers = FxHashMap::<Context, (HandlerId, usize)>::default();
        for event in census {
            let context = self.contexts.outward(Context::from_u32(event.origin.context)).find(is_guests);
            if let Some((context, handler)) = context.zip(event.handler) {
                let widest = handlers.entry(context).or_insert(handler);
                *widest = if handler.1 > widest.1 { handler } else { *widest };
            }
        }
        let owner = |context: Context| {
            let outermost = self.contexts.outward(context).filter(|context| handlers.contains_key(context)).last();
            let handler = outermost.map(|context| handlers[&context].0);
            match self.bytecode_offset(outermost.unwrap_or(context)) {
                _ if self.contexts.is_unknown(context) => Owner::Unknown,
                Some(offset) => Owner::Bytecode(offset, handler),
                None => Owner::None,
            }
        };
        self.contexts.all().map(owner).collect()
    }
}

/// Compilers subtract the least case from the opcode before the table, and may narrow the difference.
fn opcode(function: &Function, mut selector: Value, bits: u32) -> u32 {
    let operand = |value: Value| match *function.args(value) {
        [operand, constant] => Some((operand, function.as_constant(constant)? as u32)),
        _ => None,
    };
    let mut mask = u32::MAX;
    if let (Op::Int(IntOp::And, _), Some((wide, narrow @ (0xff | 0xffff)))) = (function[selector].op, operand(selector))
    {
        (selector, mask) = (wide, narrow);
    }
    match (function[selector].op, operand(selector)) {
        (Op::Int(IntOp::Add, _), Some((_, added))) => bits.wrapping_sub(added) & mask,
        (Op::Int(IntOp::Sub, _), Some((_, subtracted))) => bits.wrapping_add(subtracted) & mask,
        _ => bits,
    }
}

fn first_offset(function: &Function, block: Block) -> Option<u32> {
    let next = |&block: &Block| (function[block].exit.kind == ExitKind::Jump).then(|| function[block].exit.edges[0].to);
    let blocks = std::iter::successors(Some(block), next).take(MAX_EMPTY).map(|block| &function[block]);
    let origins =
        blocks.flat_map(|data| data.insts.iter().map(|&inst| function[inst].origin).chain([data.exit.origin]));
    // The first may be an address that was moved here from before the loop.
    origins.map(|origin| origin.offset).find(|&offset| offset > function[Block::ENTRY].exit.origin.offset)
}
