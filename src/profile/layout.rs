//! The custom sections of an instrumented module, which say what the numbers in its probes mean.

use super::runtime::{self, StableOffsets};
use super::{Key, Kind, Site, Subject};
use crate::intrinsics::Request;
use crate::wasm::Module;
use anyhow::{Context, Result, ensure};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use wasm_encoder::{CustomSection, Encode, Section};
use wasmparser::BinaryReader;

pub const SECTION: &str = "rufus.sites";
/// It has the runtime and the handlers. A module of an earlier release lacks it.
pub const ENGINE_SECTION: &str = "rufus.engine";
const VERSION: u32 = 1;

/// What the probes of one module stand for.
#[derive(Default)]
pub struct Layout {
    /// The specialized functions, by the number that their probes give, each with its sites. Then the module's own.
    pub functions: Vec<(Key, Vec<Site>)>,
    /// Which of those each entry of table 0 holds.
    pub table: BTreeMap<u32, u32>,
    /// For each specialized function: the code of its handlers' key, and where each of its sites votes.
    pub votes: Vec<(u64, Vec<Option<Site>>)>,
    /// The codes of the keys of the runtime's functions. A recorder adds those to `functions`.
    pub runtime: BTreeSet<u64>,
    /// Whether the module has a function for `profile.save.key`. Its exports say that, and no section.
    pub saves_keys: bool,
}

/// A specialized function that has probes.
pub struct Probed<'a> {
    pub name: &'a str,
    pub request: &'a Request,
    /// Which of the request's buffers holds the bytecode.
    pub buffer: Option<usize>,
    pub sites: &'a [Site],
}

impl Layout {
    /// `table` has the entries that rufus adds.
    pub fn new(module: &Module, probed: &[Probed], table: BTreeMap<u32, u32>) -> Self {
        let (mut layout, mut offsets) = (Self { table, ..Self::default() }, FxHashMap::default());
        let codes = runtime::codes(module);
        for &Probed { name, request, buffer, sites } in probed {
            layout.functions.push((Key::of_request(name, request, buffer), sites.to_vec()));
            let offsets =
                offsets.entry(request.function).or_insert_with(|| StableOffsets::new(module, request.function));
            let bytecode = buffer.and_then(|buffer| request.buffers().nth(buffer)).unwrap_or_default();
            let votes = sites.iter().map(|site| site.of_handler(bytecode, offsets)).collect();
            layout.votes.push((codes.get(&request.function).copied().unwrap_or_default(), votes));
        }
        // Linking changes the code of a function that has intrinsics, so a recorder could not find its key.
        layout.runtime =
            codes.iter().filter(|&(&function, _)| module.is_plain(function)).map(|(_, &code)| code).collect();
        for (index, function) in module.table_entries().filter(|&(_, function)| !module.is_plain(function)) {
            layout.table.insert(index, layout.functions.len() as u32);
            layout.functions.push((Key::of_function(module, function).unwrap_or_default(), Vec::new()));
        }
        layout
    }

    /// The key of each function of the runtime in a module that has this layout.
    pub fn runtime_in(&self, module: &Module) -> Vec<(u32, Key)> {
        let own = runtime::codes(module).into_iter().filter(|(_, code)| self.runtime.contains(code));
        let name = |function| module.own_name(function).unwrap_or_default().to_owned();
        own.map(|(function, code)| (function, Key { subject: Subject::Runtime, name: name(function), code })).collect()
    }

    pub fn append_to(&self, wasm: &mut Vec<u8>) {
        let mut data = Vec::new();
        [VERSION, self.functions.len() as u32].iter().for_each(|number| number.encode(&mut data));
        for (key, sites) in &self.functions {
            key.name.encode(&mut data);
            key.code.encode(&mut data);
            sites.len().encode(&mut data);
            sites.iter().for_each(|&site| write_site(site, &mut data));
        }
        self.table.iter().flat_map(|(index, function)| [index, function]).for_each(|number| number.encode(&mut data));
        CustomSection { name: SECTION.into(), data: data.into() }.append_to(wasm);

        let mut data = Vec::new();
        self.votes.len().encode(&mut data);
        for (code, sites) in &self.votes {
            code.encode(&mut data);
            sites.iter().for_each(|site| write_site(site.unwrap_or(Site::ENTRY), &mut data));
        }
        self.runtime.iter().for_each(|code| code.encode(&mut data));
        CustomSection { name: ENGINE_SECTION.into(), data: data.into() }.append_to(wasm);
    }

    pub fn read(data: &[u8]) -> Result<Self> {
        let (mut reader, mut layout) = (BinaryReader::new(data, 0), Self::default());
        ensure!(reader.read_var_u32()? == VERSION, "a later rufus made it");
        for _ in 0..reader.read_var_u32()? {
            let (name, code) = (reader.read_unlimited_string()?.to_owned(), reader.read_var_u64()?);
            let sites = (0..reader.read_var_u32()?).map(|_| read_site(&mut reader)).collect::<Result<_>>()?;
            layout.functions.push((Key { subject: Subject::Function, name, code }, sites));
        }
        while !reader.eof() {
            let (index, function) = (reader.read_var_u32()?, reader.read_var_u32()?);
            ensure!((function as usize) < layout.functions.len(), "its table names no function");
            layout.table.insert(index, function);
        }
        Ok(layout)
    }

    pub fn read_engine(&mut self, data: &[u8]) -> Result<()> {
        let mut reader = BinaryReader::new(data, 0);
        for (_, sites) in self.functions.get(..reader.read_var_u32()? as usize).context("too many functions")? {
            let code = reader.read_var_u64()?;
            let sites = sites.iter().map(|_| Ok(Some(read_site(&mut reader)?).filter(|&site| site != Site::ENTRY)));
            self.votes.push((code, sites.collect::<Result<_>>()?));
        }
        while !reader.eof() {
            self.runtime.insert(reader.read_var_u64()?);
        }
        Ok(())
    }
}

fn write_site(site: Site, data: &mut Vec<u8>) {
    [site.position, site.offset, site.kind as u32].iter().for_each(|number| number.encode(data));
}

fn read_site(reader: &mut BinaryReader) -> Result<Site> {
    let (position, offset) = (reader.read_var_u32()?, reader.read_var_u32()?);
    let (kind, _) = *Kind::ALL.get(reader.read_var_u32()? as usize).context("an unknown kind of site")?;
    Ok(Site { position, offset, kind })
}
