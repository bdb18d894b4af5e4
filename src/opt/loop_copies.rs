//! Copies loops within a function, and then repairs SSA form: a value that is used after its loop now has two
//! definitions, so it becomes a variable.

use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::ir::{Block, BlockData, Function, Terminator, Value, Values, Variables};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

#[derive(Default)]
pub struct LoopCopies {
    /// For each block of a loop that was copied: its header.
    headers: FxHashMap<Block, Block>,
    /// Those of the values that were copied.
    definitions: FxHashMap<Value, Definitions>,
}

struct Definitions {
    original: Block,
    copy: (Block, Value),
}

impl LoopCopies {
    /// `body` has a loop's blocks in order. The copy of each ends with its `exit`, and those that the header then does
    /// not reach are left out. Gives the new blocks, the header first. The caller makes the way in.
    pub fn copy(&mut self, function: &mut Function, body: &[Block], exit: impl Fn(Block) -> Terminator) -> Vec<Block> {
        self.headers.extend(body.iter().map(|&block| (block, body[0])));
        let (mut blocks, mut work) = (BTreeMap::new(), vec![body[0]]);
        while let Some(block) = work.pop() {
            if body.binary_search(&block).is_ok() && !blocks.contains_key(&block) {
                blocks.insert(block, function.add_block());
                work.extend(exit(block).successors());
            }
        }
        // In order, each value is copied before it is used.
        for (&block, &copy) in &blocks {
            let BlockData { params, insts, .. } = function[block].clone();
            for param in params {
                let new = function.new_param(function[param].ty);
                function[copy].params.push(new);
                self.definitions.insert(param, Definitions { original: block, copy: (copy, new) });
            }
            for inst in insts {
                let args: Values = function.args(inst).iter().map(|&arg| self.in_copy(body[0], arg)).collect();
                let (data, types) = (function[inst], function.result_types(inst));
                let new = function.append(copy, data.op, &args, &types, data.origin);
                for (result, new) in function.results_of(inst).zip(function.results_of(new)) {
                    self.definitions.insert(result, Definitions { original: block, copy: (copy, new) });
                }
            }
            let mut terminator = exit(block);
            terminator.uses_mut().for_each(|value| *value = self.in_copy(body[0], *value));
            terminator.edges.iter_mut().for_each(|edge| edge.to = *blocks.get(&edge.to).unwrap_or(&edge.to));
            function[copy].terminator = terminator;
        }
        blocks.into_values().collect()
    }

    /// What stands for a value in the copy of the loop with this header.
    fn in_copy(&self, header: Block, value: Value) -> Value {
        let own = self.definitions.get(&value).filter(|it| self.headers[&it.original] == header);
        own.map_or(value, |it| it.copy.1)
    }

    /// Once every new block has a way in.
    pub fn repair_ssa(self, function: &mut Function, meter: &mut Meter) -> Attempt<()> {
        let (mut variables, mut numbers) = (Variables::default(), FxHashMap::default());
        for block in function.blocks.keys() {
            let mut reroute = |function: &mut Function, value: Value| {
                let Some(&Definitions { original, copy }) = self.definitions.get(&value) else { return value };
                if self.headers.get(&block) == self.headers.get(&original) {
                    return value;
                }
                let next = numbers.len() as u32;
                let variable = *numbers.entry(value).or_insert(next);
                if variable == next {
                    variables.write(variable, original, value);
                    variables.write(variable, copy.0, copy.1);
                }
                variables.read(function, variable, function[value].ty, block)
            };
            for inst in function[block].insts.clone() {
                for number in 0..function.args(inst).len() {
                    function.args_mut(inst)[number] = reroute(function, function.args(inst)[number]);
                }
            }
            let mut terminator = std::mem::take(&mut function[block].terminator);
            terminator.uses_mut().for_each(|value| *value = reroute(function, *value));
            function[block].terminator = terminator;
        }
        variables.resolve(function, numbers.len(), meter, |_, _, _| unreachable!("a definition dominated each use"))
    }
}
