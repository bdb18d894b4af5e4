//! Run-time choices. Each arm of a branch that stays is a fork, to be evaluated later with what that arm knows.

use super::{Control, Evaluator, Fork, Start};
use crate::ir::Width::W32;
use crate::ir::{AbstractValue, Edge, Fact, IntOp, Op, Terminator, TerminatorKind, Value};
use smallvec::SmallVec;

impl Evaluator<'_> {
    /// Ends the current block with an edge for each arm. The arms come back, for the caller to say how each goes on.
    pub fn fork(
        &mut self,
        kind: TerminatorKind,
        selector: Option<AbstractValue>,
        rare: impl Iterator<Item = bool>,
    ) -> &mut [Fork] {
        let args = selector.map(|selector| self.builder.value(selector));
        self.check_rollback();
        let (first, checkpoint) = (self.forks.len(), self.builder.checkpoint());
        let mut edges = SmallVec::new();
        for rare in rare {
            let output = self.solver.new_block(&mut self.builder.function);
            self.meter.add(25);
            edges.push(Edge::to(output).rare_if(rare));
            let mut path = self.path.clone();
            path.cold |= rare;
            self.forks.push(Fork {
                path,
                output: Some(output),
                checkpoint,
                assumption: None,
                binding: None,
                start: Start::Here,
            });
        }
        self.builder.function[self.builder.block].terminator =
            Terminator { kind, args: args.into_iter().collect(), edges, origin: self.builder.origin };
        &mut self.forks[first..]
    }

    /// Takes up a fork, unless nothing leads to it.
    pub(super) fn resume(&mut self, fork: Fork) -> Option<Start> {
        let Fork { path, assumption, binding, start, output, checkpoint } = fork;
        (self.path, self.builder.block) = (path, output?);
        self.builder.rewind(checkpoint);
        if let Some((value, fact)) = assumption {
            self.builder.assume(value, fact);
        }
        if let Some((inst, result)) = binding {
            self.set(inst, result);
        }
        Some(start)
    }

    /// A two-way fork. The first arm runs if the condition holds.
    pub fn fork_on(&mut self, condition: AbstractValue, rare: [bool; 2]) -> &mut [Fork] {
        let tested = match self.builder.definition(condition) {
            Some((Op::Int(IntOp::Ne, W32), value, zero)) if zero == AbstractValue::i32(0) => value,
            _ => condition,
        };
        let arms = self.fork(TerminatorKind::Branch, Some(tested), rare.into_iter());
        arms[0].assumption = Some((condition, Fact::all_but(0, W32)));
        arms[1].assumption = Some((condition, Fact::exactly(0)));
        arms
    }

    /// An arm for each of two or more cases, which are in increasing order. The last takes every other value too.
    pub fn fork_on_cases(&mut self, value: AbstractValue, cases: &[AbstractValue]) -> &mut [Fork] {
        if let [first, _] = *cases {
            let condition = self.builder.int(IntOp::Ne, W32, value, first);
            let arms = self.fork_on(condition, [false; 2]);
            arms.reverse();
            return arms;
        }
        let (start, default) = (cases[0].offset, cases.len() - 1);
        let mut table = vec![default as u32; (cases[default - 1].offset - start) as usize + 2];
        (0..).zip(&cases[..default]).for_each(|(arm, case)| table[(case.offset - start) as usize] = arm);
        self.fork(TerminatorKind::Switch(table.into()), Some(value.less(start)), cases.iter().map(|_| false))
    }

    /// Evaluates a branch or a switch of the input. Gives the edge that it takes, if that is known.
    pub(super) fn branch(&mut self, terminator: &Terminator, selector: AbstractValue) -> Option<usize> {
        let TerminatorKind::Switch(table) = &terminator.kind else {
            let truth = self.builder.truth(selector);
            if truth.is_none() {
                let arms = self.fork_on(selector, [terminator.edges[0].is_rare(), terminator.edges[1].is_rare()]);
                arms.iter_mut().enumerate().for_each(|(edge, arm)| arm.start = Start::Edge(edge));
            }
            return truth.map(|holds| usize::from(!holds));
        };
        if let Some(bits) = selector.as_constant() {
            return Some(terminator.choose(bits));
        }

        // For each edge that can be taken: its number, and the selectors that take it.
        let (fact, last) = (self.builder.fact(selector), table.len() as u64 - 1);
        let most = fact.bounds(W32).1;
        let (mut arms, mut arm_of_edge) = (Vec::<(usize, Fact)>::new(), vec![None; terminator.edges.len()]);
        let mut entries = Vec::new();
        for index in 0..=most.min(last) {
            let selectors = if index == last { Fact::between(last, most, W32) } else { Fact::exactly(index) };
            if index == last || fact.admits(index, W32) {
                let edge = table[index as usize] as usize;
                let arm = *arm_of_edge[edge].get_or_insert(arms.len());
                match arms.get_mut(arm) {
                    Some((_, known)) => *known = known.or(selectors, W32),
                    None => arms.push((edge, selectors)),
                }
                entries.resize(index as usize + 1, arm as u32);
            }
        }
        self.meter.add(entries.len());
        if arms.len() <= 1 {
            return Some(arms.first().map_or(0, |&(edge, _)| edge));
        }
        let rare = arms.iter().map(|&(edge, _)| terminator.edges[edge].is_rare());
        for (arm, &(edge, known)) in
            self.fork(TerminatorKind::Switch(entries.into()), Some(selector), rare).iter_mut().zip(&arms)
        {
            (arm.start, arm.assumption) = (Start::Edge(edge), Some((selector, known)));
        }
        None
    }

    /// Splits the path at a choice between two constants, so that each arm has its own.
    pub fn split_choice(&mut self, inst: Value, choices: [AbstractValue; 2], condition: AbstractValue) -> Control {
        for (arm, choice) in self.fork_on(condition, [false; 2]).iter_mut().zip(choices) {
            arm.binding = Some((inst, choice));
        }
        Control::Stop
    }

    /// The same for a choice that the guest's compiler turned into arithmetic: a result with two possible values.
    pub fn split_pair(&mut self, inst: Value, result: AbstractValue) -> Control {
        let pair = result.is_int().then(|| self.builder.fact(result).pair(result.width())).flatten();
        let Some([low, high]) = pair else { return Control::Next };
        let [low, high] = [low, high].map(|bits| AbstractValue::constant(result.ty, bits));
        let condition = self.builder.int(IntOp::Ne, result.width(), result, low);
        self.split_choice(inst, [high, low], condition)
    }
}
