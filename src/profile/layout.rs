//! The custom section of an instrumented module, which says what the numbers in its probes mean.

use super::{Key, Kind, Site};
use crate::wasm::Module;
use anyhow::{Context, Result};
use std::collections::BTreeMap;
use wasm_encoder::{CustomSection, Encode, Section};
use wasmparser::BinaryReader;

pub const SECTION: &str = "rufus.sites";
const VERSION: u32 = 1;

/// What the probes of one module stand for.
#[derive(Default)]
pub struct Layout {
    /// The specialized functions, by the number that their probes give, each with its sites. Then the module's own.
    pub functions: Vec<(Key, Vec<Site>)>,
    /// Which of those each entry of table 0 holds.
    pub table: BTreeMap<u32, u32>,
    /// Whether the module has a function for `profile.save.key`. Its exports say that, and not this section.
    pub saves_keys: bool,
}

impl Layout {
    /// Adds the functions that the module's table starts with.
    pub fn add_own_functions(&mut self, module: &Module) {
        for (index, function) in module.table_entries() {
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
