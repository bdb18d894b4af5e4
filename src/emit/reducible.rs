//! Gives every cycle a single entry, which Wasm's loops require.
//!
//! Cycles are taken from the outside in. One with several entries has a part of it copied, while a budget lasts, or
//! else gets a dispatcher: a header that branches on a variable. Edges that already close a proper loop keep going
//! straight, so inner loops do not pay for the dispatch.

use super::blocks::{EncodedBlock, EncodedBlocks};
use super::locals::Locals;
use crate::ir::ValType;
use crate::util::graph::{Dominators, Graph};

/// Copies may add so many bytes, and a part in so many of the function.
const COPY_BUDGET: (usize, usize) = (2048, 8);
/// After looking at each block so many times on average, what is left gets one flat dispatcher for each cycle.
const VISITS: usize = 24;
/// How many entries of a cycle are tried as its header.
const HEADER_CHOICES: usize = 4;

/// The blocks must be sorted, and are left so.
pub fn make_reducible(blocks: &mut EncodedBlocks, locals: &mut Locals) {
    let edges = (0..blocks.len()).flat_map(|from| blocks.successors(from).map(move |to| (from, to)));
    let retreating: Vec<_> = edges.filter(|&(from, to)| to <= from).collect();
    if retreating.is_empty() {
        return;
    }
    let dominators = Dominators::new(blocks);
    if retreating.iter().all(|&(from, to)| dominators.dominates(to, from)) {
        return;
    }

    let mut notes: Vec<Note> = (0..blocks.len() as u32).map(|order| Note { order, ..Note::default() }).collect();
    for (from, block) in (0..).zip(&blocks.list) {
        block.targets.iter().for_each(|&to| notes[to as usize].sources.push(from));
    }
    let mut fixer = Fixer {
        copy_budget: COPY_BUDGET.0 + blocks.code.bytes.len() / COPY_BUDGET.1,
        visits_left: VISITS * (blocks.len() + 100),
        subgraphs: vec![(0..blocks.len() as u32).collect()],
        blocks,
        locals,
        label: None,
        dominators,
        notes,
        last_mark: 0,
    };
    while let Some(subgraph) = fixer.subgraphs.pop() {
        fixer.visits_left = fixer.visits_left.saturating_sub(subgraph.len());
        for cycle in fixer.cycles(&subgraph) {
            fixer.fix(cycle);
        }
    }
    blocks.renumber_rpo();
}

#[derive(Clone, Default)]
struct Note {
    sources: Vec<u32>,
    /// The place in reverse postorder of this block, or of the one that it is a copy of.
    order: u32,
    /// Says which set the block is in; see `Fixer::mark`.
    mark: u32,
    /// Scratch: a depth-first number, or the block to go to instead.
    link: u32,
}

struct Fixer<'a> {
    blocks: &'a mut EncodedBlocks,
    locals: &'a mut Locals,
    label: Option<u32>,
    dominators: Dominators,
    notes: Vec<Note>,
    /// Sets of blocks whose cycles have not been looked at.
    subgraphs: Vec<Vec<u32>>,
    copy_budget: usize,
    visits_left: usize,
    last_mark: u32,
}

impl Fixer<'_> {
    fn note(&mut self, block: u32) -> &mut Note {
        &mut self.notes[block as usize]
    }

    fn mark(&mut self, set: &[u32]) -> u32 {
        self.last_mark += 1;
        set.iter().for_each(|&block| self.notes[block as usize].mark = self.last_mark);
        self.last_mark
    }

    fn has(&self, mark: u32, block: u32) -> bool {
        self.notes[block as usize].mark == mark
    }

    fn targets(&self, block: u32) -> &[u32] {
        &self.blocks.list[block as usize].targets
    }

    /// The strongly connected components that hold a cycle, by the path-based algorithm.
    fn cycles(&mut self, subgraph: &[u32]) -> Vec<Vec<u32>> {
        let (unseen, open, closed) = (self.mark(subgraph), self.mark(&[]), self.mark(&[]));
        let (mut cycles, mut stack, mut starts, mut path) = (vec![], vec![], vec![], vec![]);
        for &root in subgraph {
            let mut next = Some(root);
            loop {
                if let Some(block) = next.filter(|&block| self.has(unseen, block)) {
                    (self.note(block).mark, self.note(block).link) = (open, stack.len() as u32);
                    starts.push(stack.len() as u32);
                    stack.push(block);
                    path.push((block, 0));
                } else if let Some(block) = next.filter(|&block| self.has(open, block)) {
                    while starts.pop_if(|start| *start > self.notes[block as usize].link).is_some() {}
                }
                let Some((block, number)) = path.last_mut() else { break };
                let block = *block;
                next = self.targets(block).get(*number).copied();
                *number += 1;
                if next.is_none() {
                    path.pop();
                    if let Some(start) = starts.pop_if(|start| *start == self.notes[block as usize].link) {
                        let component = stack.split_off(start as usize);
                        component.iter().for_each(|&member| self.note(member).mark = closed);
                        cycles.extend(Some(component).filter(|component| component.len() > 1));
                    }
                }
            }
        }
        cycles
    }

    fn fix(&mut self, mut cycle: Vec<u32>) {
        cycle.sort_unstable_by_key(|&block| (self.notes[block as usize].order, block));
        let inside = self.mark(&cycle);
        let flat = self.visits_left == 0;
        let is_entry = |&block: &u32| {
            let Note { sources, order, .. } = &self.notes[block as usize];
            sources.iter().any(|&from| !self.has(inside, from) || (flat && self.notes[from as usize].order >= *order))
        };
        let entries: Vec<u32> = cycle.iter().copied().filter(is_entry).collect();
        let header = match entries[..] {
            [header] => Some(header),
            _ if flat => None,
            _ => self.copy_side_entries(&cycle, &entries),
        };
        match header {
            Some(header) => cycle.retain(|&block| block != header),
            None => self.dispatch(&cycle, &entries, flat),
        }
        if !flat {
            self.subgraphs.push(cycle);
        }
    }

    /// What the other entries reach before they come to `header`, if the budget covers it; and its size.
    fn side_part(&mut self, cycle: &[u32], entries: &[u32], header: u32) -> Option<(usize, u32, Vec<u32>)> {
        let (unseen, seen) = (self.mark(cycle), self.mark(&[header]));
        let (mut part, mut size, mut work) = (Vec::new(), 0, entries.to_vec());
        while let Some(block) = work.pop() {
            if self.has(unseen, block) {
                self.note(block).mark = seen;
                size += self.blocks.list[block as usize].size() + 4;
                if size > self.copy_budget {
                    return None;
                }
                part.push(block);
                work.extend(self.targets(block));
            }
        }
        Some((size, header, part))
    }

    /// Makes one entry the header, by leading the others into a copy that stands before the loop.
    fn copy_side_entries(&mut self, cycle: &[u32], entries: &[u32]) -> Option<u32> {
        let choices = entries.iter().take(HEADER_CHOICES).filter_map(|&header| self.side_part(cycle, entries, header));
        let (size, header, part) = choices.min()?;
        self.copy_budget -= size;
        let (inside, copied) = (self.mark(cycle), self.mark(&part));
        let first_copy = self.blocks.len() as u32;
        (first_copy..).zip(&part).for_each(|(copy, &original)| self.note(original).link = copy);
        let copies: Vec<EncodedBlock> =
            part.iter().map(|&original| self.blocks.list[original as usize].clone()).collect();
        for (&original, mut copy) in part.iter().zip(copies) {
            for target in copy.targets.iter_mut().filter(|target| self.has(copied, **target)) {
                *target = self.notes[*target as usize].link;
            }
            self.blocks.add(copy);
            self.notes.push(Note { order: self.notes[original as usize].order, ..Note::default() });
        }
        self.link_from(first_copy);
        for &entry in entries.iter().filter(|&&entry| entry != header) {
            let copy = self.note(entry).link;
            self.reroute(entry, copy, |this, from| !this.has(inside, from) && !this.has(copied, from));
        }
        self.subgraphs.push((first_copy..self.blocks.len() as u32).collect());
        Some(header)
    }

    fn dispatch(&mut self, cycle: &[u32], entries: &[u32], flat: bool) {
        let inside = self.mark(cycle);
        let label = *self.label.get_or_insert_with(|| self.locals.add(ValType::I32));
        let first_new = self.blocks.len() as u32;
        let dispatcher = self.blocks.add_switch(label, entries);
        // One block sets the label for edges from outside and one for those from inside, or it would be an entry.
        let mut setters = Vec::new();
        for number in 0..entries.len() {
            let code = self.blocks.write(|code| _ = code.sink().i32_const(number as i32).local_set(label));
            setters.push([(); 2].map(|()| self.blocks.add(EncodedBlock::jump(code.clone(), dispatcher, false))));
        }
        self.notes.resize(self.blocks.len(), Note::default());
        for (&entry, [outer, inner]) in entries.iter().zip(setters) {
            self.reroute(entry, outer, |this, from| !this.has(inside, from));
            self.reroute(entry, inner, |this, from| match flat {
                true => this.notes[from as usize].order >= this.notes[entry as usize].order,
                false => !this.closes_loop(from, entry),
            });
        }
        self.link_from(first_new);
    }

    /// Only an estimate once blocks have been copied. A wrong answer is mended when the inner cycles are looked at.
    fn closes_loop(&self, from: u32, to: u32) -> bool {
        self.dominators.dominates(self.notes[to as usize].order as usize, self.notes[from as usize].order as usize)
    }

    /// Records the edges of the blocks from `first` on.
    fn link_from(&mut self, first: u32) {
        for (from, block) in (first..).zip(&self.blocks.list[first as usize..]) {
            block.targets.iter().for_each(|&to| self.notes[to as usize].sources.push(from));
        }
    }

    /// Leads the edges into `old` whose source is chosen to `new` instead.
    fn reroute(&mut self, old: u32, new: u32, chosen: impl Fn(&Self, u32) -> bool) {
        for from in std::mem::take(&mut self.note(old).sources) {
            let to = if chosen(self, from) { new } else { old };
            self.blocks.list[from as usize].targets.iter_mut().filter(|t| **t == old).for_each(|target| *target = to);
            self.note(to).sources.push(from);
        }
    }
}
