//! Instrumentation. Each site calls `probe(function, site, value)`, and a custom section says what those numbers mean.
//!
//! The probe does nothing until a [`Recorder`](super::Recorder) gives it a body and a memory of its own. So an
//! instrumented module needs no import and no feature, and passes through whatever tool packages it.

use super::{Key, Kind, Site, table_entries};
use crate::intrinsics::Intrinsic;
use crate::ir::{Block, Call, Callee, ExitKind, Function, IntOp, Op, Origin, ValType::I32, Width::W32};
use crate::module::{Body, Code, Module, Signature};
use anyhow::{Context, Result};
use std::collections::BTreeMap;
use wasm_encoder::{CustomSection, Encode, Section};
use wasmparser::{BinaryReader, FuncType};

pub const PROBE_EXPORT: &str = "rufus.probe";
pub const SECTION: &str = "rufus.sites";
const VERSION: u32 = 1;

/// What the probes of one module stand for.
#[derive(Default)]
pub struct Layout {
    /// The specialized functions, by the number that their probes give, each with its sites. Then the module's own.
    pub functions: Vec<(Key, Vec<Site>)>,
    /// Which of those each entry of table 0 holds.
    pub table: BTreeMap<u32, u32>,
}

/// Adds the probes, and gives the sites by number. The probe is called as the function that follows the module's own.
pub fn insert_probes(function: &mut Function, number: u32, positions: &[Option<u32>], module: &Module) -> Vec<Site> {
    let probe = Op::Call(Call { spares_frame: true, ..Call::of(Callee::Direct(module.function_count())) });
    let site = |kind, origin: Origin| Site::new(kind, origin, *positions.get(origin.context as usize)?, module);
    let (mut sites, mut numbers) = (Vec::new(), BTreeMap::new());
    let mut observe = |function: &mut Function, block, site: Site, value, origin| {
        let index = *numbers.entry(site).or_insert_with(|| {
            sites.push(site);
            sites.len() as u64 - 1
        });
        let args = [function.constant(I32, number.into()), function.constant(I32, index), value];
        function.append(block, probe, &args, &[], origin);
    };
    let zero = function.constant(I32, 0);
    for block in function.blocks.keys() {
        let insts = std::mem::take(&mut function[block].insts);
        if block == Block::ENTRY {
            observe(function, block, Site::ENTRY, zero, Origin::default());
        }
        for inst in insts {
            let (node, last) = (function[inst], function.args(inst).last().copied());
            let kind = match node.op {
                Op::Call(Call { callee: Callee::Indirect { table: 0, .. }, .. }) => Some(Kind::Call),
                Op::Intrinsic(Intrinsic::ProfileValue) => Some(Kind::Value),
                _ => None,
            };
            if let Some(site) = kind.and_then(|kind| site(kind, node.origin))
                && let Some(value) = last.filter(|&value| function[value].ty == I32)
            {
                observe(function, block, site, value, node.origin);
            }
            if kind != Some(Kind::Value) {
                function[block].insts.push(inst);
            }
        }
        let exit = &function[block].exit;
        let (origin, selector) = (exit.origin, exit.args.first().copied());
        let kind = match exit.kind {
            ExitKind::Branch => Kind::Branch,
            ExitKind::Switch(_) => Kind::Switch,
            _ => continue,
        };
        if let (Some(site), Some(mut value)) = (site(kind, origin), selector) {
            if kind == Kind::Branch {
                value = function.append(block, Op::Int(IntOp::Ne, W32), &[value, zero], &[I32], origin);
            }
            observe(function, block, site, value, origin);
        }
    }
    sites
}

pub fn idle_probe() -> Body {
    let mut code = Code { bytes: vec![0], ..Code::default() };
    code.sink().end();
    Body { signature: Signature::New(FuncType::new([I32; 3], [])), code }
}

impl Layout {
    /// Adds the functions that the module's table starts with.
    pub fn add_own_functions(&mut self, module: &Module) {
        for (index, function) in table_entries(module) {
            if let Some(key) = Key::of_function(module, function) {
                self.table.insert(index, self.functions.len() as u32);
                self.functions.push((key, Vec::new()));
            }
        }
    }

    pub fn append_to(&self, wasm: &mut Vec<u8>) {
        let mut data = Vec::new();
        [VERSION, self.functions.len() as u32].iter().for_each(|number| number.encode(&mut data));
        for (key, sites) in &self.functions {
            key.name.encode(&mut data);
            key.code.encode(&mut data);
            sites.len().encode(&mut data);
            let numbers = sites.iter().flat_map(|site| [site.position, site.offset, site.kind as u32]);
            numbers.for_each(|number| number.encode(&mut data));
        }
        self.table.iter().flat_map(|(index, function)| [index, function]).for_each(|number| number.encode(&mut data));
        CustomSection { name: SECTION.into(), data: data.into() }.append_to(wasm);
    }

    pub fn read(data: &[u8]) -> Result<Self> {
        let (mut reader, mut layout) = (BinaryReader::new(data, 0), Self::default());
        anyhow::ensure!(reader.read_var_u32()? == VERSION, "a later rufus made it");
        for _ in 0..reader.read_var_u32()? {
            let key = Key { name: reader.read_unlimited_string()?.to_owned(), code: reader.read_var_u64()? };
            let mut sites = Vec::new();
            for _ in 0..reader.read_var_u32()? {
                let (position, offset) = (reader.read_var_u32()?, reader.read_var_u32()?);
                let (kind, _) = *Kind::ALL.get(reader.read_var_u32()? as usize).context("an unknown kind of site")?;
                sites.push(Site { position, offset, kind });
            }
            layout.functions.push((key, sites));
        }
        while !reader.eof() {
            let (index, function) = (reader.read_var_u32()?, reader.read_var_u32()?);
            anyhow::ensure!((function as usize) < layout.functions.len(), "its table names no function");
            layout.table.insert(index, function);
        }
        Ok(layout)
    }
}
