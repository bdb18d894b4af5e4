//! Rewrites the name section for the linker's new indices.

use super::link::Linker;
use anyhow::Result;
use wasm_encoder::{IndirectNameMap, NameMap, NameSection};
use wasmparser::{BinaryReader, Name, NameSectionReader};

const FUNCTION_NAMES: u8 = 1;

impl Linker<'_> {
    /// `old` is the input's section, after its name.
    pub(super) fn names(&self, mut old: BinaryReader) -> Result<NameSection> {
        let mut section = NameSection::new();
        let mut named_functions = false;
        for subsection in NameSectionReader::new(old.clone()) {
            let (id, contents) = (old.read_u8()?, old.read_reader()?);
            if id >= FUNCTION_NAMES && !std::mem::replace(&mut named_functions, true) {
                section.functions(&self.function_names());
            }
            match subsection? {
                Name::Function(_) => {}
                Name::Local(names) => section.locals(&self.names_within(names)?),
                Name::Label(names) => section.labels(&self.names_within(names)?),
                Name::Data(_) if self.renumbers_data() => {}
                _ => section.raw(id, &self.module.bytes[contents.range()]),
            }
        }
        if !named_functions {
            section.functions(&self.function_names());
        }
        Ok(section)
    }

    fn function_names(&self) -> NameMap {
        let old = self.module.function_names.iter().filter_map(|(&index, &name)| Some((self.kept(index)?, name)));
        let new = (self.first_added..).zip(self.added.iter().map(|(_, name)| name.as_str()));
        let mut names: Vec<_> = old.chain(new).collect();
        names.sort_unstable();
        let mut map = NameMap::new();
        names.into_iter().for_each(|(index, name)| map.append(index, name));
        map
    }

    /// Renumbers a map of local or label names. Those of a replaced function no longer apply, and are dropped.
    fn names_within(&self, old: wasmparser::IndirectNameMap) -> Result<IndirectNameMap> {
        let mut functions = IndirectNameMap::new();
        for function in old {
            let function = function?;
            let unchanged = self.module.defined(function.index).is_some() && !self.is_replaced(function.index);
            if let Some(index) = self.kept(function.index).filter(|_| unchanged) {
                let mut names = NameMap::new();
                for naming in function.names {
                    let naming = naming?;
                    names.append(naming.index, naming.name);
                }
                functions.append(index, &names);
            }
        }
        Ok(functions)
    }
}
