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
            for (index, body) in bodies.into_iter().enumerate() {
                body.as_ref().map_or_else(|| self.renumber(index, &mut copy), |body| &body.bytes).encode(out);
            }
            let size = out.len() - start;
            (0..5).for_each(|n| out[start - 5 + n] = (size >> (7 * n)) as u8 & 0x7f | if n < 4 { 0x80 } else { 0 });
        }
        sizes
    }

    /// Copies the input's `index`th body into `bytes`, with its function indices renumbered.
    fn renumber<'b>(&self, index: usize, bytes: &'b mut Vec<u8>) -> &'b [u8] {
        let body = &self.module.bodies[index];
        let (old, mut done) = (&self.module.bytes[body.range.clone()], 0);
        bytes.clear();
        for &(at, callee) in &body.references {
            let index = at as usize + 1;
            bytes.extend_from_slice(&old[done..index]);
            self.indices[callee as usize].encode(bytes);
            done = index + 1 + old[index..].iter().take_while(|&&byte| byte >= 0x80).count();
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

/// Applies a body's relocations. `function` writes the index for each symbol that names a function.
pub(super) fn resolve(
    body: &Body,
    types: &FxHashMap<FuncType, u32>,
    mut function: impl FnMut(&Symbol, &mut Code),
) -> Finished {
    let mut hints = Vec::new();
    let code = body.code.expand(|symbol, code| match symbol {
        Symbol::Function(_) | Symbol::Added(_) | Symbol::Shared(_) => function(symbol, code),
        Symbol::BlockType(ty) => i64::from(types[&**ty]).encode(&mut code.bytes),
        &Symbol::Hint(taken) => {
            hints.push(BranchHint { branch_func_offset: code.bytes.len() as u32, branch_hint_value: taken.into() })
        }
        Symbol::TemplateCall(..) | Symbol::Hole(..) => unreachable!("templates are filled before linking"),
    });
    Finished { bytes: code.bytes, hints }
}
