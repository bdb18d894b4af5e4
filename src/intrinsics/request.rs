//! A request as a value: a function, and what is known of its arguments.

/// Asks for one function, specialized to some of its arguments.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Request {
    /// The index of the generic function in the input module.
    pub function: u32,
    /// The specialization globals.
    pub globals: Vec<Argument>,
    /// The leading parameters. The others are run-time values.
    pub arguments: Vec<Argument>,
}

impl Request {
    /// A request with no specialization globals.
    pub fn new(function: u32, arguments: Vec<Argument>) -> Self {
        Self { function, globals: Vec::new(), arguments }
    }

    /// The contents of its constant buffers, those of the specialization globals first.
    pub(crate) fn buffers(&self) -> impl Iterator<Item = &[u8]> {
        self.globals.iter().chain(&self.arguments).filter_map(|argument| match argument {
            Argument::Buffer(bytes) | Argument::Memory(_, bytes) => Some(&bytes[..]),
            _ => None,
        })
    }

    /// The total size of its buffers, which serves as an estimate of the work that it takes.
    pub(crate) fn size(&self) -> usize {
        self.buffers().map(<[u8]>::len).sum()
    }
}

/// What a request promises of one argument.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Argument {
    /// Nothing.
    Runtime,
    /// It is this integer.
    I32(u32),
    /// It is this integer.
    I64(u64),
    /// It is the float with these bits.
    F32(u32),
    /// It is the float with these bits.
    F64(u64),
    /// It points to bytes that equal these and never change. Its own value is known only at run time.
    Buffer(Vec<u8>),
    /// It is this address, and these bytes lie there and never change.
    Memory(u32, Vec<u8>),
}
