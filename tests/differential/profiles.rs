//! Random profiles. They fit the module's sites, so that rufus acts on them, and say nothing true.

use crate::choices::{Choices, from_seed};
use anyhow::Result;
use rufus::{Options, Output, Profile, Recorder};
use std::sync::Arc;

/// More than the counts of any case take.
const COUNTS: usize = 1 << 22;

/// Whether a case has a profile, and the seed of its counts.
#[derive(Clone, Copy, Debug)]
pub struct WrongProfile(Option<u64>);

impl WrongProfile {
    /// What a profile may be warned of: one with no counts, and one that makes too many copies.
    pub const WARNINGS: [&str; 2] = ["part of the profile", "did without the profile, because with it: reached"];

    pub fn new(choices: &mut Choices) -> Self {
        Self(choices.one_in(2).then(|| choices.below(1 << 16) as u64))
    }

    pub fn is_none(self) -> bool {
        self.0.is_none()
    }

    pub fn build(self, options: &Options, build: impl Fn(Options) -> Result<Output>) -> Result<Output> {
        let (mut instrumented, mut guided) = (options.clone(), options.clone());
        if let Some(seed) = self.0 {
            instrumented.instrument = true;
            guided.profile = Some(Arc::new(random_profile(&Recorder::new(&build(instrumented)?.wasm)?, seed)?));
        }
        build(guided)
    }
}

pub fn random_profile(recorder: &Recorder, seed: u64) -> Result<Profile> {
    // Small words make likely table indices and selectors, and as upper halves, huge counts.
    let word = |byte: u8| [0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 3, 3, 200u32][usize::from(byte % 16)];
    let counts: Vec<u8> = from_seed(seed).into_iter().flat_map(|byte| word(byte).to_le_bytes()).collect();
    let profile = recorder.profile(&counts).or_else(|_| recorder.profile(&counts.repeat(COUNTS / counts.len())));
    profile?.to_string().parse()
}
