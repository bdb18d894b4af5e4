//! Backward and forward slices of the def-use graph, through both instructions and block parameters.

use super::{Function, Op, Table, Value};
use crate::util::groups::Groups;

pub struct Flow<'a> {
    function: &'a Function,
    /// The arguments of each block parameter.
    incoming: Groups<Value>,
}

impl<'a> Flow<'a> {
    pub fn new(function: &'a Function) -> Self {
        let edges = function.blocks.values().flat_map(|block| &block.terminator.edges);
        let pairs = edges.flat_map(|edge| function[edge.to].params.iter().copied().zip(edge.args.iter().copied()));
        Self { function, incoming: Groups::new(function.value_count(), &pairs.collect::<Vec<_>>()) }
    }

    /// A parameter's arguments, or the operands of the instruction that gives this value.
    pub fn inputs(&self, value: Value) -> &[Value] {
        match self.function[value].op {
            Op::Param => &self.incoming[value],
            _ => self.function.args(self.function.producer(value)),
        }
    }

    /// The backward slice: the seeds and every value that they depend on. `follow(value, n)` says whether to include a
    /// value's `n`th input.
    pub fn backward(&self, seeds: Vec<Value>, follow: impl Fn(Value, usize) -> bool) -> Table<Value, bool> {
        let (mut reached, mut work) = (self.function.value_table(false), seeds);
        while let Some(value) = work.pop() {
            if !std::mem::replace(&mut reached[value], true) {
                work.extend(self.inputs(value).iter().enumerate().filter(|&(n, _)| follow(value, n)).map(|(_, &v)| v));
            }
        }
        reached
    }

    /// The forward slice: the seeds and every value that depends on them. `follow` is as for `backward`.
    pub fn forward(&self, seeds: Vec<Value>, follow: impl Fn(Value, usize) -> bool) -> Table<Value, bool> {
        let function = self.function;
        let params = function.blocks.values().flat_map(|block| &block.params).copied();
        let mut pairs = Vec::new();
        for user in params.chain(function.insts().flat_map(|inst| function.results_of(inst))) {
            pairs.extend(
                self.inputs(user).iter().enumerate().filter(|&(n, _)| follow(user, n)).map(|(_, &v)| (v, user)),
            );
        }
        let users = Groups::new(function.value_count(), &pairs);
        let (mut reached, mut work) = (function.value_table(false), seeds);
        while let Some(value) = work.pop() {
            if !std::mem::replace(&mut reached[value], true) {
                work.extend(&users[value]);
            }
        }
        reached
    }
}
