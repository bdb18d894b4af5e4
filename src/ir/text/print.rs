//! Prints the IR. Values are numbered as they appear.

use crate::ir::{
    Access, AliasClass, AliasSet, Block, Call, Callee, CatchClause, Continuation, Edge, Effect, Effects, ExternName,
    Frame, Function, Likelihood, MemorySet, Op, SideExit, Table, TagLayout, Terminator, TerminatorKind, ValType, Value,
    VirtualParams, Width,
};
use crate::wasm::Added;
use std::fmt::{self, Write};
use wasmparser::BinaryReader;

impl fmt::Display for Function {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut numbers = self.value_table(usize::MAX);
        let defined = self.blocks.values().flat_map(|block| {
            block.params.iter().copied().chain(block.insts.iter().flat_map(|&inst| self.results_of(inst)))
        });
        defined.enumerate().for_each(|(number, value)| numbers[value] = number);
        let printer = Printer { function: self, numbers };

        if let Some(TagLayout { size, start, bits, first, last }) = self.tag {
            writeln!(out, "tag {size} {start} {bits} {first:#x} {last:#x}")?;
        }
        for (block, data) in &self.blocks {
            let params = data.params.iter().map(|&param| format!("{}: {}", printer.value(param), self[param].ty));
            write!(out, "{block}{}", parenthesized(params))?;
            if block == Block::ENTRY && !self.results.is_empty() {
                write!(out, " -> {}", list(self.results.iter().map(ToString::to_string)))?;
            }
            writeln!(out, ":")?;
            data.insts.iter().try_for_each(|&inst| writeln!(out, "  {}", printer.inst(inst).trim_end()))?;
            writeln!(out, "  {}", printer.terminator(&data.terminator).trim_end())?;
        }
        Ok(())
    }
}

struct Printer<'a> {
    function: &'a Function,
    numbers: Table<Value, usize>,
}

impl Printer<'_> {
    fn inst(&self, inst: Value) -> String {
        let (function, op) = (self.function, self.function[inst].op);
        let is_implied = match op {
            Op::Call(Call { callee, .. }) | Op::Guard(SideExit { callee, .. }) => {
                callee.extern_name(function).is_none()
            }
            op => !matches!(
                op,
                Op::Select | Op::Opaque(_) | Op::Payload | Op::Hole(_) | Op::GlobalGet(_) | Op::GlobalSet(_)
            ),
        };
        let result = |result: Value| match function[result].ty {
            ty if is_implied || ty == ValType::I32 => self.value(result),
            ty => format!("{}: {ty}", self.value(result)),
        };
        let mut line = list(function.results_of(inst).map(result));
        line += if line.is_empty() { "" } else { " = " };
        line += &mnemonic(function, inst);
        if let Op::Opaque(opaque) = op {
            let bytes: String = function.encoding(opaque).iter().map(|byte| format!("{byte:02x}")).collect();
            _ = write!(line, " [{bytes} {}]", effect_name(opaque.effect));
        }
        format!("{line} {}", self.operands(function.args(inst), is_implied))
    }

    fn terminator(&self, terminator: &Terminator) -> String {
        let name = match &terminator.kind {
            TerminatorKind::Jump => "jump".into(),
            TerminatorKind::Branch => "branch".into(),
            TerminatorKind::Switch(table) => format!("switch {table:?}"),
            TerminatorKind::Try(clauses) => format!("try [{}]", list(clauses.iter().map(clause_name))),
            TerminatorKind::Return => "return".into(),
            &TerminatorKind::SideExit(exit) => {
                let state = self.operands(&terminator.args, exit.callee.extern_name(self.function).is_none());
                return format!("side_exit {} {state}", exit_name(self.function, exit));
            }
            TerminatorKind::NoReturn => "noreturn".into(),
            TerminatorKind::StencilExit(number) => format!("stencil_exit {number}"),
            TerminatorKind::Trap => "trap".into(),
        };
        let operands = terminator.args.iter().map(|&arg| self.value(arg));
        format!("{name} {}", list(operands.chain(terminator.edges.iter().map(|edge| self.edge(edge)))))
    }

    fn edge(&self, edge: &Edge) -> String {
        let args = parenthesized(edge.args.iter().map(|&arg| self.value(arg)));
        let mark = match edge.likelihood {
            Likelihood::Likely => "",
            Likelihood::RareInProfile => "rare_in_profile ",
            Likelihood::Rare => "rare ",
        };
        format!("{mark}{}{args}", edge.to)
    }

    /// Unless their types are implied, constants say theirs.
    fn operands(&self, values: &[Value], is_implied: bool) -> String {
        list(values.iter().map(|&value| match self.function[value].ty {
            ty @ (ValType::I64 | ValType::F32 | ValType::F64) if !is_implied && self.function.is_constant(value) => {
                format!("{}_{ty}", self.value(value))
            }
            _ => self.value(value),
        }))
    }

    fn value(&self, value: Value) -> String {
        let ty = self.function[value].ty;
        match (self.function.as_constant(value), ty) {
            (None, _) => format!("v{}", self.numbers[value]),
            (Some(function), ValType::Ref(_)) => format!("f{function}"),
            (Some(bits), ValType::F32) if !f32::from_bits(bits as u32).is_nan() => {
                format!("{:?}", f32::from_bits(bits as u32))
            }
            (Some(bits), ValType::F64) if !f64::from_bits(bits).is_nan() => format!("{:?}", f64::from_bits(bits)),
            (Some(bits), ValType::I32 | ValType::I64) if let small @ -0xffff..=0xffff = Width::of(ty).signed(bits) => {
                small.to_string()
            }
            (Some(bits), _) => format!("{bits:#x}"),
        }
    }
}

/// An instruction's operator and immediates.
pub fn mnemonic(function: &Function, inst: Value) -> String {
    match function[inst].op {
        Op::Opaque(opaque) => {
            let operator = wasmparser::OperatorsReader::new(BinaryReader::new(function.encoding(opaque), 0)).read();
            operator.map_or_else(|_| "Opaque".into(), |operator| format!("{operator:?}"))
        }
        op => operator_name(function, op),
    }
}

pub(super) fn operator_name(function: &Function, op: Op) -> String {
    match op {
        Op::Param | Op::Extra(_) | Op::Const(_) | Op::Opaque(_) => "value".into(),
        Op::Displace(hole) => format!("displace {hole}"),
        Op::Hole(number) => format!("hole {number}"),
        Op::SymbolicBase => "symbolic_base".into(),
        Op::Int(op, width) => format!("{}.{}", width.int(), op.name()),
        Op::Float(op, width) => format!("{}.{}", width.float(), op.name()),
        Op::Convert(conversion) => conversion.name(),
        Op::Select => "select".into(),
        Op::Load(access) => access_name("load", access),
        Op::Store(access) => access_name("store", access),
        Op::GlobalGet(global) => format!("global.get g{global}"),
        Op::GlobalSet(global) => format!("global.set g{global}"),
        Op::Call(Call { callee, tail, effects }) => {
            let name = format!("{}call{}", if tail { "return_" } else { "" }, callee_name(function, callee));
            let Effects { reads, writes } = effects;
            if effects == Effects::ALL {
                name
            } else {
                format!("{name} reads={} writes={}", set_name(reads), set_name(writes))
            }
        }
        Op::Intrinsic(intrinsic) => format!("rufus.{}", intrinsic.name()),
        Op::Payload => "payload".into(),
        Op::Guard(exit) => format!("guard {}", exit_name(function, exit)),
        Op::DeclareFrame(Frame { id, size, slot_size: 8 }) => format!("frame frame{} {size}", id.0),
        Op::DeclareFrame(Frame { id, size, slot_size }) => format!("frame frame{} {size} slot={slot_size}", id.0),
        Op::LiveSlots(slots) => format!("live_slots frame{} {} shared={}", slots.frame.0, slots.live, slots.shared),
        Op::Discard { kind } => format!("discard kind{kind}"),
        Op::Allocate { callee } => format!("allocate f{callee}"),
        Op::Deallocate { callee } => format!("deallocate f{callee}"),
        Op::Retain(access) => with_place("retain".into(), access),
        Op::Release(access) => with_place("release".into(), access),
        Op::IsLikely => "is_likely".into(),
        Op::Fallback => "fallback".into(),
        Op::SyncFrame => "sync_frame".into(),
        Op::Probe(site) => format!("probe site{site}"),
        Op::AssumeBytes { start, len } => format!("assume_bytes {start} {len}"),
    }
}

/// What follows `call`.
fn callee_name(function: &Function, callee: Callee) -> String {
    match callee {
        Callee::Direct(index) => format!(" f{index}"),
        Callee::Indirect { ty, table } => format!("_indirect table{table} type{ty}"),
        Callee::Reference { ty } => format!("_ref type{ty}"),
        Callee::Extern(reference) => match function.externs.get(reference).map(|it| it.name) {
            Some(ExternName::Added(Added::Specialized(slot))) => format!(" specialized{slot}"),
            Some(ExternName::Added(Added::Helper(helper))) => format!(" {}", helper.name()),
            Some(ExternName::Continuation(continuation)) => continuation_name(continuation),
            Some(ExternName::Template(number)) => format!(" template{number}"),
            None => format!(" {reference}"),
        },
    }
}

fn continuation_name(Continuation { function, block, virtual_params }: Continuation) -> String {
    let VirtualParams { globals, direct, searched } = virtual_params;
    let counts = [("globals", globals), ("direct", direct), ("searched", searched)];
    let counts = counts.iter().filter(|(_, count)| *count > 0).map(|(name, count)| format!(".{name}{count}"));
    format!(" f{function}.{block}{}", counts.collect::<String>())
}

fn exit_name(function: &Function, SideExit { callee, tail }: SideExit) -> String {
    format!("{}{}", if tail { "tail " } else { "" }, callee_name(function, callee).trim_start())
}

fn clause_name(clause: &CatchClause) -> String {
    let tag = clause.tag.map_or("all".into(), |tag| format!("tag{tag}"));
    if clause.with_reference { tag + "+ref" } else { tag }
}

fn access_name(verb: &str, access @ Access { kind, .. }: Access) -> String {
    let mut name = format!("{}.{verb}", kind.ty());
    if kind.is_narrow() {
        let sign = if verb == "store" { "" } else { ["_u", "_s"][usize::from(kind.is_signed())] };
        _ = write!(name, "{}{sign}", 8 * kind.bytes());
    }
    with_place(name, access)
}

fn with_place(mut name: String, Access { offset, class, .. }: Access) -> String {
    if class != AliasClass::Any {
        _ = write!(name, " {}", class_name(class));
    }
    if offset != 0 {
        _ = write!(name, " +{offset}");
    }
    name
}

fn class_name(class: AliasClass) -> String {
    match class {
        AliasClass::Any => "any".into(),
        AliasClass::Field(field) => format!("kind{}.{}", field.kind, field.start),
        AliasClass::OutsideFrame(frame) => format!("outside{}", frame.0),
        AliasClass::InFrame(frame) => format!("frame{}", frame.0),
    }
}

fn set_name(set: AliasSet) -> String {
    let mut parts: Vec<String> = match set.memory {
        MemorySet::Class(class) => vec![class_name(class)],
        MemorySet::Parts { kinds, .. } => kinds.iter().map(|kind| format!("kind{kind}")).collect(),
    };
    parts.extend(set.lists_stack().then(|| "stack".into()));
    parts.extend(set.globals.then(|| "globals".into()));
    if parts.is_empty() { "none".into() } else { parts.join("+") }
}

pub(super) fn effect_name(effect: Effect) -> &'static str {
    ["pure", "reads", "ordered", "writes"][effect as usize]
}

fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}

fn parenthesized(items: impl Iterator<Item = String>) -> String {
    Some(list(items)).filter(|list| !list.is_empty()).map_or_else(String::new, |list| format!("({list})"))
}
