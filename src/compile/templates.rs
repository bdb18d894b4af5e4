//! Compiles each shared function once, however many requests have it.

use super::{Compiler, pipeline};
use crate::diagnostics::Attempt;
use crate::emit::TemplateCalls;
use crate::ir::{Continuation, ExternName, Function};
use crate::specialize::{Dependency, Log};
use crate::util::{Digest, Memo, short_digest};
use crate::wasm::Body;
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;
use std::sync::Arc;

/// Relocatable code that may have holes, named by its content.
pub type Template = (Digest, Arc<Body>);

/// This work is metered apart, or a request's steps would depend on which request came first.
#[derive(Default)]
pub struct Templates {
    outlined: Memo<Digest, Attempt<Template>>,
    of_stencils: Memo<Digest, Attempt<Template>>,
    continuations: Memo<Continuation, (Attempt<Template>, BTreeSet<Dependency>)>,
}

impl Templates {
    pub fn outlined(&self, compiler: &Compiler, region: Function) -> Attempt<Template> {
        self.outlined.get(short_digest(&region), || pipeline::template(region, &mut compiler.begin()).map(named))
    }

    /// A region of a stencil, which has no holes.
    pub fn of_stencil(&self, compiler: &Compiler, region: Function) -> Attempt<Template> {
        self.of_stencils.get(short_digest(&region), || pipeline::shared(region, &mut compiler.begin()).map(named))
    }

    /// What the continuation depends on is added to `log`.
    pub fn continuation(&self, compiler: &Compiler, continuation: Continuation, log: &mut Log) -> Attempt<Template> {
        let (template, dependencies) = self.continuations.get(continuation, || {
            let mut compilation = compiler.begin();
            (pipeline::continuation(compiler, continuation, &mut compilation).map(named), compilation.log.dependencies)
        });
        log.dependencies.extend(dependencies);
        template
    }
}

/// The shared functions that one function calls.
#[derive(Default)]
pub struct SharedCallees {
    pub calls: TemplateCalls,
    /// Each one once, in the order of their adding.
    pub templates: Vec<Template>,
    seen: FxHashSet<Digest>,
}

impl SharedCallees {
    pub fn add(&mut self, name: ExternName, template: Template, constants: Vec<u64>) {
        self.calls.insert(name, (template.0, constants));
        if self.seen.insert(template.0) {
            self.templates.push(template);
        }
    }
}

fn named(body: Body) -> Template {
    (short_digest(&body), Arc::new(body))
}
