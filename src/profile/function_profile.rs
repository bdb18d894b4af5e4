//! One function's part of a profile, looked up by the origins of its instructions.

use super::handlers::MIN_VOTES;
use super::{Kind, Record, Seen, Site, Subject};
use crate::ir::Origin;
use crate::wasm::Module;
use rustc_hash::FxHashMap;

/// A site that ran less often says too little.
pub const MIN_RUNS: u64 = 16;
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

    pub fn is_input(self, index: u32) -> bool {
        matches!(self, Self::Input { function, .. } if function == index)
    }

    /// A function of the input that has its type.
    fn prototype(self) -> u32 {
        let (Self::Input { function, .. } | Self::Specialized { generic: function, .. }) = self;
        function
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

    /// The same with another record, such as one of [`Self::in_context`].
    pub fn with_record(self, record: &'a Record) -> Self {
        Self { record, ..self }
    }

    pub fn record(&self) -> &'a Record {
        self.record
    }

    pub fn hot_threshold(&self) -> u64 {
        self.hot
    }

    fn site(&self, kind: Kind, origin: Origin, position: Option<u32>) -> Option<&'a Seen> {
        let origin = if self.has_call_paths { origin } else { Origin { call_path: 0, ..origin } };
        self.record.sites.get(&Site::new(kind, origin, position, self.module)?)
    }

    /// What a site saw, if it ran often enough to go by.
    fn seen(&self, kind: Kind, origin: Origin, position: Option<u32>) -> Option<&'a Seen> {
        let least = if self.record.key.subject == Subject::Handlers { MIN_VOTES } else { MIN_RUNS };
        self.site(kind, origin, position).filter(|seen| seen.total() >= least)
    }

    /// Whether [`Self::in_context`] has found that the indirect call from there is not made.
    pub fn is_skipped(&self, origin: Origin, positions: &[Option<u32>]) -> bool {
        let seen = positions.get(origin.context as usize).and_then(|&position| self.site(Kind::Call, origin, position));
        seen.is_some_and(|seen| seen.total() == 0)
    }

    /// What the indirect calls of this function do when it is called from one site, which made `calls` calls and has
    /// `nested` as its nested site. That is *call-site sensitivity*, for a stub that every site of the program shares.
    ///
    /// It says nothing of a function that makes several such calls, or has two of one type. Counts are rounded, so that
    /// sites that are alike get equal results.
    pub fn in_context(&self, calls: u64, nested: &Seen) -> Vec<(Site, Seen)> {
        let type_of = |record| self.targets.get(&record).map(|it| self.module.function_type(it.prototype()));
        let own = self.record.sites.iter().filter(|(site, _)| site.kind == Kind::Call);
        if own.clone().map(|(_, seen)| seen.total()).fold(0, u64::saturating_add) > self.record.entries() {
            return Vec::new();
        }
        let typed: Vec<_> = own.map(|(&site, seen)| (site, seen.values.first().and_then(|it| type_of(it.0)))).collect();
        let round = |count: u64| if count > calls / RARE { 1 << count.ilog2() } else { 0 };
        let seen_with = |ty| {
            let values = nested.values.iter().filter(|&&(record, count)| type_of(record) == ty && round(count) > 0);
            Seen {
                values: values.map(|&(record, count)| (record, round(count))).collect(),
                others: round(nested.others),
            }
        };
        let is_alone = |ty| typed.iter().filter(|&&(_, other)| other == ty).count() == 1;
        typed.iter().filter(|&&(_, ty)| ty.is_some() && is_alone(ty)).map(|&(site, ty)| (site, seen_with(ty))).collect()
    }

    /// The same for an instruction of the residual code, whose contexts have these positions.
    pub fn seen_in(&self, kind: Kind, origin: Origin, positions: &[Option<u32>]) -> Option<&'a Seen> {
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
        self.module.has_type(target.prototype(), ty).then_some(target)
    }

    /// The commonest target of the call from there, if it can be called with this type, and its share in percent.
    pub fn usual_target(&self, origin: Origin, position: u32, ty: u32) -> Option<(Target, u64)> {
        let seen = self.seen(Kind::Call, origin, Some(position))?;
        let &(record, percent) = seen.scaled(100, seen.total()).values.first()?;
        Some((self.target(record, ty)?, percent))
    }

    /// How often the call that came from there went to this slot of the table.
    pub fn calls(&self, origin: Origin, positions: &[Option<u32>], slot: u32) -> u64 {
        self.calls_where(origin, positions, |target| target.slot() == slot)
    }

    /// The same for the first target that is chosen.
    pub fn calls_where(&self, origin: Origin, positions: &[Option<u32>], chosen: impl Fn(Target) -> bool) -> u64 {
        let goes_there = |(record, _): &&(u32, u64)| self.targets.get(record).is_some_and(|&to| chosen(to));
        let seen = self.seen_in(Kind::Call, origin, positions);
        seen.and_then(|seen| seen.values.iter().find(goes_there)).map_or(0, |&(_, count)| count)
    }

    /// The record of the bytecode on which the call from there most often had an interpreter run, and how often.
    pub fn usual_bytecode(&self, origin: Origin, positions: &[Option<u32>]) -> Option<(u32, u64)> {
        let seen = self.seen_in(Kind::Bytecode, origin, positions)?;
        seen.values.first().copied().filter(|&(_, count)| count > seen.total() / 3)
    }
}
