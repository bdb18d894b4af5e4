//! Makes a finished module smaller: removes what only the build needed, and the padding that a linker leaves in code.
//!
//! A dead function keeps its index and loses its body, so that names and branch hints stay right.

use anyhow::Result;
use std::collections::HashSet;
use std::convert::Infallible;
use wasm_encoder::reencode::{self, Reencode, utils};
use wasm_encoder::{CodeSection, ExportSection, Function, Module};
use wasmparser::{
    CustomSectionReader, ElementItems, Export, ExternalKind, FunctionBody, KnownCustom, Operator, OperatorsReader,
    Parser, Payload, TypeRef,
};

/// The guest promises that nothing calls such an export through the table once the build is over.
const BUILD_ONLY: &str = "rufus.build-only.";
/// The other exports that no host calls.
const INTERNAL: [&str; 3] = ["rufus.", "weval.", "wit_dylib_"];

#[derive(Clone, Copy)]
pub struct Trimming {
    pub is_command: bool,
    /// Whether all custom sections go, but for the branch hints.
    pub strips: bool,
}

impl Trimming {
    pub fn apply(self, wasm: &[u8]) -> Result<Vec<u8>> {
        let mut module = Module::new();
        if !Parser::is_core_wasm(wasm) {
            return Ok(wasm.to_vec());
        }
        Trimmer::new(wasm, self)?.parse_core_module(&mut module, Parser::new(0), wasm)?;
        Ok(module.finish())
    }

    fn keeps(self, export: &Export) -> bool {
        let is_for_the_other_kind = export.name == if self.is_command { "cabi_realloc" } else { "_start" };
        !is_for_the_other_kind && !INTERNAL.iter().any(|prefix| export.name.starts_with(prefix))
    }
}

struct Trimmer {
    trimming: Trimming,
    live: HashSet<u32>,
    /// Their hints hold offsets in their code.
    hinted: HashSet<u32>,
    next_function: u32,
}

impl Trimmer {
    fn new(wasm: &[u8], trimming: Trimming) -> Result<Self> {
        let (mut roots, mut build_only, mut hinted) = (Vec::new(), Vec::new(), HashSet::new());
        let (mut imports, mut bodies) = (0, Vec::new());
        for payload in Parser::new(0).parse_all(wasm) {
            match payload? {
                Payload::ImportSection(section) => {
                    let is_function = |ty| matches!(ty, TypeRef::Func(_) | TypeRef::FuncExact(_));
                    imports = section.into_imports().flatten().filter(|import| is_function(import.ty)).count() as u32;
                }
                Payload::GlobalSection(section) => {
                    section
                        .into_iter()
                        .flatten()
                        .for_each(|it| roots.extend(references(it.init_expr.get_operators_reader())));
                }
                Payload::ExportSection(section) => {
                    for export in section.into_iter().flatten().filter(|export| export.kind == ExternalKind::Func) {
                        build_only.extend(export.name.starts_with(BUILD_ONLY).then_some(export.index));
                        roots.extend(trimming.keeps(&export).then_some(export.index));
                    }
                }
                Payload::StartSection { func, .. } => roots.push(func),
                Payload::ElementSection(section) => {
                    let entries = section.into_iter().flatten().flat_map(|element| functions_in(element.items));
                    roots.extend(entries.filter(|function| !build_only.contains(function)));
                }
                Payload::CodeSectionEntry(body) => bodies.push(body),
                Payload::CustomSection(section) => {
                    if let KnownCustom::BranchHints(hints) = section.as_known() {
                        hinted.extend(hints.into_iter().flatten().map(|hints| hints.func));
                    }
                }
                _ => {}
            }
        }
        roots.extend(&hinted);
        let mut live = HashSet::new();
        while let Some(function) = roots.pop() {
            if function >= imports && live.insert(function) {
                roots.extend(references(bodies[(function - imports) as usize].get_operators_reader()?));
            }
        }
        Ok(Self { trimming, live, hinted, next_function: imports })
    }
}

fn references(code: OperatorsReader) -> impl Iterator<Item = u32> {
    code.into_iter().map_while(Result::ok).filter_map(|operator| match operator {
        Operator::Call { function_index }
        | Operator::ReturnCall { function_index }
        | Operator::RefFunc { function_index } => Some(function_index),
        _ => None,
    })
}

fn functions_in(items: ElementItems) -> Vec<u32> {
    match items {
        ElementItems::Functions(functions) => functions.into_iter().flatten().collect(),
        ElementItems::Expressions(_, expressions) => {
            expressions.into_iter().flatten().flat_map(|it| references(it.get_operators_reader())).collect()
        }
    }
}

impl Reencode for Trimmer {
    type Error = Infallible;

    fn parse_export(&mut self, exports: &mut ExportSection, export: Export) -> Result<(), reencode::Error> {
        if self.trimming.keeps(&export) { utils::parse_export(self, exports, export) } else { Ok(()) }
    }

    fn parse_function_body(&mut self, code: &mut CodeSection, body: FunctionBody) -> Result<(), reencode::Error> {
        let function = self.next_function;
        self.next_function += 1;
        if self.hinted.contains(&function) {
            code.raw(body.as_bytes());
        } else if self.live.contains(&function) {
            utils::parse_function_body(self, code, body)?;
        } else {
            let mut trap = Function::new([]);
            trap.instructions().unreachable().end();
            code.function(&trap);
        }
        Ok(())
    }

    /// DWARF holds offsets in code that has moved.
    fn parse_custom_section(
        &mut self,
        module: &mut Module,
        section: CustomSectionReader,
    ) -> Result<(), reencode::Error> {
        let is_hints = matches!(section.as_known(), KnownCustom::BranchHints(_));
        if is_hints || !(self.trimming.strips || section.name().starts_with(".debug_")) {
            module.section(&self.custom_section(section)?);
        }
        Ok(())
    }
}
