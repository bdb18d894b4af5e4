//! The linker: writes the output module, with the intrinsics' imports removed, new functions added, and every function
//! index renumbered.

use super::image::is_in_image;
use super::side::{LENT_SLOTS, grown};
use super::{
    Added, Body, FEATURES, Image, Module, NewStack, SCRATCH_PER_TYPE, SCRATCH_TYPES, Signature, Symbol, polyfill,
};
use crate::intrinsics::{Intrinsic, Intrinsics, PREFIXES};
use crate::util::Digest;
use anyhow::{Result, anyhow};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::borrow::Cow;
use wasm_encoder::reencode::{self, Reencode};
use wasm_encoder::{
    ConstExpr, DataSection, ElementSection, Elements, Encode, ExportKind, ExportSection, GlobalSection, GlobalType,
    ImportSection, Section, SectionId, TableSection, TypeSection,
};
use wasmparser::{DataKind, FuncType, Parser, RefType, SectionLimited, ValType, ValidPayload, Validator};

/// Half of what engines on the web accept, to leave room for later tools.
const MAX_DATA_SEGMENTS: usize = 50_000;

/// The order of the standard sections.
const ORDER: [SectionId; 13] = {
    use SectionId::*;
    [Type, Import, Function, Table, Memory, Tag, Global, Export, Start, Element, DataCount, Code, Data]
};

/// What to change in a module, beyond polyfilling it.
#[derive(Default)]
pub struct Edits<'a> {
    /// New code for functions of the input.
    pub replaced: FxHashMap<u32, Body>,
    /// New functions, with their names. The fields below number them as if they followed the input's functions.
    pub added: Vec<(&'a Body, String)>,
    /// The function that each [`Symbol::Added`] refers to.
    pub named: FxHashMap<Added, u32>,
    /// The function that each [`Symbol::Shared`] refers to.
    pub shared: FxHashMap<Digest, u32>,
    /// The functions that take the place of these intrinsics, which must be calls to a host.
    pub implemented: FxHashMap<Intrinsic, u32>,
    /// Functions to put at the end of table 0.
    pub table: Vec<u32>,
    pub exports: Vec<(&'a str, u32)>,
    /// New contents for memory 0.
    pub image: Option<Image>,
    /// Where the shadow stack moves to, and the added function that its overflow calls.
    pub stack: Option<(NewStack, u32)>,
    /// Prepares the module for side modules: exports everything, reserves entries in table 0, and keeps the intrinsics
    /// that call the host.
    pub lends: bool,
}

/// The types of the globals behind `read.global.N`.
pub(super) const ADDED_GLOBALS: [ValType; 2] = [ValType::I64; 2];

pub struct Linked {
    pub wasm: Vec<u8>,
    /// The size of each added function.
    pub sizes: Vec<usize>,
    /// Replaced and added functions that fail validation, each with the reason. `wasm` is valid only if this is empty.
    pub invalid: Vec<(u32, String)>,
    pub dropped_sections: Vec<String>,
}

impl Linked {
    pub fn into_valid(self) -> Result<Vec<u8>> {
        match self.invalid.first() {
            Some((function, reason)) => Err(anyhow!("function {function} would not be valid: {reason}")),
            None => Ok(self.wasm),
        }
    }
}

pub(super) struct Linker<'a> {
    pub module: &'a Module<'a>,
    pub edits: &'a Edits<'a>,
    pub polyfilled: FxHashMap<u32, Body>,
    /// The functions that `edits` adds, then stubs for the intrinsics that are still referenced.
    pub added: Vec<(Cow<'a, Body>, String)>,
    pub first_added: u32,
    /// The new index of each function, or `REMOVED`.
    pub indices: Vec<u32>,
    new_types: Vec<FuncType>,
    pub type_indices: FxHashMap<FuncType, u32>,
}

const REMOVED: u32 = u32::MAX;

pub fn link(module: &Module, edits: &Edits) -> Result<Linked> {
    let untouched = edits.replaced.is_empty() && edits.added.is_empty() && edits.exports.is_empty() && !edits.lends;
    if untouched && edits.image.is_none() && module.imported_intrinsics().is_empty() {
        return Ok(Linked { wasm: module.bytes.to_vec(), sizes: vec![], invalid: vec![], dropped_sections: vec![] });
    }
    Linker::new(module, edits)?.write()
}

impl<'a> Linker<'a> {
    fn new(module: &'a Module<'a>, edits: &'a Edits<'a>) -> Result<Self> {
        let is_removed = |function| module.intrinsic(function).is_some_and(|intrinsic| !intrinsic.stays(edits.lends));
        let is_polyfilled = |it: Intrinsic| !it.stays(edits.lends) && !edits.implemented.contains_key(&it);
        let annotated: Vec<u32> =
            module.defined_functions().filter(|&f| module.references(f).any(is_removed)).collect();
        let polyfilled = annotated.into_par_iter().map(|f| Ok((f, polyfill::function(module, f, is_polyfilled)?)));
        let polyfilled: FxHashMap<_, _> = polyfilled.collect::<Result<_>>()?;

        let mut next = 0..;
        let mut take = || next.next().unwrap_or(REMOVED);
        let mut indices: Vec<u32> =
            (0..module.function_count()).map(|f| if is_removed(f) { REMOVED } else { take() }).collect();
        let first_added = indices.iter().filter(|&&index| index != REMOVED).count() as u32;
        indices.extend(edits.added.iter().map(|_| take()));
        let mut added: Vec<_> = edits.added.iter().map(|(body, name)| (Cow::Borrowed(*body), name.clone())).collect();
        for import in 0..module.defined_functions().start {
            if let Some(&function) = module.intrinsic(import).and_then(|it| edits.implemented.get(&it)) {
                indices[import as usize] = indices[function as usize];
            }
        }

        // A `ref.func` may only name a function that is also named outside the code, so this finds every reference.
        // New code also has its calls to the host.
        let symbols = edits.added.iter().flat_map(|(body, _)| &body.code.symbols);
        let called = symbols.filter_map(|(_, symbol)| if let Symbol::Function(f) = symbol { Some(f) } else { None });
        for &function in module.escaping.iter().chain(called) {
            if let Some(intrinsic) = module.intrinsic(function).filter(|_| indices[function as usize] == REMOVED) {
                indices[function as usize] = take();
                added.push((Cow::Owned(polyfill::stand_in(module, function, intrinsic)), intrinsic.name().to_owned()));
            }
        }

        let (new_types, type_indices) = Default::default();
        let mut linker = Self { module, edits, polyfilled, added, first_added, indices, new_types, type_indices };
        for body in edits.added.iter().map(|(body, _)| *body) {
            linker.declare_types(body);
        }
        for body in module.defined_functions().filter_map(|function| edits.replaced.get(&function)) {
            linker.declare_types(body);
        }
        Ok(linker)
    }

    fn declare_types(&mut self, body: &Body) {
        let own = if let Signature::New(ty) = &body.signature { Some(ty) } else { None };
        let blocks = body.code.symbols.iter().filter_map(|(_, symbol)| match symbol {
            Symbol::BlockType(ty) => Some(&**ty),
            _ => None,
        });
        for ty in blocks.chain(own) {
            if !self.type_indices.contains_key(ty) {
                self.type_indices.insert(ty.clone(), (self.module.types.len() + self.new_types.len()) as u32);
                self.new_types.push(ty.clone());
            }
        }
    }

    /// The new index of an input function, or `None` for an intrinsic.
    pub fn kept(&self, function: u32) -> Option<u32> {
        let exists = function < self.module.function_count() && self.module.intrinsic(function).is_none();
        exists.then(|| self.indices[function as usize])
    }

    /// The new index of an input function, or of the stub that replaces it.
    pub fn index(&self, function: u32) -> Option<u32> {
        Some(self.indices[function as usize]).filter(|&index| index != REMOVED)
    }

    pub fn is_replaced(&self, function: u32) -> bool {
        self.edits.replaced.contains_key(&function)
    }

    /// Whether data segments change their indices. Unless an instruction refers to a segment, the image replaces all
    /// passive segments and all active ones of memory 0.
    pub fn renumbers_data(&self) -> bool {
        self.edits.image.is_some() && !self.module.names_data
    }

    fn write(mut self) -> Result<Linked> {
        let mut out = Vec::with_capacity(2 * self.module.bytes.len());
        out.extend(wasm_encoder::Module::HEADER);
        let mut linked = Linked { wasm: vec![], sizes: vec![], invalid: vec![], dropped_sections: vec![] };
        let data = self.data()?;
        let mut standard = ORDER.into_iter().peekable();
        let mut has_names = false;
        let last_standard = self.module.sections.iter().rposition(|(id, _)| *id != 0);
        for (position, (id, range)) in self.module.sections.iter().enumerate() {
            if *id != 0 {
                while let Some(missing) = standard.next_if(|&next| u8::from(next) != *id) {
                    self.section(missing, None, &data, &mut out, &mut linked)?;
                }
                let id = standard.next().ok_or_else(|| anyhow!("unknown section {id}"))?;
                self.section(id, Some(self.module.reader(range.clone())), &data, &mut out, &mut linked)?;
                if Some(position) == last_standard {
                    standard.try_for_each(|missing| self.section(missing, None, &data, &mut out, &mut linked))?;
                }
                continue;
            }
            let mut contents = self.module.reader(range.clone());
            let name = contents.read_unlimited_string()?;
            if name == "name"
                && !has_names
                && let Ok(names) = self.names(contents)
            {
                names.append_to(&mut out);
                has_names = true;
            } else if name == "name" || describes_offsets(name) {
                linked.dropped_sections.push(name.to_owned());
            } else {
                raw_section(0, &self.module.bytes[range.clone()], &mut out);
            }
        }
        if !has_names && !self.added.is_empty() {
            self.names(self.module.reader(0..0))?.append_to(&mut out);
        }
        linked.invalid = self.validate(&out)?;
        linked.wasm = out;
        Ok(linked)
    }

    /// Writes one standard section, given the input's, unless it would be empty.
    fn section(
        &mut self,
        id: SectionId,
        old: Option<wasmparser::BinaryReader<'a>>,
        data: &Option<DataSection>,
        out: &mut Vec<u8>,
        linked: &mut Linked,
    ) -> Result<()> {
        let present = old.is_some();
        let mut old = old.unwrap_or(wasmparser::BinaryReader::new(&[0], 0));
        let mut put = |section: &dyn Section, len: u32| {
            if len > 0 {
                out.push(section.id());
                section.encode(out);
            }
        };
        match (id, data) {
            (SectionId::Type, _) if !self.new_types.is_empty() => {
                let mut section = TypeSection::new();
                self.parse_type_section(&mut section, SectionLimited::new(old)?)?;
                for ty in self.new_types.clone() {
                    section.ty().func_type(&self.func_type(ty)?);
                }
                put(&section, section.len());
            }
            (SectionId::Import, _) => {
                let mut section = ImportSection::new();
                for import in wasmparser::ImportSectionReader::new(old)?.into_imports() {
                    let import = import?;
                    let stays = || Intrinsic::named(import.name).is_some_and(|it| it.stays(self.edits.lends));
                    if !PREFIXES.contains(&import.module) || stays() {
                        self.parse_import(&mut section, import)?;
                    }
                }
                put(&section, section.len());
            }
            (SectionId::Function, _) => {
                let mut section = wasm_encoder::FunctionSection::new();
                for function in self.module.defined_functions() {
                    section.function(self.module.type_index(function));
                }
                for (body, _) in &self.added {
                    section.function(match &body.signature {
                        Signature::Declared(index) => *index,
                        Signature::New(ty) => self.type_indices[ty],
                    });
                }
                put(&section, section.len());
            }
            (SectionId::Table, _) => {
                let mut section = TableSection::new();
                let mut growth = self.edits.table.len() as u64 + if self.edits.lends { LENT_SLOTS.into() } else { 0 };
                for table in wasmparser::TableSectionReader::new(old)? {
                    let mut table = table?;
                    table.ty = grown(table.ty, std::mem::take(&mut growth));
                    self.parse_table(&mut section, table)?;
                }
                put(&section, section.len());
            }
            (SectionId::Memory, _) if let Some((stack, _)) = self.edits.stack => {
                let (mut section, mut pages) = (wasm_encoder::MemorySection::new(), Some(stack.pages));
                for memory in wasmparser::MemorySectionReader::new(old)? {
                    let memory = self.memory_type(memory?)?;
                    section
                        .memory(wasm_encoder::MemoryType { minimum: pages.take().unwrap_or(memory.minimum), ..memory });
                }
                put(&section, section.len());
            }
            (SectionId::Global, _) => {
                let (mut section, globals) = (GlobalSection::new(), wasmparser::GlobalSectionReader::new(old)?);
                for (index, global) in (self.module.global_count() - globals.count()..).zip(globals) {
                    match self.edits.stack.filter(|(stack, _)| stack.global == index) {
                        Some((stack, _)) => {
                            section.global(self.global_type(global?.ty)?, &ConstExpr::i32_const(stack.top as i32));
                        }
                        None => self.parse_global(&mut section, global?)?,
                    }
                }
                let shares = !self.edits.shared.is_empty();
                if shares || self.edits.lends || self.module.imported_intrinsics().meets(Intrinsics::GLOBALS) {
                    let scratch = scratch_types().filter(|_| shares);
                    ADDED_GLOBALS.into_iter().chain(scratch).for_each(|ty| define_global(&mut section, ty));
                }
                put(&section, section.len());
            }
            (SectionId::Export, _) => {
                let mut section = ExportSection::new();
                self.parse_export_section(&mut section, SectionLimited::new(old)?)?;
                for &(name, function) in &self.edits.exports {
                    section.export(name, ExportKind::Func, self.indices[function as usize]);
                }
                if self.edits.lends {
                    self.lend(&mut section);
                }
                put(&section, section.len());
            }
            (SectionId::Start, _) if present => {
                put(&wasm_encoder::StartSection { function_index: self.indices[old.read_var_u32()? as usize] }, 1);
            }
            (SectionId::Element, _) => {
                let mut section = ElementSection::new();
                self.parse_element_section(&mut section, SectionLimited::new(old)?)?;
                self.add_table_entries(&mut section)?;
                put(&section, section.len());
            }
            (SectionId::DataCount, Some(data)) if present => {
                put(&wasm_encoder::DataCountSection { count: data.len() }, self.module.names_data.into());
            }
            (SectionId::Code, _) => linked.sizes = self.code(out),
            (SectionId::Data, Some(data)) => put(data, data.len()),
            _ if present => raw_section(id.into(), &self.module.bytes[old.range()], out),
            _ => {}
        }
        Ok(())
    }

    fn add_table_entries(&mut self, section: &mut ElementSection) -> Result<()> {
        let Some(table) = self.module.tables.first().filter(|_| !self.edits.table.is_empty()) else { return Ok(()) };
        let first = table.ty.initial;
        let offset =
            if table.ty.table64 { ConstExpr::i64_const(first as i64) } else { ConstExpr::i32_const(first as i32) };
        let functions = self.edits.table.iter().map(|&function| self.indices[function as usize]);
        let elements = match table.ty.element_type {
            RefType::FUNCREF => Elements::Functions(functions.collect()),
            ty => {
                let references = functions.map(ConstExpr::ref_func).collect();
                Elements::Expressions(self.ref_type(ty)?, references)
            }
        };
        section.active(None, &offset, elements);
        Ok(())
    }

    /// The new data section, if the image changed.
    fn data(&mut self) -> Result<Option<DataSection>> {
        let Some(image) = &self.edits.image else { return Ok(None) };
        let mut section = DataSection::new();
        for segment in &self.module.data {
            let unused = is_in_image(segment) || matches!(segment.kind, DataKind::Passive);
            if self.renumbers_data() && unused {
                continue;
            } else if is_in_image(segment) {
                // It keeps its index. An active segment counts as dropped, which is the same as empty.
                section.passive([]);
            } else {
                self.parse_data(&mut section, segment.clone())?;
            }
        }
        for (address, len) in image.segments(MAX_DATA_SEGMENTS.saturating_sub(section.len() as usize)) {
            section.active(0, &ConstExpr::i32_const(address as i32), image.read(address, len).unwrap_or_default());
        }
        Ok(Some(section))
    }

    /// Validates the output's declarations, and every function that is not a copy.
    fn validate(&self, wasm: &[u8]) -> Result<Vec<(u32, String)>> {
        let mut validator = Validator::new_with_features(FEATURES);
        let mut functions = self.module.defined_functions().start..;
        let mut new = Vec::new();
        let mut parser = Parser::new(0);
        parser.set_features(FEATURES);
        for payload in parser.parse_all(wasm) {
            let valid = payload.and_then(|payload| validator.payload(&payload));
            let valid = valid.map_err(|error| anyhow!("the output would not be valid: {}", error.message()))?;
            if let ValidPayload::Func(validator, body) = valid
                && let Some(f) = functions.next()
                && (f >= self.module.function_count() || self.is_replaced(f) || self.polyfilled.contains_key(&f))
            {
                new.push((f, validator, body));
            }
        }
        let invalid = new.into_par_iter().filter_map(|(function, validator, body)| {
            let error = validator.into_validator(Default::default()).validate(&body).err()?;
            Some((function, error.message().to_owned()))
        });
        Ok(invalid.collect())
    }
}

impl Reencode for Linker<'_> {
    type Error = std::convert::Infallible;

    fn function_index(&mut self, function: u32) -> Result<u32, reencode::Error> {
        Ok(self.indices[function as usize])
    }
}

pub(super) fn scratch_types() -> impl Iterator<Item = ValType> {
    SCRATCH_TYPES.into_iter().flat_map(|ty| [ty; SCRATCH_PER_TYPE as usize])
}

/// Adds a mutable numeric global that is initialized to zero.
pub(super) fn define_global(section: &mut GlobalSection, ty: ValType) {
    let zero = match ty {
        ValType::I32 => ConstExpr::i32_const(0),
        ValType::F32 => ConstExpr::f32_const(0.0.into()),
        ValType::F64 => ConstExpr::f64_const(0.0.into()),
        _ => ConstExpr::i64_const(0),
    };
    section.global(GlobalType { val_type: crate::wasm::encoded(ty), mutable: true, shared: false }, &zero);
}

fn raw_section(id: u8, contents: &[u8], out: &mut Vec<u8>) {
    out.push(id);
    contents.encode(out);
}

/// Whether a custom section contains code offsets, which linking invalidates.
fn describes_offsets(name: &str) -> bool {
    [".debug_", "metadata.code.", "reloc."].iter().any(|prefix| name.starts_with(prefix))
        || ["sourceMappingURL", "external_debug_info", "linking"].contains(&name)
}
