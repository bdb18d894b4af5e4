//! Components: rufus works on their top-level core modules, and copies the rest.

use anyhow::Result;
use wasm_encoder::{ComponentSectionId, RawSection};
use wasmparser::BinaryReader;

const HEADER_SIZE: usize = 8;

type Rewrite<'a> = dyn FnMut(&[u8]) -> Result<Option<Vec<u8>>> + 'a;

pub(crate) fn is_component(wasm: &[u8]) -> bool {
    wasmparser::Parser::is_component(wasm)
}

/// Replaces each top-level core module for which `f` gives `Some`.
pub(crate) fn map_modules(component: &[u8], f: &mut Rewrite) -> Result<Vec<u8>> {
    let mut output = wasm_encoder::Component::new();
    let mut reader = BinaryReader::new(component, 0);
    reader.read_bytes(HEADER_SIZE)?;
    while !reader.eof() {
        let id = reader.read_u8()?;
        let size = reader.read_var_u32()?;
        let data = reader.read_bytes(size as usize)?;
        let replaced = if id == u8::from(ComponentSectionId::CoreModule) { f(data)? } else { None };
        output.section(&RawSection { id, data: replaced.as_deref().unwrap_or(data) });
    }
    Ok(output.finish())
}
