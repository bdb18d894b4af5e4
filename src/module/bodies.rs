//! Writes the code section: old functions with their calls renumbered, and new ones with their symbols resolved.

use super::link::Linker;
use super::{Body, Code, Symbol};
use rayon::prelude::*;
use wasm_encoder::{BranchHint, BranchHints, Encode, Section, SectionId};

struct Finished {
    bytes: Vec<u8>,
    hints: Vec<BranchHint>,
}

impl Linker<'_> {
    /// Writes the branch hints and the code. Gives the sizes of the added functions.
    pub(super) fn code(&self, out: &mut Vec<u8>) -> Vec<usize> {
        let old = self.module.defined_functions().into_par_iter().map(|function| {
            match self.edits.replaced.get(&function).or(self.polyfilled.get(&function)) {
                Some(body) => self.resolve(body),
                None => self.renumber(function),
            }
        });
        let mut bodies: Vec<Finished> = old.chain(self.added.par_iter().map(|(body, _)| self.resolve(body))).collect();

        let mut hints = BranchHints::new();
        let first = self.first_added - self.module.bodies.len() as u32;
        for (function, body) in (first..).zip(&mut bodies).filter(|(_, body)| !body.hints.is_empty()) {
            hints.function_hints(function, std::mem::take(&mut body.hints));
        }
        if !hints.is_empty() {
            hints.append_to(out);
        }
        if !bodies.is_empty() {
            let leb_size = |n: usize| (n.max(1).ilog2() / 7 + 1) as usize;
            let size = bodies.iter().map(|body| leb_size(body.bytes.len()) + body.bytes.len()).sum::<usize>();
            out.push(SectionId::Code.into());
            (leb_size(bodies.len()) + size).encode(out);
            bodies.len().encode(out);
            bodies.iter().for_each(|body| body.bytes.as_slice().encode(out));
        }
        bodies[self.module.bodies.len()..][..self.edits.added.len()].iter().map(|body| body.bytes.len()).collect()
    }

    fn renumber(&self, function: u32) -> Finished {
        let body = &self.module.bodies[function as usize - self.module.imports.len()];
        let old = &self.module.bytes[body.range.clone()];
        let (mut bytes, mut done) = (Vec::with_capacity(old.len()), 0);
        for &(at, callee) in &body.references {
            let index = at as usize + 1;
            bytes.extend_from_slice(&old[done..index]);
            self.indices[callee as usize].encode(&mut bytes);
            done = index + 1 + old[index..].iter().take_while(|&&byte| byte >= 0x80).count();
        }
        bytes.extend_from_slice(&old[done..]);
        Finished { bytes, hints: Vec::new() }
    }

    fn resolve(&self, body: &Body) -> Finished {
        let mut hints = Vec::new();
        let code = body.code.expand(|symbol, Code { bytes, .. }| match symbol {
            Symbol::Function(function) => self.indices[*function as usize].encode(bytes),
            Symbol::Shared(digest) => self.indices[self.edits.shared[digest] as usize].encode(bytes),
            Symbol::BlockType(ty) => i64::from(self.type_indices[&**ty]).encode(bytes),
            &Symbol::Hint(taken) => {
                hints.push(BranchHint { branch_func_offset: bytes.len() as u32, branch_hint_value: taken.into() })
            }
            Symbol::TemplateCall(_) | Symbol::Hole(..) => unreachable!("templates are filled before linking"),
        });
        Finished { bytes: code.bytes, hints }
    }
}
