//! The binary format: reading and validating a module, querying it, and linking it with new code.

mod bodies;
mod code;
pub mod component;
mod image;
mod input;
mod link;
mod names;
mod new_stack;
mod polyfill;
mod read;
mod registers;
mod requests;
mod scan;
#[cfg_attr(not(feature = "host"), allow(dead_code))]
pub mod sections;
#[cfg_attr(not(feature = "host"), allow(dead_code))]
pub mod side;
mod stack_pointer;

pub use code::{Added, Body, Code, Helper, MAX_DISPLACEMENT, REF_FUNC, Signature, Span, Symbol, encoded};
pub use image::Image;
pub use input::read_input;
pub use link::{Edits, Linked, link};
pub use new_stack::NewStack;
pub use registers::{DIRECT_REGISTERS, RegisterFile, SEARCHED_REGISTERS};
pub use requests::{check_request, resolve_request};
pub use stack_pointer::FRAME_ALIGNMENT;

use crate::diagnostics::Spot;
use crate::intrinsics::{Intrinsic, Intrinsics, PREFIXES};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::OnceLock;
use wasmparser::types::CoreTypeId;
use wasmparser::{
    BinaryReader, Data, Export, ExternalKind, FuncToValidate, FuncType, FuncValidator, FunctionBody, GlobalType,
    HeapType, MemoryType, RefType, TableType, UnpackedIndex, ValType, ValidatorResources, WasmFeatures,
};

/// The accepted features: Wasm 3.0, and some proposals that rufus only passes through.
pub const FEATURES: WasmFeatures = WasmFeatures::WASM3
    .union(WasmFeatures::LEGACY_EXCEPTIONS)
    .union(WasmFeatures::WIDE_ARITHMETIC)
    .union(WasmFeatures::CUSTOM_PAGE_SIZES);

/// A valid module. All indices are the input's: only the linker renumbers.
#[derive(Default)]
pub struct Module<'a> {
    pub bytes: &'a [u8],
    /// Each section's id and contents, in order.
    sections: Vec<(u8, Range<usize>)>,
    /// `None` for a struct or an array.
    types: Vec<Option<FuncType>>,
    type_ids: Vec<CoreTypeId>,
    type_of_id: FxHashMap<CoreTypeId, u32>,
    /// The type index of each function, imported or defined.
    functions: Vec<u32>,
    /// For each imported function, which intrinsic it is.
    imports: Vec<Option<Intrinsic>>,
    bodies: Vec<Defined>,
    tables: Vec<TableInfo>,
    memories: Vec<(MemoryType, Source)>,
    globals: Vec<Global>,
    tags: Vec<u32>,
    exports: Vec<Export<'a>>,
    data: Vec<Data<'a>>,
    /// Functions that an element, a global or an export refers to.
    escaping: Vec<u32>,
    function_names: FxHashMap<u32, &'a str>,
    /// From the imports and the name section.
    global_names: Vec<(u32, &'a str)>,
    stack_pointer: OnceLock<Option<u32>>,
    /// Whether any instruction changes a table's entries, and whether any names a data segment.
    writes_tables: bool,
    names_data: bool,
    resources: Option<ValidatorResources>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Imported,
    Defined,
}

struct Defined {
    range: Range<usize>,
    /// Each `call`, `return_call` and `ref.func`: its offset in the body, and the function.
    references: Vec<(u32, u32)>,
    intrinsics: Intrinsics,
    /// `intrinsics`, plus those of all functions that it reaches through direct calls.
    reached_intrinsics: Intrinsics,
}

struct TableInfo {
    ty: TableType,
    source: Source,
    /// Its initial entries, if they are known.
    entries: Option<FxHashMap<u64, Option<u32>>>,
    /// What it holds where no segment says otherwise.
    fill: Option<u32>,
    exported: bool,
}

pub struct Global {
    pub ty: GlobalType,
    pub source: Source,
    /// Its bits, if it is an immutable number with a known value; or the function that it always refers to.
    pub constant: Option<u64>,
}

/// The two globals behind `read.global.N`, which follow the module's own.
const ADDED_GLOBAL: Global = Global {
    ty: GlobalType { content_type: ValType::I64, mutable: true, shared: false },
    source: Source::Defined,
    constant: None,
};

/// The number of scratch globals of each type in `SCRATCH_TYPES`. Shared functions return their extra results in them.
/// They follow the two globals of `read.global.N`.
pub const SCRATCH_PER_TYPE: u32 = 8;
const SCRATCH_TYPES: [ValType; 4] = [ValType::I32, ValType::I64, ValType::F32, ValType::F64];

pub fn scratch_global(first: u32, ty: ValType, number: u32) -> u32 {
    first + SCRATCH_PER_TYPE * SCRATCH_TYPES.iter().position(|&other| other == ty).unwrap_or(0) as u32 + number
}

impl<'a> Module<'a> {
    pub fn function_count(&self) -> u32 {
        self.functions.len() as u32
    }

    pub fn defined_functions(&self) -> Range<u32> {
        self.imports.len() as u32..self.function_count()
    }

    fn defined(&self, function: u32) -> Option<&Defined> {
        self.bodies.get((function as usize).checked_sub(self.imports.len())?)
    }

    /// The code of a function, or `None` if it is imported.
    pub fn code(&self, function: u32) -> Option<&'a [u8]> {
        Some(&self.bytes[self.defined(function)?.range.clone()])
    }

    pub fn body(&self, function: u32) -> FunctionBody<'a> {
        FunctionBody::new(self.reader(self.bodies[function as usize - self.imports.len()].range.clone()))
    }

    fn reader(&self, range: Range<usize>) -> BinaryReader<'a> {
        BinaryReader::new_features(&self.bytes[range.clone()], range.start, FEATURES)
    }

    /// The function whose code holds this offset of the module.
    pub fn function_at(&self, offset: u32) -> u32 {
        (self.imports.len() + self.bodies.partition_point(|body| body.range.end <= offset as usize)) as u32
    }

    /// The location of the instruction at this offset of the module. Synthesized code has offset 0, and no location.
    pub fn spot(&self, offset: u32) -> Option<Spot> {
        let function = self.function_at(offset);
        Some(Spot { function, offset: offset.checked_sub(self.defined(function)?.range.start as u32)? })
    }

    /// A validator for a defined function, which tells the types of its operands.
    pub fn validator(&self, function: u32) -> FuncValidator<&ValidatorResources> {
        let resources = self.resources.as_ref().expect("a module with code has been validated");
        FuncToValidate { resources, index: function, ty: self.type_index(function), features: FEATURES }
            .into_validator(Default::default())
    }

    /// Converts a type that uses the validator's canonical ids into one that uses this module's type indices.
    pub fn declared(&self, ty: ValType) -> ValType {
        let ValType::Ref(reference) = ty else { return ty };
        let HeapType::Concrete(UnpackedIndex::Id(id)) = reference.heap_type() else { return ty };
        let heap = HeapType::Concrete(UnpackedIndex::Module(self.type_of_id[&id]));
        RefType::new(reference.is_nullable(), heap).map_or(ty, ValType::Ref)
    }

    pub fn type_index(&self, function: u32) -> u32 {
        self.functions[function as usize]
    }

    pub fn is_function_type(&self, type_index: u32) -> bool {
        matches!(self.types.get(type_index as usize), Some(Some(_)))
    }

    pub fn signature(&self, type_index: u32) -> &FuncType {
        self.types[type_index as usize].as_ref().expect("validation found a function type here")
    }

    pub fn function_type(&self, function: u32) -> &FuncType {
        self.signature(self.type_index(function))
    }

    pub fn has_type(&self, function: u32, type_index: u32) -> bool {
        self.type_ids[self.type_index(function) as usize] == self.type_ids[type_index as usize]
    }

    pub fn tag_params(&self, tag: u32) -> &[ValType] {
        self.signature(self.tags[tag as usize]).params()
    }

    pub fn function_name(&self, function: u32) -> String {
        self.own_name(function).map_or_else(|| format!("function {function}"), str::to_owned)
    }

    /// What the name section calls a function.
    pub fn own_name(&self, function: u32) -> Option<&'a str> {
        self.function_names.get(&function).copied()
    }

    pub fn intrinsic(&self, function: u32) -> Option<Intrinsic> {
        *self.imports.get(function as usize)?
    }

    pub fn imported_intrinsics(&self) -> Intrinsics {
        Intrinsics::of(&self.imports.iter().flatten().copied().collect::<Vec<_>>())
    }

    /// The intrinsics that a function calls itself. Those that call the host count as ordinary imports.
    pub fn intrinsics_in(&self, function: u32) -> Intrinsics {
        self.defined(function).map_or_else(Intrinsics::default, |body| body.intrinsics)
    }

    /// Whether a function names no intrinsic at all, so that linking changes only its indices.
    pub fn is_plain(&self, function: u32) -> bool {
        self.references(function).all(|callee| self.intrinsic(callee).is_none())
    }

    pub fn marks_slow_paths(&self) -> bool {
        self.imports.contains(&Some(Intrinsic::Cold))
    }

    /// The intrinsics that a function calls, itself or through direct calls.
    pub fn intrinsics_under(&self, function: u32) -> Intrinsics {
        self.defined(function).map_or_else(Intrinsics::default, |body| body.reached_intrinsics)
    }

    /// Whether a function that pushes no context, and so is no interpreter, reads a specialization global.
    pub fn has_helper_that_reads_globals(&self) -> bool {
        let mut uses = self.bodies.iter().map(|body| body.intrinsics);
        uses.any(|it| it.contains(Intrinsic::ReadSpecializationGlobal) && !it.contains(Intrinsic::PushContext))
    }

    /// The functions that one calls or takes a reference to.
    pub fn references(&self, function: u32) -> impl Iterator<Item = u32> {
        self.defined(function).into_iter().flat_map(|body| &body.references).map(|&(_, callee)| callee)
    }

    /// Where in its code it has their indices.
    pub fn reference_ranges(&self, function: u32) -> impl Iterator<Item = Range<usize>> {
        let code = self.code(function).unwrap_or_default();
        self.defined(function).into_iter().flat_map(|body| &body.references).map(move |&(at, _)| {
            let start = at as usize + 1;
            start..start + 1 + code[start..].iter().take_while(|&&byte| byte >= 0x80).count()
        })
    }

    pub fn memory(&self, index: u32) -> Option<MemoryType> {
        Some(self.memories.get(index as usize)?.0)
    }

    pub fn memory_count(&self) -> u32 {
        self.memories.len() as u32
    }

    pub fn global_count(&self) -> u32 {
        self.globals.len() as u32
    }

    pub fn first_scratch_global(&self) -> u32 {
        self.global_count() + 2
    }

    pub fn global(&self, index: u32) -> &Global {
        self.globals.get(index as usize).unwrap_or(&ADDED_GLOBAL)
    }

    /// The type of an index into a table.
    pub fn table_index_type(&self, table: u32) -> ValType {
        if self.tables.get(table as usize).is_some_and(|table| table.ty.table64) { ValType::I64 } else { ValType::I32 }
    }

    /// The function that a table starts with at this index.
    pub fn table_entry(&self, table: u32, index: u64) -> Option<u32> {
        let table = self.tables.get(table as usize).filter(|table| index < table.ty.initial)?;
        *table.entries.as_ref()?.get(&index).unwrap_or(&table.fill)
    }

    /// The function that a table holds at this index for as long as the module runs.
    pub fn fixed_table_entry(&self, table: u32, index: u64) -> Option<u32> {
        let TableInfo { source, exported, .. } = self.tables.get(table as usize)?;
        let fixed = !self.writes_tables && !exported && *source == Source::Defined;
        self.table_entry(table, index).filter(|_| fixed)
    }

    /// The exported functions whose name is one of the ABI's prefixes, a dot, and one of `names`.
    pub fn abi_exports(&self, names: &[&str]) -> impl Iterator<Item = &Export<'a>> {
        self.exports.iter().filter(move |export| {
            let named = |(prefix, name)| PREFIXES.contains(&prefix) && names.contains(&name);
            export.kind == ExternalKind::Func && export.name.split_once('.').is_some_and(named)
        })
    }

    pub fn has_start(&self) -> bool {
        self.sections.iter().any(|(id, _)| *id == u8::from(wasm_encoder::SectionId::Start))
    }

    pub fn has_export(&self, name: &str) -> bool {
        self.exports.iter().any(|export| export.name == name)
    }

    /// The table index that the first function of [`Edits::table`] gets.
    pub fn first_free_slot(&self) -> u64 {
        self.tables.first().map_or(0, |table| table.ty.initial)
    }

    /// The global that the C ABI uses as the pointer of its shadow stack.
    pub fn stack_pointer(&self) -> Option<u32> {
        *self.stack_pointer.get_or_init(|| stack_pointer::find(self))
    }

    /// The index and function of each initial entry of table 0, among the first `MAX_ENTRIES`.
    pub fn table_entries(&self) -> impl Iterator<Item = (u32, u32)> {
        const MAX_ENTRIES: u64 = 1_000_000;
        (0..self.first_free_slot().min(MAX_ENTRIES)).filter_map(|slot| Some((slot as u32, self.table_entry(0, slot)?)))
    }

    /// Those of them that no code changes.
    pub fn fixed_table_entries(&self) -> impl Iterator<Item = (u32, u32)> {
        self.table_entries().filter(|&(slot, _)| self.fixed_table_entry(0, slot.into()).is_some())
    }

    /// What keeps rufus from adding functions to table 0, if anything does.
    pub fn table_obstacle(&self) -> Option<&'static str> {
        let table = self.tables.first()?;
        match (table.source, &table.entries) {
            (Source::Imported, _) => Some("table 0 is imported"),
            (_, None) => Some("an element segment of table 0 depends on an imported global"),
            _ => None,
        }
    }

    /// Of all its code.
    pub fn code_digest(&self) -> [u8; 32] {
        let (first, last) = (self.bodies.first(), self.bodies.last());
        let code = first.zip(last).map_or(&[][..], |(first, last)| &self.bytes[first.range.start..last.range.end]);
        blake3::hash(code).into()
    }

    /// The sections that give meaning to the indices in a function's code.
    pub fn declarations(&self) -> impl Iterator<Item = &'a [u8]> {
        use wasm_encoder::SectionId::*;
        let wanted = [Type, Import, Function, Table, Tag].map(u8::from);
        self.sections.iter().filter(move |(id, _)| wanted.contains(id)).map(|(_, range)| &self.bytes[range.clone()])
    }
}
