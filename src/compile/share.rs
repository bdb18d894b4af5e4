//! Makes functions of the templates that requests have outlined. A hole that all calls fill alike becomes that
//! constant, one that keeps its distance from another is computed from it, and only the rest become parameters.

use super::Compiled;
use crate::emit::HOLE_PARAMS;
use crate::ir::{IntOp, ValType, Width};
use crate::util::{Digest, short_digest};
use crate::wasm::{Body, Code, Signature, Symbol};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::sync::{Arc, OnceLock};
use wasm_encoder::Encode;
use wasmparser::{BinaryReader, FuncType};

#[derive(Clone, Copy)]
enum HoleSource {
    /// The same for all calls of one function. Calls that differ in it get different functions.
    Fixed,
    /// A parameter, by number, plus a constant.
    Param(usize, u64),
}

struct Plan {
    sources: Vec<HoleSource>,
    widths: Vec<Width>,
    /// The holes that are passed.
    params: Vec<usize>,
    /// The function, if one serves all calls.
    only: OnceLock<Arc<Body>>,
}

/// Afterwards `shared` holds finished functions, and no code has a hole or a call to a template.
pub fn fill_templates(mut all: Vec<&mut Compiled>) {
    // Baseline code is like that from the start.
    all.retain(|compiled| !compiled.is_baseline);
    let mut calls = FxHashMap::<Digest, (&Body, Vec<&[u64]>)>::default();
    for compiled in &all {
        for (digest, template) in &compiled.shared {
            calls.entry(*digest).or_insert((template, Vec::new()));
        }
        for (_, symbol) in &compiled.body.code.symbols {
            if let Symbol::TemplateCall(call, _) = symbol {
                calls.entry(call.0).and_modify(|(_, calls)| calls.push(&call.1));
            }
        }
    }
    let plans: FxHashMap<Digest, Plan> =
        calls.into_par_iter().map(|(digest, (template, calls))| (digest, Plan::new(template, &calls))).collect();

    all.par_iter_mut().filter(|compiled| !compiled.shared.is_empty()).for_each(|compiled| {
        let templates: FxHashMap<Digest, Arc<Body>> = std::mem::take(&mut compiled.shared).into_iter().collect();
        let mut made = rustc_hash::FxHashSet::default();
        compiled.body.code = compiled.body.code.expand(|symbol, code| {
            let Symbol::TemplateCall(call, tail) = symbol else { return code.refer(symbol.clone()) };
            let ((template, constants), plan) = (&**call, &plans[&call.0]);
            let name = plan.name(template, constants);
            if made.insert(name) {
                let make = || Arc::new(plan.function(&templates[template], constants));
                compiled
                    .shared
                    .push((name, if name == *template { plan.only.get_or_init(make).clone() } else { make() }));
            }
            plan.params.iter().for_each(|&hole| constant(plan.widths[hole], constants[hole], code));
            code.call(Symbol::Shared(name), *tail);
        });
    });
}

fn constant(width: Width, bits: u64, code: &mut Code) {
    let mut sink = code.sink();
    _ = if width == Width::W32 { sink.i32_const(bits as i32) } else { sink.i64_const(bits as i64) };
}

impl Plan {
    fn new(template: &Body, calls: &[&[u64]]) -> Self {
        let first = calls.first().copied().unwrap_or_default();
        let mut plan = Self {
            sources: Vec::new(),
            widths: vec![Width::W32; first.len()],
            params: Vec::new(),
            only: OnceLock::new(),
        };
        for (_, symbol) in &template.code.symbols {
            if let &Symbol::Hole(hole, ty) = symbol {
                plan.widths[hole as usize] = Width::of(ty);
            }
        }
        for hole in 0..first.len() {
            let width = plan.widths[hole];
            let distance = |call: &[u64], other: usize| call[hole].wrapping_sub(call[other]) & width.mask();
            let follows = |&other: &usize| {
                plan.widths[other] == width && calls.iter().all(|call| distance(call, other) == distance(first, other))
            };
            let source = if calls.iter().all(|call| call[hole] == first[hole]) {
                HoleSource::Fixed
            } else if let Some(param) = plan.params.iter().position(follows) {
                HoleSource::Param(param, distance(first, plan.params[param]))
            } else if plan.params.len() < HOLE_PARAMS as usize {
                plan.params.push(hole);
                HoleSource::Param(plan.params.len() - 1, 0)
            } else {
                HoleSource::Fixed
            };
            plan.sources.push(source);
        }
        plan
    }

    /// Names the function that serves a call.
    fn name(&self, template: &Digest, constants: &[u64]) -> Digest {
        if self.params.len() < HOLE_PARAMS as usize {
            return *template;
        }
        let fixed = constants.iter().zip(&self.sources).filter(|(_, source)| matches!(source, HoleSource::Fixed));
        short_digest(&(template, fixed.map(|(bits, _)| bits).collect::<Vec<_>>()))
    }

    fn function(&self, template: &Body, constants: &[u64]) -> Body {
        let Signature::New(signature) = &template.signature else { unreachable!("a template has a type of its own") };
        let inputs = signature.params().len() as u32;
        let filled = template.code.expand(|symbol, code| {
            let &Symbol::Hole(hole, _) = symbol else { return code.refer(symbol.clone()) };
            let width = self.widths[hole as usize];
            match self.sources[hole as usize] {
                HoleSource::Fixed => constant(width, constants[hole as usize], code),
                HoleSource::Param(param, distance) => {
                    code.sink().local_get(inputs + param as u32);
                    if distance != 0 {
                        constant(width, distance, code);
                        code.bytes.push(IntOp::Add.opcode(width));
                    }
                }
            }
        });

        // The indices that the template kept free and no parameter took become locals, so the others keep theirs.
        let mut reader = BinaryReader::new(&filled.bytes, 0);
        let mut code = Code::default();
        (reader.read_var_u32().unwrap_or(0) + 1).encode(&mut code.bytes);
        (HOLE_PARAMS - self.params.len() as u32).encode(&mut code.bytes);
        wasm_encoder::ValType::I32.encode(&mut code.bytes);
        let mut rest = filled.whole();
        rest.bytes.start = reader.current_position() as u32;
        code.append(&filled, &rest);

        let params: Vec<ValType> =
            signature.params().iter().copied().chain(self.params.iter().map(|&hole| self.widths[hole].int())).collect();
        Body { signature: Signature::New(FuncType::new(params, signature.results().iter().copied())), code }
    }
}
