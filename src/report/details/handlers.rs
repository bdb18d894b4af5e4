//! The handlers of an interpreter: the cases of its `switch`, or the functions that it dispatches to.

use crate::diagnostics::Location;
use crate::report::Locator;
use crate::specialize::census::HandlerId;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The code that runs for one opcode.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Handler {
    /// The value of its case, unless it is a function of its own.
    pub opcode: Option<u32>,
    /// Where it starts.
    pub location: Location,
}

/// Looks each handler up once.
#[derive(Default)]
pub struct Handlers(FxHashMap<HandlerId, Option<Arc<Handler>>>);

impl Handlers {
    pub fn get(&mut self, id: HandlerId, locator: &mut Locator) -> Option<Arc<Handler>> {
        let resolve = || {
            let mut location = locator.at(id.entry)?;
            // The line of the case says more than that of a helper that was inlined there.
            let dispatch = id.case.and_then(|(switch, _)| locator.at(switch));
            let depth = dispatch.map_or(1, |dispatch| dispatch.source.len().max(1));
            location.source.drain(..location.source.len().saturating_sub(depth));
            Some(Arc::new(Handler { opcode: id.case.map(|(_, opcode)| opcode), location }))
        };
        self.0.entry(id).or_insert_with(resolve).clone()
    }
}
