//! Links wit-dylib's shared library into a runtime, statically: a request needs its memory and its table in its own
//! module.
//!
//! The result's functions are the runtime's imports, the library's imports from the host, the runtime's functions, the
//! library's, and a new init function. That one allocates the library's data and runs its constructors first.

use anyhow::{Context, Result, anyhow, ensure};
use std::collections::HashMap;
use wasm_encoder::reencode::{self, Reencode, utils};
use wasm_encoder::{
    CodeSection, ConstExpr, ElementSection, Elements, EntityType, ExportKind, ExportSection, Function, FunctionSection,
    GlobalSection, GlobalType, ImportSection, MemArg, Module, TableSection, TypeSection, ValType,
};
use wasmparser::{ElementItems, ExternalKind, Parser, Payload, TypeRef, Validator, WasmFeatures};

const INIT: &str = "wizer-initialize";
const ALLOCATOR: &str = "cabi_realloc";
/// In the order in which they run. The first is missing if there is nothing to relocate.
const CONSTRUCTORS: [&str; 2] = ["__wasm_apply_data_relocs", "__wasm_call_ctors"];
/// The module from which the library imports what is the runtime's.
const RUNTIME: &str = "env";
/// Where LLVM's linker puts it.
const STACK_POINTER: u32 = 0;

type Reencoded<T = ()> = Result<T, reencode::Error<String>>;

pub fn link(runtime: &[u8], library: &[u8]) -> Result<Vec<u8>> {
    let (outline, library) = (Outline::of(runtime)?, Library::read(library)?);
    let mut merger = Merger::new(&outline, &library)?;
    let mut module = Module::new();
    merger.parse_core_module(&mut module, Parser::new(0), runtime).map_err(|error| match error {
        reencode::Error::UserError(message) => anyhow!(message),
        error => anyhow!("{error}"),
    })?;
    Ok(module.finish())
}

/// The sizes of the runtime's index spaces, and the functions that it exports.
struct Outline {
    types: u32,
    imports: u32,
    functions: u32,
    globals: u32,
    table_size: u32,
    exports: HashMap<String, u32>,
}

impl Outline {
    fn of(wasm: &[u8]) -> Result<Self> {
        ensure!(Parser::is_core_wasm(wasm), "it is a component, and must be a core module");
        let types = Validator::new_with_features(WasmFeatures::all()).validate_all(wasm)?;
        let (types, mut exports, mut defined) = (types.as_ref(), HashMap::new(), 0);
        for payload in Parser::new(0).parse_all(wasm) {
            match payload? {
                Payload::FunctionSection(section) => defined = section.count(),
                Payload::ExportSection(section) => {
                    let functions = section.into_iter().flatten().filter(|export| export.kind == ExternalKind::Func);
                    exports.extend(functions.map(|export| (export.name.to_owned(), export.index)));
                }
                _ => {}
            }
        }
        for name in ["wit_dylib_initialize", ALLOCATOR, INIT] {
            ensure!(exports.contains_key(name), "it does not export `{name}`");
        }
        ensure!(types.table_count() == 1 && types.global_count() > 0, "it must have one table, and a stack pointer");
        Ok(Self {
            types: types.core_type_count_in_module(),
            imports: types.function_count() - defined,
            functions: types.function_count(),
            globals: types.global_count(),
            table_size: types.table_at(0).initial.try_into()?,
            exports,
        })
    }
}

#[derive(Default)]
struct Library<'a> {
    types: Option<wasmparser::TypeSectionReader<'a>>,
    imports: Vec<wasmparser::Import<'a>>,
    function_types: Vec<u32>,
    bodies: Vec<wasmparser::FunctionBody<'a>>,
    exports: Vec<wasmparser::Export<'a>>,
    table: Vec<u32>,
    data: &'a [u8],
}

impl<'a> Library<'a> {
    fn read(wasm: &'a [u8]) -> Result<Self> {
        let mut library = Self::default();
        for payload in Parser::new(0).parse_all(wasm) {
            match payload? {
                Payload::TypeSection(section) => library.types = Some(section),
                Payload::ImportSection(section) => {
                    library.imports = section.into_imports().collect::<Result<_, _>>()?
                }
                Payload::FunctionSection(section) => library.function_types = section.into_iter().flatten().collect(),
                Payload::ExportSection(section) => library.exports = section.into_iter().flatten().collect(),
                Payload::CodeSectionEntry(body) => library.bodies.push(body),
                Payload::ElementSection(section) => {
                    if let Some(ElementItems::Functions(table)) =
                        section.into_iter().flatten().next().map(|it| it.items)
                    {
                        library.table = table.into_iter().flatten().collect();
                    }
                }
                Payload::DataSection(section) => library.data = section.into_iter().next().context("no data")??.data,
                _ => {}
            }
        }
        Ok(library)
    }

    /// Each with its type.
    fn function_imports(&self) -> impl Iterator<Item = (&wasmparser::Import<'a>, u32)> {
        self.imports
            .iter()
            .filter_map(|import| if let TypeRef::Func(ty) = import.ty { Some((import, ty)) } else { None })
    }

    fn host_imports(&self) -> impl Iterator<Item = (&wasmparser::Import<'a>, u32)> {
        self.function_imports().filter(|(import, _)| !is_from_runtime(import))
    }
}

/// A world may have an interface that is called `env` too, but its names have no `_`.
fn is_from_runtime(import: &wasmparser::Import) -> bool {
    import.module == RUNTIME && import.name.contains('_')
}

/// Gives the library's code the indices of the result.
struct Relocation {
    /// The library imports more of the runtime than its code calls, so a missing function is an error only if it does.
    functions: Vec<Result<u32, String>>,
    globals: Vec<u32>,
    first_type: u32,
}

impl Reencode for Relocation {
    type Error = String;

    fn function_index(&mut self, function: u32) -> Reencoded<u32> {
        self.functions[function as usize].clone().map_err(reencode::Error::UserError)
    }

    fn global_index(&mut self, global: u32) -> Reencoded<u32> {
        Ok(self.globals[global as usize])
    }

    fn type_index(&mut self, ty: u32) -> Reencoded<u32> {
        Ok(self.first_type + ty)
    }
}

/// Copies the runtime, and adds the library's part to each section.
struct Merger<'a> {
    runtime: &'a Outline,
    library: &'a Library<'a>,
    relocation: Relocation,
    new_imports: u32,
}

impl<'a> Merger<'a> {
    fn new(runtime: &'a Outline, library: &'a Library<'a>) -> Result<Self> {
        let relocation = Relocation { functions: Vec::new(), globals: Vec::new(), first_type: runtime.types };
        let mut merger = Self { runtime, library, relocation, new_imports: library.host_imports().count() as u32 };
        let mut host_indices = runtime.imports..;
        for (import, _) in library.function_imports() {
            let index = if is_from_runtime(import) { merger.exported(import.name) } else { host_indices.next() };
            merger.relocation.functions.push(index.ok_or_else(|| format!("it does not export `{}`", import.name)));
        }
        let own = runtime.functions + merger.new_imports..merger.new_init();
        merger.relocation.functions.extend(own.map(Ok));
        for import in library.imports.iter().filter(|import| matches!(import.ty, TypeRef::Global(_))) {
            let known = [
                ("__stack_pointer", STACK_POINTER),
                ("__memory_base", merger.memory_base()),
                ("__table_base", merger.memory_base() + 1),
            ];
            let (_, index) = known.into_iter().find(|(name, _)| *name == import.name).context("an unknown global")?;
            merger.relocation.globals.push(index);
        }
        Ok(merger)
    }

    fn shifted(&self, function: u32) -> u32 {
        if function < self.runtime.imports { function } else { function + self.new_imports }
    }

    fn exported(&self, name: &str) -> Option<u32> {
        self.runtime.exports.get(name).map(|&function| self.shifted(function))
    }

    fn memory_base(&self) -> u32 {
        self.runtime.globals
    }

    fn new_init(&self) -> u32 {
        self.runtime.functions + self.new_imports + self.library.bodies.len() as u32
    }

    fn constructors(&self) -> impl Iterator<Item = u32> {
        let exports = &self.library.exports;
        CONSTRUCTORS.iter().filter_map(|name| Some(exports.iter().find(|export| export.name == *name)?.index))
    }

    /// It stores the data as constants. A passive segment would outlast the snapshot.
    fn new_init_body(&mut self) -> Reencoded<Function> {
        const WORD: usize = size_of::<i64>();
        let (mut function, base, data) = (Function::new([]), self.memory_base(), self.library.data);
        let [allocator, init] = [ALLOCATOR, INIT].map(|name| self.exported(name).expect("the outline has it"));
        let mut code = function.instructions();
        code.i32_const(0).i32_const(0).i32_const(WORD as i32).i32_const(data.len().next_multiple_of(WORD) as i32);
        code.call(allocator).global_set(base);
        for (offset, bytes) in (0..).step_by(WORD).zip(data.chunks(WORD)) {
            let word = bytes.iter().rev().fold(0, |word, &byte| word << 8 | i64::from(byte));
            code.global_get(base).i64_const(word).i64_store(MemArg { offset, align: 3, memory_index: 0 });
        }
        for constructor in Vec::from_iter(self.constructors()) {
            code.call(self.relocation.function_index(constructor)?);
        }
        code.call(init).end();
        Ok(function)
    }
}

impl Reencode for Merger<'_> {
    type Error = String;

    fn function_index(&mut self, function: u32) -> Reencoded<u32> {
        Ok(self.shifted(function))
    }

    fn parse_type_section(&mut self, types: &mut TypeSection, section: wasmparser::TypeSectionReader) -> Reencoded {
        utils::parse_type_section(self, types, section)?;
        self.library.types.clone().map_or(Ok(()), |section| self.relocation.parse_type_section(types, section))
    }

    fn parse_import_section(
        &mut self,
        imports: &mut ImportSection,
        section: wasmparser::ImportSectionReader,
    ) -> Reencoded {
        utils::parse_import_section(self, imports, section)?;
        for (import, ty) in self.library.host_imports() {
            imports.import(import.module, import.name, EntityType::Function(self.runtime.types + ty));
        }
        Ok(())
    }

    fn parse_function_section(
        &mut self,
        functions: &mut FunctionSection,
        section: wasmparser::FunctionSectionReader,
    ) -> Reencoded {
        utils::parse_function_section(self, functions, section)?;
        let (types, imports) = (&self.library.function_types, self.library.function_imports().count());
        // The init function has the type of a constructor, and the library always has one.
        let type_of_init = self.constructors().last().map(|constructor| &types[constructor as usize - imports]);
        types.iter().chain(type_of_init).for_each(|ty| _ = functions.function(self.runtime.types + ty));
        Ok(())
    }

    fn parse_table(&mut self, tables: &mut TableSection, mut table: wasmparser::Table) -> Reencoded {
        let added = self.library.table.len() as u64;
        (table.ty.initial, table.ty.maximum) = (table.ty.initial + added, table.ty.maximum.map(|most| most + added));
        utils::parse_table(self, tables, table)
    }

    fn parse_global_section(
        &mut self,
        globals: &mut GlobalSection,
        section: wasmparser::GlobalSectionReader,
    ) -> Reencoded {
        utils::parse_global_section(self, globals, section)?;
        for (mutable, value) in [(true, 0), (false, self.runtime.table_size as i32)] {
            globals.global(GlobalType { val_type: ValType::I32, mutable, shared: false }, &ConstExpr::i32_const(value));
        }
        Ok(())
    }

    fn parse_export_section(
        &mut self,
        exports: &mut ExportSection,
        section: wasmparser::ExportSectionReader,
    ) -> Reencoded {
        for export in section.into_iter().flatten().filter(|export| export.name != INIT) {
            self.parse_export(exports, export)?;
        }
        for export in self.library.exports.iter().filter(|it| it.name != ALLOCATOR && !CONSTRUCTORS.contains(&it.name))
        {
            if export.name == "memory" || export.name == INIT {
                return Err(reencode::Error::UserError(format!("the name `{}` is taken", export.name)));
            }
            self.relocation.parse_export(exports, *export)?;
        }
        exports.export(INIT, ExportKind::Func, self.new_init());
        Ok(())
    }

    fn parse_element_section(
        &mut self,
        elements: &mut ElementSection,
        section: wasmparser::ElementSectionReader,
    ) -> Reencoded {
        utils::parse_element_section(self, elements, section)?;
        let functions = self.library.table.iter().map(|&function| self.relocation.function_index(function));
        let functions = Elements::Functions(functions.collect::<Reencoded<Vec<_>>>()?.into());
        elements.active(None, &ConstExpr::i32_const(self.runtime.table_size as i32), functions);
        Ok(())
    }

    fn parse_code_section(&mut self, code: &mut CodeSection, section: wasmparser::CodeSectionReader) -> Reencoded {
        utils::parse_code_section(self, code, section)?;
        for body in &self.library.bodies {
            self.relocation.parse_function_body(code, body.clone())?;
        }
        code.function(&self.new_init_body()?);
        Ok(())
    }

    fn parse_custom_section(&mut self, module: &mut Module, section: wasmparser::CustomSectionReader) -> Reencoded {
        let has_offsets = section.name().starts_with(".debug_") || section.name().starts_with("metadata.code.");
        if has_offsets { Ok(()) } else { utils::parse_custom_section(self, module, section) }
    }
}
