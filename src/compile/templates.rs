//! Compiles each shared function once, however many requests have it.

use super::{Compiler, pipeline};
use crate::diagnostics::Attempt;
use crate::ir::Function;
use crate::specialize::{Continuation, Dependency, Log};
use crate::util::{Digest, Memo, short_digest};
use crate::wasm::Body;
use std::collections::BTreeSet;
use std::sync::Arc;

/// Relocatable code that may have holes, named by its content.
pub type Template = (Digest, Arc<Body>);

/// This work is metered apart, or a request's steps would depend on which request came first.
#[derive(Default)]
pub struct Templates {
    outlined: Memo<Digest, Attempt<Template>>,
    continuations: Memo<Continuation, (Attempt<Template>, BTreeSet<Dependency>)>,
}

impl Templates {
    pub fn outlined(&self, compiler: &Compiler, region: Function) -> Attempt<Template> {
        self.outlined.get(short_digest(&region), || pipeline::template(region, &mut compiler.begin()).map(named))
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

fn named(body: Body) -> Template {
    (short_digest(&body), Arc::new(body))
}
