//! Where the paths of one stencil meet.
//!
//! Blocks are visited in reverse postorder, so as a rule all paths have arrived when a join is closed. A value on which
//! they differ becomes a parameter. No code is ever made again: a path that comes later, and does not fit, opens a new
//! join with more parameters. That is lazy basic-block versioning (Chevalier-Boisvert and Feeley, 2015).

use super::Source;
use super::operations::{Binding, Draft};
use super::static_code::Term;
use crate::diagnostics::Attempt;
use crate::ir::{Block, Terminator, ValType, Values};
use crate::specialize::KeepApart;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// The most copies of one block that a stencil has for different pcs. Further ones merge.
const MAX_VERSIONS: usize = 1 << 16;
const MAX_LOOP_VERSIONS: usize = 16;

struct Join {
    /// Of the interpreter.
    block: Block,
    /// For each of its entry values, the binding that all paths have. Nothing, for a parameter.
    common: Vec<Option<Binding>>,
    state: State,
}

enum State {
    /// Each path's last block, which has no terminator yet, and its bindings.
    Open(Vec<(Block, Vec<Binding>)>),
    /// With its block of the template.
    Closed(Block),
}

#[derive(Default)]
pub struct Joins {
    list: Vec<Join>,
    /// By the bindings that are kept apart.
    latest: FxHashMap<(Block, Vec<(usize, Binding)>), usize>,
    versions: FxHashMap<Block, usize>,
    /// Cuts come last.
    open: BTreeSet<(bool, Block, usize)>,
}

impl Joins {
    /// Ends the draft's current block, on the way to a block of the interpreter with these entry values.
    pub fn arrive(
        &mut self,
        source: &Source,
        draft: &mut Draft,
        block: Block,
        mut bindings: Vec<Binding>,
    ) -> Attempt<()> {
        let (function, is_cut) = (source.function(), source.is_cut(block));
        let values: Values = source.generic.code.entry_values(block).collect();
        let mut common: Vec<_> = bindings.iter().copied().map(Some).collect();
        for (position, &value) in values.iter().enumerate().filter(|&(_, &value)| source.must_be_dynamic(block, value))
        {
            bindings[position] = Binding::Dynamic(draft.lift(bindings[position], function[value].ty)?);
            common[position] = None;
        }

        let is_static = |&(_, binding): &(usize, Binding)| !matches!(binding, Binding::Dynamic(_));
        let key = if is_cut {
            bindings.iter().copied().enumerate().filter(is_static).collect()
        } else {
            let versions = self.versions.get(&block).copied().unwrap_or(0);
            let keys = source.generic.binding_times.keys(block).iter();
            let kept = keys.filter_map(|&(position, keep_apart)| match (keep_apart, bindings[position as usize]) {
                _ if versions >= if source.is_header(block) { MAX_LOOP_VERSIONS } else { MAX_VERSIONS } => None,
                (KeepApart::IfPointer, Binding::Static(Term::Literal(_))) => None,
                (_, binding) => Some((position as usize, binding)),
            });
            kept.filter(is_static).collect()
        };

        let key = (block, key);
        if let Some(join) = self.latest.get(&key).map(|&number| &mut self.list[number]) {
            common = join.common.iter().zip(&bindings).map(|(old, new)| old.filter(|old| old == new)).collect();
            match &mut join.state {
                State::Open(paths) => {
                    paths.push((draft.block, bindings));
                    join.common = common;
                    return Ok(());
                }
                State::Closed(to) if common == join.common => {
                    return jump(source, draft, join.block, &common, &bindings, *to);
                }
                State::Closed(_) => {}
            }
        }
        *self.versions.entry(block).or_default() += 1;
        self.latest.insert(key, self.list.len());
        self.open.insert((is_cut, block, self.list.len()));
        self.list.push(Join { block, common, state: State::Open(vec![(draft.block, bindings)]) });
        Ok(())
    }

    /// Closes the next join, and goes on in it. Gives its block of the interpreter, with its entry values.
    pub fn close_next(&mut self, source: &Source, draft: &mut Draft) -> Attempt<Option<(Block, Vec<Binding>)>> {
        let Some((.., number)) = self.open.pop_first() else { return Ok(None) };
        let Join { block, common, state } = &mut self.list[number];
        let to = draft.template.add_block_with(&Vec::from_iter(parameters(source, *block, common).map(|(_, ty)| ty)));
        let State::Open(paths) = std::mem::replace(state, State::Closed(to)) else { unreachable!("it was open") };
        for (from, bindings) in paths {
            draft.block = from;
            jump(source, draft, *block, common, &bindings, to)?;
        }
        draft.block = to;
        let mut params = draft.template[to].params.iter().map(|&param| Binding::Dynamic(param));
        Ok(Some((*block, common.iter().filter_map(|binding| binding.or_else(|| params.next())).collect())))
    }
}

/// Their positions among the entry values, and their types.
fn parameters(source: &Source, block: Block, common: &[Option<Binding>]) -> impl Iterator<Item = (usize, ValType)> {
    let values = source.generic.code.entry_values(block).enumerate();
    values
        .filter(|&(position, _)| common[position].is_none())
        .map(|(position, it)| (position, source.function()[it].ty))
}

fn jump(
    source: &Source,
    draft: &mut Draft,
    block: Block,
    common: &[Option<Binding>],
    bindings: &[Binding],
    to: Block,
) -> Attempt<()> {
    let args = parameters(source, block, common).map(|(position, ty)| draft.lift(bindings[position], ty));
    let args = args.collect::<Attempt<_>>()?;
    draft.template[draft.block].terminator = Terminator::jump(to, args);
    Ok(())
}
