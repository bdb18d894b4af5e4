//! Gives every cycle a single entry, which Wasm's loops require.
//!
//! Cycles are taken from the outside in. One with several entries has a part of it copied, while a budget lasts, or
//! else gets a dispatcher: a header that branches on a variable. Edges that already close a proper loop keep going
//! straight, so inner loops do not pay for the dispatch.

use super::locals::Locals;
use super::pieces::{Piece, Pieces};
use crate::graph::{Dominators, Graph};
use crate::ir::ValType;

/// Copies may add so many bytes, and a part in so many of the function.
const COPY_BUDGET: (usize, usize) = (2048, 8);
/// After looking at each piece so many times on average, what is left gets one flat dispatcher for each cycle.
const VISITS: usize = 24;
/// How many entries of a cycle are tried as its header.
const HEADER_CHOICES: usize = 4;

/// The pieces must be sorted, and are left so.
pub fn make_reducible(pieces: &mut Pieces, locals: &mut Locals) {
    let edges = (0..pieces.len()).flat_map(|from| pieces.successors(from).map(move |to| (from, to)));
    let retreating: Vec<_> = edges.filter(|&(from, to)| to <= from).collect();
    if retreating.is_empty() {
        return;
    }
    let dominators = Dominators::new(pieces);
    if retreating.iter().all(|&(from, to)| dominators.dominates(to, from)) {
        return;
    }

    let mut notes: Vec<Note> = (0..pieces.len() as u32).map(|order| Note { order, ..Note::default() }).collect();
    for (from, piece) in (0..).zip(&pieces.list) {
        piece.targets.iter().for_each(|&to| notes[to as usize].sources.push(from));
    }
    let mut fixer = Fixer {
        copy_budget: COPY_BUDGET.0 + pieces.code.bytes.len() / COPY_BUDGET.1,
        visits_left: VISITS * (pieces.len() + 100),
        regions: vec![(0..pieces.len() as u32).collect()],
        pieces,
        locals,
        label: None,
        dominators,
        notes,
        last_mark: 0,
    };
    while let Some(region) = fixer.regions.pop() {
        fixer.visits_left = fixer.visits_left.saturating_sub(region.len());
        for cycle in fixer.cycles(&region) {
            fixer.fix(cycle);
        }
    }
    pieces.sort();
}

#[derive(Clone, Default)]
struct Note {
    sources: Vec<u32>,
    /// The place in reverse postorder of this piece, or of the one that it is a copy of.
    order: u32,
    /// Says which set the piece is in; see `Fixer::mark`.
    mark: u32,
    /// Scratch: a depth-first number, or the piece to go to instead.
    link: u32,
}

struct Fixer<'a> {
    pieces: &'a mut Pieces,
    locals: &'a mut Locals,
    label: Option<u32>,
    dominators: Dominators,
    notes: Vec<Note>,
    /// Sets of pieces whose cycles have not been looked at.
    regions: Vec<Vec<u32>>,
    copy_budget: usize,
    visits_left: usize,
    last_mark: u32,
}

impl Fixer<'_> {
    fn note(&mut self, piece: u32) -> &mut Note {
        &mut self.notes[piece as usize]
    }

    fn mark(&mut self, set: &[u32]) -> u32 {
        self.last_mark += 1;
        set.iter().for_each(|&piece| self.notes[piece as usize].mark = self.last_mark);
        self.last_mark
    }

    fn has(&self, mark: u32, piece: u32) -> bool {
        self.notes[piece as usize].mark == mark
    }

    fn targets(&self, piece: u32) -> &[u32] {
        &self.pieces.list[piece as usize].targets
    }

    /// The strongly connected components that hold a cycle, by the path-based algorithm.
    fn cycles(&mut self, region: &[u32]) -> Vec<Vec<u32>> {
        let (unseen, open, closed) = (self.mark(region), self.mark(&[]), self.mark(&[]));
        let (mut cycles, mut stack, mut starts, mut path) = (vec![], vec![], vec![], vec![]);
        for &root in region {
            let mut next = Some(root);
            loop {
                if let Some(piece) = next.filter(|&piece| self.has(unseen, piece)) {
                    (self.note(piece).mark, self.note(piece).link) = (open, stack.len() as u32);
                    starts.push(stack.len() as u32);
                    stack.push(piece);
                    path.push((piece, 0));
                } else if let Some(piece) = next.filter(|&piece| self.has(open, piece)) {
                    while starts.pop_if(|start| *start > self.notes[piece as usize].link).is_some() {}
                }
                let Some((piece, number)) = path.last_mut() else { break };
                let piece = *piece;
                next = self.targets(piece).get(*number).copied();
                *number += 1;
                if next.is_none() {
                    path.pop();
                    if let Some(start) = starts.pop_if(|start| *start == self.notes[piece as usize].link) {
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
        cycle.sort_unstable_by_key(|&piece| (self.notes[piece as usize].order, piece));
        let inside = self.mark(&cycle);
        let flat = self.visits_left == 0;
        let is_entry = |&piece: &u32| {
            let Note { sources, order, .. } = &self.notes[piece as usize];
            sources.iter().any(|&from| !self.has(inside, from) || (flat && self.notes[from as usize].order >= *order))
        };
        let entries: Vec<u32> = cycle.iter().copied().filter(is_entry).collect();
        let header = match entries[..] {
            [header] => Some(header),
            _ if flat => None,
            _ => self.copy_side_entries(&cycle, &entries),
        };
        match header {
            Some(header) => cycle.retain(|&piece| piece != header),
            None => self.dispatch(&cycle, &entries, flat),
        }
        if !flat {
            self.regions.push(cycle);
        }
    }

    /// What the other entries reach before they come to `header`, if the budget covers it; and its size.
    fn side_part(&mut self, cycle: &[u32], entries: &[u32], header: u32) -> Option<(usize, u32, Vec<u32>)> {
        let (unseen, seen) = (self.mark(cycle), self.mark(&[header]));
        let (mut part, mut size, mut work) = (Vec::new(), 0, entries.to_vec());
        while let Some(piece) = work.pop() {
            if self.has(unseen, piece) {
                self.note(piece).mark = seen;
                size += self.pieces.list[piece as usize].size() + 4;
                if size > self.copy_budget {
                    return None;
                }
                part.push(piece);
                work.extend(self.targets(piece));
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
        let first_copy = self.pieces.len() as u32;
        (first_copy..).zip(&part).for_each(|(copy, &original)| self.note(original).link = copy);
        let copies: Vec<Piece> = part.iter().map(|&original| self.pieces.list[original as usize].clone()).collect();
        for (&original, mut copy) in part.iter().zip(copies) {
            for target in copy.targets.iter_mut().filter(|target| self.has(copied, **target)) {
                *target = self.notes[*target as usize].link;
            }
            self.pieces.add(copy);
            self.notes.push(Note { order: self.notes[original as usize].order, ..Note::default() });
        }
        self.link_from(first_copy);
        for &entry in entries.iter().filter(|&&entry| entry != header) {
            let copy = self.note(entry).link;
            self.reroute(entry, copy, |this, from| !this.has(inside, from) && !this.has(copied, from));
        }
        self.regions.push((first_copy..self.pieces.len() as u32).collect());
        Some(header)
    }

    fn dispatch(&mut self, cycle: &[u32], entries: &[u32], flat: bool) {
        let inside = self.mark(cycle);
        let label = *self.label.get_or_insert_with(|| self.locals.add(ValType::I32));
        let first_new = self.pieces.len() as u32;
        let dispatcher = self.pieces.add_switch(label, entries);
        // One piece sets the label for edges from outside and one for those from inside, or it would be an entry.
        let mut setters = Vec::new();
        for number in 0..entries.len() {
            let code = self.pieces.write(|code| _ = code.sink().i32_const(number as i32).local_set(label));
            setters.push([(); 2].map(|()| self.pieces.add(Piece::jump(code.clone(), dispatcher, false))));
        }
        self.notes.resize(self.pieces.len(), Note::default());
        for (&entry, [outer, inner]) in entries.iter().zip(setters) {
            self.reroute(entry, outer, |this, from| !this.has(inside, from));
            self.reroute(entry, inner, |this, from| match flat {
                true => this.notes[from as usize].order >= this.notes[entry as usize].order,
                false => !this.closes_loop(from, entry),
            });
        }
        self.link_from(first_new);
    }

    /// Only an estimate once pieces have been copied. A wrong answer is mended when the inner cycles are looked at.
    fn closes_loop(&self, from: u32, to: u32) -> bool {
        self.dominators.dominates(self.notes[to as usize].order as usize, self.notes[from as usize].order as usize)
    }

    /// Records the edges of the pieces from `first` on.
    fn link_from(&mut self, first: u32) {
        for (from, piece) in (first..).zip(&self.pieces.list[first as usize..]) {
            piece.targets.iter().for_each(|&to| self.notes[to as usize].sources.push(from));
        }
    }

    /// Leads the edges into `old` whose source is chosen to `new` instead.
    fn reroute(&mut self, old: u32, new: u32, chosen: impl Fn(&Self, u32) -> bool) {
        for from in std::mem::take(&mut self.note(old).sources) {
            let to = if chosen(self, from) { new } else { old };
            self.pieces.list[from as usize].targets.iter_mut().filter(|t| **t == old).for_each(|target| *target = to);
            self.note(to).sources.push(from);
        }
    }
}
