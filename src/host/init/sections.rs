//! Editing a core module a section at a time, without looking into its code.

use anyhow::Result;
use std::borrow::Cow;
use wasm_encoder::{Encode, RawSection, SectionId};
use wasmparser::{BinaryReader, DataKind, DataSectionReader};

const HEADER_SIZE: usize = 8;

pub(super) struct Sections<'a>(Vec<(u8, Cow<'a, [u8]>)>);

impl<'a> Sections<'a> {
    pub fn of(module: &'a [u8]) -> Result<Self> {
        let mut reader = BinaryReader::new(module, 0);
        reader.read_bytes(HEADER_SIZE)?;
        let mut sections = Vec::new();
        while !reader.eof() {
            let id = reader.read_u8()?;
            let size = reader.read_var_u32()?;
            sections.push((id, reader.read_bytes(size as usize)?.into()));
        }
        Ok(Self(sections))
    }

    pub fn get(&self, id: SectionId) -> Option<&[u8]> {
        self.0.iter().find(|(other, _)| *other == u8::from(id)).map(|(_, contents)| &**contents)
    }

    /// Does nothing if there is no such section.
    pub fn replace(&mut self, id: SectionId, contents: impl Into<Cow<'a, [u8]>>) {
        self.exchange(id, id, contents);
    }

    /// Puts a section of another kind in the place of the `old` one, if that is there.
    pub fn exchange(&mut self, old: SectionId, new: SectionId, contents: impl Into<Cow<'a, [u8]>>) {
        if let Some(section) = self.0.iter_mut().find(|(id, _)| *id == u8::from(old)) {
            *section = (new.into(), contents.into());
        }
    }

    pub fn remove(&mut self, id: SectionId) {
        self.0.retain(|(other, _)| *other != u8::from(id));
    }

    pub fn finish(&self) -> Vec<u8> {
        let mut module = wasm_encoder::Module::new();
        for (id, data) in &self.0 {
            module.section(&RawSection { id: *id, data });
        }
        module.finish()
    }

    /// Makes every function trap, which is valid for any type.
    pub fn hollow_out(&mut self) -> Result<()> {
        const BODY: [u8; 4] = [3, 0, 0x00, 0x0b]; // Its size, no locals, `unreachable`, `end`.
        let Some(code) = self.get(SectionId::Code) else { return Ok(()) };
        let count = BinaryReader::new(code, 0).read_var_u32()?;
        let mut hollow = Vec::new();
        count.encode(&mut hollow);
        hollow.extend(BODY.repeat(code.len().min(count as usize)));
        self.replace(SectionId::Code, hollow);
        Ok(())
    }

    /// Wizer leaves a passive segment in place of each active one, and those need bulk memory. The caller knows that
    /// no code refers to any segment.
    pub fn remove_passive_data(&mut self) -> Result<()> {
        let Some(data) = self.get(SectionId::Data) else { return Ok(()) };
        let (mut count, mut segments) = (0u32, Vec::new());
        for segment in DataSectionReader::new(BinaryReader::new(data, 0))? {
            let segment = segment?;
            if !matches!(segment.kind, DataKind::Passive) {
                count += 1;
                segments.extend_from_slice(&data[segment.range]);
            }
        }
        let mut contents = Vec::new();
        count.encode(&mut contents);
        contents.append(&mut segments);
        self.replace(SectionId::Data, contents);
        self.remove(SectionId::DataCount);
        Ok(())
    }
}
