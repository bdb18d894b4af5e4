//! Finds the guest's side of the ABI in a module: its memory, its requests and its flag.

use super::inspect::{self, Inspection};
use super::options::Options;
use crate::compile::Compiler;
use crate::config::Config;
use crate::diagnostics::Warning;
use crate::intrinsics::{RequestList, read_warnings};
use crate::report::Report;
use crate::wasm::{Image, Module, resolve_request};
use anyhow::{Context, Result, ensure};
use wasmparser::Export;

pub struct Guest {
    pub image: Image,
    pub list: RequestList,
    /// The bytes that say that rufus has been here.
    pub flags: Vec<u32>,
    /// Where the bounds of its stack of values are, if an inspector has found them.
    pub value_stack: Option<u32>,
    /// In order: slots, each with a word that an inspector wants filled with it.
    slot_copies: Vec<(u32, u32)>,
}

impl Guest {
    /// `None` for a module with no request list, or with one that cannot be read, which earns a warning.
    pub fn find(module: &Module, options: &Options, report: &mut Report) -> Result<Option<Self>> {
        let heads: Vec<_> = module.abi_exports(&["pending.head"]).collect();
        if heads.is_empty() {
            return Ok(None);
        }
        let image = match module.table_obstacle().map_or_else(|| Image::of(module), Err) {
            Ok(image) => image,
            Err(obstacle) => {
                report.module_warnings.push(Warning::new(format!("the requests cannot be read, because {obstacle}")));
                return Ok(None);
            }
        };
        let config = Config { verify: options.verify, ..Config::default() };
        let compiler = Compiler::new(module, None, &config);
        let heads = heads.into_iter().map(|export| address(&compiler, export)).collect::<Result<Vec<_>>>()?;
        let mut flags = Vec::new();
        for export in module.abi_exports(&["is.wevaled", "is.specialized"]) {
            let flag = address(&compiler, export)?;
            ensure!(image.contains(flag, 1), "`{}` gives an address outside the memory, {flag:#x}", export.name);
            flags.push(flag);
        }
        let mut list = RequestList::parse(&image, heads, |request| resolve_request(module, request))?;
        let Inspection { requests: notes, value_stack, slot_copies } =
            options.inspector.map(|inspector| inspect::run(inspector, &image, &list)).unwrap_or_default();
        inspect::apply_notes(notes, &mut list, report);
        if !slot_copies.is_empty() {
            report.notes.push(format!("found {} copies of slots, to fill with them", slot_copies.len()));
        }
        Ok(Some(Self { image, list, flags, value_stack, slot_copies }))
    }

    /// The other words that get what a slot gets.
    pub fn copies_of(&self, slot: u32) -> impl Iterator<Item = u32> {
        let rest = &self.slot_copies[self.slot_copies.partition_point(|&(other, _)| other < slot)..];
        rest.iter().take_while(move |&&(other, _)| other == slot).map(|&(_, copy)| copy)
    }

    /// The output's memory: the requests are unlinked, their arguments take no room, and the flags are set.
    pub fn retired_image(&self) -> Image {
        let mut image = self.image.clone();
        self.list.argument_buffers().for_each(|buffer| image.clear(buffer));
        self.list.links().for_each(|link| image.write(link, &[0; 4]));
        self.flags.iter().for_each(|&flag| image.write(flag, &[1]));
        image
    }

    pub fn is_output(&self) -> bool {
        self.flags.iter().any(|&flag| self.image.read(flag, 1) == Some(vec![1]))
    }
}

/// The address that an exported function gives.
fn address(compiler: &Compiler, export: &Export) -> Result<u32> {
    compiler.constant_result(export.index).with_context(|| format!("`{}` must return a constant i32", export.name))
}

/// The guest's warnings, oldest first. Where its requests are handled too, the output's list is left empty.
pub fn take_warnings(module: &Module, guest: Option<&mut Guest>) -> Result<Vec<Warning>> {
    let Some(export) = module.abi_exports(&["warnings.head"]).next() else { return Ok(Vec::new()) };
    let head = address(&Compiler::new(module, None, &Config::default()), export)?;
    match guest {
        Some(guest) => read_warnings(&guest.image, head).inspect(|_| guest.image.write(head, &[0; 4])),
        // An imported memory has no snapshot, and so no warnings.
        None => Image::of(module).map_or(Ok(Vec::new()), |image| read_warnings(&image, head)),
    }
}
