//! Gives a request to the baseline compiler of its interpreter, which is made on first use.

use super::{Compiled, Compiler, ProfileInfo, Unit, pipeline};
use crate::baseline::{Lowered, Source, Stencils, Stitched, Workshop, stitch};
use crate::config::{Config, Limits, Mechanism, Promise};
use crate::diagnostics::{Attempt, Fallback, contained};
use crate::emit::Pool;
use crate::intrinsics::Request;
use crate::ir::Function;
use crate::wasm::Module;
use std::sync::OnceLock;

/// By the index of the interpreter.
pub struct Baselines(Vec<OnceLock<Box<Baseline>>>);

#[derive(Default)]
struct Baseline {
    source: OnceLock<Attempt<Source>>,
    stencils: OnceLock<Attempt<Stencils>>,
}

impl Baselines {
    pub fn new(module: &Module) -> Self {
        Self((0..module.function_count()).map(|_| OnceLock::new()).collect())
    }

    /// Unless the interpreter has stencils already, it starts from any that `find` has kept.
    pub fn restore(&self, interpreter: u32, find: impl FnOnce() -> Option<Stencils>) {
        let stencils = || find().map_or_else(OnceLock::new, |stencils| Ok(stencils).into());
        self.0[interpreter as usize].get_or_init(|| Box::new(Baseline { stencils: stencils(), ..Baseline::default() }));
    }

    /// The interpreters that have got new stencils since this was last asked.
    pub fn take_grown(&self) -> impl Iterator<Item = (u32, &Stencils)> {
        let all = (0..).zip(&self.0).filter_map(|(index, it)| Some((index, it.get()?.stencils.get()?.as_ref().ok()?)));
        all.filter(|(_, stencils)| stencils.take_growth())
    }

    pub fn compile(&self, compiler: &Compiler, request: &Request, pool: Option<&mut Pool>) -> Unit {
        let (mut compilation, baseline) =
            (compiler.begin(), self.0[request.function as usize].get_or_init(Box::default));
        let result = contained(|| {
            check(compiler.config)?;
            let workshop = Passes { compiler, interpreter: request.function, source: &baseline.source };
            let stencils = baseline.stencils.get_or_init(|| workshop.source().map(Stencils::new));
            let stencils = stencils.as_ref().map_err(Clone::clone)?;
            let Stitched { body, shared, has_loop, bytecodes } =
                stitch(stencils, request, compiler.image, &workshop, pool, &mut compilation)?;
            let profiling = ProfileInfo { bytecodes, ..ProfileInfo::default() };
            Ok(Compiled { shared, loop_depth: has_loop.into(), profiling, is_baseline: true, ..Compiled::from(body) })
        });
        Unit { result, steps: compilation.meter.steps(), log: compilation.log }
    }
}

fn check(config: &Config) -> Attempt<()> {
    let trusts = [Promise::Buffers, Promise::Ranges].into_iter().all(|promise| config.trusts(promise));
    if !config.uses(Mechanism::Baseline) {
        return Err(Fallback::because("it is switched off"));
    } else if config.audit.is_some() || !config.uses(Mechanism::Staging) || !trusts {
        return Err(Fallback::because("it does not test the guest's promises, nor do without them"));
    }
    Ok(())
}

struct Passes<'a> {
    compiler: &'a Compiler<'a>,
    interpreter: u32,
    source: &'a OnceLock<Attempt<Source>>,
}

impl Workshop for Passes<'_> {
    fn source(&self) -> Attempt<&Source> {
        let make = || contained(|| pipeline::baseline_source(self.interpreter, &mut self.compiler.begin()));
        self.source.get_or_init(make).as_ref().map_err(Clone::clone)
    }

    fn limits(&self) -> &Limits {
        &self.compiler.config.limits
    }

    fn lower(&self, template: Function) -> Attempt<Lowered> {
        pipeline::stencil(self.compiler, template, &mut self.compiler.begin())
    }
}
