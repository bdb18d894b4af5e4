//! Relocatable code: encoded instructions, plus a list of relocations (*symbols*) where the linker inserts the indices
//! that it chooses. A symbol occupies no bytes until then.

use crate::util::Digest;
use std::ops::Range;
use wasm_encoder::InstructionSink;
use wasmparser::{FuncType, ValType};

pub const CALL: u8 = 0x10;
pub const RETURN_CALL: u8 = 0x12;
pub const REF_FUNC: u8 = 0xd2;

pub const MAX_DISPLACEMENT: u32 = 767;

/// A function's type.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Signature {
    /// One of the input's types.
    Declared(u32),
    /// One that the linker finds or adds.
    New(FuncType),
}

/// A function that rufus adds to a module, and that code calls before it has an index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Added {
    /// The specialized function that will be at this index of table 0.
    Specialized(u32),
    Helper(Helper),
}

/// A function that instrumented code calls. All its parameters and results are i32.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Helper {
    /// `record(function, site, value)`, in a module that records a profile.
    Record,
    /// `count(site, value)`, in the first tier. So are the others.
    Count,
    /// `tick(counter_block)` uses one unit of fuel.
    Tick,
    /// `refuel(counter_block)` is the host's, and gives the new fuel.
    Refuel,
}

impl Helper {
    pub const ALL: &[Self] = &[Self::Record, Self::Count, Self::Tick, Self::Refuel];

    pub fn name(self) -> &'static str {
        ["record", "count", "tick", "refuel"][self as usize]
    }

    pub fn signature(self) -> FuncType {
        let (params, results) = [(3, 0), (2, 0), (1, 0), (1, 1)][self as usize];
        FuncType::new(vec![ValType::I32; params], vec![ValType::I32; results])
    }
}

/// What a relocation refers to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Symbol {
    /// A function, by its index in the input.
    Function(u32),
    Added(Added),
    /// A function that specialized functions share.
    Shared(Digest),
    /// The type of a Wasm `block` with several results.
    BlockType(Box<FuncType>),
    /// A branch hint: whether the branch that follows is likely to be taken. It adds no bytes to the code.
    Hint(bool),
    /// A call to a template, with the constants for its holes, and whether it is a tail call. Resolved before linking.
    TemplateCall(Box<(Digest, Vec<u64>)>, bool),
    /// A numbered placeholder for a constant, in a template. Resolved before linking.
    Hole(u32, ValType),
    /// In a stencil: code that adds a hole to an address, unless that is at most [`MAX_DISPLACEMENT`].
    Displace(u32),
    /// The offset of the access to such an address: this constant, plus the hole if it was not added.
    Offset(u32, u32),
    /// The global with this number, among those that a function of a side module has to itself.
    Global(u32),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Code {
    pub bytes: Vec<u8>,
    /// Each symbol goes before the byte at its offset.
    pub symbols: Vec<(u32, Symbol)>,
}

/// A contiguous part of some [`Code`].
#[derive(Clone, Debug, Default)]
pub struct Span {
    pub bytes: Range<u32>,
    pub symbols: Range<u32>,
}

/// A whole function: its locals, then its instructions.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Body {
    pub signature: Signature,
    pub code: Code,
}

impl Code {
    pub fn sink(&mut self) -> InstructionSink<'_> {
        InstructionSink::new(&mut self.bytes)
    }

    pub fn refer(&mut self, symbol: Symbol) {
        self.symbols.push((self.bytes.len() as u32, symbol));
    }

    pub fn call(&mut self, function: Symbol, tail: bool) {
        self.bytes.push(if tail { RETURN_CALL } else { CALL });
        self.refer(function);
    }

    /// An upper bound on its size once linked, provided that its template calls and holes have been filled. It assumes
    /// that a function index takes at most three bytes.
    pub fn size(&self) -> usize {
        self.bytes.len() + 3 * self.symbols.iter().filter(|(_, symbol)| !matches!(symbol, Symbol::Hint(_))).count()
    }

    pub fn whole(&self) -> Span {
        Span { bytes: 0..self.bytes.len() as u32, symbols: 0..self.symbols.len() as u32 }
    }

    /// The span that was appended since [`Self::whole`] returned `earlier`.
    pub fn since(&self, earlier: &Span) -> Span {
        let now = self.whole();
        Span { bytes: earlier.bytes.end..now.bytes.end, symbols: earlier.symbols.end..now.symbols.end }
    }

    /// A copy in which `fill` has written something for each symbol.
    pub fn expand(&self, mut fill: impl FnMut(&Symbol, &mut Code)) -> Code {
        let (mut code, mut done) = (Code { bytes: Vec::with_capacity(self.size()), symbols: Vec::new() }, 0);
        for (at, symbol) in &self.symbols {
            code.bytes.extend_from_slice(&self.bytes[done..*at as usize]);
            done = *at as usize;
            fill(symbol, &mut code);
        }
        code.bytes.extend_from_slice(&self.bytes[done..]);
        code
    }

    pub fn slice(&self, Span { bytes, symbols }: &Span) -> (&[u8], &[(u32, Symbol)]) {
        let wide = |range: &Range<u32>| range.start as usize..range.end as usize;
        (&self.bytes[wide(bytes)], &self.symbols[wide(symbols)])
    }

    pub fn append(&mut self, other: &Code, span: &Span) {
        let (start, (bytes, symbols)) = (self.bytes.len() as u32, other.slice(span));
        self.symbols.extend(symbols.iter().map(|(at, symbol)| (at - span.bytes.start + start, symbol.clone())));
        self.bytes.extend_from_slice(bytes);
    }
}

/// Converts a type for the encoder. This cannot fail, as the IR refers to types only by their index in the module.
pub fn encoded(ty: wasmparser::ValType) -> wasm_encoder::ValType {
    ty.try_into().expect("the IR holds no type of the validator's own")
}
