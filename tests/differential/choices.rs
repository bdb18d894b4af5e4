//! Random choices, drawn from bytes. Fewer and smaller bytes give a simpler case, which is what makes shrinking work.

use anyhow::{Result, bail};
use rufus::{Limit, Mechanism, Options, Report};
use std::fmt;
use std::time::{Duration, Instant};

const BYTES: usize = 6000;
/// How long smaller cases are tried for one failure.
const SHRINK_TIME: Duration = Duration::from_secs(60);

/// Gives zeros once its bytes are used up.
pub struct Choices<'a>(pub &'a [u8]);

impl<'a> Choices<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    fn bytes(&mut self, count: u32) -> u64 {
        (0..count).fold(0, |bits, _| bits << 8 | u64::from(self.0.split_off_first().copied().unwrap_or(0)))
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.bytes(if bound <= 256 { 1 } else { 3 }) as usize % bound
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == count - 1
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    /// A number, as a rule a small one or one near an edge.
    pub fn number(&mut self) -> u64 {
        const EDGES: [u64; 10] =
            [0, 0x80, 0x100, 1 << 16, 1 << 31, 1 << 32, 1 << 63, 0xffff_ffff << 32, 0xfff9 << 48, 0x3ff << 52];
        match self.below(8) {
            0..3 => self.below(8) as u64,
            3 => self.bytes(1),
            4..7 => self.pick(&EDGES).wrapping_add_signed(self.pick(&[0, -1, 0, 1, -2])),
            _ => self.bytes(8),
        }
    }

    /// Strict or not, and now and then with one mechanism switched off.
    pub fn options(&mut self) -> Options {
        let mut options = Options::default();
        (options.verify, options.strict) = (true, self.one_in(4));
        // Far more than any case needs, and little enough to shrink one that runs away.
        options.limits[Limit::Steps] = 10_000_000;
        options.quick = self.one_in(3);
        if self.one_in(3) {
            options.disabled.push(self.pick(Mechanism::ALL));
        }
        options
    }
}

/// Parts of the warnings for code that is annotated badly or not optimized: it loses a constant or its frame.
pub const LOSSES: [&str; 3] = ["is not constant", "the frame stays in memory", "forces the frame to memory"];

/// Fails on a warning, unless its reason has one of these in it.
pub fn only_warns_of(report: &Report, allowed: &[&str]) -> Result<()> {
    match report.warnings().find(|warning| !allowed.iter().any(|part| warning.reason.contains(part))) {
        Some(warning) => bail!("{warning}"),
        None => Ok(()),
    }
}

pub fn from_seed(seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; BYTES];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

/// In the error of a case that is slow to run: its parts, as cases. Shrinking starts from the first of them that fails.
#[derive(Debug)]
pub struct Smaller(pub Vec<Vec<u8>>);

impl fmt::Display for Smaller {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "a case of {} part(s)", self.0.len())
    }
}

/// Cuts out and clears ever shorter runs of bytes, while the case still fails.
pub fn shrink(mut bytes: Vec<u8>, fails: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    let began = Instant::now();
    for run in [2048, 512, 128, 64, 32, 16, 8, 4, 2, 1, 8, 5, 3, 2, 1] {
        let mut start = 0;
        while start < bytes.len() && began.elapsed() < SHRINK_TIME {
            let (before, after) = (&bytes[..start], &bytes[bytes.len().min(start + run)..]);
            let cleared = [before, &vec![0; bytes.len() - before.len() - after.len()], after].concat();
            let cut = [before, after].concat();
            if fails(&cut) {
                bytes = cut;
                continue;
            }
            if cleared != bytes && fails(&cleared) {
                bytes = cleared;
            }
            start += run;
        }
    }
    bytes
}
