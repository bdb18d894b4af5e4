//! The memory that never changes: the request's buffers, and the ranges that the guest promises with `const.memory`.
//!
//! A buffer whose address is a run-time value is known to the builder. The ranges at fixed addresses are here.

use super::Dependency;
use super::context::Contexts;
use super::eval::Evaluator;
use crate::config::{Meter, Promise};
use crate::diagnostics::Attempt;
use crate::intrinsics::Argument;
use crate::ir::{
    AbstractValue, Access, AccessKind, AliasClass, Builder, FrameId, IntOp, Op, ValType, Value, Width, fold,
};
use crate::specialize::eval::Context;
use crate::wasm::Image;
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;

/// What a load that folds leaves in the residual code.
#[derive(Clone, Copy, PartialEq)]
pub enum FoldedLoad {
    /// Nothing: the guest has promised the bytes.
    Trusted,
    /// For `rufus check`: a test that traps if memory holds other bytes.
    Audited,
    /// Nobody has promised the bytes. An `AssumeBytes` says which were read, and `opt` makes guards of those.
    Marked,
}

/// The address and length of each call to `const.memory`.
pub type PromisedRanges = FxHashSet<(u32, u32)>;

pub struct ConstantMemory {
    folded_load: FoldedLoad,
    /// By their addresses. They do not overlap.
    ranges: BTreeMap<u64, Vec<u8>>,
    promised: PromisedRanges,
    /// The address and length of each of the request's buffers.
    request_buffers: Vec<(AbstractValue, usize)>,
}

impl ConstantMemory {
    pub fn new(folded_load: FoldedLoad) -> Self {
        Self { folded_load, ranges: BTreeMap::new(), promised: FxHashSet::default(), request_buffers: Vec::new() }
    }

    /// Takes in what a request promises of a parameter, or with no `param` of a specialization global.
    pub fn bind<'a>(
        &mut self,
        eval: &mut Evaluator<'a>,
        argument: &'a Argument,
        param: Option<AbstractValue>,
    ) -> Option<AbstractValue> {
        let (ty, trusted) = (param.map_or(ValType::I64, |param| param.ty), eval.config.trusts(Promise::Buffers));
        Some(match *argument {
            Argument::Runtime => return None,
            Argument::I32(bits) | Argument::F32(bits) => AbstractValue::constant(ty, bits.into()),
            Argument::I64(bits) | Argument::F64(bits) => AbstractValue::constant(ty, bits),
            Argument::Buffer(ref bytes) => {
                let address = trusted.then(|| eval.builder.add_buffer(bytes, param.map(|param| param.base)))?;
                let pointer = AbstractValue { base: address[if ty == ValType::I64 { 2 } else { 0 }], ty, offset: 0 };
                self.request_buffers.push((pointer, bytes.len()));
                pointer
            }
            Argument::Memory(address, ref bytes) => {
                if trusted {
                    self.add_range(address.into(), bytes.clone(), eval.meter);
                    self.request_buffers.push((AbstractValue::i32(address), bytes.len()));
                }
                AbstractValue::constant(ty, address.into())
            }
        })
    }

    pub fn promised(&self) -> &PromisedRanges {
        &self.promised
    }

    /// The `const.memory` intrinsic. From now on the range is constant on every path.
    pub fn promise(&mut self, eval: &mut Evaluator, image: Option<&Image>, start: u32, len: u32) -> Attempt<()> {
        self.promised.insert((start, len));
        eval.log.dependencies.insert(Dependency::Memory(start, len));
        eval.meter.spend(len as usize / 4)?;
        if let Some(bytes) = image.and_then(|image| image.read(start, len)) {
            self.add_range(start.into(), bytes, eval.meter);
        }
        Ok(())
    }

    /// Keeps the ranges apart, so that a search finds the only one that can hold an address.
    fn add_range(&mut self, mut start: u64, mut bytes: Vec<u8>, meter: &mut Meter) {
        let end = |start: u64, bytes: &[u8]| start + bytes.len() as u64;
        while let Some((&other, known)) = self.ranges.range(..end(start, &bytes)).next_back()
            && end(other, known) > start
        {
            let before = &known[..start.saturating_sub(other) as usize];
            let after = known.get((end(start, &bytes) - other) as usize..).unwrap_or_default();
            (start, bytes) = (start.min(other), [before, &bytes, after].concat());
            meter.add(bytes.len() / 8);
            self.ranges.remove(&other);
        }
        // An empty range overlaps nothing, and must not replace the one that starts where it lies.
        if !bytes.is_empty() || !self.ranges.contains_key(&start) {
            self.ranges.insert(start, bytes);
        }
    }

    /// Folds a load if it can, and else evaluates it as any other.
    pub fn load(&self, eval: &mut Evaluator, access: Access, address: AbstractValue) -> AbstractValue {
        let builder = &mut eval.builder;
        let Some(bits) = self.fold(builder, access, address) else { return eval.load(access, address) };
        match self.folded_load {
            FoldedLoad::Trusted => {}
            FoldedLoad::Audited => self.audit(builder, access, address),
            FoldedLoad::Marked => {
                let start = (address.offset as u32).wrapping_add(access.offset);
                builder.inst(Op::AssumeBytes { start, len: access.kind.bytes() as u8 }, &[], &[]);
            }
        }
        AbstractValue::constant(access.kind.ty(), bits)
    }

    fn fold(&self, builder: &Builder, access: Access, address: AbstractValue) -> Option<u64> {
        if let Some(buffer) = builder.buffer(address) {
            // An address before the buffer's start is right too, if the offset leads back in.
            let offset = i64::from(address.offset as i32) + i64::from(access.offset);
            return fold::load(access.kind, buffer.bytes, offset.try_into().ok()?);
        }
        let address = address.as_constant()? + u64::from(access.offset);
        let mut ranges = self.ranges.range(..=address).rev().take(2);
        ranges.find_map(|(start, bytes)| fold::load(access.kind, bytes, address - start))
    }

    /// Whether this is an address in constant memory, or just past its end.
    pub fn is_static_pointer(&self, builder: &Builder, pointer: AbstractValue) -> bool {
        let Some(address) = pointer.as_constant().filter(|_| pointer.is_int()) else {
            return builder.is_in_buffer(pointer);
        };
        self.range_before(address).is_some_and(|(start, len)| address - start <= len as u64)
    }

    fn audit(&self, builder: &mut Builder, access: Access, address: AbstractValue) {
        if builder.buffer(address).is_some_and(|buffer| builder.is_symbolic(buffer)) {
            return;
        }
        // As an integer, since floats do not compare by their bits. No store to the frame need come before it.
        let access = Access {
            kind: AccessKind::of_size(access.kind.bytes()),
            class: AliasClass::OutsideFrame(FrameId::OWN),
            ..access
        };
        let Some(promised) = self.fold(builder, access, address) else { return };
        let (ty, actual) = (access.kind.ty(), builder.load(access, address));
        let is_unchanged = builder.int(IntOp::Eq, Width::of(ty), actual, AbstractValue::constant(ty, promised));
        builder.trap_unless(is_unchanged);
    }

    /// The start and length of the last range that starts at or before an address.
    pub fn range_before(&self, address: u64) -> Option<(u64, usize)> {
        self.ranges.range(..=address).next_back().map(|(&start, bytes)| (start, bytes.len()))
    }

    /// Its size in bytes.
    pub fn size(&self, builder: &Builder) -> usize {
        builder.buffers().iter().map(|buffer| buffer.bytes.len()).chain(self.ranges.values().map(Vec::len)).sum()
    }

    /// About the same, in bounded time.
    pub fn estimated_size(&self, builder: &Builder) -> usize {
        let buffers = builder.buffers().iter().map(|buffer| buffer.bytes.len());
        buffers.chain(self.ranges.values().take(64).map(Vec::len)).sum::<usize>() + self.ranges.len()
    }

    /// Where in the bytecode a context is: which of the request's buffers it points into, and how far; or else its
    /// plain value.
    pub fn locate(&self, builder: &Builder, contexts: &Contexts, context: Context) -> Option<(Option<usize>, u32)> {
        let (base, value) = contexts.innermost(context)?;
        let holds = |&(start, len): &(AbstractValue, usize)| match builder.buffer(start) {
            Some(buffer) => buffer.address.contains(&base),
            None => base == Value::NONE && value.wrapping_sub(start.offset) <= len as u64,
        };
        if let Some(number) = self.request_buffers.iter().position(holds) {
            return Some((Some(number), value.wrapping_sub(self.request_buffers[number].0.offset) as u32));
        }
        let is_address = base == Value::NONE && self.is_static_pointer(builder, AbstractValue::i32(value as u32));
        let range = self.range_before(value).filter(|_| is_address);
        Some((None, (value - range.map_or(0, |(start, _)| start)) as u32))
    }

    /// The innermost context that points into a buffer, or else the innermost of all.
    pub fn bytecode_offset(&self, builder: &Builder, contexts: &Contexts, context: Context) -> Option<u32> {
        let located = contexts.outward(context).filter_map(|context| self.locate(builder, contexts, context));
        located.min_by_key(|(buffer, _)| buffer.is_none()).map(|(_, offset)| offset)
    }
}
