//! SSA construction from reads and writes of variables.
//!
//! Each read searches backwards through the predecessors for the writes that reach it, as in Braun et al., "Simple and
//! Efficient Construction of Static Single Assignment Form", 2013. Here the search runs once the graph is complete, one
//! variable at a time, and with a worklist in place of recursion. A merge block gets a parameter for each variable that
//! is live there; `opt` removes those that turn out to be trivial.

use super::{Aliases, Block, Function, ValType, Value};
use crate::config::Meter;
use crate::diagnostics::Attempt;
use crate::util::groups::Groups;

#[derive(Default)]
pub struct Variables {
    writes: Vec<(u32, (Block, Value))>,
    reads: Vec<(u32, (Block, Value))>,
}

impl Variables {
    /// Of several writes in one block, the last one counts.
    pub fn write(&mut self, variable: u32, block: Block, value: Value) {
        self.writes.push((variable, (block, value)));
    }

    /// Returns a placeholder for the variable's value on entry to `block`.
    pub fn read(&mut self, function: &mut Function, variable: u32, ty: ValType, block: Block) -> Value {
        let stand_in = function.new_param(ty);
        self.reads.push((variable, (block, stand_in)));
        stand_in
    }

    pub fn map_written(&mut self, mut map: impl FnMut(Value) -> Value) {
        self.writes.iter_mut().for_each(|(_, (_, value))| *value = map(*value));
    }

    /// Replaces every placeholder. `initial` gives a variable's value when the function starts. Every block but the
    /// entry must have a predecessor.
    pub fn resolve(
        self,
        function: &mut Function,
        count: usize,
        meter: &mut Meter,
        mut initial: impl FnMut(&mut Function, u32, ValType) -> Value,
    ) -> Attempt<()> {
        let predecessors = function.predecessors();
        let (writes, reads) = (Groups::new(count, &self.writes), Groups::new(count, &self.reads));
        let mut aliases = Aliases::new(function);
        // Each entry is tagged with its variable, so the tables need no clearing between variables.
        let mut at_exit = function.block_table((u32::MAX, Value::NONE));
        let mut at_entry = at_exit.clone();
        let (mut merges, mut chain) = (Vec::new(), Vec::new());

        for variable in 0..count as u32 {
            let Some(&(_, first)) = reads[variable].first() else { continue };
            let ty = function[first].ty;
            writes[variable].iter().for_each(|&(block, value)| at_exit[block] = (variable, value));
            let known = |&(owner, value): &(u32, Value)| (owner == variable).then_some(value);

            let mut on_entry = |function: &mut Function, merges: &mut Vec<Block>, mut block: Block| {
                let value = loop {
                    if let Some(value) = known(&at_entry[block]) {
                        break value;
                    }
                    chain.push(block);
                    match predecessors[block] {
                        [] => break initial(function, variable, ty),
                        [(from, _)] => match known(&at_exit[from]) {
                            Some(value) => break value,
                            None => block = from,
                        },
                        _ => {
                            let param = function.new_param(ty);
                            function[block].params.push(param);
                            merges.push(block);
                            break param;
                        }
                    }
                };
                meter.spend(6 * chain.len() + 1)?;
                chain.drain(..).for_each(|block| at_entry[block] = (variable, value));
                Attempt::Ok(value)
            };

            for &(block, stand_in) in &reads[variable] {
                aliases.set(stand_in, on_entry(function, &mut merges, block)?);
            }
            while let Some(merge) = merges.pop() {
                for &(from, edge) in &predecessors[merge] {
                    let value = known(&at_exit[from]).map_or_else(|| on_entry(function, &mut merges, from), Ok)?;
                    function[from].terminator.edges[edge as usize].args.push(value);
                }
            }
        }
        aliases.apply(function);
        Ok(())
    }
}
