//! Which join an edge leads to. This is where the evaluator is polyvariant: edges in different contexts, or with
//! different constants in the values that feed a context, do not meet.

use super::PartialEvaluator;
use crate::ir::{AbstractValue, Block, Builder, Value};
use crate::specialize::binding_time::KeepApart;
use crate::specialize::call_stack::ActivationData;
use crate::specialize::context::Entry;
use crate::specialize::eval::{Activation, Context, Control, Evaluator, Point, Priority};
use crate::specialize::{ContextSource, Generic};
use rustc_hash::FxHasher;
use std::cmp::Reverse;
use std::hash::{Hash, Hasher};
use std::num::NonZeroU64;

/// The most contexts that are inferred: a base, and this many more for each byte of constant memory.
const MAX_INFERRED: usize = 1000;
const MAX_INFERRED_PER_BYTE: usize = 32;

/// The constants that must not be merged at a block.
#[derive(Clone, Copy, Default)]
pub struct MergeKey {
    /// `None` if there are none.
    pub digest: Option<NonZeroU64>,
    /// The largest offset among them.
    furthest: u32,
}

impl<'a> PartialEvaluator<'a> {
    /// Ends the path at a block. `values` are those of the waiting callers, then the block's entry values.
    pub(super) fn arrive_in(
        &mut self,
        eval: &mut Evaluator<'a>,
        activation: Activation,
        block: Block,
        mut values: Vec<AbstractValue>,
    ) -> Control {
        let ActivationData { generic: Generic { code, .. }, depth, .. } = self.call_stack[activation];
        code.widen_references(block, &mut values);
        let key = self.merge_key(&eval.builder, activation, block, &values[code.callers_share(block, &values)..]);
        let (context, key, comes_first) = match self.setup.contexts {
            ContextSource::Annotations => {
                let context = eval.path.context;
                (context, key.digest, code.is_in_prologue(block) && depth == 0 && context == Context::ROOT)
            }
            ContextSource::Pointers => (self.infer_context(&eval.builder, key), None, false),
        };
        let rank = if comes_first { (0, 0) } else { self.contexts.rank(context) };
        let priority = Priority { context: rank, depth: Reverse(depth), block: code.rank(block) };
        eval.jump(Point { activation, context, block, key }, priority, values)
    }

    fn infer_context(&mut self, builder: &Builder, key: MergeKey) -> Context {
        let most = MAX_INFERRED + MAX_INFERRED_PER_BYTE * self.constants.estimated_size(builder);
        let Some(digest) = key.digest.filter(|_| self.contexts.len() < most) else { return Context::ROOT };
        self.contexts.push(Context::ROOT, Entry::Inferred(digest.get(), key.furthest))
    }

    /// `values` are the block's entry values, or the first of them.
    pub(super) fn merge_key(
        &self,
        builder: &Builder,
        activation: Activation,
        block: Block,
        values: &[AbstractValue],
    ) -> MergeKey {
        let ActivationData { generic: Generic { code, binding_times, .. }, buffer_params, .. } =
            self.call_stack[activation];
        let (mut hasher, mut furthest) = (FxHasher::default(), None);
        let mut add = |position: usize, held: AbstractValue| {
            (position, held).hash(&mut hasher);
            furthest = furthest.max(Some(held.offset as u32));
        };
        match self.setup.contexts {
            ContextSource::Annotations => {
                for &(position, keep_apart) in binding_times.keys(block) {
                    let is_kept = |&&held: &&AbstractValue| match keep_apart {
                        KeepApart::Always => builder.is_static(held),
                        KeepApart::IfPointer => self.constants.is_static_pointer(builder, held),
                    };
                    if let Some(&held) = values.get(position as usize).filter(is_kept) {
                        add(position as usize, held);
                    }
                }
            }
            ContextSource::Pointers => {
                let size = self.constants.estimated_size(builder) as u64;
                for (position, (value, &held)) in code.entry_values(block).zip(values).enumerate() {
                    let is_small = held.as_constant().is_some_and(|index| index <= size);
                    if self.constants.is_static_pointer(builder, held)
                        || (is_small && binding_times.indexes(&code.function, value, buffer_params))
                    {
                        add(position, held);
                    }
                }
            }
        }
        furthest.map_or_else(MergeKey::default, |furthest| MergeKey {
            digest: Some(NonZeroU64::MIN | hasher.finish()),
            furthest,
        })
    }

    /// Whether a context may be computed from this value of the current activation.
    #[inline]
    pub(super) fn feeds_context(&self, value: Value) -> bool {
        let Generic { code, binding_times, .. } = self.active.generic;
        match self.setup.contexts {
            ContextSource::Annotations => binding_times.feeds_context(value),
            ContextSource::Pointers => binding_times.indexes(&code.function, value, self.active.buffer_params),
        }
    }
}
