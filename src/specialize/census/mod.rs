//! For the report: what became of each generic instruction in each context, and which handler each bytecode ran.
//! It is taken only on request, and changes nothing in the residual code.

mod computed_goto;

pub use computed_goto::ComputedGotos;

use super::Generic;
use super::constant_memory::ConstantMemory;
use super::context::{Contexts, Entry};
use super::eval::{Control, Evaluator, Version};
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::ir::{Block, Callee, Function, IntOp, Op, Origin, Terminator, TerminatorKind, Value};
use crate::specialize::eval::Context;
use InstructionKind as Kind;
use rustc_hash::FxHashMap;

/// How many empty blocks are skipped in search of a handler's first instruction.
const MAX_EMPTY: usize = 8;

/// A sort of instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum InstructionKind {
    /// Conditional branches and switches. One is folded if it was decided.
    Branch,
    /// Loads and reads of globals.
    Load,
    /// Stores and writes of globals.
    Store,
    /// Intrinsics on registers, locals and the operand stack.
    Virtual,
    /// One is folded if it was inlined.
    Call,
    /// All others.
    Arithmetic,
}

impl InstructionKind {
    /// Every one of them.
    pub const ALL: &[Self] = &[Self::Branch, Self::Load, Self::Store, Self::Virtual, Self::Call, Self::Arithmetic];

    /// A heading for a table.
    pub fn name(self) -> &'static str {
        ["branches", "loads", "stores", "registers, locals and stack", "calls", "arithmetic"][self as usize]
    }
}

/// Tells the handlers of one module apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HandlerId {
    /// The offset of its `switch`, and the value of its case.
    pub case: Option<(u32, u32)>,
    /// The offset of its first instruction.
    pub entry: u32,
}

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
    dispatch: Option<Dispatch>,
}

/// An instruction's part in a dispatch that was decided.
#[derive(Clone, Copy)]
enum Dispatch {
    /// A `switch` or an indirect call led to this handler.
    Jump(Jump),
    /// A computed `goto` loaded the label of this opcode.
    Lookup(GotoLabel, u32),
}

#[derive(Clone, Copy)]
struct Jump {
    handler: HandlerId,
    /// Among how many choices. Of the jumps in one context, the widest is the dispatch.
    width: usize,
    /// For a computed `goto`, whose handler has no case until the label's lookup is found.
    label: Option<GotoLabel>,
}

/// The target of a computed `goto`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct GotoLabel {
    /// The offset of the `switch` that stands for the `goto`.
    switch: u32,
    selector: u32,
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

/// Takes the census while the evaluator runs. Like remarks, events go when their version's code is discarded.
#[derive(Default)]
pub struct CensusTaker {
    /// The events of each version but the current one.
    filed: FxHashMap<Version, Vec<Event>>,
    current: Option<Version>,
    events: Vec<Event>,
}

impl CensusTaker {
    pub fn enter(&mut self, version: Version) {
        self.file();
        self.current = Some(version);
    }

    fn file(&mut self) {
        self.filed.extend(self.current.take().map(|version| (version, std::mem::take(&mut self.events))));
    }

    /// `offset` says where in the bytecode a context is.
    pub fn finish(
        mut self,
        versions: &[Version],
        contexts: &Contexts,
        offset: impl Fn(Context) -> Option<u32>,
    ) -> Census {
        self.file();
        let events: Vec<Event> = versions.iter().filter_map(|version| self.filed.remove(version)).flatten().collect();
        Census { owners: owners(&events, contexts, offset), events }
    }

    /// After an instruction has been evaluated.
    #[cold]
    pub fn count_inst(
        &mut self,
        eval: &Evaluator,
        generic: &Generic,
        constants: &ConstantMemory,
        inst: Value,
        control: Control,
    ) {
        let (module, function) = (eval.module, eval.input());
        let (mut folded, mut dispatch) = (function[inst].results == 1 && control == Control::Next, None);
        folded = folded && eval.builder.is_static(eval.get(inst));
        let kind = match function[inst].op {
            Op::Load(_) | Op::GlobalGet(_) => {
                dispatch = label_lookup(eval, generic, constants, inst);
                Kind::Load
            }
            Op::Store(_) | Op::GlobalSet(_) => Kind::Store,
            Op::Call(call) => {
                if let (Callee::Indirect { table, .. }, true) = (call.callee, call.tail || control == Control::Stop)
                    && let Some(index) = function.args(inst).last().and_then(|&index| eval.get(index).as_constant())
                    && let Some(callee) =
                        module.fixed_table_entry(table.into(), index).filter(|&it| module.code(it).is_some())
                {
                    let entry = module.body(callee).range().start as u32;
                    let handler = HandlerId { case: None, entry };
                    dispatch = Some(Dispatch::Jump(Jump { handler, width: usize::from(call.tail), label: None }));
                }
                folded = control == Control::Stop;
                Kind::Call
            }
            Op::Intrinsic(Intrinsic::ReadReg | Intrinsic::WriteReg) => Kind::Virtual,
            Op::Intrinsic(intrinsic) if Intrinsics::STACK.contains(intrinsic) => Kind::Virtual,
            Op::Intrinsic(_) | Op::Payload => return,
            _ => Kind::Arithmetic,
        };
        self.events.push(Event {
            origin: eval.builder.origin,
            kind,
            folded: folded && kind != Kind::Virtual,
            dispatch,
        });
    }

    /// After a branch or a switch has been evaluated. `edge` is the one that it is known to take.
    #[cold]
    pub fn count_branch(&mut self, eval: &Evaluator, generic: &Generic, terminator: &Terminator, edge: Option<usize>) {
        let function = eval.input();
        let selector =
            eval.get(terminator.args[0]).as_constant().filter(|_| matches!(terminator.kind, TerminatorKind::Switch(_)));
        let dispatch = selector.zip(edge).map(|(selector, edge)| {
            let (switch, selector) = (terminator.origin.offset, selector as u32);
            let label = generic.computed_gotos().switches.contains(&switch).then_some(GotoLabel { switch, selector });
            let case = label.is_none().then(|| (switch, opcode(function, terminator.args[0], selector)));
            let entry = first_offset(function, terminator.edges[edge].to).unwrap_or(switch);
            Dispatch::Jump(Jump { handler: HandlerId { case, entry }, width: terminator.edges.len(), label })
        });
        self.events.push(Event { origin: eval.builder.origin, kind: Kind::Branch, folded: edge.is_some(), dispatch });
    }
}

/// The label and the opcode, if this load is that of a computed `goto` and it was folded.
fn label_lookup(eval: &Evaluator, generic: &Generic, constants: &ConstantMemory, load: Value) -> Option<Dispatch> {
    let (lookup, function) = (generic.computed_gotos().lookups.get(&load)?, eval.input());
    let Op::Load(access) = function[load].op else { return None };
    let selector = (eval.get(load).as_constant()? as u32).wrapping_add(lookup.bias);
    let address = eval.get(function.args(load)[0]).plus(access.offset.into());
    // A table that the code reaches by a pointer starts where the guest's promise does.
    let start = match lookup.table.start {
        Some(start) => start,
        None if eval.builder.buffer(address).is_some() => 0,
        None => constants.range_before(address.offset)?.0 as u32,
    };
    let opcode = (address.offset as u32).wrapping_sub(start) / lookup.table.stride;
    Some(Dispatch::Lookup(GotoLabel { switch: lookup.switch, selector }, opcode))
}

/// The owner of each context. A bytecode is the outermost context in which a dispatch was decided, so that what
/// its handler unrolls or inlines counts toward it.
fn owners(census: &[Event], contexts: &Contexts, offset: impl Fn(Context) -> Option<u32>) -> Vec<Owner> {
    let handlers = handlers(census, contexts);
    // A `switch` that is decided in only one context is likely to prepare for the loop, and no dispatch.
    let mut uses = FxHashMap::<u32, usize>::default();
    handlers.values().filter_map(|handler| handler.case).for_each(|(switch, _)| *uses.entry(switch).or_default() += 1);
    let recurs = |context: &Context| handlers[context].case.is_none_or(|(switch, _)| uses[&switch] > 1);

    let owner = |context: Context| {
        let dispatching = contexts.outward(context).filter(|context| handlers.contains_key(context));
        // Of equals, this gives the last.
        let outermost = dispatching.max_by_key(recurs);
        let handler = outermost.map(|context| handlers[&context]);
        match offset(outermost.unwrap_or(context)) {
            _ if contexts.is_unknown(context) => Owner::Unknown,
            Some(offset) => Owner::Bytecode(offset, handler),
            None => Owner::None,
        }
    };
    contexts.all().map(owner).collect()
}

/// The handler of each of the guest's contexts in which a dispatch was decided.
fn handlers(census: &[Event], contexts: &Contexts) -> FxHashMap<Context, HandlerId> {
    let is_guests = |&context: &Context| !matches!(contexts.entry(context), Some(Entry::Split(..)));
    let mut jumps = FxHashMap::<Context, Jump>::default();
    let (mut opcodes_here, mut opcodes_anywhere) = (FxHashMap::default(), FxHashMap::default());
    for (event, dispatch) in census.iter().filter_map(|event| Some((event, event.dispatch?))) {
        let context = contexts.outward(Context::from_u32(event.origin.context)).find(is_guests);
        match (dispatch, context.unwrap_or(Context::ROOT)) {
            (Dispatch::Lookup(label, opcode), context) => {
                opcodes_here.insert((context, label), opcode);
                opcodes_anywhere.entry(label).or_insert(opcode);
            }
            // The root holds every context and is no bytecode.
            (Dispatch::Jump(_), Context::ROOT) => {}
            (Dispatch::Jump(jump), context) => {
                let widest = jumps.entry(context).or_insert(jump);
                *widest = if jump.width > widest.width { jump } else { *widest };
            }
        }
    }
    // Opcodes may share a label, so the context's own lookup counts first. It has none if the guest loads the
    // label before it updates the context.
    let resolve = |(context, Jump { handler, label, .. })| {
        let looked_up = label.and_then(|label| {
            Some((label.switch, *opcodes_here.get(&(context, label)).or(opcodes_anywhere.get(&label))?))
        });
        (context, HandlerId { case: handler.case.or(looked_up), ..handler })
    };
    jumps.into_iter().map(resolve).collect()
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
    let next = |&block: &Block| {
        (function[block].terminator.kind == TerminatorKind::Jump).then(|| function[block].terminator.edges[0].to)
    };
    let blocks = std::iter::successors(Some(block), next).take(MAX_EMPTY).map(|block| &function[block]);
    let origins =
        blocks.flat_map(|data| data.insts.iter().map(|&inst| function[inst].origin).chain([data.terminator.origin]));
    // The first may be an address that was moved here from before the loop.
    origins.map(|origin| origin.offset).find(|&offset| offset > function[Block::ENTRY].terminator.origin.offset)
}
