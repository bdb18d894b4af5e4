//! What an instruction may touch: alias classes for loads and stores, and read and write sets for calls.

use super::{Access, Call, Op};

/// Names a declared frame within one function. A function has its own, and one more for each callee with a frame that
/// was inlined into it. Declaring a frame again moves it, and keeps its identity.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
pub struct FrameId(pub u8);

impl FrameId {
    pub const OWN: Self = Self(0);
}

/// A part of memory 0. Those that name a frame are relative to where it was last declared.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum AliasClass {
    Any,
    OutsideFrame(FrameId),
    /// An access of this class has the frame's base as its address, and can neither trap nor wrap around.
    InFrame(FrameId),
    /// It lies in no frame.
    Field(Field),
}

/// The bytes from some offset on, in every object of one kind. The guest numbers the kinds.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Field {
    pub kind: u8,
    pub start: u8,
}

impl Field {
    fn overlaps(self, bytes: u32, other: Self, other_bytes: u32) -> bool {
        let (start, other_start) = (u32::from(self.start), u32::from(other.start));
        self.kind == other.kind && start < other_start + other_bytes && other_start < start + bytes
    }
}

impl Access {
    /// Whether the two may overlap, wherever their addresses are.
    pub fn may_overlap(self, other: Self) -> bool {
        match (self.class, other.class) {
            (AliasClass::Field(a), AliasClass::Field(b)) => a.overlaps(self.kind.bytes(), b, other.kind.bytes()),
            (a, b) => a.may_overlap(b),
        }
    }
}

impl AliasClass {
    /// Two frames may overlap, as when a callee's starts at its arguments in its caller's.
    pub fn may_overlap(self, other: Self) -> bool {
        use AliasClass::*;
        match (self, other) {
            (InFrame(a), OutsideFrame(b)) | (OutsideFrame(a), InFrame(b)) => a != b,
            (InFrame(_), Field(_)) | (Field(_), InFrame(_)) => false,
            (Field(a), Field(b)) => a.kind == b.kind,
            _ => true,
        }
    }

    pub fn frame(self) -> Option<FrameId> {
        match self {
            Self::Any | Self::Field(_) => None,
            Self::OutsideFrame(frame) | Self::InFrame(frame) => Some(frame),
        }
    }

    pub fn is_in_frame(self) -> bool {
        matches!(self, Self::InFrame(_))
    }

    pub fn is_field(self) -> bool {
        matches!(self, Self::Field(_))
    }

    /// Whether it lies outside the frame that is declared where it is used.
    pub fn is_outside_frame(self) -> bool {
        matches!(self, Self::OutsideFrame(_) | Self::Field(_))
    }

    /// The same class of another frame. With no frame, it is `Any`.
    pub fn renamed(self, rename: impl Fn(FrameId) -> Option<FrameId>) -> Self {
        match self {
            Self::Any | Self::Field(_) => self,
            Self::OutsideFrame(frame) => rename(frame).map_or(Self::Any, Self::OutsideFrame),
            Self::InFrame(frame) => rename(frame).map_or(Self::Any, Self::InFrame),
        }
    }
}

/// A set of places in memory 0 and the globals.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct AliasSet {
    pub memory: Option<AliasClass>,
    pub globals: bool,
}

impl AliasSet {
    pub const ALL: Self = Self { memory: Some(AliasClass::Any), globals: true };
    pub const NONE: Self = Self { memory: None, globals: false };

    pub fn may_touch(self, class: AliasClass) -> bool {
        self.memory.is_some_and(|own| own.may_overlap(class))
    }
}

/// What a call may read and write.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Effects {
    pub reads: AliasSet,
    pub writes: AliasSet,
}

impl Effects {
    pub const ALL: Self = Self { reads: AliasSet::ALL, writes: AliasSet::ALL };
    pub const NONE: Self = Self { reads: AliasSet::NONE, writes: AliasSet::NONE };
    pub const READS_ALL: Self = Self { reads: AliasSet::ALL, writes: AliasSet::NONE };

    /// Of a callee that leaves this frame alone.
    pub fn sparing(frame: FrameId) -> Self {
        let rest = AliasSet { memory: Some(AliasClass::OutsideFrame(frame)), globals: true };
        Self { reads: rest, writes: rest }
    }
}

impl Op {
    /// The operator with each of its alias classes changed.
    pub fn map_classes(mut self, mut map: impl FnMut(AliasClass) -> AliasClass) -> Self {
        match &mut self {
            Self::Load(access) | Self::Store(access) => access.class = map(access.class),
            Self::Call(Call { effects: Effects { reads, writes }, .. }) => {
                (reads.memory, writes.memory) = (reads.memory.map(&mut map), writes.memory.map(&mut map));
            }
            _ => {}
        }
        self
    }

    /// The greatest frame that the operator names.
    pub fn last_frame(self) -> Option<FrameId> {
        let mut last = match self {
            Self::DeclareFrame(frame) => Some(frame.id),
            Self::LiveSlots(slots) => Some(slots.frame),
            _ => None,
        };
        self.map_classes(|class| {
            last = last.max(class.frame());
            class
        });
        last
    }
}
