//! Gives a request to the baseline compiler of its interpreter, which is made on first use.

use super::{Compiled, Compiler, Unit, pipeline};
use crate::baseline::{Lowered, Lowering, Stencils, Stitched, stitch};
use crate::config::{Mechanism, Promise};
use crate::diagnostics::{Attempt, Fallback, contained};
use crate::intrinsics::Request;
use crate::ir::Function;
use crate::wasm::Module;
use std::sync::OnceLock;

/// By the index of the interpreter.
pub struct Baselines(Vec<OnceLock<Attempt<Box<Stencils>>>>);

impl Baselines {
    pub fn new(module: &Module) -> Self {
        Self((0..module.function_count()).map(|_| OnceLock::new()).collect())
    }

    pub fn compile(&self, compiler: &Compiler, request: &Request) -> Unit {
        let (mut compilation, config) = (compiler.begin(), compiler.config);
        let result = contained(|| {
            if config.audit.is_some()
                || !config.uses(Mechanism::Staging)
                || !config.trusts(Promise::Buffers)
                || !config.trusts(Promise::Ranges)
            {
                return Err(Fallback::because("it does not test the guest's promises, nor do without them"));
            }
            let make = || contained(|| pipeline::stencils(request.function, &mut compiler.begin()).map(Box::new));
            let stencils = self.0[request.function as usize].get_or_init(make).as_ref().map_err(Clone::clone)?;
            let Stitched { body, shared } =
                stitch(stencils, request, compiler.image, &Passes(compiler), &mut compilation)?;
            Ok(Compiled { shared, is_baseline: true, ..Compiled::from(body) })
        });
        Unit { result, steps: compilation.meter.steps(), log: compilation.log }
    }
}

struct Passes<'a>(&'a Compiler<'a>);

impl Lowering for Passes<'_> {
    fn lower(&self, template: Function) -> Attempt<Lowered> {
        pipeline::stencil(self.0, template, &mut self.0.begin())
    }
}
