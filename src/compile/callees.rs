//! The requests that a guest may name as the callees that it expects, for code that has no profile.

use super::inline_policy::{self, ByExpectation};
use super::{Compiler, pipeline};
use crate::diagnostics::contained;
use crate::intrinsics::Request;
use crate::ir::{Callee, ExternName, Function, Value};
use crate::profile::Target;
use crate::specialize::{Dependency, Log};
use crate::wasm::{Added, Module};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

#[derive(Default)]
pub struct KnownCallees<'a> {
    /// The table index that each of the guest's slots will get.
    indices: FxHashMap<u32, u32>,
    by_index: FxHashMap<u32, KnownCallee<'a>>,
}

struct KnownCallee<'a> {
    request: &'a Request,
    /// Its code, if that is small enough to inline, and what either answer depends on.
    body: OnceLock<(Option<Arc<Function>>, BTreeSet<Dependency>)>,
}

impl<'a> KnownCallees<'a> {
    /// The result of `request` will have this index in table 0, and the slot at this address will hold that.
    pub fn add(&mut self, slot: u32, index: u32, request: &'a Request) {
        self.indices.insert(slot, index);
        self.by_index.insert(index, KnownCallee { request, body: OnceLock::new() });
    }

    /// The table index and the request of a slot.
    pub fn get(&self, slot: u32) -> Option<(u32, &'a Request)> {
        self.indices.get(&slot).map(|index| (*index, self.by_index[index].request))
    }

    /// Whether the slot will hold the result of this request.
    pub fn holds(&self, slot: u32, request: &Request) -> bool {
        self.get(slot).is_some_and(|(_, callee)| callee == request)
    }

    /// The function of a slot, if it can be called with this type.
    pub(super) fn target(&self, module: &Module, slot: u32, ty: u32) -> Option<Target> {
        let (index, request) = self.get(slot).filter(|(_, request)| module.has_type(request.function, ty))?;
        Some(Target::Specialized { slot: index, generic: request.function })
    }

    /// Gives the code to inline at each promoted call, where the inlining policy wants that.
    pub(super) fn inliner(
        &self,
        compiler: &Compiler,
        dependencies: &mut BTreeSet<Dependency>,
    ) -> impl FnMut(&Function, Callee, Value) -> Option<Arc<Function>> {
        let mut policy = ByExpectation::default();
        move |caller, callee, _| {
            let Some(ExternName::Added(Added::Specialized(index))) = callee.extern_name(caller) else { return None };
            let callee = &self.by_index[&index];
            let (body, depends_on) = callee.body.get_or_init(|| {
                // This work is metered apart, or a request's steps would depend on which caller came first.
                let mut compilation = compiler.begin();
                let body = contained(|| pipeline::expected_inlinee(compiler, callee.request, &mut compilation));
                let Log { dependencies, .. } = compilation.log;
                (body.ok().filter(inline_policy::is_small).map(Arc::new), dependencies)
            });
            dependencies.extend(depends_on);
            policy.choose(body.clone()?)
        }
    }
}
