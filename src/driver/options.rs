//! What the caller can choose: the mode, the limits, and which mechanisms and requests take part.

use super::inspect::Inspector;
use crate::compile::Keep;
use crate::config::{Config, Limits, Mechanism, Preserved, Promise};
use crate::profile::Profile;
use crate::wasm::Module;
use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

/// How to treat a module.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Only polyfill the intrinsics, and leave the requests pending.
    pub no_specialize: bool,
    /// Use the baseline compiler, which is done several times sooner and makes slower code. A request that it cannot handle,
    /// or that has counts in `profile`, is compiled as usual. It has no effect with `instrument`.
    pub quick: bool,
    /// Send every function through lift, optimize and emit, strictly: a self-test.
    pub rebuild_all: bool,
    /// Keep the traps of unused loads, the order of stores at a trap, and the shadow stack.
    pub strict: bool,
    /// Run the IR verifier after every pass.
    pub verify: bool,
    /// Keep each specialized function's IR as text, in [`RequestReport::ir`](crate::RequestReport::ir). Baseline
    /// code has only a comment: to see a function that a profile never saw run, disable [`Mechanism::Baseline`].
    pub keep_ir: bool,
    /// Keep each specialized function as WebAssembly text, in [`RequestReport::wat`](crate::RequestReport::wat).
    pub keep_wat: bool,
    /// Take each specialized function apart, in [`RequestReport::details`](crate::RequestReport::details).
    pub keep_details: bool,
    /// How much work and output one request may take.
    pub limits: Limits,
    /// Mechanisms that are switched off.
    pub disabled: Vec<Mechanism>,
    /// If not empty, specialize only the requests that one of these selects.
    pub only: Vec<Selector>,
    /// Do not specialize the requests that one of these selects.
    pub skip: Vec<Selector>,
    /// The most code to add, in bytes. The requests that are likely to pay most come first.
    pub size_budget: Option<usize>,
    /// Add probes to the specialized code, so that a [`Recorder`](crate::Recorder) can take a profile.
    pub instrument: bool,
    /// Optimize by this profile. Each speculation has a guard, so a wrong one changes speed only.
    pub profile: Option<Arc<Profile>>,
    /// A profile that [`Profile::of_engine`] made. It guides the code that `profile` does not cover, or all code if
    /// there is none. It is ignored for a module with another interpreter, and with `instrument` or `quick`.
    pub engine_profile: Option<Arc<Profile>>,
    /// Names requests and drops useless ones, for a guest that cannot be changed to do so.
    pub inspector: Option<Inspector>,
    /// Give the guest a new shadow stack of this many bytes, at the end of its memory. An overflow traps. The guest
    /// must take memory only by `memory.grow`, and must not rely on where its stack is.
    pub shadow_stack: Option<usize>,
    /// Do not rely on this promise. If a wrong result then goes away, the guest breaks it.
    pub distrust: Option<Promise>,
    /// Trap where the guest breaks this promise.
    pub(crate) audit: Option<Promise>,
}

impl Options {
    /// What the compiler is told. Every field is named here, so that a new one must be put on one side or the other.
    pub(crate) fn config(&self) -> Config {
        let Self {
            strict,
            verify,
            ref limits,
            ref disabled,
            distrust,
            audit,
            // These choose which code is compiled, linked or shown, and change none of it.
            no_specialize: _,
            rebuild_all: _,
            only: _,
            skip: _,
            size_budget: _,
            inspector: _,
            shadow_stack: _,
            keep_ir: _,
            keep_wat: _,
            keep_details: _,
            // These choose a request's strategy. The cache's key covers the plan that they make.
            quick: _,
            instrument: _,
            profile: _,
            engine_profile: _,
        } = *self;
        let preserves = if strict { Preserved::ALL } else { Preserved::default() };
        Config { preserves, verify, limits: limits.clone(), disabled: disabled.clone(), distrust, audit }
    }

    /// The program's profile and the engine's, as far as they are for this module.
    pub(crate) fn profile_for(&self, module: &Module) -> Option<Cow<'_, Profile>> {
        let engine =
            self.engine_profile.as_deref().filter(|engine| !self.instrument && !self.quick && engine.fits(module));
        match (self.profile.as_deref(), engine) {
            (program, Some(engine)) => Some(Cow::Owned(program.unwrap_or(&Profile::default()).backed_by(engine))),
            (program, None) => program.map(Cow::Borrowed),
        }
    }

    pub(crate) fn keep(&self) -> Keep {
        match (self.keep_details, self.keep_ir) {
            (true, _) => Keep::Survey,
            (false, true) => Keep::Ir,
            (false, false) => Keep::Nothing,
        }
    }
}

/// Chooses requests: by number (`7`), by a range of numbers (`0-99`), or by a part of the name (`parse`).
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    /// The requests with these numbers.
    Numbers(std::ops::RangeInclusive<usize>),
    /// The requests whose name contains this.
    Name(String),
}

impl Selector {
    /// Whether this chooses the request with that number and name.
    pub fn matches(&self, number: usize, name: &str) -> bool {
        match self {
            Self::Numbers(range) => range.contains(&number),
            Self::Name(part) => name.contains(part),
        }
    }
}

impl FromStr for Selector {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        Ok(match (first.parse(), last.parse()) {
            (Ok(first), Ok(last)) => Self::Numbers(first..=last),
            _ => Self::Name(text.to_owned()),
        })
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Numbers(range) if range.start() == range.end() => write!(f, "{}", range.start()),
            Self::Numbers(range) => write!(f, "{}-{}", range.start(), range.end()),
            Self::Name(part) => f.write_str(part),
        }
    }
}
