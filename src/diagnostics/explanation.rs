//! Explanations: the chain of causes behind a warning, as the library's caller sees it.
//!
//! An explanation is cached with its request, so the specializer records only [`Spot`]s, which are relative to a
//! function. The report then adds the names and source lines of the current module.

/// Why a warning was given, and what to change. Either part may be empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Explanation {
    /// Where the symptom appeared, then each step back to its cause.
    pub labels: Vec<Label>,
    /// What to change.
    pub help: Vec<String>,
}

/// One step of an explanation: a location in the guest, and what happens there.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Label {
    /// What happens there.
    pub text: String,
    /// The place in the interpreter.
    pub location: Location,
    /// The place in the interpreted program: the context, counted from the start of its buffer if it points into one.
    pub bytecode: Option<u32>,
    pub(crate) spot: Spot,
}

/// An instruction of the input.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Location {
    /// The Wasm function that holds it.
    pub function: String,
    /// Its offset from the start of the code section's contents, which is its address in DWARF.
    pub address: u32,
    /// Its source line, then those of the calls that were inlined to get there. Empty without DWARF.
    pub source: Vec<SourceLine>,
}

/// A line of the guest's source.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct SourceLine {
    /// The function, as the source names it.
    pub function: String,
    /// The path that the guest's compiler recorded.
    pub file: String,
    /// Counted from 1.
    pub line: u32,
    /// Counted in bytes from 1. It is 0 if the instruction has no source location, and `line` is that of a nearby one.
    pub column: u32,
}

impl SourceLine {
    /// The file without its folders, and the line: `vm.c:12`.
    pub fn short(&self) -> String {
        format!("{}:{}", self.file.rsplit(['/', '\\']).next().unwrap_or_default(), self.line)
    }
}

/// An instruction's location relative to its function, so that it stays valid when other functions change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Spot {
    pub function: u32,
    /// From the start of that function's code.
    pub offset: u32,
}

impl Explanation {
    pub(crate) fn label(&mut self, spot: Option<Spot>, bytecode: Option<u32>, text: impl Into<String>) {
        self.labels.extend(spot.map(|spot| Label { text: text.into(), location: Location::default(), bytecode, spot }));
    }

    pub(crate) fn advise(&mut self, help: &[&str]) {
        self.help.extend(help.iter().map(|&help| help.to_owned()));
    }
}
