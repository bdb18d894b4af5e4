//! Side modules: dynamic linking of new functions into a running module, for tiering.
//!
//! The main module is linked with [`Edits::lends`](super::Edits::lends), so it exports (*lends*) every function, table,
//! memory, global and tag under its index in the input. A side module imports them, and keeps those indices for all but
//! functions, so its code needs only the usual relocation.

use super::bodies::{Finished, resolve};
use super::link::{ADDED_GLOBALS, Linker, define_global, scratch_types};
use super::{Added, Body, Code, Module, REF_FUNC, Signature, Symbol};
use crate::util::Digest;
use anyhow::Result;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use wasm_encoder::reencode::{self, Reencode, RoundtripReencoder};
use wasm_encoder::{
    BranchHints, CodeSection, Encode, EntityType, ExportKind, ExportSection, FunctionSection, GlobalSection,
    ImportSection, MemoryType, NameMap, NameSection, SectionId, TagKind, TagType, TypeSection,
};
use wasmparser::{FuncType, Parser, TableType, TypeSectionReader, ValType};

/// The number of entries that the main module reserves in table 0 for side modules' functions. They are reserved in
/// advance because indirect calls are faster through a table that never grows.
pub const LENT_SLOTS: u32 = 1 << 15;

/// The import modules of a side module: for what the main module exports, and for what the host adds.
pub const MAIN: &str = "main";
pub const HOST: &str = "host";

pub fn lent_name(kind: ExportKind, index: u32) -> String {
    let kind = match kind {
        ExportKind::Func => "func",
        ExportKind::Table => "table",
        ExportKind::Memory => "memory",
        ExportKind::Global => "global",
        ExportKind::Tag => "tag",
    };
    format!("rufus.{kind}.{index}")
}

/// The globals of a side module's functions are numbered together, in the order of the functions.
pub fn global_name(number: u32) -> String {
    format!("g{number}")
}

/// How code reaches a function that the input does not have.
#[derive(Clone)]
pub enum Reach {
    /// It is this one of [`Side::functions`].
    Here(usize),
    /// It is at this index of table 0, and has the type of that function of the input.
    Table(u32, u32),
    /// The host provides it, under this name.
    Host(&'static str, FuncType),
}

#[derive(Default)]
pub struct Side<'a> {
    /// The functions to define, with their names.
    pub functions: Vec<(&'a Body, &'a str)>,
    /// The first of `functions` are exported, under their numbers. Each has globals of these types to itself, which
    /// are exported too, under [`global_name`].
    pub exported: Vec<Vec<ValType>>,
    /// The index in `functions` of each shared function.
    pub shared: FxHashMap<Digest, usize>,
    /// How to call each [`Symbol::Added`].
    pub added: BTreeMap<Added, Reach>,
    /// The name of a memory to import from the host. Its index follows those of the input's memories.
    pub host_memory: Option<&'static str>,
}

impl Linker<'_> {
    pub(super) fn lend(&self, section: &mut ExportSection) {
        let functions = (0..self.module.function_count()).filter_map(|f| Some((f, self.index(f)?)));
        for (function, index) in functions {
            section.export(&lent_name(ExportKind::Func, function), ExportKind::Func, index);
        }
        for (kind, index) in lent(self.module) {
            section.export(&lent_name(kind, index), kind, index);
        }
    }
}

/// What keeps side modules from joining this module, if anything does.
pub fn obstacle(module: &Module) -> Option<&'static str> {
    match module.memory(0) {
        None => Some("it has no memory"),
        Some(memory) if memory.memory64 => Some("memory 0 is a 64-bit memory"),
        Some(memory) if memory.shared => Some("memory 0 is shared"),
        _ if module.tables.is_empty() => Some("it has no table"),
        _ => module.table_obstacle(),
    }
}

/// All that the main module lends, except functions.
fn lent(module: &Module) -> impl Iterator<Item = (ExportKind, u32)> {
    let counts = [
        (ExportKind::Table, module.tables.len()),
        (ExportKind::Memory, module.memories.len()),
        (ExportKind::Global, module.globals.len() + ADDED_GLOBALS.len()),
        (ExportKind::Tag, module.tags.len()),
    ];
    counts.into_iter().flat_map(|(kind, count)| (0..count as u32).map(move |index| (kind, index)))
}

fn lent_type(module: &Module, kind: ExportKind, index: u32) -> Result<EntityType> {
    let at = index as usize;
    Ok(match kind {
        ExportKind::Func => EntityType::Function(module.type_index(index)),
        ExportKind::Table => {
            let growth = if index == 0 { LENT_SLOTS.into() } else { 0 };
            RoundtripReencoder.table_type(grown(module.tables[at].ty, growth))?.into()
        }
        ExportKind::Memory => RoundtripReencoder.memory_type(module.memories[at].0)?.into(),
        ExportKind::Global => RoundtripReencoder.global_type(module.global(index).ty)?.into(),
        ExportKind::Tag => TagType { kind: TagKind::Exception, func_type_idx: module.tags[at] }.into(),
    })
}

impl Side<'_> {
    /// The result is not validated. Code that names a data or element segment makes it invalid.
    pub fn link(&self, module: &Module) -> Result<Vec<u8>> {
        let mut types = Types { first_added: module.types.len() as u32, added: FxHashMap::default() };
        let symbols = || self.functions.iter().flat_map(|(body, _)| &body.code.symbols).map(|(_, symbol)| symbol);
        let called = symbols().filter_map(|symbol| if let &Symbol::Function(f) = symbol { Some(f) } else { None });
        let (mut imports, mut imported) = (ImportSection::new(), FxHashMap::default());
        for function in called.collect::<BTreeSet<u32>>() {
            imported.insert(Symbol::Function(function), imports.len());
            imports.import(
                MAIN,
                &lent_name(ExportKind::Func, function),
                lent_type(module, ExportKind::Func, function)?,
            );
        }
        for (&added, reach) in &self.added {
            if let Reach::Host(name, ty) = reach {
                imported.insert(Symbol::Added(added), imports.len());
                imports.import(HOST, name, EntityType::Function(types.index(ty)));
            }
        }
        for (kind, index) in lent(module) {
            imports.import(MAIN, &lent_name(kind, index), lent_type(module, kind, index)?);
        }
        if let Some(name) = self.host_memory {
            let memory = MemoryType { minimum: 0, maximum: None, memory64: false, shared: false, page_size_log2: None };
            imports.import(HOST, name, memory);
        }
        for symbol in symbols() {
            if let Symbol::BlockType(ty) = symbol {
                types.index(ty);
            }
        }

        let own = |number: usize| (imported.len() + number) as u32;
        let (mut functions, mut code, mut hints) = (FunctionSection::new(), CodeSection::new(), BranchHints::new());
        let (mut names, mut referenced) = (NameMap::new(), BTreeSet::new());
        let first_global = module.first_scratch_global() + scratch_types().count() as u32;
        let mut own_globals = first_global;
        for (number, (body, name)) in self.functions.iter().enumerate() {
            functions.function(match &body.signature {
                Signature::Declared(index) => *index,
                Signature::New(ty) => types.index(ty),
            });
            let Finished { bytes, hints: own_hints } = resolve(body, &types.added, |symbol, code| match symbol {
                Symbol::Global(global) => (own_globals + global).encode(&mut code.bytes),
                Symbol::Shared(digest) => own(self.shared[digest]).encode(&mut code.bytes),
                Symbol::Added(added) if let Reach::Here(number) = self.added[added] => {
                    own(number).encode(&mut code.bytes)
                }
                Symbol::Added(added) if let Reach::Table(slot, like) = self.added[added] => {
                    call_through_table(code, slot, module.type_index(like));
                }
                _ => {
                    referenced.extend((code.bytes.last() == Some(&REF_FUNC)).then_some(imported[symbol]));
                    imported[symbol].encode(&mut code.bytes);
                }
            });
            code.raw(&bytes);
            own_globals += self.exported.get(number).map_or(0, Vec::len) as u32;
            names.append(own(number), name);
            if !own_hints.is_empty() {
                hints.function_hints(own(number), own_hints);
            }
        }

        // A `ref.func` may name only a function that is named outside the code too.
        let mut exports = ExportSection::new();
        for function in (0..self.exported.len()).map(own).chain(referenced) {
            exports.export(&exports.len().to_string(), ExportKind::Func, function);
        }
        let mut globals = GlobalSection::new();
        scratch_types().for_each(|ty| define_global(&mut globals, ty));
        for (number, &ty) in (0..).zip(self.exported.iter().flatten()) {
            define_global(&mut globals, ty);
            exports.export(&global_name(number), ExportKind::Global, first_global + number);
        }
        let mut name_section = NameSection::new();
        name_section.functions(&names);

        let mut rest = wasm_encoder::Module::new();
        rest.section(&imports).section(&functions).section(&globals).section(&exports);
        rest.section(&hints).section(&code).section(&name_section);
        let mut head = wasm_encoder::Module::new();
        head.section(&types.section(module, rest.as_slice())?);
        Ok([head.as_slice(), &rest.as_slice()[wasm_encoder::Module::HEADER.len()..]].concat())
    }
}

pub(super) fn grown(mut table: TableType, growth: u64) -> TableType {
    let most = if table.table64 { u64::MAX } else { u32::MAX.into() };
    table.initial += growth;
    table.maximum = table.maximum.map(|maximum| maximum.saturating_add(growth).min(most));
    table
}

/// `code` ends with the opcode of a direct call. Replaces it by an indirect call through entry `slot` of table 0.
fn call_through_table(code: &mut Code, slot: u32, ty: u32) {
    let is_tail = code.bytes.pop() == Some(super::code::RETURN_CALL);
    let mut sink = code.sink();
    sink.i32_const(slot as i32);
    _ = if is_tail { sink.return_call_indirect(0, ty) } else { sink.call_indirect(0, ty) };
}

/// The types that new code adds to the input's.
struct Types {
    first_added: u32,
    added: FxHashMap<FuncType, u32>,
}

impl Types {
    fn index(&mut self, ty: &FuncType) -> u32 {
        let next = self.first_added + self.added.len() as u32;
        *self.added.entry(ty.clone()).or_insert(next)
    }

    /// Builds the type section; `rest` is the module without it. An engine compiles a trampoline for each distinct
    /// function type, which would dominate a small module's compile time and size. So every unreferenced type is
    /// replaced by `[] -> []`, which preserves the indices.
    fn section(&self, module: &Module, rest: &[u8]) -> Result<TypeSection> {
        let (mut named, mut groups, mut added) = (Named::default(), Vec::new(), Vec::from_iter(&self.added));
        named.parse_core_module(&mut wasm_encoder::Module::new(), Parser::new(0), rest)?;
        for (_, range) in module.sections.iter().filter(|(id, _)| *id == u8::from(SectionId::Type)) {
            let input = TypeSectionReader::new(module.reader(range.clone()))?;
            named.parse_type_section(&mut TypeSection::new(), input.clone())?;
            groups = input.into_iter().collect::<Result<_, _>>()?;
        }
        added.sort_by_key(|&(_, index)| index);
        let added = added.into_iter().map(|(ty, _)| named.func_type(ty.clone())).collect::<Result<Vec<_>, _>>()?;

        let (mut section, mut next) = (TypeSection::new(), 0);
        for group in groups {
            let indices = next..next + group.types().len() as u32;
            next = indices.end;
            if indices.clone().any(|index| named.0.contains(&index)) {
                RoundtripReencoder.parse_recursive_type_group(section.ty(), group)?;
            } else {
                indices.for_each(|_| section.ty().function([], []));
            }
        }
        added.iter().for_each(|ty| section.ty().func_type(ty));
        Ok(section)
    }
}

/// A reencoder that only collects the type indices that it sees.
#[derive(Default)]
struct Named(BTreeSet<u32>);

impl Reencode for Named {
    type Error = std::convert::Infallible;

    fn type_index(&mut self, ty: u32) -> Result<u32, reencode::Error> {
        self.0.insert(ty);
        Ok(ty)
    }
}
