//! Emits each template once, however many requests have it.

use super::share::short;
use crate::cache::digest;
use crate::emit::emit;
use crate::fallback::{Attempt, Meter};
use crate::ir::{Block, Function};
use crate::module::{Body, Digest, Signature};
use crate::specialize::{Continuation, Program};
use crate::{Options, opt};
use rustc_hash::FxHashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError};
use wasmparser::FuncType;

pub type Template = (Digest, Arc<Body>);

/// This work is metered apart, or a request's steps would depend on which request came first.
#[derive(Default)]
pub struct Templates {
    outlined: Memo<Digest>,
    continuations: Memo<Continuation>,
}

impl Templates {
    pub fn outlined(&self, template: Function, options: &Options) -> Attempt<Template> {
        self.outlined.get(short(digest(&template)), || finish(template, options))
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
    Ok((short(digest(&body)), Arc::new(body)))
}

struct Memo<K>(Mutex<FxHashMap<K, Attempt<Template>>>);

impl<K> Default for Memo<K> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Hash + Eq> Memo<K> {
    fn get(&self, key: K, make: impl FnOnce() -> Attempt<Template>) -> Attempt<Template> {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = lock().get(&key).cloned();
        known.unwrap_or_else(|| {
            let made = make();
            lock().entry(key).or_insert(made).clone()
        })
    }
}
