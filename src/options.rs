//! What the caller can choose: the mode, the limits, and which mechanisms and requests take part.

use crate::Profile;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

/// How to treat a module.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Only polyfill the intrinsics, and leave the requests pending.
    pub no_specialize: bool,
    /// Send every function through lift, optimize and emit, strictly: a self-test.
    pub rebuild_all: bool,
    /// Keep the traps of unused loads, the order of stores at a trap, and the shadow stack.
    pub strict: bool,
    /// Run the IR verifier after every pass.
    pub verify: bool,
    /// Keep each specialized function's IR as text, in [`RequestReport::ir`](crate::RequestReport::ir).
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
    /// Guess by this profile. Each guess has a guard, so a wrong one changes speed only.
    pub profile: Option<Arc<Profile>>,
    /// Do not rely on this promise. If a wrong result then goes away, the guest breaks it.
    pub distrust: Option<Promise>,
    /// Trap where the guest breaks this promise.
    pub(crate) audit: Option<Promise>,
}

impl Options {
    pub(crate) fn uses(&self, mechanism: Mechanism) -> bool {
        !self.disabled.contains(&mechanism)
    }

    pub(crate) fn trusts(&self, promise: Promise) -> bool {
        self.distrust != Some(promise)
    }
}

/// Declares an enum whose variants have a name for the command line, and a description that is also their doc.
macro_rules! named_enum {
    ($(#[$meta:meta])* $ty:ident { $($variant:ident = $name:literal, $about:literal;)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $ty { $(#[doc = $about] $variant),* }

        impl $ty {
            /// Every one of them.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name on the command line.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            /// A line of help.
            pub fn about(self) -> &'static str {
                match self { $(Self::$variant => $about),* }
            }
        }
    };
}

named_enum! {
    /// An optimization that can be switched off. None of them changes a result.
    Mechanism {
        Inlining = "inlining", "Follow calls while specializing";
        ImplicitContexts = "implicit-contexts", "Take pointers into constant buffers as the context";
        Facts = "facts", "Learn bits and ranges from branches";
        Versions = "versions", "Copy blocks by what is known of tags";
        Frames = "frames", "Keep a declared frame in locals";
        Forwarding = "forwarding", "Reuse computed and loaded values, and remove dead stores";
        SlowPaths = "slow-paths", "Lay out cold paths last, and leave for generic code where the guest says so";
        Staging = "staging", "Answer the guest's questions about what is constant";
        Sharing = "sharing", "Share slow paths and equal tails";
    }
}

named_enum! {
    /// A bound on one request. Its name is also its flag.
    Limit {
        Blocks = "max-blocks", "Specialized blocks in one request";
        Steps = "max-steps", "Steps of work for one request";
        Split = "max-split", "Copies made by one specialize.value";
        FunctionSize = "max-function-size", "Bytes of code in one function";
        Locals = "max-locals", "Locals in one function";
    }
}

named_enum! {
    /// Something that the guest promises. Distrust of a later one can hide a breach of an earlier one.
    Promise {
        Private = "frame.private", "While frame.private is on, callees do not read, write or move the frame";
        Frame = "frame", "A declared frame is reached only through the pointer that rufus.frame gave";
        Sync = "sync", "The guest syncs before other code looks at virtual state: a sync.stack may be missing";
        Ranges = "ranges", "A value given to specialize.value lies in its range";
        Buffers = "buffers", "A constant buffer never changes after its request";
    }
}

/// A value for each [`Limit`]. They count work, never time, so the output does not depend on the machine.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Limits([u64; Limit::ALL.len()]);

impl Default for Limits {
    fn default() -> Self {
        Self(std::array::from_fn(|i| match Limit::ALL[i] {
            Limit::Blocks => 1_000_000,
            Limit::Steps => 100_000_000,
            Limit::Split => 65_520,
            // These two are the limits of engines on the web.
            Limit::FunctionSize => 7_654_321,
            Limit::Locals => 50_000,
        }))
    }
}

impl std::ops::Index<Limit> for Limits {
    type Output = u64;
    fn index(&self, limit: Limit) -> &u64 {
        &self.0[limit as usize]
    }
}

impl std::ops::IndexMut<Limit> for Limits {
    fn index_mut(&mut self, limit: Limit) -> &mut u64 {
        &mut self.0[limit as usize]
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
