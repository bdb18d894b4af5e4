//! Analyses of the control-flow graph: reverse postorder, predecessors, dominators, natural loops and cold blocks.
//!
//! They need a function that is *in reverse postorder*: every block is reachable, and the blocks are numbered in that
//! order. [`Function::renumber_rpo`] establishes this. The algorithms themselves are in `util::graph`.

use super::{Block, Function, Table};
use crate::util::graph::{self, Graph};
use crate::util::groups::Groups;
use cranelift_entity::EntityRef;

/// For each block, the edges that lead to it: the source, and the edge's number there.
pub type Predecessors = Groups<(Block, u32)>;

impl Graph for Function {
    fn len(&self) -> usize {
        self.blocks.len()
    }

    fn successor(&self, node: usize, number: usize) -> Option<usize> {
        // The successor that is visited first comes last in reverse postorder, so visit a rare edge first.
        let edges = &self[Block::new(node)].terminator.edges;
        let swap = edges.len() == 2 && edges[1].is_rare() && number < 2;
        Some(edges.get(number ^ usize::from(swap))?.to.index())
    }
}

impl Function {
    /// Drops the unreachable blocks, and renumbers the others in reverse postorder.
    pub fn renumber_rpo(&mut self) {
        let order = graph::reverse_postorder(self, [0]);
        let mut numbers = self.block_table(Block::NONE);
        for (new, &old) in order.iter().enumerate() {
            numbers[Block::from_u32(old)] = Block::new(new);
        }
        // In place: a large function's blocks take tens of megabytes.
        let (mut blocks, mut places): (Vec<_>, _) = (std::mem::take(&mut self.blocks).into(), numbers.clone());
        for place in places.keys() {
            while places[place] != place && places[place] != Block::NONE {
                let other = places[place];
                blocks.swap(place.index(), other.index());
                (places[place], places[other]) = (places[other], other);
            }
        }
        blocks.truncate(order.len());
        self.blocks = blocks.into();
        for edge in self.blocks.values_mut().flat_map(|block| &mut block.terminator.edges) {
            edge.to = numbers[edge.to];
        }
    }

    /// Drops the blocks for which `keep` is false, which no kept block may jump to. The others keep their order.
    pub fn retain_blocks(&mut self, keep: &Table<Block, bool>) {
        let mut numbers = 0..;
        let numbers: Table<Block, Option<u32>> =
            keep.values().map(|&keep| keep.then(|| numbers.next()).flatten()).collect();
        let (mut blocks, mut kept): (Vec<_>, _) = (std::mem::take(&mut self.blocks).into(), keep.values());
        blocks.retain(|_| kept.next() == Some(&true));
        self.blocks = blocks.into();
        for edge in self.blocks.values_mut().flat_map(|block| &mut block.terminator.edges) {
            edge.to = numbers[edge.to].map_or(Block::NONE, Block::from_u32);
        }
    }

    pub fn predecessors(&self) -> Predecessors {
        let mut pairs = Vec::with_capacity(2 * self.blocks.len());
        for (block, data) in &self.blocks {
            pairs.extend(data.terminator.successors().zip(0..).map(|(to, number)| (to, (block, number))));
        }
        Groups::new(self.blocks.len(), &pairs)
    }

    pub fn predecessor_counts(&self) -> Table<Block, u32> {
        let mut counts = self.block_table(0);
        self.blocks.values().flat_map(|block| block.terminator.successors()).for_each(|to| counts[to] += 1);
        counts
    }

    /// The blocks that an edge leads back to. Those of a reducible function head its loops.
    pub fn loop_headers(&self) -> Table<Block, bool> {
        let mut is_header = self.block_table(false);
        for (block, data) in &self.blocks {
            data.terminator.successors().filter(|&to| to <= block).for_each(|to| is_header[to] = true);
        }
        is_header
    }

    /// The blocks that cannot be reached without taking a rare edge.
    pub fn cold_blocks(&self) -> Table<Block, bool> {
        let mut cold = self.block_table(true);
        let mut work = vec![Block::ENTRY];
        while let Some(block) = work.pop() {
            if std::mem::take(&mut cold[block]) {
                work.extend(self[block].terminator.edges.iter().filter(|edge| !edge.is_rare()).map(|edge| edge.to));
            }
        }
        cold
    }

    /// The chosen blocks, and those from which a path leads to one.
    pub fn blocks_reaching(&self, chosen: impl Fn(Block) -> bool) -> Table<Block, bool> {
        let (mut reaches, predecessors) = (self.block_table(false), self.predecessors());
        let mut work: Vec<Block> = self.blocks.keys().filter(|&block| chosen(block)).collect();
        while let Some(block) = work.pop() {
            if !std::mem::replace(&mut reaches[block], true) {
                work.extend(predecessors[block].iter().map(|&(from, _)| from));
            }
        }
        reaches
    }

    pub fn has_loops(&self) -> bool {
        self.blocks.iter().any(|(block, data)| data.terminator.successors().any(|to| to <= block))
    }
}

pub struct Dominators(graph::Dominators);

impl Dominators {
    pub fn new(function: &Function) -> Self {
        Self(graph::Dominators::new(function))
    }

    /// A block dominates itself.
    pub fn dominates(&self, above: Block, below: Block) -> bool {
        self.0.dominates(above.index(), below.index())
    }

    /// The immediate dominator. That of the entry is the entry.
    pub fn parent(&self, block: Block) -> Block {
        Block::new(self.0.parent(block.index()))
    }
}

/// The natural loops. A loop is named by its header.
pub struct Loops(graph::Loops);

impl Loops {
    pub fn new(function: &Function) -> Self {
        Self(graph::Loops::new(function, &graph::Dominators::new(function)))
    }

    /// The innermost loop around a block. A header is in its own.
    pub fn around(&self, block: Block) -> Option<Block> {
        self.0.around(block.index()).map(Block::new)
    }

    pub fn depth(&self, block: Block) -> u32 {
        self.0.depth(block.index())
    }

    pub fn has_inner(&self, header: Block) -> bool {
        self.0.has_inner(header.index())
    }
}
