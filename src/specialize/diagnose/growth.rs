//! Says why a request has far more contexts than its bytecode has places.

use super::{Cause, Evidence, Finding};
use crate::diagnostics::Warning;
use crate::ir::{AbstractValue, Origin, ValType};
use crate::specialize::context::Entry;
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;

/// An interpreter may unroll a short loop on purpose, with its counter as the context.
const UNROLLED: usize = 256;
const SHOWN_VALUES: usize = 4;

/// A cause, the offset of the call that is to blame, and what to say there.
type Suspect = (Cause, u32, String);

/// Short of a limit, only a clear case counts.
pub(super) fn explain(evidence: &Evidence, at_limit: bool) -> Option<Finding> {
    let (cause, offset, text) = if at_limit {
        counter(evidence).or_else(|| unbalanced(evidence)).or_else(|| splits(evidence))?
    } else {
        let bytecode = || Some(evidence.constants.size(evidence.builder)).filter(|&size| size > 0);
        let is_many = evidence.new_contexts.len() > UNROLLED && evidence.new_contexts.len() > bytecode()? + UNROLLED;
        is_many.then(|| counter(evidence))??
    };
    let origin = Origin { offset, ..Origin::default() };
    let reason = format!("the code is copied many times, because {}", cause.summary());
    let mut warning = Warning::new(reason).at(evidence.place(origin, None));
    evidence.label(&mut warning.explanation, origin, text);
    warning.explanation.advise(cause.advice());
    Some(Finding { warning, root: (cause, offset), leads_astray: false })
}

/// The call that has made contexts of the most values, if those are too many for pcs.
fn counter(evidence: &Evidence) -> Option<Suspect> {
    let (mut seen, mut calls) = (FxHashSet::default(), BTreeMap::<u32, Vec<AbstractValue>>::new());
    for &(context, call) in evidence.new_contexts {
        if let Some(Entry::At(base, offset)) = evidence.contexts.entry(context)
            && seen.insert((call, base, offset))
        {
            calls.entry(call).or_default().push(AbstractValue { base, ty: ValType::I32, offset });
        }
    }
    let ((call, values), size) =
        (calls.into_iter().max_by_key(|(_, values)| values.len())?, evidence.constants.size(evidence.builder));
    let first: Vec<String> = values.iter().take(SHOWN_VALUES).map(|&value| evidence.show(value)).collect();
    let bytes = if size > 0 { format!(", for {size} bytes of bytecode") } else { String::new() };
    let text = format!("this context has had {} values ({}, ...){bytes}", values.len(), first.join(", "));
    (values.len() > size + UNROLLED).then_some((Cause::Counter, call, text))
}

fn unbalanced(evidence: &Evidence) -> Option<Suspect> {
    let &(context, call) = evidence.new_contexts.iter().find(|&&(context, _)| evidence.contexts.is_deepest(context))?;
    let text = format!("this pushes a context onto {} others", evidence.contexts.outward(context).count() - 2);
    Some((Cause::Unbalanced, call, text))
}

/// The `specialize.value` that has made most of all contexts.
fn splits(evidence: &Evidence) -> Option<Suspect> {
    let mut copies = BTreeMap::<u32, usize>::new();
    for context in evidence.contexts.all() {
        if let Some(Entry::Split((call, _), _)) = evidence.contexts.entry(context) {
            *copies.entry(call).or_default() += 1;
        }
    }
    let (call, count) = copies.into_iter().max_by_key(|&(_, count)| count)?;
    let text = format!("this has made {count} copies of what follows it");
    (count > UNROLLED && 2 * count > evidence.contexts.len()).then_some((Cause::Splits, call, text))
}
