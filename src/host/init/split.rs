//! Compiling a large module in parts, so that most of them are in the cache when the module has changed a little.
//!
//! Tools splice each program's imports, exports and data into the same engine, and one new import renumbers every call.
//! The parts do not depend on any of that:
//! - the *state* defines the memories, tables and globals, and one more table that holds every function;
//! - each *chunk* defines a run of functions, puts them in that table, and calls the other chunks through it;
//! - the *shell* is the module itself, with all that it defined turned into imports, so its indices stay as they are.

use super::chunk;
use crate::host::CacheFolder;
use crate::host::cache::CodeCache;
use crate::wasm::sections::Sections;
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use wasm_encoder::{Encode, EntityType, ExportKind, ExportSection, ImportSection, RawSection, SectionId};
use wasmparser::{
    BinaryReader, ExternalKind, FunctionBody, KnownCustom, Name, Parser, Payload, Table, TableInit, TypeRef,
};
use wasmtime::{Engine, Extern, ExternType, Func, Instance, Linker, Module, Ref, Store, bail};

/// A module with fewer bytes of code than this compiles quickly enough without being split.
const MIN_CODE_SIZE: usize = 1 << 20;
const FUNCTIONS_PER_CHUNK: usize = 256;

/// The import modules that join the parts.
const STATE: &str = "rufus:state";
const FUNCTION: &str = "rufus:function";

pub(super) struct Split {
    state: Module,
    chunks: Vec<Module>,
    shell: Module,
    function_table: String,
}

impl Split {
    /// `None` for a module that is small, or uses more than the parts can express, or is invalid. No instruction of
    /// one that passes is an obstacle to Wizer, or refers to a data segment. The engine must reject GC, typed function
    /// references, exceptions and tail calls, whose indices are not renumbered.
    pub fn compile(wasm: &[u8], engine: &Engine, cache: &CacheFolder) -> Option<Self> {
        let sections = Sections::of(wasm).ok()?;
        if sections.get(SectionId::Code)?.len() < MIN_CODE_SIZE {
            return None;
        }
        let layout = Layout::read(wasm)?;
        let count = layout.bodies.len();
        let starts = (0..count).into_par_iter().step_by(FUNCTIONS_PER_CHUNK);
        let chunks: Vec<_> = starts
            .map(|start| chunk::encode(&layout, start..count.min(start + FUNCTIONS_PER_CHUNK)))
            .collect::<Option<_>>()?;

        let cache = CodeCache::new(engine, cache);
        Some(Self {
            state: cache.module(&layout.state(&sections)).ok()?,
            shell: cache.module(&layout.shell(sections)?).ok()?,
            chunks: chunks.par_iter().map(|chunk| cache.module(chunk).ok()).collect::<Option<_>>()?,
            function_table: format!("table{}", layout.function_table()),
        })
    }

    pub fn engine(&self) -> &Engine {
        self.state.engine()
    }

    /// Gives an instance that behaves as the whole module's would. Imports that the linker lacks trap when called.
    pub async fn instantiate<T: Send>(&self, store: &mut Store<T>, linker: &Linker<T>) -> wasmtime::Result<Instance> {
        let state = Instance::new_async(&mut *store, &self.state, &[]).await?;
        let functions = state.get_table(&mut *store, &self.function_table).expect("the state exports it");
        let mut instance = state;
        for part in self.chunks.iter().chain([&self.shell]) {
            let (mut imports, mut next_function) = (Vec::new(), 0);
            for import in part.imports() {
                let found = match import.module() {
                    STATE => state.get_export(&mut *store, import.name()),
                    FUNCTION => {
                        next_function += 1;
                        functions.get(&mut *store, next_function - 1).and_then(|it| match it {
                            Ref::Func(function) => function.map(Extern::Func),
                            _ => None,
                        })
                    }
                    _ => linker.get_by_import(&mut *store, &import),
                };
                let name = || format!("`{}::{}`", import.module(), import.name());
                imports.push(match found {
                    Some(found) => found,
                    None => {
                        let ExternType::Func(ty) = import.ty() else { bail!("unknown import: {}", name()) };
                        let name = name();
                        Func::new(&mut *store, ty, move |_, _, _| bail!("unknown import: {name} has not been defined"))
                            .into()
                    }
                });
            }
            instance = Instance::new_async(&mut *store, part, &imports).await?;
        }
        Ok(instance)
    }
}

/// What the parts are made from. Functions are numbered from the first one that the module defines.
#[derive(Default)]
pub(super) struct Layout<'a> {
    pub types: Vec<wasm_encoder::FuncType>,
    /// The module, name and type of each. All are functions.
    pub imports: Vec<(&'a str, &'a str, u32)>,
    pub function_types: Vec<u32>,
    pub bodies: Vec<FunctionBody<'a>>,
    pub names: FxHashMap<usize, &'a str>,
    /// The memory that WASI works on.
    pub exported_memory: Option<u32>,
    tables: Vec<wasm_encoder::TableType>,
    memories: Vec<wasm_encoder::MemoryType>,
    globals: Vec<wasm_encoder::GlobalType>,
}

impl<'a> Layout<'a> {
    fn read(wasm: &'a [u8]) -> Option<Self> {
        let mut layout = Self::default();
        for payload in Parser::new(0).parse_all(wasm) {
            match payload.ok()? {
                Payload::TypeSection(types) => {
                    for ty in types.into_iter_err_on_gc_types() {
                        layout.types.push(ty.ok()?.try_into().ok()?);
                    }
                }
                Payload::ImportSection(imports) => {
                    for import in imports.into_imports() {
                        let import = import.ok()?;
                        let TypeRef::Func(ty) = import.ty else { return None };
                        // The polyfills of these have state, which each part would get a copy of.
                        if import.name.starts_with("write.global.") || [STATE, FUNCTION].contains(&import.module) {
                            return None;
                        }
                        layout.imports.push((import.module, import.name, ty));
                    }
                }
                Payload::FunctionSection(types) => layout.function_types = types.into_iter().flatten().collect(),
                Payload::TableSection(tables) => {
                    for table in tables {
                        // An initializer may name a function, and the state has none.
                        let Table { ty, init: TableInit::RefNull } = table.ok()? else { return None };
                        layout.tables.push(ty.try_into().ok()?);
                    }
                }
                Payload::MemorySection(memories) => {
                    layout.memories = memories.into_iter().flatten().map(Into::into).collect();
                }
                Payload::GlobalSection(globals) => {
                    for global in globals {
                        layout.globals.push(global.ok()?.ty.try_into().ok()?);
                    }
                }
                Payload::ExportSection(exports) => {
                    let mut memories = exports.into_iter().flatten().filter(|it| it.kind == ExternalKind::Memory);
                    layout.exported_memory = memories.find(|export| export.name == "memory").map(|it| it.index);
                }
                Payload::CodeSectionEntry(body) => layout.bodies.push(body),
                Payload::CustomSection(section) => {
                    if let KnownCustom::Name(names) = section.as_known() {
                        layout.read_names(names);
                    }
                }
                Payload::TagSection(_) => return None,
                _ => {}
            }
        }
        Some(layout)
    }

    fn read_names(&mut self, section: wasmparser::NameSectionReader<'a>) {
        for subsection in section.map_while(Result::ok) {
            let Name::Function(names) = subsection else { continue };
            for naming in names.into_iter().map_while(Result::ok) {
                if let Some(function) = (naming.index as usize).checked_sub(self.imports.len()) {
                    self.names.insert(function, naming.name);
                }
            }
        }
    }

    pub fn function_table(&self) -> u32 {
        self.tables.len() as u32
    }

    fn all_tables(&self) -> impl Iterator<Item = wasm_encoder::TableType> {
        let (element_type, minimum) = (wasm_encoder::RefType::FUNCREF, self.bodies.len() as u64);
        let functions = wasm_encoder::TableType { element_type, minimum, maximum: None, table64: false, shared: false };
        self.tables.iter().copied().chain([functions])
    }

    /// Each thing that the state defines: its name, kind and index, and its type with the sizes left open.
    fn state_items(&self) -> impl Iterator<Item = (String, ExportKind, u32, EntityType)> {
        let tables = self.all_tables().map(|ty| wasm_encoder::TableType { minimum: 0, maximum: None, ..ty });
        let memories = self.memories.iter().map(|ty| wasm_encoder::MemoryType { minimum: 0, maximum: None, ..*ty });
        let tables = tables.zip(0..).map(|(ty, i)| (format!("table{i}"), ExportKind::Table, i, ty.into()));
        let memories = memories.zip(0..).map(|(ty, i)| (format!("memory{i}"), ExportKind::Memory, i, ty.into()));
        let globals = self.globals.iter().zip(0..);
        tables.chain(memories).chain(globals.map(|(ty, i)| (format!("global{i}"), ExportKind::Global, i, (*ty).into())))
    }

    pub fn import_state(&self, imports: &mut ImportSection) {
        for (name, _, _, ty) in self.state_items() {
            imports.import(STATE, &name, ty);
        }
    }

    fn state(&self, sections: &Sections) -> Vec<u8> {
        let mut tables = wasm_encoder::TableSection::new();
        self.all_tables().for_each(|table| _ = tables.table(table));
        let mut exports = ExportSection::new();
        self.state_items().for_each(|(name, kind, index, _)| _ = exports.export(&name, kind, index));

        let mut module = wasm_encoder::Module::new();
        module.section(&tables);
        for id in [SectionId::Memory, SectionId::Global] {
            if let Some(data) = sections.get(id) {
                module.section(&RawSection { id: id.into(), data });
            }
        }
        module.section(&exports);
        module.finish()
    }

    fn shell(&self, mut sections: Sections) -> Option<Vec<u8>> {
        let mut imports = ImportSection::new();
        for &(module, name, ty) in &self.imports {
            imports.import(module, name, EntityType::Function(ty));
        }
        for &ty in &self.function_types {
            imports.import(FUNCTION, "", EntityType::Function(ty));
        }
        self.import_state(&mut imports);
        let mut encoded = Vec::new();
        imports.encode(&mut encoded);
        let mut contents = BinaryReader::new(&encoded, 0);
        let size = contents.read_var_u32().ok()?;

        // The function section is always there, and in the right place.
        sections.remove(SectionId::Import);
        sections.exchange(SectionId::Function, SectionId::Import, contents.read_bytes(size as usize).ok()?.to_vec());
        for id in [SectionId::Table, SectionId::Memory, SectionId::Global, SectionId::Code, SectionId::Custom] {
            sections.remove(id);
        }
        Some(sections.finish())
    }
}
