//! Writes the code section: old functions with their calls renumbered, and new ones with their symbols resolved.

use super::link::Linker;
use super::{Body, Code, Symbol};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use wasm_encoder::{BranchHint, BranchHints, Encode, Section, SectionId};
use wasmparser::FuncType;

pub(super) struct Finished {
    pub bytes: Vec<u8>,
    pub hints: Vec<BranchHint>,
}

impl Linker<'_> {
    /// Writes the branch hint section and the code section. Returns the sizes of the added functions.
    pub(super) fn code(&self, out: &mut Vec<u8>) -> Vec<usize> {
        let first = self.first_added - self.module.bodies.len() as u32;
        let changed = |function| self.edits.replaced.get(&function).or(self.polyfilled.get(&function));
        let bodies =
            self.module.defined_functions().map(changed).chain(self.added.iter().map(|(body, _)| Some(&**body)));
        let mut bodies: Vec<Option<Finished>> =
            bodies.collect::<Vec<_>>().into_par_iter().map(|body| Some(self.resolve(body?))).collect();
        if let Some((stack, overflow)) = self.edits.stack {
            bodies.par_iter_mut().enumerate().for_each(|(number, body)| {
                let copy = || {
                    let mut bytes = Vec::new();
                    self.renumber(self.module.defined_functions().start + number as u32, &mut bytes);
                    Finished { bytes, hints: Vec::new() }
                };
                stack.check(body.get_or_insert_with(copy), self.indices[overflow as usize]);
            });
        }

        let mut hints = BranchHints::new();
        for (function, body) in (first..).zip(&mut bodies) {
            if let Some(body) = body.as_mut().filter(|body| !body.hints.is_empty()) {
                hints.function_hints(function, std::mem::take(&mut body.hints));
            }
        }
        if !hints.is_empty() {
            hints.append_to(out);
        }
        let added = bodies[self.module.bodies.len()..].iter().flatten().take(self.edits.added.len());
        let sizes = added.map(|body| body.bytes.len()).collect();
        if !bodies.is_empty() {
            // The section's size is padded to five bytes, so that it can be written afterwards.
            out.extend([SectionId::Code.into(), 0, 0, 0, 0, 0]);
            let (start, mut copy) = (out.len(), Vec::new());
            bodies.len().encode(out);
            for (function, body) in (self.module.defined_functions().start..).zip(bodies) {
                body.as_ref().map_or_else(|| self.renumber(function, &mut copy), |body| &body.bytes).encode(out);
            }
            let size = out.len() - start;
            (0..5).for_each(|n| out[start - 5 + n] = (size >> (7 * n)) as u8 & 0x7f | if n < 4 { 0x80 } else { 0 });
        }
        sizes
    }

    /// Copies a body of the input into `bytes`, with its function indices renumbered.
    fn renumber<'b>(&self, function: u32, bytes: &'b mut Vec<u8>) -> &'b [u8] {
        let (module, mut done) = (self.module, 0);
        let old = module.code(function).unwrap_or_default();
        bytes.clear();
        for (range, callee) in module.reference_ranges(function).zip(module.references(function)) {
            bytes.extend_from_slice(&old[done..range.start]);
            self.indices[callee as usize].encode(bytes);
            done = range.end;
        }
        bytes.extend_from_slice(&old[done..]);
        bytes
    }

    fn resolve(&self, body: &Body) -> Finished {
        resolve(body, &self.type_indices, |symbol, code| {
            let function = match symbol {
                Symbol::Shared(digest) => self.edits.shared[digest],
                Symbol::Added(added) => self.edits.named[added],
                Symbol::Function(function) => *function,
                _ => unreachable!("it is a function"),
            };
            self.indices[function as usize].encode(&mut code.bytes);
        })
    }
}

/// Applies a body's relocations. `function` writes the index for each symbol that names a function or a global.
pub(super) fn resolve(
    body: &Body,
    types: &FxHashMap<FuncType, u32>,
    mut function: impl FnMut(&Symbol, &mut Code),
) -> Finished {
    let mut hints = Vec::new();
    let code = body.code.expand(|symbol, code| match symbol {
        Symbol::Function(_) | Symbol::Added(_) | Symbol::Shared(_) | Symbol::Global(_) => function(symbol, code),
        Symbol::BlockType(ty) => i64::from(types[&**ty]).encode(&mut code.bytes),
        &Symbol::Hint(taken) => {
            hints.push(BranchHint { branch_func_offset: code.bytes.len() as u32, branch_hint_value: taken.into() })
        }
        Symbol::TemplateCall(..) | Symbol::Hole(..) | Symbol::Displace(_) | Symbol::Offset(..) => {
            unreachable!("templates are filled before linking")
        }
    });
    Finished { bytes: code.bytes, hints }
}
