//! Walks and edits a module or a component a section at a time, without looking into its code.

use anyhow::Result;
use std::borrow::Cow;
use wasm_encoder::{Encode, RawSection, SectionId};
use wasmparser::{BinaryReader, DataKind, DataSectionReader};

const HEADER_SIZE: usize = wasm_encoder::Module::HEADER.len();

pub struct Section<'a> {
    pub id: u8,
    /// Where its contents start in the file.
    pub offset: usize,
    pub contents: &'a [u8],
}

impl<'a> Section<'a> {
    pub fn is(&self, id: SectionId) -> bool {
        self.id == u8::from(id)
    }

    /// The name and data of a custom section.
    pub fn as_custom(&self) -> Option<(&'a str, &'a [u8])> {
        let mut reader = self.is(SectionId::Custom).then(|| BinaryReader::new(self.contents, self.offset))?;
        Some((reader.read_unlimited_string().ok()?, &self.contents[reader.current_position()..]))
    }
}

/// The top-level sections of a module or a component.
pub fn walk(wasm: &[u8]) -> Result<Vec<Section<'_>>> {
    let (mut reader, mut sections) = (BinaryReader::new(wasm, 0), Vec::new());
    reader.read_bytes(HEADER_SIZE)?;
    while !reader.eof() {
        let (id, size) = (reader.read_u8()?, reader.read_var_u32()?);
        sections.push(Section { id, offset: reader.original_position(), contents: reader.read_bytes(size as usize)? });
    }
    Ok(sections)
}

/// A core module that is being edited.
pub struct Sections<'a>(Vec<(u8, Cow<'a, [u8]>)>);

impl<'a> Sections<'a> {
    pub fn of(module: &'a [u8]) -> Result<Self> {
        Ok(Self(walk(module)?.into_iter().map(|section| (section.id, section.contents.into())).collect()))
    }

    /// Adds an empty section, unless there is one of its kind. It goes before the first of the `later` kinds, or last.
    pub fn ensure(&mut self, id: SectionId, later: &[SectionId]) {
        if self.get(id).is_none() {
            let at = self.0.iter().position(|&(id, _)| later.iter().any(|&later| id == u8::from(later)));
            self.0.insert(at.unwrap_or(self.0.len()), (id.into(), Cow::Borrowed(&[0])));
        }
    }

    /// Adds an entry to a section that starts with their count. Does nothing if there is no such section.
    pub fn push_entry(&mut self, id: SectionId, entry: &[u8]) -> Result<()> {
        let Some(old) = self.get(id) else { return Ok(()) };
        let (mut reader, mut count) = (BinaryReader::new(old, 0), Vec::new());
        (reader.read_var_u32()? + 1).encode(&mut count);
        self.replace(id, [&count, &old[reader.current_position()..], entry].concat());
        Ok(())
    }

    /// Adds a passive data segment, and gives its index.
    pub fn push_passive_data(&mut self, bytes: &[u8]) -> Result<u32> {
        self.ensure(SectionId::Data, &[]);
        self.ensure(SectionId::DataCount, &[SectionId::Code, SectionId::Data]);
        let index = BinaryReader::new(self.get(SectionId::Data).unwrap_or_default(), 0).read_var_u32()?;
        let (mut segment, mut count) = (vec![1], Vec::new());
        bytes.encode(&mut segment);
        self.push_entry(SectionId::Data, &segment)?;
        (index + 1).encode(&mut count);
        self.replace(SectionId::DataCount, count);
        Ok(index)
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
