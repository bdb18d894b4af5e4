//! The guest ABI as data: the intrinsics' names and types, requests, and the lists that a guest leaves in its memory.
//! `docs/abi.md` is the contract.

mod memory;
mod polyfill;
mod request;
mod request_list;
mod warning_list;

pub use memory::GuestMemory;
pub use polyfill::Polyfill;
pub use request::{Argument, Request};
#[cfg(feature = "host")]
pub use request_list::Pending;
pub use request_list::RequestList;
pub use warning_list::read_warnings;

use anyhow::{Result, bail, ensure};
use wasmparser::FuncType;
use wasmparser::ValType::{self, I32, I64};

/// The import modules and export prefixes of the ABI.
pub const PREFIXES: [&str; 2] = ["rufus", "weval"];

macro_rules! intrinsics {
    ($($variant:ident $name:literal [$($param:ident)*] -> [$($result:ident)*];)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Intrinsic { $($variant),* }

        const TABLE: &[(Intrinsic, &str, &[ValType], &[ValType])] =
            &[$((Intrinsic::$variant, $name, &[$($param),*], &[$($result),*])),*];
    };
}

intrinsics! {
    PushContext "push.context" [I32] -> [];
    UpdateContext "update.context" [I32] -> [];
    PopContext "pop.context" [] -> [];
    ContextBucket "context.bucket" [I32] -> [];
    SpecializeValue "specialize.value" [I32 I32 I32] -> [I32];
    ReadReg "read.reg" [I64] -> [I64];
    WriteReg "write.reg" [I64 I64] -> [];
    ReadSpecializationGlobal "read.specialization.global" [I32] -> [I64];
    PushStack "push.stack" [I32 I64] -> [];
    PopStack "pop.stack" [I32] -> [I64];
    ReadStack "read.stack" [I32 I32] -> [I64];
    WriteStack "write.stack" [I32 I32 I64] -> [];
    ReadLocal "read.local" [I32 I32] -> [I64];
    WriteLocal "write.local" [I32 I32 I64] -> [];
    SyncStack "sync.stack" [] -> [];
    AssertConst32 "assert.const32" [I32 I32] -> [];
    AssertSpecialized "assert.specialized" [I32] -> [];
    TraceLine "trace.line" [I32] -> [];
    AbortSpecialization "abort.specialization" [I32 I32] -> [];
    // The same import under `weval`, where an abort that is not fatal does nothing.
    AbortIfFatal "abort.specialization" [I32 I32] -> [];
    Print "print" [I32 I32 I32] -> [];
    ReadGlobal0 "read.global.0" [] -> [I64];
    ReadGlobal1 "read.global.1" [] -> [I64];
    WriteGlobal0 "write.global.0" [I64] -> [];
    WriteGlobal1 "write.global.1" [I64] -> [];
    AssumeConstMemory "assume.const.memory" [I32] -> [I32];
    AssumeConstMemoryTransitive "assume.const.memory.transitive" [I32] -> [I32];
    AssertConstMemory "assert.const.memory" [I32 I32] -> [];
    // From here on, under `rufus` only.
    InSpecialized "in.specialized" [] -> [I32];
    IsConstant "is.constant" [I64] -> [I32];
    ConstMemory "const.memory" [I32 I32] -> [I32];
    Cold "cold" [] -> [];
    Leave "leave" [] -> [];
    Frame "frame" [I32 I32 I32] -> [I32];
    FrameSync "frame.sync" [] -> [];
    FramePrivate "frame.private" [I32] -> [];
    ProfileValue "profile.value" [I32] -> [I32];
    ProfileRecording "profile.recording" [] -> [I32];
    ProfileCount "profile.count" [I32 I32] -> [];
    ProfileUsual "profile.usual" [I32] -> [I32];
    ProfileTrusted "profile.trusted" [] -> [I32];
    ExpectCallee "expect.callee" [I32 I32] -> [I32];
    Object "object" [I32 I32] -> [I32];
    FrameLive "frame.live" [I32 I32] -> [];
    Discard "discard" [I32 I32] -> [];
    Tag "tag" [I32 I32 I32 I32 I32] -> [];
    Allocation "allocation" [I32 I32] -> [I32];
    Deallocation "deallocation" [I32] -> [I32];
    Retain "retain" [I32 I32] -> [];
    Release "release" [I32 I32] -> [I32];
    // The order matters: a new one goes above. From here on, calls to a host. They stay calls in specialized code.
    ProfileSaveKey "profile.save.key" [I32 I32] -> [];
    ProfileSavedKeys "profile.saved.keys" [I32 I32] -> [I32];
    TierThreshold "tier.threshold" [] -> [I32];
    TierPoll "tier.poll" [] -> [];
    TierForget "tier.forget" [I32] -> [];
    TierCount "tier.count" [I32 I32] -> [];
    TierOutdated "tier.outdated" [I32] -> [I32];
}

impl Intrinsic {
    /// The intrinsic that an import names, or `None` for an ordinary import. `ty` is `None` if it is not a function.
    pub fn of_import(module: &str, name: &str, ty: Option<&FuncType>) -> Result<Option<Self>> {
        if !PREFIXES.contains(&module) {
            return Ok(None);
        }
        let Some(intrinsic) = Self::named(name) else {
            bail!("unknown intrinsic `{module}.{name}`: is the guest built for a later rufus?");
        };
        ensure!(
            module == "rufus" || intrinsic < Self::InSpecialized,
            "unknown intrinsic `{module}.{name}`: import it from `rufus`"
        );
        let expected = FuncType::new(intrinsic.params().iter().copied(), intrinsic.results().iter().copied());
        ensure!(ty == Some(&expected), "the intrinsic `{module}.{name}` must be imported as {expected}");
        Ok(Some(if (module, intrinsic) == ("weval", Self::AbortSpecialization) {
            Self::AbortIfFatal
        } else {
            intrinsic
        }))
    }

    /// Whether its result is its first argument, so that a constant stays one.
    pub fn returns_argument(self) -> bool {
        use Intrinsic::*;
        matches!(self, AssumeConstMemory | AssumeConstMemoryTransitive | ConstMemory | Frame | ProfileValue | Object)
    }

    pub fn calls_host(self) -> bool {
        self >= Self::ProfileSaveKey
    }

    /// Whether it remains an import in the output. `tiering` says whether that is linked for tiering.
    pub fn stays(self, tiering: bool) -> bool {
        tiering && self.calls_host()
    }

    pub fn named(name: &str) -> Option<Self> {
        TABLE.iter().find(|row| row.1 == name).map(|row| row.0)
    }

    pub fn name(self) -> &'static str {
        TABLE[self as usize].1
    }

    pub fn params(self) -> &'static [ValType] {
        TABLE[self as usize].2
    }

    pub fn results(self) -> &'static [ValType] {
        TABLE[self as usize].3
    }
}

/// A set of intrinsics.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Intrinsics(u64);

impl Intrinsics {
    pub const CONTEXTS: Self = Self::of(&[Intrinsic::PushContext, Intrinsic::UpdateContext, Intrinsic::PopContext]);
    pub const GLOBALS: Self =
        Self::of(&[Intrinsic::ReadGlobal0, Intrinsic::ReadGlobal1, Intrinsic::WriteGlobal0, Intrinsic::WriteGlobal1]);
    pub const COUNTS: Self = Self::of(&[Intrinsic::Retain, Intrinsic::Release]);
    /// What these say of memory holds for a caller too, with no inlining.
    pub const KINDS: Self = Self::of(&[Intrinsic::Object, Intrinsic::Discard]);
    pub const STACK: Self = Self::of(&[
        Intrinsic::PushStack,
        Intrinsic::PopStack,
        Intrinsic::ReadStack,
        Intrinsic::WriteStack,
        Intrinsic::ReadLocal,
        Intrinsic::WriteLocal,
        Intrinsic::SyncStack,
    ]);

    pub const fn of(members: &[Intrinsic]) -> Self {
        let (mut bits, mut i) = (0, 0);
        while i < members.len() {
            bits |= 1 << members[i] as u32;
            i += 1;
        }
        Self(bits)
    }

    pub fn contains(self, intrinsic: Intrinsic) -> bool {
        self.meets(Self::of(&[intrinsic]))
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
