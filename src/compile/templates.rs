//! Emits each template once, however many requests have it.

use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::driver::options::Options;
use crate::emit::emit;
use crate::ir::{Block, Function};
use crate::opt;
use crate::specialize::{Continuation, Program};
use crate::util::{Digest, Memo, short_digest};
use crate::wasm::{Body, Signature};
use std::sync::Arc;
use wasmparser::FuncType;

pub type Template = (Digest, Arc<Body>);

/// This work is metered apart, or a request's steps would depend on which request came first.
#[derive(Default)]
pub struct Templates {
    outlined: Memo<Digest, Attempt<Template>>,
    continuations: Memo<Continuation, Attempt<Template>>,
}

impl Templates {
    pub fn outlined(&self, template: Function, options: &Options) -> Attempt<Template> {
        self.outlined.get(short_digest(&template), || finish(template, options))
    }

    pub fn continuation<'a>(&self, program: &'a Program<'a>, continuation: Continuation) -> Attempt<Template> {
        let Program { module, options, .. } = *program;
        self.continuations.get(continuation, || {
            let meter = &mut Meter::new(&options.limits);
            let mut function = program.continuation(continuation, meter)?;
            // Its caller has made the shadow-stack frame.
            opt::optimize(&mut function, module, true, options, meter)?;
            finish(function, options)
        })
    }
}

fn finish(mut template: Function, options: &Options) -> Attempt<Template> {
    opt::checked(&template, "extraction", options)?;
    opt::shrink(&mut template, options)?;
    let params = template[Block::ENTRY].params.iter().map(|&param| template[param].ty);
    let signature = Signature::New(FuncType::new(params, template.results.clone()));
    let body = emit(&template, signature, &[], options, &mut Meter::new(&options.limits))?;
    Ok((short_digest(&body), Arc::new(body)))
}
