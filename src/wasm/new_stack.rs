//! Moves the shadow stack to new pages at the end of memory, so that it can be larger than the guest's linker made it.
//!
//! Specialized functions call each other where the interpreter would have looped, and each has a frame there. Below the
//! new stack lies the heap. So a guard region comes between the two, and every function that sets the stack pointer
//! traps if it points there. Other values pass, since a guest may keep the stacks of its coroutines anywhere.

use super::bodies::Finished;
use super::{Body, Code, FEATURES, Module, Signature, Source};
use anyhow::{Context, Result, ensure};
use wasm_encoder::{BlockType, InstructionSink};
use wasmparser::{BinaryReader, FuncType, FunctionBody, Operator};

/// A larger frame could skip the guard region. Its pages are never touched, and so cost nothing.
const GUARD_SIZE: u64 = 1 << 20;

#[derive(Clone, Copy)]
pub struct NewStack {
    pub global: u32,
    /// The bounds of further new memory. The guard region starts at its end.
    pub spare: [u32; 2],
    /// Where the stack starts.
    pub top: u32,
    /// The size that the memory gets.
    pub pages: u64,
}

impl NewStack {
    /// The name of the function that traps, which an engine's backtrace shows.
    pub const OVERFLOW: &str = "shadow stack overflow";

    pub fn place(module: &Module, size: usize, spare: usize) -> Result<Self> {
        let global = module.stack_pointer().filter(|&global| module.global(global).source == Source::Defined);
        let global = global.context("the module defines no stack pointer")?;
        let memory = module.memories.first().filter(|(memory, source)| *source == Source::Defined && !memory.memory64);
        let (memory, _) = memory.context("the module defines no 32-bit memory")?;
        let page = 1 << memory.page_size_log2.unwrap_or(16);
        let whole_pages = |size: usize| (size as u64).min(1 << 32).next_multiple_of(1 << 16);
        let start = (memory.initial * page).next_multiple_of(1 << 16);
        let end = start + whole_pages(spare) + GUARD_SIZE + whole_pages(size);
        let top = u32::try_from(end).ok().context("its memory would exceed 4 GiB")?;
        ensure!(memory.maximum.is_none_or(|pages| end / page <= pages), "its memory may not grow that far");
        Ok(Self { global, spare: [start, start + whole_pages(spare)].map(|it| it as u32), top, pages: end / page })
    }

    pub fn overflow() -> Body {
        let mut code = Code { bytes: vec![0], ..Code::default() };
        code.sink().unreachable().end();
        Body { signature: Signature::New(FuncType::new([], [])), code }
    }

    /// Adds the checks to a function. `overflow` is the index of the one that traps.
    pub(super) fn check(&self, function: &mut Finished, overflow: u32) {
        let body = FunctionBody::new(BinaryReader::new_features(&function.bytes, 0, FEATURES));
        let operators = body.get_operators_reader().into_iter().flat_map(|reader| reader.into_iter_with_offsets());
        let (mut places, mut has_set) = (Vec::new(), false);
        for (operator, at) in operators.map_while(Result::ok) {
            places.extend(has_set.then_some(at));
            has_set = operator == Operator::GlobalSet { global_index: self.global };
        }

        let mut check = Vec::new();
        let mut sink = InstructionSink::new(&mut check);
        sink.global_get(self.global).i32_const(self.spare[1] as i32).i32_sub().i32_const(GUARD_SIZE as i32).i32_lt_u();
        sink.if_(BlockType::Empty).call(overflow).unreachable().end();
        let (old, mut done) = (std::mem::take(&mut function.bytes), 0);
        for &at in &places {
            function.bytes.extend(old[std::mem::replace(&mut done, at)..at].iter().chain(&check));
        }
        function.bytes.extend(&old[done..]);
        for hint in &mut function.hints {
            let before = places.partition_point(|&at| at <= hint.branch_func_offset as usize);
            hint.branch_func_offset += (before * check.len()) as u32;
        }
    }
}
