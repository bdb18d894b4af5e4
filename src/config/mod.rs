//! The settings that decide what code a request gets: mechanisms, promises and limits.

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

            /// A line of help for the command line.
            #[doc(hidden)]
            pub fn about(self) -> &'static str {
                match self { $(Self::$variant => $about),* }
            }
        }
    };
}

mod limits;

pub use limits::{Limit, Limits, Meter};

/// All that the compiler is told of the caller's options. The cache's key covers the whole of it, so a setting that
/// can reach the compiler cannot be missing there.
#[derive(Clone, Debug, Default, Hash)]
pub struct Config {
    pub preserves: Preserved,
    /// Run the IR verifier after every pass.
    pub verify: bool,
    pub limits: Limits,
    pub disabled: Vec<Mechanism>,
    /// The promise not to rely on.
    pub distrust: Option<Promise>,
    /// The promise to test at run time.
    pub audit: Option<Promise>,
}

/// Behaviour of the generic code that only a trap or a stray pointer could show. By default none of it is kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Hash)]
pub struct Preserved {
    /// A load may trap, even if nothing uses its value.
    pub load_traps: bool,
    /// At a trap, memory has all stores that came before it.
    pub stores_at_traps: bool,
    /// Frames on the shadow stack stay where they are.
    pub shadow_stack: bool,
    /// In a module with a shadow stack, an address may wrap around to the first kilobyte of memory.
    pub low_memory: bool,
}

impl Preserved {
    /// What `--strict` asks for.
    pub const ALL: Self = Self { load_traps: true, stores_at_traps: true, shadow_stack: true, low_memory: true };
}

impl Config {
    pub fn uses(&self, mechanism: Mechanism) -> bool {
        !self.disabled.contains(&mechanism)
    }

    pub fn trusts(&self, promise: Promise) -> bool {
        self.distrust != Some(promise)
    }

    /// Whether a declared frame counts. Its stores may be delayed past a trap.
    pub fn promotes_frames(&self) -> bool {
        self.uses(Mechanism::Frames) && self.trusts(Promise::Frame) && !self.preserves.stores_at_traps
    }

    /// Whether the calls that the guest marks as its allocator's are told from others.
    pub fn marks_allocations(&self) -> bool {
        self.uses(Mechanism::EscapeAnalysis) && self.trusts(Promise::Allocation) && !self.preserves.stores_at_traps
    }

    /// Whether a retain may wait for its release.
    pub fn cancels_counts(&self) -> bool {
        self.uses(Mechanism::CancelCounts) && self.trusts(Promise::Counts) && !self.preserves.stores_at_traps
    }

    pub fn audits(&self, promise: Promise) -> bool {
        self.audit == Some(promise)
    }
}

named_enum! {
    /// An optimization that can be switched off. None of them changes a result.
    Mechanism {
        Inlining = "inlining", "Inline calls while specializing, and hot calls by a profile";
        ImplicitContexts = "implicit-contexts", "Take pointers into constant buffers as the context";
        Facts = "facts", "Learn bits and ranges from branches";
        Versions = "versions", "Copy blocks by what is known of tags";
        Tags = "tags", "Take the tag that the guest declares, instead of guessing it";
        Frames = "frames", "Keep a declared frame in locals";
        Forwarding = "forwarding", "Reuse computed and loaded values, and remove dead stores";
        SlowPaths = "slow-paths", "Lay out cold paths last, and take a side exit where the guest says so";
        Staging = "staging", "Answer the guest's questions about what is constant";
        Sharing = "sharing", "Share slow paths and equal tails";
        Fields = "fields", "Keep what is known of one declared field across a store to another";
        SideExits = "side-exits", "Keep rare paths from rejoining hot code";
        Feedback = "feedback", "With a profile, tell the guest the values that it usually counted";
        ExpectedCalls = "expected-calls", "With no profile, call or inline the request that the guest expects";
        DeadSlots = "dead-slots", "Drop the stores to frame slots that the guest calls dead";
        StoreSinking = "store-sinking", "Leave the stores that the guest later discards to side exits";
        Rollback = "rollback", "Let the side exits since the last store share one way out";
        Peeling = "peeling", "Peel the first turn of a loop that has side exits, so that later turns skip its checks";
        FallbackLoops = "fallback-loops", "With a profile, give a tight loop a copy for the types that it did not see";
        EscapeAnalysis = "escape-analysis", "Allocate an object only on the paths where it escapes";
        CancelCounts = "cancel-counts", "Remove a retain together with its release";
        CallEffects = "call-effects", "Keep what is known of memory across a call that cannot change it";
        Unrolling = "unrolling", "Unroll short loops that turn a constant number of times";
        AddressModes = "address-modes", "Move the constant part of an address into the instruction";
        Handlers = "handlers", "With a profile, treat code that has no counts as the same handlers usually ran";
        LikelyCallees = "likely-callees", "In such code, inline the fast path of each opcode's usual callee";
        CallSites = "call-sites", "With a profile, specialize a stub for each site that inlines it";
        PrivateFrames = "private-frames", "With side exits, store to a shadow-stack frame only on the paths that need it";
        HotRuntime = "hot-runtime", "With a profile, optimize and inline the hot functions that no request covers";
        Baseline = "baseline", "Use the baseline compiler for --quick, the first tier, and what a profile missed";
    }
}

named_enum! {
    /// Something that the guest promises. Distrust of one can hide a breach of another.
    Promise {
        Private = "frame.private", "While frame.private is on, callees do not read, write or move the frame";
        Frame = "frame", "A declared frame is reached only through the pointer that rufus.frame gave";
        Sync = "sync", "The guest syncs before other code looks at virtual state: a sync.stack may be missing";
        Ranges = "ranges", "A value given to specialize.value lies in its range";
        Buffers = "buffers", "A constant buffer never changes after its request";
        Live = "frame.live", "Nothing reads a dead slot, and no callee reaches a slot that is not shared";
        Discard = "discard", "Nothing reads a discarded field before it is written";
        Allocation = "allocation", "A marked call only allocates or frees, and may be put off or dropped";
        Counts = "retain", "A count is at least 1 when it is retained, and lies in no frame";
        Objects = "object", "A field of a declared object is no other field, and lies in no frame";
    }
}
