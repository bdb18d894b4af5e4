//! The record of an interpreter's *handlers*: what each of its sites does as a rule, in any function.
//!
//! It guides the code that has no counts of its own. Each copy of a site has the same number of votes, however often it
//! ran, since one hot loop says no more of an unknown program than any other function does. Calls are told apart by the
//! opcode, the first byte of their bytecode, because one call may serve all arithmetic.

use super::function_profile::MIN_RUNS;
use super::runtime::StableOffsets;
use super::{Kind, Record, Seen, Site};

/// What each copy of a site has.
const VOTES: u64 = 256;
/// A site with fewer says too little.
pub const MIN_VOTES: u64 = 4 * VOTES;

/// The opcode at each position, for looking up calls.
pub fn opcode(bytecode: &[u8], position: u32) -> u32 {
    bytecode.get(position as usize).map_or(u32::MAX, |&byte| byte.into())
}

impl Site {
    /// The site of the handlers that this one votes in. `offsets` are those of the generic function.
    pub fn of_handler(self, bytecode: &[u8], offsets: &StableOffsets) -> Option<Self> {
        let position = match self.kind {
            _ if self.is_inlined() => return None,
            Kind::Branch | Kind::Switch => 0,
            Kind::Call => opcode(bytecode, self.position),
            _ => return None,
        };
        Some(Self { position, offset: offsets.stable(self.offset), kind: self.kind })
    }
}

impl Record {
    pub fn vote(&mut self, site: Site, seen: &Seen) {
        if seen.total() >= MIN_RUNS {
            let (sum, votes) = (self.sites.entry(site).or_default(), seen.scaled(VOTES, seen.total()));
            sum.others += votes.others;
            votes.values.iter().for_each(|&(value, count)| sum.add(value, count));
        }
    }
}
