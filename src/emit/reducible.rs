//! Makes the control-flow graph reducible: gives every cycle a single entry, as Wasm's `loop` requires.
//!
//! The pass finds the strongly connected components (SCCs), gives each one a single header, removes that header, and
//! repeats on the rest to find the inner cycles. An SCC with several entries is fixed in one of two ways. Take the
//! smallest case, in which `E` branches to both `A` and `B`, and those jump to each other:
//!
//! ```text
//! input          node splitting      dispatcher
//!
//! E -> A, B      E  -> A, B'         E -> (label = 0; D), (label = 1; D)
//! A -> B         B' -> A             D -> A if label is 0, else B
//! B -> A         A  -> B             A -> (label = 1; D)
//!                B  -> A             B -> (label = 0; D)
//! ```
//!
//! *Node splitting* picks one entry as the header, here `A`, and duplicates all that the other entries reach before the
//! header. It costs nothing at run time but can grow the code exponentially, so it has a budget. See Janssen and
//! Corporaal, "Making Graphs Reducible with Controlled Node Splitting", 1997.
//!
//! Beyond the budget the SCC gets a *dispatcher*: a new header that switches on a label variable. An edge whose target
//! dominates its source is the back edge of a natural loop and stays direct, so inner loops do not pay for the
//! dispatch.

use super::blocks::{EncodedBlock, EncodedBlocks};
use super::locals::Locals;
use crate::ir::ValType;
use crate::util::graph::{Dominators, Graph};

/// Node splitting may add at most `.0` bytes plus the function's size divided by `.1`. This trades code size against
/// dispatches at run time.
const COPY_BUDGET: (usize, usize) = (2048, 8);
/// Bounds the time spent on deeply nested cycles. Once each encoded block has been visited about this many times on
/// average, every remaining SCC that has several entries or an inner cycle gets one *flat* dispatcher. All of its
/// retreating edges go through that, those of inner loops too, so it need not be visited again.
const VISITS: usize = 24;
/// At most this many entries of an SCC are tried as its header. Each try is a traversal, and may find less to
/// duplicate.
const HEADER_CHOICES: usize = 4;

/// The encoded blocks must be numbered in reverse postorder, and are so again afterwards.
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

    let mut notes: Vec<BlockInfo> =
        (0..blocks.len() as u32).map(|order| BlockInfo { order, ..BlockInfo::default() }).collect();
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

/// What the pass knows about one encoded block.
#[derive(Clone, Default)]
struct BlockInfo {
    /// Its predecessors.
    sources: Vec<u32>,
    /// Its position in the input's reverse postorder. A duplicate has that of its original.
    order: u32,
    /// The set that it currently belongs to; see `Fixer::mark`.
    mark: u32,
    /// Scratch: its position on the stack while SCCs are found, or its duplicate during node splitting.
    link: u32,
}

struct Fixer<'a> {
    blocks: &'a mut EncodedBlocks,
    locals: &'a mut Locals,
    /// The local that all dispatchers switch on, once there is one.
    label: Option<u32>,
    /// Of the input graph. It is not updated.
    dominators: Dominators,
    notes: Vec<BlockInfo>,
    /// The worklist: sets of encoded blocks that have not yet been searched for cycles.
    subgraphs: Vec<Vec<u32>>,
    copy_budget: usize,
    visits_left: usize,
    last_mark: u32,
}

impl Fixer<'_> {
    fn note(&mut self, block: u32) -> &mut BlockInfo {
        &mut self.notes[block as usize]
    }

    /// Moves these encoded blocks into a new set, and returns its mark for `has`. Each is in only one set at a time.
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

    /// The SCCs of `subgraph` that have more than one member (Gabow, "Path-Based Depth-First Search for Strong and
    /// Biconnected Components", 2000).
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

    /// Gives an SCC a single entry, and queues its body to be searched for inner cycles.
    fn fix(&mut self, mut cycle: Vec<u32>) {
        cycle.sort_unstable_by_key(|&block| (self.notes[block as usize].order, block));
        let inside = self.mark(&cycle);
        let flat = self.visits_left == 0;
        let is_entry = |&block: &u32| {
            let BlockInfo { sources, order, .. } = &self.notes[block as usize];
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

    /// What node splitting must duplicate to make `header` the only entry: all that the other entries reach without
    /// passing through it. Returns (size in bytes, `header`, encoded blocks), or `None` if that exceeds the budget.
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

    /// Node splitting: makes the cheapest entry the header, and redirects outside edges to the other entries into
    /// duplicates that precede the loop. Returns the header, or `None` if no choice fits the budget.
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
            self.notes.push(BlockInfo { order: self.notes[original as usize].order, ..BlockInfo::default() });
        }
        self.link_from(first_copy);
        for &entry in entries.iter().filter(|&&entry| entry != header) {
            let copy = self.note(entry).link;
            self.reroute(entry, copy, |this, from| !this.has(inside, from) && !this.has(copied, from));
        }
        self.subgraphs.push((first_copy..self.blocks.len() as u32).collect());
        Some(header)
    }

    /// Adds a dispatcher as the SCC's header, and routes the edges to its entries through it.
    fn dispatch(&mut self, cycle: &[u32], entries: &[u32], flat: bool) {
        let inside = self.mark(cycle);
        let label = *self.label.get_or_insert_with(|| self.locals.add(ValType::I32));
        let first_new = self.blocks.len() as u32;
        let dispatcher = self.blocks.add_switch(label, entries);
        // Each entry gets two encoded blocks that set the label, one for edges from outside the SCC and one for edges
        // from inside. A shared one would itself be a second entry.
        let mut setters = Vec::new();
        for number in 0..entries.len() {
            let code = self.blocks.write(|code| _ = code.sink().i32_const(number as i32).local_set(label));
            setters.push([(); 2].map(|()| self.blocks.add(EncodedBlock::jump(code.clone(), dispatcher, false))));
        }
        self.notes.resize(self.blocks.len(), BlockInfo::default());
        for (&entry, [outer, inner]) in entries.iter().zip(setters) {
            self.reroute(entry, outer, |this, from| !this.has(inside, from));
            self.reroute(entry, inner, |this, from| match flat {
                true => this.notes[from as usize].order >= this.notes[entry as usize].order,
                false => !this.closes_loop(from, entry),
            });
        }
        self.link_from(first_new);
    }

    /// Whether the edge is the back edge of a natural loop. After node splitting this is only an estimate. A wrong
    /// answer leaves an irreducible inner cycle, which is fixed in its turn.
    fn closes_loop(&self, from: u32, to: u32) -> bool {
        self.dominators.dominates(self.notes[to as usize].order as usize, self.notes[from as usize].order as usize)
    }

    /// Adds the encoded blocks from `first` on to the predecessor lists of their targets.
    fn link_from(&mut self, first: u32) {
        for (from, block) in (first..).zip(&self.blocks.list[first as usize..]) {
            block.targets.iter().for_each(|&to| self.notes[to as usize].sources.push(from));
        }
    }

    /// Redirects to `new` each edge into `old` whose source satisfies `chosen`.
    fn reroute(&mut self, old: u32, new: u32, chosen: impl Fn(&Self, u32) -> bool) {
        for from in std::mem::take(&mut self.note(old).sources) {
            let to = if chosen(self, from) { new } else { old };
            self.blocks.list[from as usize].targets.iter_mut().filter(|t| **t == old).for_each(|target| *target = to);
            self.note(to).sources.push(from);
        }
    }
}
