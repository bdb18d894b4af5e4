//! Contexts (Fallin and Bernstein, section 3.1): the guest's stack of them, interned so that each is one number.

use crate::ir::{Block, Value};
use crate::specialize::eval::Context;
use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;

/// Pushes need not balance, and in a loop they would never repeat. Past this depth a push replaces the top.
const MAX_DEPTH: u32 = 256;

/// Tells calls of `specialize.value` apart: by their offset, and by the block that their function returns to.
pub type SplitCall = (u32, Block);

/// One entry of the stack.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Entry {
    /// A constant, or an offset from a buffer's address.
    At(Value, u64),
    /// What the guest gave was not constant.
    Unknown,
    /// One of the copies that `specialize.value` makes.
    Split(SplitCall, u32),
    /// With no annotations: a digest of the live pointers into constant buffers, and how far in the furthest is.
    Inferred(u64, u32),
}

struct Data {
    parent: Context,
    entry: Option<Entry>,
    depth: u32,
    rank: (u32, u32),
}

pub struct Contexts {
    all: PrimaryMap<Context, Data>,
    known: FxHashMap<(Context, Entry), Context>,
}

impl Contexts {
    pub fn new() -> Self {
        let root = Data { parent: Context::ROOT, entry: None, depth: 0, rank: (u32::MAX, u32::MAX) };
        Self { all: [root].into_iter().collect(), known: FxHashMap::default() }
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// How many lie in no other: as a rule, the bytecodes that were reached.
    pub fn outermost(&self) -> usize {
        self.all.values().filter(|data| data.depth == 1).count()
    }

    /// Evaluating contexts in this order visits most blocks once, since bytecode mostly jumps forward: by the
    /// outermost value, then the innermost, and nested ones before their parent.
    pub fn rank(&self, context: Context) -> (u32, u32) {
        self.all[context].rank
    }

    pub fn push(&mut self, mut parent: Context, entry: Entry) -> Context {
        if self.all[parent].depth >= MAX_DEPTH || (entry == Entry::Unknown && self.all[parent].entry == Some(entry)) {
            parent = self.all[parent].parent;
        }
        *self.known.entry((parent, entry)).or_insert_with(|| {
            let Data { depth, rank, .. } = self.all[parent];
            let rank = match entry {
                Entry::At(_, value) if rank.0 == u32::MAX => (value as u32, u32::MAX),
                Entry::At(_, value) => (rank.0, value as u32),
                Entry::Inferred(_, furthest) => (furthest, 0),
                Entry::Unknown | Entry::Split(..) => rank,
            };
            self.all.push(Data { parent, entry: Some(entry), depth: depth + 1, rank })
        })
    }

    /// Leaves the guest's innermost context, and the splits made in it.
    pub fn pop(&self, context: Context) -> Context {
        self.all[self.without_splits(context)].parent
    }

    /// Ends the splits made in the guest's innermost context.
    pub fn without_splits(&self, mut context: Context) -> Context {
        while let Some(Entry::Split(..)) = self.all[context].entry {
            context = self.all[context].parent;
        }
        context
    }

    /// Ends an earlier split by this call, if one is in force. In a loop, splits would otherwise nest without end.
    pub fn without_split(&self, context: Context, call: SplitCall) -> Context {
        let mut outer = context;
        while let Data { entry: Some(Entry::Split(other, _)), parent, .. } = self.all[outer] {
            if other == call {
                return parent;
            }
            outer = parent;
        }
        context
    }

    pub fn all(&self) -> impl Iterator<Item = Context> + use<> {
        self.all.keys()
    }

    /// The top of its stack.
    pub fn entry(&self, context: Context) -> Option<Entry> {
        self.all[context].entry
    }

    /// The context, then those that it lies in.
    pub fn outward(&self, context: Context) -> impl Iterator<Item = Context> {
        std::iter::successors(Some(context), |&context| (context != Context::ROOT).then(|| self.all[context].parent))
    }

    /// Whether the pc is lost here.
    pub fn is_unknown(&self, context: Context) -> bool {
        self.outward(context).any(|context| self.entry(context) == Some(Entry::Unknown))
    }

    pub fn is_deepest(&self, context: Context) -> bool {
        self.all[context].depth == MAX_DEPTH
    }

    /// The innermost value that the guest gave, with the buffer that it is an offset from, or `Value::NONE`.
    pub fn innermost(&self, context: Context) -> Option<(Value, u64)> {
        self.outward(context).find_map(|context| match self.all[context].entry? {
            Entry::At(base, value) => Some((base, value)),
            Entry::Inferred(_, furthest) => Some((Value::NONE, furthest.into())),
            _ => None,
        })
    }
}
