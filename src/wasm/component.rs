//! Components: rufus works on their top-level core modules, and copies the rest.

use super::sections::{Section, walk};
use anyhow::Result;
use wasm_encoder::{ComponentSectionId, RawSection};

type Rewrite<'a> = dyn FnMut(&[u8]) -> Result<Option<Vec<u8>>> + 'a;

pub(crate) fn is_component(wasm: &[u8]) -> bool {
    wasmparser::Parser::is_component(wasm)
}

/// Replaces each top-level core module for which `f` gives `Some`.
pub(crate) fn map_modules(component: &[u8], f: &mut Rewrite) -> Result<Vec<u8>> {
    let mut output = wasm_encoder::Component::new();
    for Section { id, contents: data, .. } in walk(component)? {
        let replaced = if id == u8::from(ComponentSectionId::CoreModule) { f(data)? } else { None };
        output.section(&RawSection { id, data: replaced.as_deref().unwrap_or(data) });
    }
    Ok(output.finish())
}
