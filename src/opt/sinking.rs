//! Tail merging, or cross jumping, on the IR: where several blocks end in the same instruction and jump to one place,
//! it is done once, in a block of their own in between. Every bytecode has such a way to the interpreter's error exit.

use crate::ir::{Block, Function, Op, Table, Terminator, TerminatorKind, Value, Values};
use rustc_hash::FxHashMap;

/// The block in between costs about as much as this many copies of one instruction.
const MIN_GROUP: usize = 3;

pub fn sink_common_tails(function: &mut Function) {
    let (predecessors, count) = (function.predecessors(), function.blocks.len());
    let mut work: Vec<(Block, Vec<Block>)> = Vec::new();
    for block in function.blocks.keys().filter(|&block| predecessors[block].len() >= MIN_GROUP) {
        // Back edges stay apart, or a loop could get a second header.
        let sources = predecessors[block].iter().map(|&(from, _)| from);
        work.push((
            block,
            sources.filter(|&from| from < block && function[from].terminator.kind == TerminatorKind::Jump).collect(),
        ));
    }
    if work.is_empty() {
        return;
    }
    let uses = function.use_counts();
    while let Some((target, sources)) = work.pop() {
        let (mut groups, mut numbers) = (Vec::<Vec<Block>>::new(), FxHashMap::default());
        for source in sources {
            if let Some(tail) = tail(function, source, &uses) {
                let number = *numbers.entry(tail).or_insert(groups.len());
                groups.resize(groups.len().max(number + 1), Vec::new());
                groups[number].push(source);
            }
        }
        for group in groups.into_iter().filter(|group| group.len() >= MIN_GROUP) {
            work.push((sink(function, &group, target), group));
        }
    }
    if function.blocks.len() > count {
        function.renumber_rpo();
    }
}

/// A block's last instruction, and the argument that its result is, if nothing else uses that.
fn tail(function: &Function, block: Block, uses: &Table<Value, u32>) -> Option<(Op, Values, Option<usize>)> {
    let &inst = function[block].insts.last()?;
    let position = function[block].terminator.edges[0].args.iter().position(|&arg| arg == inst);
    let node = &function[inst];
    let is_movable = node.results <= 1 && !matches!(node.op, Op::Payload | Op::Opaque(_));
    (is_movable && uses[inst] == u32::from(position.is_some())).then(|| (node.op, function.args(inst).into(), position))
}

/// Operands that are the same values in all of these blocks dominate the new one too.
fn sink(function: &mut Function, group: &[Block], target: Block) -> Block {
    let between = function.add_block();
    for &source in group {
        let Some(inst) = function[source].insts.pop() else { continue };
        if function[between].insts.is_empty() {
            let mut args = function[source].terminator.edges[0].args.clone();
            for (number, arg) in args.iter_mut().enumerate().filter(|(_, arg)| **arg != inst) {
                *arg = function.new_param(function[function[target].params[number]].ty);
                function[between].params.push(*arg);
            }
            function[between].insts.push(inst);
            function[between].terminator = Terminator::jump(target, args);
        }
        let edge = &mut function[source].terminator.edges[0];
        edge.to = between;
        edge.args.retain(|arg| *arg != inst);
    }
    between
}
