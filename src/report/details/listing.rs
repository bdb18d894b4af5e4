//! Sorts a function's instructions by the bytecode that they came from.

use super::{Part, PartRole};
use crate::emit::Sizes;
use crate::ir::{Block, Function, Origin};
use crate::specialize::census::{Census, HandlerId, Owner};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

type PartKey = (PartRole, Option<HandlerId>);

const PROLOGUE: PartKey = (PartRole::Prologue, None);

/// A run of lines in one block that belongs to one part.
#[derive(Default)]
struct Fragment<'a> {
    /// The block, and the fragment's number in it.
    at: (u32, u32),
    lines: Vec<&'a str>,
}

#[derive(Default)]
struct Sketch<'a> {
    fragments: Vec<Fragment<'a>>,
    bytes: u32,
    /// Each with whether all ways there are cold.
    successors: BTreeMap<PartKey, bool>,
}

pub fn parts(function: &Function, sizes: &Sizes, census: &Census) -> Vec<(Part, Option<HandlerId>)> {
    let key = |origin: Origin, previous: PartKey| match census.owners.get(origin.context as usize) {
        _ if !has_place(&origin) => previous,
        Some(&Owner::Bytecode(offset, handler)) => (PartRole::Bytecode(offset), handler),
        Some(Owner::Unknown) => (PartRole::Dispatch, None),
        _ if previous == PROLOGUE => PROLOGUE,
        _ => (PartRole::Epilogue, None),
    };
    // A bytecode that left no code is listed all the same.
    let reached: BTreeSet<PartKey> = census.events.iter().map(|event| key(event.origin, PROLOGUE)).collect();
    let mut sketches: BTreeMap<PartKey, Sketch> = reached.into_iter().map(|key| (key, Sketch::default())).collect();

    // The text has a line for a block's head, for each instruction, and for its exit.
    let (text, cold) = (function.to_string(), function.cold_blocks());
    let mut lines = text.lines();
    let (mut inherited, mut ends) = (function.block_table(None), function.block_table((PROLOGUE, PROLOGUE)));
    for (block, data) in &function.blocks {
        let head = lines.next();
        let insts = data.insts.iter().map(|&inst| (function[inst].origin, sizes.insts[inst]));
        let items = insts.chain([(data.terminator.origin, sizes.terminators[block])]);
        let first = items.clone().map(|(origin, _)| origin).find(has_place).unwrap_or_default();
        let mut current =
            if block == Block::ENTRY { PROLOGUE } else { key(first, inherited[block].unwrap_or(PROLOGUE)) };
        let mut fragment = Fragment { at: (block.as_u32(), 0), lines: head.into_iter().collect() };
        ends[block].0 = current;
        for ((origin, bytes), line) in items.zip(&mut lines) {
            let owner = key(origin, current);
            if owner != current {
                let next = Fragment { at: (fragment.at.0, fragment.at.1 + 1), lines: Vec::new() };
                let sketch = sketches.entry(current).or_default();
                sketch.fragments.push(std::mem::replace(&mut fragment, next));
                *sketch.successors.entry(owner).or_insert(true) &= cold[block];
                current = owner;
            }
            fragment.lines.push(line);
            sketches.entry(current).or_default().bytes += bytes;
        }
        sketches.entry(current).or_default().fragments.push(fragment);
        ends[block].1 = current;
        data.terminator.successors().for_each(|to| _ = inherited[to].get_or_insert(current));
    }
    for (block, data) in &function.blocks {
        let from = ends[block].1;
        for to in data.terminator.successors().filter(|&to| ends[to].0 != from || to <= block) {
            *sketches.entry(from).or_default().successors.entry(ends[to].0).or_insert(true) &= cold[block] || cold[to];
        }
    }
    finish(sketches)
}

/// Code that rufus made up goes with what comes before it.
fn has_place(origin: &Origin) -> bool {
    origin.offset != 0 && *origin != Origin::EDGE
}

fn finish(sketches: BTreeMap<PartKey, Sketch>) -> Vec<(Part, Option<HandlerId>)> {
    let numbers: BTreeMap<PartKey, u32> = sketches.keys().copied().zip(0..).collect();
    let mut last = None;
    let part = |((role, handler), Sketch { fragments, bytes, successors }): (PartKey, Sketch)| {
        let mut code = String::new();
        for Fragment { at: (block, number), lines } in fragments {
            if number > 0 && last != Some((block, number - 1)) {
                _ = writeln!(code, "b{block}, continued:");
            }
            lines.iter().for_each(|line| _ = writeln!(code, "{line}"));
            last = Some((block, number));
        }
        let successors = successors.iter().map(|(key, &cold)| (numbers[key], cold)).collect();
        (Part { role, handler: None, bytes, code: code.into(), successors }, handler)
    };
    sketches.into_iter().map(part).collect()
}
