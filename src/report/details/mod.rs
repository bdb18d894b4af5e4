//! What a specialized function is made of, for [`Options::keep_details`](crate::Options::keep_details).

mod handlers;
mod listing;
mod tally;

use super::Locator;
use crate::compile::Survey;
use crate::ir::Function;
use crate::specialize::census::HandlerId;
use std::sync::Arc;

pub use handlers::{Handler, Handlers};

/// One specialized function, taken apart.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Details {
    /// What became of the interpreter's instructions: one entry for each of
    /// [`InstructionKind::ALL`](crate::InstructionKind::ALL).
    pub tallies: Vec<Tally>,
    /// Its code: the prologue, each bytecode by offset, then the rest.
    pub parts: Vec<Part>,
}

/// Counts instructions of one kind. An instruction of the interpreter counts once for each context that reaches it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// Its result was known.
    pub folded: u32,
    /// Its result was not, and it needs no code: it was dead, or the value was at hand.
    pub elided: u32,
    /// It is in the function, or in the shared code that this calls.
    pub left: u32,
}

/// The code that is left of one bytecode.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Part {
    /// Which one.
    pub role: PartRole,
    /// Where the dispatch led, if one was decided here.
    pub handler: Option<Arc<Handler>>,
    /// Its share of the function's bytes, which do not include shared code.
    pub bytes: u32,
    /// Its lines of the function's IR.
    pub code: Arc<str>,
    /// The parts that control goes on to, by index, and whether it goes there only on cold paths.
    pub successors: Vec<(u32, bool)>,
}

/// What a [`Part`] stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum PartRole {
    /// What comes before the first context.
    Prologue,
    /// The bytecode with this offset.
    Bytecode(u32),
    /// What runs where the pc is not known.
    Dispatch,
    /// What comes after the last context.
    Epilogue,
}

/// The details of a function that is not linked yet.
pub struct Draft {
    tallies: Vec<Tally>,
    parts: Vec<(Part, Option<HandlerId>)>,
}

impl Draft {
    /// `function` is as it was emitted.
    pub fn new(function: &Function, Survey { census, left, sizes }: &Survey) -> Self {
        Self { tallies: tally::tally(&census.events, left), parts: listing::parts(function, sizes, census) }
    }

    /// Finds the handlers in the source, and scales the parts so that they add up to the function's `size`.
    pub fn finish(&self, size: usize, handlers: &mut Handlers, locator: &mut Locator) -> Details {
        let total = self.parts.iter().map(|(part, _)| u64::from(part.bytes)).sum::<u64>().max(1);
        let (scaled, mut before) = (|bytes: u64| (bytes * size as u64 / total) as u32, 0);
        let finish = |(part, handler): &(Part, Option<HandlerId>)| {
            let after = before + u64::from(part.bytes);
            let bytes = scaled(after) - scaled(std::mem::replace(&mut before, after));
            Part { handler: handler.and_then(|id| handlers.get(id, locator)), bytes, ..part.clone() }
        };
        Details { tallies: self.tallies.clone(), parts: self.parts.iter().map(finish).collect() }
    }
}
