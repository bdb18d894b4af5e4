//! One function's part of a profile, looked up by the origins of its instructions.

use super::{Kind, Record, Seen, Site};
use crate::ir::Origin;
use crate::wasm::Module;
use rustc_hash::FxHashMap;

/// A site that ran less often says too little.
const MIN_RUNS: u64 = 16;
/// What happens at most once in this many times is rare.
pub const RARE: u64 = 100;
/// A site is busy if this many times its count would be hot.
const BUSY: u64 = 16;

/// A function that an entry of table 0 is known to hold.
#[derive(Clone, Copy)]
pub enum Target {
    /// A function of the input.
    Input { slot: u32, function: u32 },
    /// A request's function, which has the type of its generic one.
    Specialized { slot: u32, generic: u32 },
}

impl Target {
    pub fn slot(self) -> u32 {
        let (Self::Input { slot, .. } | Self::Specialized { slot, .. }) = self;
        slot
    }
}

#[derive(Clone, Copy)]
pub struct FunctionProfile<'a> {
    module: &'a Module<'a>,
    record: &'a Record,
    /// By the number of their records.
    targets: &'a FxHashMap<u32, Target>,
    /// A record with no inlined site may have been written by a release that named those by their offset alone.
    has_call_paths: bool,
    /// The count above which a site is hot.
    hot: u64,
}

impl<'a> FunctionProfile<'a> {
    pub fn new(module: &'a Module<'a>, record: &'a Record, targets: &'a FxHashMap<u32, Target>, hot: u64) -> Self {
        Self { module, record, targets, hot, has_call_paths: record.sites.keys().any(Site::is_inlined) }
    }

    /// What a site saw, if it ran often enough to go by.
    fn seen(&self, kind: Kind, origin: Origin, position: Option<u32>) -> Option<&Seen> {
        let origin = if self.has_call_paths { origin } else { Origin { call_path: 0, ..origin } };
        let seen = self.record.sites.get(&Site::new(kind, origin, position, self.module)?);
        seen.filter(|seen| seen.total() >= MIN_RUNS)
    }

    /// The same for an instruction of the residual code, whose contexts have these positions.
    pub fn seen_in(&self, kind: Kind, origin: Origin, positions: &[Option<u32>]) -> Option<&Seen> {
        self.seen(kind, origin, *positions.get(origin.context as usize)?)
    }

    /// The value that a `profile.value` sees most of the time, and whether all others are rare.
    pub fn usual_value(&self, origin: Origin, position: Option<u32>) -> Option<(u32, bool)> {
        let seen = self.seen(Kind::Value, origin, position)?;
        let (value, count) = *seen.values.first()?;
        let rest = seen.total() - count;
        (rest <= count / 4).then_some((value, rest <= count / RARE))
    }

    /// The value that a `profile.count` all but always sees, if the site runs often enough to repay code for that.
    pub fn sure_value(&self, origin: Origin, position: Option<u32>) -> Option<u32> {
        let (value, others_are_rare) = self.usual_value(origin, position)?;
        let is_busy = self.seen(Kind::Value, origin, position)?.total() > self.hot / BUSY;
        (others_are_rare && is_busy).then_some(value)
    }

    /// The function that has this record, if it can be called with this type.
    pub fn target(&self, record: u32, ty: u32) -> Option<Target> {
        let target = *self.targets.get(&record)?;
        let (Target::Input { function, .. } | Target::Specialized { generic: function, .. }) = target;
        self.module.has_type(function, ty).then_some(target)
    }

    /// How often the call that came from there went to this slot of the table.
    pub fn calls(&self, origin: Origin, positions: &[Option<u32>], slot: u32) -> u64 {
        let goes_there = |(record, _): &&(u32, u64)| self.targets.get(record).is_some_and(|to| to.slot() == slot);
        let seen = self.seen_in(Kind::Call, origin, positions);
        seen.and_then(|seen| seen.values.iter().find(goes_there)).map_or(0, |&(_, count)| count)
    }

    /// The record of the bytecode on which the call from there most often had an interpreter run, and how often.
    pub fn usual_bytecode(&self, origin: Origin, positions: &[Option<u32>]) -> Option<(u32, u64)> {
        let seen = self.seen_in(Kind::Bytecode, origin, positions)?;
        seen.values.first().copied().filter(|&(_, count)| count > seen.total() / 3)
    }
}
