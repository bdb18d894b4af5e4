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

/// A set of kinds of object. Kinds that differ by a multiple of 32 are one member. It is packed to keep [`Op`] small.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[repr(Rust, packed)]
pub struct Kinds(u32);

impl Kinds {
    pub const NONE: Self = Self(0);

    pub fn of(kind: u8) -> Self {
        Self(1u32.rotate_left(kind.into()))
    }

    pub fn contains(self, kind: u8) -> bool {
        self.0 & Self::of(kind).0 != 0
    }

    /// The least kind of each member.
    pub fn iter(self) -> impl Iterator<Item = u8> {
        (0..u32::BITS as u8).filter(move |&kind| self.contains(kind))
    }
}

/// A set of places in memory 0.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum MemorySet {
    Class(AliasClass),
    /// Places that lie in no declared frame.
    Parts {
        /// The objects of which it has all fields.
        kinds: Kinds,
        /// The dead memory below the stack pointer, where a callee has its locals.
        stack: bool,
    },
}

impl MemorySet {
    pub const ANY: Self = Self::Class(AliasClass::Any);
    pub const NONE: Self = Self::Parts { kinds: Kinds::NONE, stack: false };
    pub const STACK: Self = Self::Parts { kinds: Kinds::NONE, stack: true };

    pub fn fields_of(kind: u8) -> Self {
        Self::Parts { kinds: Kinds::of(kind), stack: false }
    }

    /// A set that has all that is in either, and perhaps more.
    pub fn union(self, other: Self) -> Self {
        use MemorySet::*;
        match (self, other) {
            (Parts { kinds: a, stack: c }, Parts { kinds: b, stack: d }) => {
                Parts { kinds: Kinds(a.0 | b.0), stack: c || d }
            }
            (Self::NONE, set) | (set, Self::NONE) => set,
            (Parts { .. }, set @ Class(AliasClass::OutsideFrame(_)))
            | (set @ Class(AliasClass::OutsideFrame(_)), Parts { .. }) => set,
            _ if self == other => self,
            _ => Self::ANY,
        }
    }
}

/// A set of places in memory 0 and the globals.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct AliasSet {
    pub memory: MemorySet,
    pub globals: bool,
}

impl AliasSet {
    pub const ALL: Self = Self { memory: MemorySet::ANY, globals: true };
    pub const NONE: Self = Self { memory: MemorySet::NONE, globals: false };
    pub const GLOBALS: Self = Self { memory: MemorySet::NONE, globals: true };

    /// Whether it may have live memory of this class.
    pub fn may_touch(self, class: AliasClass) -> bool {
        match (self.memory, class) {
            (MemorySet::Class(own), _) => own.may_overlap(class),
            (MemorySet::Parts { .. }, AliasClass::InFrame(_)) => false,
            (MemorySet::Parts { kinds, .. }, AliasClass::Field(field)) => kinds.contains(field.kind),
            (MemorySet::Parts { kinds, .. }, _) => kinds != Kinds::NONE,
        }
    }

    /// Whether it lies outside the frame that is declared where it is used.
    pub fn is_outside_frame(self) -> bool {
        !matches!(self.memory, MemorySet::Class(class) if !class.is_outside_frame())
    }

    /// Whether it lists the dead part of the shadow stack.
    pub fn lists_stack(self) -> bool {
        matches!(self.memory, MemorySet::Parts { stack: true, .. })
    }

    pub fn union(self, other: Self) -> Self {
        Self { memory: self.memory.union(other.memory), globals: self.globals || other.globals }
    }

    /// A set that has all that is in both, and perhaps more.
    pub fn intersection(self, other: Self) -> Self {
        let memory = match (self.memory, other.memory) {
            (MemorySet::ANY, narrow) | (MemorySet::Class(_), narrow @ MemorySet::Parts { .. }) | (narrow, _) => narrow,
        };
        Self { memory, globals: self.globals && other.globals }
    }
}

impl From<MemorySet> for AliasSet {
    fn from(memory: MemorySet) -> Self {
        Self { memory, globals: false }
    }
}

/// What a call may read and write. One that may throw reads everything, since its handler may. If the call itself has
/// no handlers, the writes need only be those of the callee's paths that return.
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
        let rest = AliasSet { memory: MemorySet::Class(AliasClass::OutsideFrame(frame)), globals: true };
        Self { reads: rest, writes: rest }
    }

    /// Of code that does what either does.
    pub fn union(self, other: Self) -> Self {
        Self { reads: self.reads.union(other.reads), writes: self.writes.union(other.writes) }
    }

    /// Of a call that both describe.
    pub fn intersection(self, other: Self) -> Self {
        Self { reads: self.reads.intersection(other.reads), writes: self.writes.intersection(other.writes) }
    }
}

impl Op {
    /// The operator with each of its alias classes changed.
    pub fn map_classes(mut self, mut map: impl FnMut(AliasClass) -> AliasClass) -> Self {
        match &mut self {
            Self::Load(access) | Self::Store(access) | Self::Retain(access) | Self::Release(access) => {
                access.class = map(access.class)
            }
            Self::Call(Call { effects: Effects { reads, writes }, .. }) => {
                for set in [reads, writes] {
                    if let MemorySet::Class(class) = &mut set.memory {
                        *class = map(*class);
                    }
                }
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
