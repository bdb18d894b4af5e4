//! The IR as text, for people and for tests. Values are numbered as they appear, and constants stand in place.

use super::{Access, AliasClass, Callee, Edge, Function, Op, Table, TerminatorKind, ValType, Value, Width};
use std::fmt::{self, Write};

impl fmt::Display for Function {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut numbers = self.value_table(usize::MAX);
        let defined = self.blocks.values().flat_map(|block| {
            block.params.iter().copied().chain(block.insts.iter().flat_map(|&inst| self.results_of(inst)))
        });
        defined.enumerate().for_each(|(number, value)| numbers[value] = number);
        let text = Text { function: self, numbers };

        for (block, data) in &self.blocks {
            let params = data.params.iter().map(|&param| format!("{}: {}", text.value(param), self[param].ty));
            writeln!(out, "{block}{}:", parenthesized(params))?;
            for &inst in &data.insts {
                let results = list(self.results_of(inst).map(|result| text.value(result)));
                let line = format!("{} {}", self.mnemonic(inst), text.values(self.args(inst)));
                writeln!(out, "  {results}{}{}", if results.is_empty() { "" } else { " = " }, line.trim_end())?;
            }
            let operands = data.terminator.args.iter().map(|&arg| text.value(arg));
            let operands = list(operands.chain(data.terminator.edges.iter().map(|edge| text.edge(edge))));
            writeln!(out, "  {}", format!("{} {operands}", terminator_name(&data.terminator.kind)).trim_end())?;
        }
        Ok(())
    }
}

fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}

fn parenthesized(items: impl Iterator<Item = String>) -> String {
    Some(list(items)).filter(|list| !list.is_empty()).map_or_else(String::new, |list| format!("({list})"))
}

fn terminator_name(kind: &TerminatorKind) -> String {
    match kind {
        TerminatorKind::Jump => "jump".into(),
        TerminatorKind::Branch => "branch".into(),
        TerminatorKind::Switch(table) => format!("switch {table:?}"),
        TerminatorKind::Try(handlers) => {
            let tags = handlers.iter().map(|handler| handler.tag.map_or("all".into(), |tag| format!("tag{tag}")));
            format!("try [{}]", list(tags))
        }
        TerminatorKind::Return => "return".into(),
        TerminatorKind::NoReturn => "noreturn".into(),
        TerminatorKind::Trap => "trap".into(),
    }
}

struct Text<'a> {
    function: &'a Function,
    numbers: Table<Value, usize>,
}

impl Text<'_> {
    fn value(&self, value: Value) -> String {
        let ty = self.function[value].ty;
        match (self.function.as_constant(value), ty) {
            (None, _) => format!("v{}", self.numbers[value]),
            (Some(function), ValType::Ref(_)) => format!("f{function}"),
            (Some(bits), ValType::F32) => format!("{:?}", f32::from_bits(bits as u32)),
            (Some(bits), ValType::F64) => format!("{:?}", f64::from_bits(bits)),
            (Some(bits), _) => match Width::of(ty).signed(bits) {
                small @ -0xffff..=0xffff => small.to_string(),
                _ => format!("{bits:#x}"),
            },
        }
    }

    fn values(&self, values: &[Value]) -> String {
        list(values.iter().map(|&value| self.value(value)))
    }

    fn edge(&self, edge: &Edge) -> String {
        let args = parenthesized(edge.args.iter().map(|&arg| self.value(arg)));
        format!("{}{}{args}", if edge.rare { "rare " } else { "" }, edge.to)
    }
}

impl Function {
    /// An instruction's operator and immediates.
    pub fn mnemonic(&self, inst: Value) -> String {
        match self[inst].op {
            Op::Param | Op::Extra(_) | Op::Const(_) => "value".into(),
            Op::Hole(number) => format!("hole{number}"),
            Op::SymbolicBase => "symbolic_base".into(),
            Op::Int(op, width) => format!("{}.{}", width.int(), op.name()),
            Op::Float(op, width) => format!("{}.{}", width.float(), op.name()),
            Op::Convert(conversion) => conversion.name(),
            Op::Select => "select".into(),
            Op::Load(access) => access_name("load", access),
            Op::Store(access) => access_name("store", access),
            Op::GlobalGet(global) => format!("global.get g{global}"),
            Op::GlobalSet(global) => format!("global.set g{global}"),
            Op::Call(call) => {
                let name = if call.tail { "return_call" } else { "call" };
                match call.callee {
                    Callee::Direct(function) => format!("{name} f{function}"),
                    Callee::Indirect { ty, table } => format!("{name}_indirect table{table} type{ty}"),
                    Callee::Reference { ty } => format!("{name}_ref type{ty}"),
                    Callee::Shared(number) => format!("{name} shared{number}"),
                }
            }
            Op::Intrinsic(intrinsic) => intrinsic.name().into(),
            Op::Payload => "payload".into(),
            Op::Opaque(opaque) => {
                let reader = wasmparser::BinaryReader::new(self.encoding(opaque), 0);
                wasmparser::OperatorsReader::new(reader).read().map_or_else(|_| "opaque".into(), |op| format!("{op:?}"))
            }
        }
    }
}

fn access_name(verb: &str, Access { offset, kind, class }: Access) -> String {
    let mut name = format!("{}.{verb}", kind.ty());
    if kind.is_narrow() {
        let sign = if verb == "store" { "" } else { ["_u", "_s"][usize::from(kind.is_signed())] };
        _ = write!(name, "{}{sign}", 8 * kind.bytes());
    }
    if class == AliasClass::InFrame {
        name += " frame";
    }
    if offset != 0 {
        _ = write!(name, " +{offset}");
    }
    name
}
