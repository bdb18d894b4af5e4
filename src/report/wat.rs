//! Prints the functions that rufus added to a module as WebAssembly text.

use crate::wasm::sections::walk;
use anyhow::Result;
use std::ops::Range;
use wasm_encoder::{CodeSection, RawSection, SectionId};
use wasmparser::{BinaryReader, CodeSectionReader, Parser, Payload};

/// No locals, `unreachable`, `end`.
const HOLLOW: [u8; 3] = [0, 0x00, 0x0b];

/// The text of each function whose number in the code section is one of `wanted`.
pub fn functions(wasm: &[u8], wanted: Range<usize>) -> Result<Vec<String>> {
    let module = hollowed(wasm, &wanted)?;
    let bodies = Parser::new(0).parse_all(&module).filter_map(|payload| match payload {
        Ok(Payload::CodeSectionEntry(body)) => Some(body.range()),
        _ => None,
    });
    let bodies: Vec<Range<usize>> = bodies.take(wanted.end).skip(wanted.start).collect();
    let (mut texts, mut storage, mut current) = (vec![String::new(); bodies.len()], String::new(), None);
    for (offset, line) in wasmprinter::Config::new().offsets_and_lines(&module, &mut storage)? {
        if line.starts_with("  (") {
            current = offset.and_then(|offset| bodies.binary_search_by_key(&offset, |body| body.start).ok());
        }
        if let Some((function, line)) = current.zip(line.strip_prefix("  ")) {
            texts[function] += line;
        }
    }
    Ok(texts)
}

/// A copy of the module without its data and its other function bodies, which are most of it. Names are kept.
fn hollowed(wasm: &[u8], wanted: &Range<usize>) -> Result<Vec<u8>> {
    let mut module = wasm_encoder::Module::new();
    for section in walk(wasm)? {
        let is_data = section.is(SectionId::Data) || section.is(SectionId::DataCount);
        if section.is(SectionId::Code) {
            let mut code = CodeSection::new();
            for (number, body) in
                CodeSectionReader::new(BinaryReader::new(section.contents, 0))?.into_iter().enumerate()
            {
                code.raw(if wanted.contains(&number) { body?.as_bytes() } else { &HOLLOW });
            }
            module.section(&code);
        } else if !is_data && section.as_custom().is_none_or(|(name, _)| name == "name") {
            module.section(&RawSection { id: section.id, data: section.contents });
        }
    }
    Ok(module.finish())
}
