//! The profile of an *engine*: what the profiles of several programs say of the interpreter itself, and so of programs
//! that were never profiled.

use super::runtime::find_where;
use super::{Profile, Record, Seen, Subject};
use crate::wasm::Module;
use rustc_hash::FxHashMap;

/// The counts that each program is scaled to, so that all weigh the same.
const COUNTS_PER_PROGRAM: u64 = 100_000_000;
/// A function is kept if it has more than one in this many of the counts, or is entered a tenth as often.
const KEPT_SHARE: u64 = 4000;

impl Profile {
    /// The profile of the engine that ran these programs, for [`Options::engine_profile`](crate::Options). It has the
    /// handlers, the busy functions of the runtime, and the requests that several programs have in common.
    pub fn of_engine(programs: &[Self]) -> Self {
        let (mut sum, mut occurrences) = (Self::default(), FxHashMap::<_, usize>::default());
        for program in programs {
            let (mut scaled, total) = (Self { records: program.records.clone(), ..Self::default() }, program.weight());
            for record in scaled.records.iter_mut().filter(|record| record.key.subject != Subject::Handlers) {
                record.sites.values_mut().for_each(|seen| *seen = seen.scaled(COUNTS_PER_PROGRAM, total));
            }
            sum.add(&scaled);
            program.records.iter().for_each(|record| *occurrences.entry(&record.key).or_default() += 1);
        }
        let least = sum.weight() / KEPT_SHARE;
        let is_busy = |record: &Record| record.weight() > least || record.entries() > least / 10;
        sum.retain(|record| match record.key.subject {
            Subject::Handlers => true,
            Subject::Runtime => is_busy(record),
            Subject::Function => is_busy(record) && occurrences[&record.key] > 1,
        });
        for record in &mut sum.records {
            record.sites.retain(|_, seen| seen.total() > 0);
        }
        sum
    }

    /// Whether this is a profile of the module's interpreter.
    pub(crate) fn fits(&self, module: &Module) -> bool {
        !find_where(module, self, |key| key.subject == Subject::Handlers).is_empty()
    }

    /// This profile of a program, with the engine's records for the functions that it lacks, and both one's votes.
    pub(crate) fn backed_by(&self, engine: &Self) -> Self {
        let mut both = Self { records: self.records.clone(), ..Self::default() };
        both.add_where(engine, |number, record| {
            number >= self.records.len() || record.key.subject == Subject::Handlers
        });
        both.records[self.records.len()..].iter_mut().for_each(|record| record.is_of_engine = true);
        both
    }

    fn weight(&self) -> u64 {
        let counted = self.records.iter().filter(|record| record.key.subject != Subject::Handlers);
        counted.map(Record::weight).fold(0, u64::saturating_add)
    }
}

impl Seen {
    /// Each count times `numerator`, divided by `denominator`.
    pub(super) fn scaled(&self, numerator: u64, denominator: u64) -> Self {
        let scale = |count| (u128::from(count) * u128::from(numerator) / u128::from(denominator.max(1))) as u64;
        let values = self.values.iter().map(|&(value, count)| (value, scale(count))).filter(|&(_, count)| count > 0);
        Self { values: values.collect(), others: scale(self.others) }
    }
}
