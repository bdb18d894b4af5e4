//! Says why a request has far more contexts than its bytecode has places.

use super::{Cause, Finding};
use crate::diagnostics::Warning;
use crate::ir::{AbstractValue, Origin, ValType};
use crate::specialize::context::Entry;
use crate::specialize::evaluator::Evaluator;
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;

/// An interpreter may unroll a short loop on purpose, with its counter as the context.
const UNROLLED: usize = 256;
const SHOWN_VALUES: usize = 4;

/// A cause, the offset of the call that is to blame, and what to say there.
type Suspect = (Cause, u32, String);

impl Evaluator<'_> {
    /// Short of a limit, only a clear case counts.
    pub(super) fn growth(&self, at_limit: bool) -> Option<Finding> {
        let (cause, offset, text) = if at_limit {
            self.counter().or_else(|| self.unbalanced()).or_else(|| self.splits())?
        } else {
            let bytecode = || Some(self.bytecode_size()).filter(|&size| size > 0);
            let is_many = self.new_contexts.len() > UNROLLED && self.new_contexts.len() > bytecode()? + UNROLLED;
            is_many.then(|| self.counter())??
        };
        let origin = Origin { offset, ..Origin::default() };
        let reason = format!("the code is copied many times, because {}", cause.summary());
        let mut warning = Warning::new(reason).at(self.place(origin, None));
        self.label(&mut warning.explanation, origin, text);
        warning.explanation.advise(cause.advice());
        Some(Finding { warning, root: (cause, offset), leads_astray: false })
    }

    fn bytecode_size(&self) -> usize {
        let buffers = self.out.buffers.iter().map(|buffer| buffer.bytes.len());
        buffers.chain(self.constant_memory.values().map(Vec::len)).sum()
    }

    /// The call that has made contexts of the most values, if those are too many for pcs.
    fn counter(&self) -> Option<Suspect> {
        let (mut seen, mut calls) = (FxHashSet::default(), BTreeMap::<u32, Vec<AbstractValue>>::new());
        for &(context, call) in &self.new_contexts {
            if let Some(Entry::At(base, offset)) = self.contexts.entry(context)
                && seen.insert((call, base, offset))
            {
                calls.entry(call).or_default().push(AbstractValue { base, ty: ValType::I32, offset });
            }
        }
        let ((call, values), size) = (calls.into_iter().max_by_key(|(_, values)| values.len())?, self.bytecode_size());
        let first: Vec<String> = values.iter().take(SHOWN_VALUES).map(|&value| self.show(value)).collect();
        let bytes = if size > 0 { format!(", for {size} bytes of bytecode") } else { String::new() };
        let text = format!("this context has had {} values ({}, ...){bytes}", values.len(), first.join(", "));
        (values.len() > size + UNROLLED).then_some((Cause::Counter, call, text))
    }

    fn unbalanced(&self) -> Option<Suspect> {
        let &(context, call) = self.new_contexts.iter().find(|&&(context, _)| self.contexts.is_deepest(context))?;
        let text = format!("this pushes a context onto {} others", self.contexts.outward(context).count() - 2);
        Some((Cause::Unbalanced, call, text))
    }

    /// The `specialize.value` that has made most of all contexts.
    fn splits(&self) -> Option<Suspect> {
        let mut copies = BTreeMap::<u32, usize>::new();
        for context in self.contexts.all() {
            if let Some(Entry::Split((call, _), _)) = self.contexts.entry(context) {
                *copies.entry(call).or_default() += 1;
            }
        }
        let (call, count) = copies.into_iter().max_by_key(|&(_, count)| count)?;
        let text = format!("this has made {count} copies of what follows it");
        (count > UNROLLED && 2 * count > self.contexts.len()).then_some((Cause::Splits, call, text))
    }
}
