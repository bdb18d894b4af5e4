//! Encodes a *chunk*: a consecutive range of a [split](super::split) module's functions, as a module of its own. Its
//! types and imports are numbered in order of first use, so its bytes do not depend on anything that it does not use.

use super::obstacles::unrecorded_write;
use super::split::Layout;
use rustc_hash::FxHashMap;
use std::ops::Range;
use wasm_encoder::{self as encoder, InstructionSink};
use wasmparser::{BlockType, FunctionBody, Operator};

/// An instruction that holds an index of the whole module, with the index that the chunk has for it.
enum Patch {
    CallImport(u32),
    /// Counts from the chunk's first function, since the number of imports is not known until the end.
    CallNeighbour(u32),
    CallFar {
        function: u32,
        ty: u32,
    },
    CallIndirect {
        table: u32,
        ty: u32,
    },
    Block(u32),
    Loop(u32),
    If(u32),
}

/// Gives new numbers in the order of first use.
#[derive(Default)]
struct Numbering {
    old: Vec<u32>,
    new: FxHashMap<u32, u32>,
}

impl Numbering {
    fn of(&mut self, old: u32) -> u32 {
        *self.new.entry(old).or_insert_with(|| {
            self.old.push(old);
            self.old.len() as u32 - 1
        })
    }
}

struct Chunk<'a> {
    layout: &'a Layout<'a>,
    functions: Range<usize>,
    types: Numbering,
    imports: Numbering,
}

/// Returns `None` if these functions cannot be separated from the module.
pub(super) fn encode(layout: &Layout, functions: Range<usize>) -> Option<Vec<u8>> {
    let bodies = &layout.bodies[functions.clone()];
    let mut chunk = Chunk { layout, functions, types: Numbering::default(), imports: Numbering::default() };
    let patches: Vec<_> = bodies.iter().map(|body| chunk.find_patches(body)).collect::<Option<_>>()?;
    let mut code = encoder::CodeSection::new();
    for (body, patches) in bodies.iter().zip(patches) {
        code.raw(&chunk.apply(body.as_bytes(), patches));
    }
    chunk.finish(&code)
}

impl Chunk<'_> {
    fn find_patches(&mut self, body: &FunctionBody) -> Option<Vec<(Range<usize>, Patch)>> {
        let mut patches = Vec::new();
        let base = body.range().start;
        let mut reader = body.get_operators_reader().ok()?;
        while !reader.eof() {
            let start = reader.original_position();
            let patch = match reader.read().ok()? {
                // Such code is invalid, but in a chunk it would reach the table of functions.
                Operator::CallIndirect { table_index: table, .. }
                | Operator::TableGet { table }
                | Operator::TableSize { table }
                    if table >= self.layout.function_table() =>
                {
                    return None;
                }
                Operator::Call { function_index } => self.call(function_index)?,
                Operator::CallIndirect { type_index, table_index: table } => {
                    Patch::CallIndirect { table, ty: self.types.of(type_index) }
                }
                Operator::Block { blockty: BlockType::FuncType(ty) } => Patch::Block(self.types.of(ty)),
                Operator::Loop { blockty: BlockType::FuncType(ty) } => Patch::Loop(self.types.of(ty)),
                Operator::If { blockty: BlockType::FuncType(ty) } => Patch::If(self.types.of(ty)),
                Operator::RefFunc { .. } | Operator::MemoryInit { .. } => return None,
                operator if unrecorded_write(&operator).is_some() => return None,
                _ => continue,
            };
            patches.push((start - base..reader.original_position() - base, patch));
        }
        Some(patches)
    }

    fn call(&mut self, index: u32) -> Option<Patch> {
        Some(match (index as usize).checked_sub(self.layout.imports.len()) {
            None => Patch::CallImport(self.imports.of(index)),
            Some(near) if self.functions.contains(&near) => Patch::CallNeighbour((near - self.functions.start) as u32),
            Some(far) => {
                Patch::CallFar { function: far as u32, ty: self.types.of(*self.layout.function_types.get(far)?) }
            }
        })
    }

    fn apply(&self, body: &[u8], patches: Vec<(Range<usize>, Patch)>) -> Vec<u8> {
        let mut patched = Vec::with_capacity(body.len() + 4 * patches.len());
        let mut copied = 0;
        for (range, patch) in patches {
            patched.extend_from_slice(&body[copied..range.start]);
            copied = range.end;
            let mut sink = InstructionSink::new(&mut patched);
            match patch {
                Patch::CallImport(import) => sink.call(import),
                Patch::CallNeighbour(function) => sink.call(self.imports.old.len() as u32 + function),
                Patch::CallFar { function, ty } => {
                    sink.i32_const(function as i32).call_indirect(self.layout.function_table(), ty)
                }
                Patch::CallIndirect { table, ty } => sink.call_indirect(table, ty),
                Patch::Block(ty) => sink.block(encoder::BlockType::FunctionType(ty)),
                Patch::Loop(ty) => sink.loop_(encoder::BlockType::FunctionType(ty)),
                Patch::If(ty) => sink.if_(encoder::BlockType::FunctionType(ty)),
            };
        }
        patched.extend_from_slice(&body[copied..]);
        patched
    }

    fn finish(mut self, code: &encoder::CodeSection) -> Option<Vec<u8>> {
        let layout = self.layout;
        let mut imports = encoder::ImportSection::new();
        for &import in &self.imports.old {
            let (module, name, ty) = layout.imports[import as usize];
            imports.import(module, name, encoder::EntityType::Function(self.types.of(ty)));
        }
        let indices: Vec<u32> = (imports.len()..).take(self.functions.len()).collect();
        layout.import_state(&mut imports);

        let (mut functions, mut function_names) = (encoder::FunctionSection::new(), encoder::NameMap::new());
        for (function, &index) in self.functions.clone().zip(&indices) {
            functions.function(self.types.of(*layout.function_types.get(function)?));
            if let Some(name) = layout.names.get(&function) {
                function_names.append(index, name);
            }
        }
        let mut types = encoder::TypeSection::new();
        for &ty in &self.types.old {
            types.ty().func_type(layout.types.get(ty as usize)?);
        }
        let mut exports = encoder::ExportSection::new();
        if let Some(memory) = layout.exported_memory {
            exports.export("memory", encoder::ExportKind::Memory, memory);
        }
        let mut elements = encoder::ElementSection::new();
        let offset = encoder::ConstExpr::i32_const(self.functions.start as i32);
        elements.active(Some(layout.function_table()), &offset, encoder::Elements::Functions(indices.into()));
        let mut names = encoder::NameSection::new();
        names.functions(&function_names);

        let mut module = encoder::Module::new();
        module.section(&types).section(&imports).section(&functions).section(&exports).section(&elements);
        module.section(code).section(&names);
        Some(module.finish())
    }
}
