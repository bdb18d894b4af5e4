//! The order in which the blocks of one context are evaluated: each after its predecessors, and a loop before what
//! follows it.

use crate::intrinsics::Intrinsics;
use crate::ir::{Block, Function, Op, Table, Value};
use crate::util::graph::{self, Dominators, Graph, Lists, Loops};
use cranelift_entity::EntityRef;

/// Each block's place in the order, and whether no change of context leads to it.
pub fn ranks(function: &Function) -> Table<Block, (u32, bool)> {
    let loops = Loops::new(function, &Dominators::new(function));
    let (mut exits, mut edges, mut after_change) = (Vec::new(), Vec::new(), Vec::new());
    for (block, data) in &function.blocks {
        let from = block.index();
        let is_change =
            |&inst: &Value| matches!(function[inst].op, Op::Intrinsic(i) if Intrinsics::CONTEXTS.contains(i));
        if data.insts.iter().any(is_change) {
            after_change.extend(function.successors(from));
            continue;
        }
        for to in function.successors(from) {
            edges.push((from, to));
            let depth = loops.depth(to) - u32::from(loops.is_header(to) && to > from);
            let left = std::iter::successors(loops.around(from), |&header| loops.outer(header));
            exits.extend(
                left.take_while(|&header| loops.depth(header) > depth)
                    .last()
                    .filter(|_| to > from)
                    .map(|header| (header, to)),
            );
        }
    }
    // The graph lacks the edges that change the context. A loop's header leads first to where the loop's exits do.
    exits.append(&mut edges);
    let len = function.blocks.len();
    let order = graph::reverse_postorder(&Lists::new(len, &exits), [0].into_iter().chain(after_change.clone()));

    let mut ranks = function.block_table((0, true));
    (0..).zip(order).for_each(|(rank, block)| ranks[Block::from_u32(block)].0 = rank);
    graph::reverse_postorder(function, after_change)
        .into_iter()
        .for_each(|block| ranks[Block::from_u32(block)].1 = false);
    ranks
}
