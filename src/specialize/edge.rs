//! Taking an edge of the generic code: the path goes on, or it ends at a merge with the state that it has there.

use super::context::{Context, Entry};
use super::evaluator::{Evaluator, Step};
use super::fixpoint::Site;
use super::generic::{Generic, Shape};
use super::inline::Activation;
use super::state::State;
use super::steering::Steering;
use crate::ir::{AbstractValue, Block, Value};
use rustc_hash::FxHasher;
use std::hash::{Hash, Hasher};

/// With no annotations, there may be so many contexts, and so many more for each byte of constant memory.
const IMPLICIT_CONTEXTS: (usize, usize) = (1000, 32);

impl Evaluator<'_> {
    pub fn take_edge(&mut self, number: usize) -> Step {
        let generic = self.generic;
        let edge = &generic.function[self.path.block].terminator.edges[number];
        let mut changed = self.path.context_changed;
        if let Some(hints) = &generic.hints {
            // Each version of a loop has its own copy of the body, and all share what follows.
            if self.path.context != Context::ROOT && !hints.stays_in_loop(self.path.block, edge.to) {
                (self.path.context, self.path.context_changed, changed) = (Context::ROOT, true, true);
            }
            hints.preloaded(edge.to).for_each(|place| self.preload(place));
        }
        let ends_here = match generic.shapes[edge.to] {
            Shape::Plain => changed,
            Shape::Trivial | Shape::Landing => false,
            Shape::Merge | Shape::Header => true,
        };
        if ends_here {
            let mut values = Vec::with_capacity(self.callers.len() + generic.live[edge.to].len() + edge.args.len());
            values.extend(&self.callers);
            values.extend(generic.live[edge.to].iter().chain(&edge.args).map(|&value| self.raw(value)));
            return self.arrive(self.activation, edge.to, values);
        }
        for (&param, &arg) in generic.function[edge.to].params.iter().zip(&edge.args) {
            self.env[param] = self.raw(arg);
        }
        (self.path.block, self.path.position) = (edge.to, 0);
        Step::Next
    }

    /// Ends the path at a block. `values` are those of the waiting callers, then the block's live values and arguments.
    pub fn arrive(&mut self, activation: Activation, block: Block, mut values: Vec<AbstractValue>) -> Step {
        let generic = self.activations[activation].generic;
        let callers = values.len() - generic.entry_values(block).count();
        for (abs, value) in values[callers..].iter_mut().zip(generic.entry_values(block)) {
            // A merge must be of the declared type, not of whichever subtype comes first.
            if abs.ty.is_reference_type() {
                abs.ty = generic.function[value].ty;
            }
        }
        let (key, furthest) = self.key(activation, generic, block, &values[callers..]);
        let mut site = Site { activation, context: self.path.context, block, key };
        if self.implicit {
            let room = self.contexts.len() < IMPLICIT_CONTEXTS.0 + IMPLICIT_CONTEXTS.1 * self.constant_size();
            let context = if key != 0 && room {
                self.contexts.push(Context::ROOT, Entry::Implicit(key, furthest))
            } else {
                Context::ROOT
            };
            site = Site { context, key: 0, ..site };
        }

        let storage = self.path.storage.clone();
        let held = values.iter().chain(storage.cells.iter().map(|cell| &cell.value));
        let held = held.chain(storage.contents.iter().map(|content| &content.value));
        let known = held.filter(|abs| abs.base != Value::NONE).map(|abs| (abs.base, self.out.knowledge(abs.base)));
        let mut facts: Vec<_> =
            known.filter(|(_, known)| known.refined).map(|(value, known)| (value, known.fact)).collect();
        facts.sort_unstable_by_key(|&(value, _)| value);
        facts.dedup_by_key(|&mut (value, _)| value);
        self.add_edge(site, State { values, storage, facts });
        Step::Stop
    }

    /// A digest of the constants that must not be merged at this block, or 0; and the largest offset among them.
    pub fn key(&self, activation: Activation, generic: &Generic, block: Block, values: &[AbstractValue]) -> (u64, u32) {
        let (mut hasher, mut furthest) = (FxHasher::default(), None);
        let mut add = |position: usize, abs: AbstractValue| {
            (position, abs).hash(&mut hasher);
            furthest = furthest.max(Some(abs.offset as u32));
        };
        if self.implicit {
            let (buffers, size) = (self.activations[activation].buffer_params, self.constant_size() as u64);
            for (position, (value, &abs)) in generic.entry_values(block).zip(values).enumerate() {
                let is_index =
                    || abs.as_constant().is_some_and(|index| index <= size) && generic.indexes(value, buffers);
                if self.is_static_pointer(abs) || is_index() {
                    add(position, abs);
                }
            }
        } else if !self.stays_generic {
            for &(position, steering) in &generic.keys[block] {
                match values.get(position as usize) {
                    Some(&abs) if steering == Steering::IfPointer && self.is_static_pointer(abs) => {
                        add(position as usize, abs)
                    }
                    Some(&abs) if steering == Steering::Always && self.is_static(abs) => add(position as usize, abs),
                    _ => {}
                }
            }
        }
        furthest.map_or((0, 0), |furthest| (hasher.finish() | 1, furthest))
    }

    /// Whether a context may be computed from this value.
    #[inline]
    pub fn steers(&self, value: Value) -> bool {
        match self.implicit {
            true => self.generic.indexes(value, self.activations[self.activation].buffer_params),
            false => self.generic.steers[value] && !self.stays_generic,
        }
    }

    fn constant_size(&self) -> usize {
        let fixed = self.constant_memory.values().take(64).map(Vec::len);
        self.out.buffers.iter().map(|buffer| buffer.bytes.len()).chain(fixed).sum::<usize>()
            + self.constant_memory.len()
    }
}
