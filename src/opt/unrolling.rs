//! Complete unrolling of short loops whose trip count is a constant, such as those that clear a function's locals or
//! copy a call's arguments. Their addresses are then constant offsets, which load forwarding understands.

use crate::ir::{
    Aliases, Block, Edge, Function, IntOp, Op, Predecessors, Terminator, TerminatorKind, Value, Values, fold,
};
use rustc_hash::FxHashMap;

/// The most turns of a loop, and the most instructions in all of them.
const MAX_TURNS: usize = 8;
const MAX_INSTS: usize = 64;

pub fn unroll(function: &mut Function) -> bool {
    if !function.has_loops() {
        return false;
    }
    let (predecessors, mut aliases, mut changed) = (function.predecessors(), Aliases::new(function), false);
    let loops: Vec<_> = function.blocks.keys().filter_map(|it| SimpleLoop::find(function, it, &predecessors)).collect();
    // The new block for each block of an unrolled loop, since one loop's exit may be the next one's way in.
    let mut replaced = FxHashMap::default();
    for mut found in loops {
        found.entry = replaced.get(&found.entry.0).map_or(found.entry, |&block| (block, 0));
        if let Some((block, values)) = found.straighten(function) {
            replaced.extend(found.blocks.iter().map(|&old| (old, block)));
            values.into_iter().for_each(|(value, last)| aliases.set(value, last));
            let edge = &mut function[found.entry.0].terminator.edges[found.entry.1];
            (edge.to, edge.args, changed) = (block, Values::new(), true);
        }
    }
    if changed {
        aliases.apply(function);
        function.renumber_rpo();
    }
    changed
}

/// A cycle of blocks with one way in, and no other merge.
struct SimpleLoop {
    /// The block that leads to it, and the number of that edge.
    entry: (Block, usize),
    blocks: Vec<Block>,
}

impl SimpleLoop {
    fn find(function: &Function, header: Block, predecessors: &Predecessors) -> Option<Self> {
        let [(from, edge), (latch, _)] = predecessors[header] else { return None };
        let has_constant =
            function[from].terminator.edges[edge as usize].args.iter().any(|&it| function.is_constant(it));
        let mut blocks = (from < header && latch >= header && has_constant).then(|| vec![latch])?;
        while blocks[0] != header {
            let [(before, _)] = predecessors[blocks[0]] else { return None };
            (blocks.len() < MAX_TURNS).then(|| blocks.insert(0, before))?;
        }
        Some(Self { entry: (from, edge as usize), blocks })
    }

    /// If constants decide every branch, gives a new block that does all the turns, and what stands for each of the
    /// loop's values afterwards. The block leaves as the loop would.
    fn straighten(&self, function: &mut Function) -> Option<(Block, FxHashMap<Value, Value>)> {
        let (mut values, mut insts) = (FxHashMap::<Value, Value>::default(), Vec::new());
        let mut edge = function[self.entry.0].terminator.edges[self.entry.1].clone();
        // The way in may have been an exit that another loop does not take.
        (edge.to == self.blocks[0]).then_some(())?;
        for _ in 0..MAX_TURNS * self.blocks.len() {
            let data = function[edge.to].clone();
            values.extend(data.params.iter().copied().zip(edge.args));
            for &inst in &data.insts {
                let copy = copy(function, inst, &values);
                values.extend(function.results_of(inst).zip(function.results_of(copy)));
                insts.extend(Some(copy).filter(|&copy| !function.is_constant(copy)));
            }
            let current = |value: &Value| *values.get(value).unwrap_or(value);
            let number = match data.terminator.kind {
                TerminatorKind::Jump => 0,
                TerminatorKind::Branch => {
                    data.terminator.choose(function.as_constant(current(&data.terminator.args[0]))?)
                }
                _ => return None,
            };
            let taken = &data.terminator.edges[number];
            edge = Edge { args: taken.args.iter().map(current).collect(), ..Edge::to(taken.to) };
            (insts.len() <= MAX_INSTS).then_some(())?;
            if !self.blocks.contains(&edge.to) {
                let block = function.add_block();
                function[block].insts = insts.into();
                function[block].terminator = Terminator::jump(edge.to, edge.args).from(data.terminator.origin);
                return Some((block, values));
            }
        }
        None
    }
}

/// A constant, or a new instruction that is in no block.
fn copy(function: &mut Function, inst: Value, values: &FxHashMap<Value, Value>) -> Value {
    let data = function[inst];
    let mut args: Values = function.args(inst).iter().map(|arg| *values.get(arg).unwrap_or(arg)).collect();
    if let Op::Int(op, width) = data.op {
        let (first, last) = (function.as_constant(args[0]), function.as_constant(args[args.len() - 1]));
        if let Some(bits) = first.zip(last).and_then(|(first, last)| fold::fold(data.op, first, last)) {
            return function.constant(data.ty, bits);
        } else if let (IntOp::Add, Some(step)) = (op, last) {
            let (base, offset) = function.as_sum(args[0]);
            args = [base, function.constant(data.ty, offset.wrapping_add(step) & width.mask())][..].into();
        }
    }
    function.new_inst(data.op, &args, &function.result_types(inst), data.origin)
}
