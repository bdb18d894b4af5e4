//! The causes that rufus can name, and what to do about each. `docs/troubleshooting.md` has a row for each.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// A load from a variable or a field that the function also stores to.
    KeptInMemory,
    ShadowStack,
    /// A load from one that it only reads.
    Field,
    /// A load from an array outside constant memory.
    Table,
    /// A load from an array in constant memory, at a run-time index.
    Index,
    /// A table of handlers outside constant memory.
    Handlers,
    PastBuffer,
    /// An opcode at a known address, of which nothing was promised.
    NoBuffer,
    /// A merge of two pcs in one context.
    StaleContext,
    Merge,
    Choice,
    Call,
    Global,
    Argument,
    Opaque,
    Counter,
    Unbalanced,
    Splits,
    LargeFrame,
    /// Some path to an access declares no frame.
    Undeclared,
    /// Paths with frames of different sizes meet.
    FrameSizes,
    /// An inlined callee has declared a frame, and the caller has not declared its own again.
    CalleeFrame,
    /// An address may be the frame's pointer, read back from where the function wrote that.
    FrameOnShadowStack,
    FrameInGlobal,
    FrameInVirtual,
    MaskedFrame,
    BadTag,
    BadKind,
    NoAllocatorCall,
}

const SPLIT: &str = "if the value has few possibilities, list them: `value = rufus_specialize_value(value, lo, hi)`";
const KEEP_BASE: &str = "where other code needs the address, store the argument of `rufus_frame` and not its result";

impl Cause {
    /// What follows "because".
    pub fn summary(self) -> &'static str {
        match self {
            Self::KeptInMemory => "of a variable that is kept in memory",
            Self::ShadowStack => "of a variable on the shadow stack",
            Self::Field => "of a load outside every constant buffer",
            Self::Table => "of a load from a run-time table",
            Self::Index => "of a run-time index into a constant table",
            Self::Handlers => "the table of handlers is in no constant buffer",
            Self::PastBuffer => "the constant buffer is too short",
            Self::NoBuffer => "the bytecode is in no constant buffer",
            Self::StaleContext => "the pc changes and the context does not",
            Self::Merge => "two paths meet with different values",
            Self::Choice => "of a run-time choice",
            Self::Call => "of a call's result",
            Self::Global => "of a mutable global",
            Self::Argument => "of a run-time argument",
            Self::Opaque => "of an instruction that rufus does not evaluate",
            Self::Counter => "of a context that never repeats",
            Self::Unbalanced => "contexts are pushed and not popped",
            Self::Splits => "of the copies that specialize.value makes",
            Self::LargeFrame => "it is too large",
            Self::Undeclared => "some path has no declaration",
            Self::FrameSizes => "its declarations differ in size",
            Self::CalleeFrame => "a callee declares a frame of its own",
            Self::FrameOnShadowStack => "the frame's pointer is kept on the shadow stack",
            Self::FrameInGlobal => "the frame's pointer is kept in a global",
            Self::FrameInVirtual => "the frame's pointer is kept in virtual state",
            Self::NoAllocatorCall => "it is not on a direct call",
            Self::MaskedFrame => "its pointer is masked after the declaration",
            Self::BadKind => "the kind that it is given is no constant from 0 to 255",
            Self::BadTag => "its declaration names no bit field",
        }
    }

    pub fn advice(self) -> &'static [&'static str] {
        match self {
            Self::KeptInMemory => &[
                "keep it in a local variable: rufus forgets memory at a call, and at a store that may overlap",
                "where other code needs it, store a copy before the call, and do not load it back",
            ],
            Self::ShadowStack => &[
                "build the interpreter with -O2 or -Os, and do not take this variable's address",
                "a helper that needs the address must be inlined: `__attribute__((always_inline))`",
            ],
            Self::Field => &[
                "pass the loaded value to the interpreter as a constant argument of its own",
                "or, if it never changes, pass what holds it with `rufus_arg_memory`, or call `rufus_const_memory` on that",
            ],
            Self::Table => &[
                "if the table never changes after the snapshot, say so first: `rufus_const_memory(table, size)`",
                SPLIT,
            ],
            Self::Index => &["make a copy for each entry: `index = rufus_specialize_value(index, 0, count - 1)`"],
            Self::Handlers => &[
                "say that the table never changes, before the loop: `rufus_const_memory(table, sizeof table)`",
                "or dispatch with a `switch`",
            ],
            Self::PastBuffer => &[
                "give the request the whole buffer: its length is in bytes, so multiply a count by the element's size",
                "if the length is right, end the bytecode with an instruction that does not fall through",
                "if a handler moves the pc in a loop, the number of its turns must come from the bytecode too",
            ],
            Self::NoBuffer => {
                &["pass the bytecode with `rufus_arg_memory(code, size)`: `rufus_arg_pointer` fixes only its address"]
            }
            Self::StaleContext => {
                &["call `rufus_update_context(pc)` once the pc has changed, on every path back to the dispatch"]
            }
            Self::Merge => &[
                "keep the paths apart: give each its own context, with `rufus_update_context`, before they meet",
                SPLIT,
            ],
            Self::Choice => &["write the choice as an `if`, with a `rufus_update_context` in each arm", SPLIT],
            Self::Call => &["have the callee inlined: `static inline __attribute__((always_inline))`", SPLIT],
            Self::Global => &["keep it in a local variable, or pass it to the interpreter as a constant argument"],
            Self::Argument => &[
                "promise it in the request: `rufus_arg_memory(code, size)` for bytecode, `rufus_arg_i32` for a number",
                SPLIT,
            ],
            Self::Opaque => &["compute it with scalar arithmetic and plain loads", SPLIT],
            Self::Counter => &[
                "a context says where in the bytecode the interpreter is, so a loop must come back to the same one",
                "pass only the pc, and leave out whatever counts steps, turns or fuel",
            ],
            Self::Unbalanced => &["call `rufus_push_context` once, before the loop, and `rufus_update_context` in it"],
            Self::Splits => &["narrow the range, or end the split sooner with `rufus_update_context`"],
            Self::LargeFrame => &["declare only the slots of this call: `rufus_frame(base, slots, sizeof *base)`"],
            Self::NoAllocatorCall => &[
                "declare the allocator's functions `noinline`, and let the one that frees return nothing",
                "call them outside any `try`, and not in tail position",
            ],
            Self::MaskedFrame => &["mask the pointer first, and give the result to `rufus_frame`"],
            Self::BadKind => {
                &["give `rufus_object` a constant, or compute the kind from the bytecode and take it modulo 256"]
            }
            Self::BadTag => &["give `rufus_tag` constants that name 1 to 32 bits, within one 64-bit word of the value"],
            Self::Undeclared => &["call `rufus_frame` on every path, or once after the paths have met"],
            Self::FrameSizes => &["give every declaration the same size, or declare the frame again where paths meet"],
            Self::CalleeFrame => &["call `rufus_frame` again after the call"],
            Self::FrameOnShadowStack => &[
                "build the interpreter with -O2 or -Os, and keep the result of `rufus_frame` in a local variable whose address is not taken",
                KEEP_BASE,
            ],
            Self::FrameInGlobal | Self::FrameInVirtual => {
                &["keep the result of `rufus_frame` in a local variable", KEEP_BASE]
            }
        }
    }
}
