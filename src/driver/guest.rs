//! Finds the guest's side of the ABI in a module: its memory, its requests and its flag.

use crate::fallback::Meter;
use crate::intrinsics::requests::List;
use crate::ir::{Block, ExitKind, ValType};
use crate::module::{Image, Module};
use crate::specialize::{Log, Mode, Program};
use crate::{Options, Report, Request, Warning};
use anyhow::{Context, Result, ensure};
use wasmparser::Export;

pub struct Guest {
    pub image: Image,
    pub list: List,
    /// The bytes that say that rufus has been here.
    pub flags: Vec<u32>,
}

impl Guest {
    /// `None` for a module with no request list, or with one that cannot be read, which earns a warning.
    pub fn find(module: &Module, options: &Options, report: &mut Report) -> Result<Option<Self>> {
        let heads: Vec<_> = module.abi_exports(&["pending.head"]).collect();
        if heads.is_empty() {
            return Ok(None);
        }
        let image = match module.table_obstacle().map_or_else(|| module.image(), Err) {
            Ok(image) => image,
            Err(obstacle) => {
                report.module_warnings.push(Warning::new(format!("the requests cannot be read, because {obstacle}")));
                return Ok(None);
            }
        };
        let options = Options { verify: options.verify, ..Options::default() };
        let program = Program::new(module, None, &options);
        let heads = heads.into_iter().map(|export| address(&program, export)).collect::<Result<Vec<_>>>()?;
        let mut flags = Vec::new();
        for export in module.abi_exports(&["is.wevaled", "is.specialized"]) {
            let flag = address(&program, export)?;
            ensure!(image.contains(flag, 1), "`{}` gives an address outside the memory, {flag:#x}", export.name);
            flags.push(flag);
        }
        Ok(Some(Self { list: List::read(module, &image, heads)?, image, flags }))
    }

    pub fn is_output(&self) -> bool {
        self.flags.iter().any(|&flag| self.image.read(flag, 1) == Some(vec![1]))
    }
}

/// What an exported function always returns. Specializing it sees through however it was compiled.
pub(super) fn address<'a>(program: &'a Program<'a>, export: &Export) -> Result<u32> {
    let signature = program.module.function_type(export.index);
    let request = Request::new(export.index, Vec::new());
    let function =
        program.specialize(&request, Mode::default(), &mut Meter::new(&program.options.limits), &mut Log::default());
    let function = function.ok().filter(|_| signature.params().is_empty() && signature.results() == [ValType::I32]);
    let constant = function.and_then(|function| {
        let exit = &function[Block::ENTRY].exit;
        function.as_constant(*exit.args.first().filter(|_| exit.kind == ExitKind::Return)?)
    });
    let address = constant.with_context(|| format!("`{}` must return a constant i32", export.name))?;
    Ok(address as u32)
}
