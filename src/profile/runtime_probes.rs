//! Puts probes into a function of the runtime.
//!
//! An engine has ten times more such code than specialized code. So the probes are spliced into the bytes, and only
//! when a run is recorded: the instrumented module does not have them.

use super::runtime::StableOffsets;
use super::site_counts::{self, COUNT_SIZE, SITE_SIZE};
use super::{Kind, Site};
use crate::wasm::{Code, Module};
use wasm_encoder::{Encode, ValType};
use wasmparser::{Operator, Result};

/// Where the sites of a function are, and what they count.
pub struct Probes {
    function: u32,
    /// The entry comes first. The others have the offsets of their instructions.
    places: Vec<(usize, Kind)>,
    /// How many parameters and locals the function has.
    locals: u32,
}

impl Probes {
    pub fn find(module: &Module, function: u32) -> Result<Self> {
        let body = module.body(function);
        let mut locals = module.function_type(function).params().len() as u32;
        for group in body.get_locals_reader()? {
            locals += group?.0;
        }
        let (start, operators) = (body.range().start, body.get_operators_reader()?);
        let mut places = vec![(operators.original_position() - start, Kind::Entry)];
        for operator in operators.into_iter_with_offsets() {
            let (operator, at) = operator?;
            let kind = match operator {
                Operator::If { .. } | Operator::BrIf { .. } => Kind::Branch,
                Operator::BrTable { .. } => Kind::Switch,
                Operator::CallIndirect { table_index: 0, .. }
                    if module.table_index_type(0) == wasmparser::ValType::I32 =>
                {
                    Kind::Call
                }
                _ => continue,
            };
            places.push((at - start, kind));
        }
        Ok(Self { function, places, locals })
    }

    /// Whether an engine takes the function with the locals that its probes need.
    pub fn fit(&self) -> bool {
        const MAX_LOCALS: u32 = 50_000;
        self.locals + 2 <= MAX_LOCALS
    }

    pub fn sites(&self, module: &Module) -> Vec<Site> {
        let offsets = StableOffsets::new(module, self.function);
        let site = |&(at, kind): &(usize, Kind)| Site { position: 0, offset: offsets.stable(at as u32), kind };
        [Site::ENTRY].into_iter().chain(self.places[1..].iter().map(site)).collect()
    }

    /// The function's code, which counts in the sites from `first` on in `memory`. The entry and the branches count in
    /// line, in the slot that has their value's number. The others call `count(site, value)`.
    pub fn insert(&self, module: &Module, memory: u32, first: usize, count: u32) -> Result<Code> {
        let (old, mut code) = (module.code(self.function).unwrap_or_default(), Code::default());
        let groups = module.body(self.function).get_locals_reader()?;
        let mut done = self.places[0].0;
        (groups.get_count() + 1).encode(&mut code.bytes);
        code.bytes.extend(&old[groups.original_position() - module.body(self.function).range().start..done]);
        code.bytes.push(2);
        ValType::I32.encode(&mut code.bytes);

        let (value, slot) = (self.locals, self.locals + 1);
        for (&(at, kind), site) in self.places.iter().zip((first..).step_by(SITE_SIZE)) {
            code.bytes.extend(&old[std::mem::replace(&mut done, at)..at]);
            let (mut sink, counts) = (code.sink(), site_counts::field(memory, site));
            match kind {
                Kind::Entry => site_counts::add(sink.i32_const(0).i32_const(0), counts, 1),
                Kind::Branch => {
                    sink.local_tee(value).i32_const(COUNT_SIZE as i32).i32_const(0).local_get(value).select();
                    site_counts::add(sink.local_tee(slot).local_get(slot), counts, 1);
                }
                _ => _ = sink.local_tee(value).i32_const(site as i32).local_get(value).call(count),
            }
        }
        code.bytes.extend(&old[done..]);
        Ok(code)
    }
}
