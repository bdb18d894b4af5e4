//! Run-time choices: branches that stay, and splits on a value (the paper's section 3.3). Each arm is a fork, to be
//! evaluated later with what that arm knows.

use super::context::Entry;
use super::diagnose::Remark;
use super::evaluator::{Evaluator, Fork, Step};
use crate::config::{Limit, Promise};
use crate::diagnostics::Attempt;
use crate::ir::Width::W32;
use crate::ir::{AbstractValue, Edge, Fact, IntOp, Op, Terminator, TerminatorKind, Value};
use smallvec::SmallVec;

impl Evaluator<'_> {
    /// Ends the residual block with an edge for each arm. The arms come back, for the caller to say how each goes on.
    pub fn fork(
        &mut self,
        kind: TerminatorKind,
        selector: Option<AbstractValue>,
        rare: impl Iterator<Item = bool>,
    ) -> &mut [Fork] {
        let args = selector.map(|selector| self.out.value(selector));
        let (first, mark) = (self.forks.len(), self.out.checkpoint());
        let mut edges = SmallVec::new();
        for rare in rare {
            let block = self.new_block();
            edges.push(Edge { rare, ..Edge::to(block) });
            let mut path = self.path.clone();
            path.cold |= rare;
            self.forks.push(Fork { path, block, mark, assumption: None, binding: None, edge: None });
        }
        self.out.function[self.out.block].terminator =
            Terminator { kind, args: args.into_iter().collect(), edges, origin: self.out.origin };
        &mut self.forks[first..]
    }

    /// A two-way fork. The first arm runs if the condition holds.
    pub fn fork_on(&mut self, condition: AbstractValue, rare: [bool; 2]) -> &mut [Fork] {
        let tested = match self.out.definition(condition) {
            Some((Op::Int(IntOp::Ne, W32), value, zero)) if zero == AbstractValue::i32(0) => value,
            _ => condition,
        };
        let arms = self.fork(TerminatorKind::Branch, Some(tested), rare.into_iter());
        arms[0].assumption = Some((condition, Fact::all_but(0, W32)));
        arms[1].assumption = Some((condition, Fact::exactly(0)));
        arms
    }

    /// Evaluates a branch or a switch of the generic code. Gives the edge that it takes, if that is known.
    pub fn branch(&mut self, terminator: &Terminator, selector: AbstractValue) -> Option<usize> {
        let TerminatorKind::Switch(table) = &terminator.kind else {
            let truth = self.out.truth(selector);
            if truth.is_none() {
                let arms = self.fork_on(selector, [terminator.edges[0].rare, terminator.edges[1].rare]);
                arms.iter_mut().enumerate().for_each(|(edge, arm)| arm.edge = Some(edge));
            }
            return truth.map(|holds| usize::from(!holds));
        };
        if let Some(bits) = selector.as_constant() {
            return Some(terminator.choose(bits));
        }

        // For each edge that can be taken: its number, and the selectors that take it.
        let (fact, last) = (self.out.fact(selector), table.len() as u64 - 1);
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
        self.remark_on_choice(selector);
        let rare = arms.iter().map(|&(edge, _)| terminator.edges[edge].rare);
        for (arm, &(edge, known)) in
            self.fork(TerminatorKind::Switch(entries.into()), Some(selector), rare).iter_mut().zip(&arms)
        {
            (arm.edge, arm.assumption) = (Some(edge), Some((selector, known)));
        }
        None
    }

    /// Splits the path at a `select` between two constants, which would otherwise make a context unknown.
    pub fn split_select(&mut self, inst: Value, choices: [AbstractValue; 2], condition: AbstractValue) -> Step {
        for (arm, choice) in self.fork_on(condition, [false; 2]).iter_mut().zip(choices) {
            arm.binding = Some((inst, choice));
        }
        Step::Stop
    }

    /// The same for a choice that the guest's compiler turned into arithmetic: a result with two possible values.
    pub fn split_pair(&mut self, inst: Value, result: AbstractValue) -> Step {
        let pair = result.is_int().then(|| self.out.fact(result).pair(result.width())).flatten();
        let Some([low, high]) = pair else { return Step::Next };
        let [low, high] = [low, high].map(|bits| AbstractValue::constant(result.ty, bits));
        let condition = self.out.int(IntOp::Ne, result.width(), result, low);
        self.split_select(inst, [high, low], condition)
    }

    pub fn specialize_value(
        &mut self,
        inst: Value,
        value: AbstractValue,
        low: AbstractValue,
        high: AbstractValue,
    ) -> Attempt<Step> {
        self.env[inst] = value;
        let (Some(low), Some(high)) = (low.as_constant(), high.as_constant()) else {
            self.remark(Remark::Range(if low.as_constant().is_none() { low } else { high }));
            return Ok(Step::Next);
        };
        let (fact, low) = (self.out.fact(value), low.min(high));
        self.audit_range(value, low as u32, high as u32);
        let (least, most) = fact.bounds(W32);
        let (first, last) = (least.max(low), most.min(high));
        if let Err(fallback) = self.meter.check(Limit::Split, (last + 1).saturating_sub(first)) {
            return Ok(self.fail(fallback));
        }

        // What each copy gives. The last one also runs for a value outside the range.
        let possible = (first..=last).filter(|&case| fact.admits(case, W32));
        let mut cases: Vec<AbstractValue> = possible.map(|case| AbstractValue::i32(case as u32)).collect();
        let may_stray = least < low || most > high || cases.is_empty();
        if may_stray && !self.program.options.trusts(Promise::Ranges) {
            cases.push(value);
        } else if may_stray && cases.last() != Some(&AbstractValue::i32(high as u32)) {
            cases.push(AbstractValue::i32(high as u32));
        }
        self.meter.spend(40 * cases.len())?;

        let site = (self.out.origin.offset, self.activations[self.activation].returns_to());
        let context = self.contexts.without_split(self.path.context, site);
        let first_fork = self.forks.len();
        match cases[..] {
            [only] => {
                self.env[inst] = only;
                return Ok(Step::Next);
            }
            [first, _] => {
                let condition = self.out.int(IntOp::Ne, W32, value, first);
                self.fork_on(condition, [false; 2]).reverse();
            }
            _ => {
                let (start, default) = (cases[0].offset, cases.len() - 1);
                let mut table = vec![default as u32; (cases[default - 1].offset - start) as usize + 2];
                (0..).zip(&cases[..default]).for_each(|(arm, case)| table[(case.offset - start) as usize] = arm);
                self.fork(
                    TerminatorKind::Switch(table.into()),
                    Some(value.plus(start.wrapping_neg())),
                    cases.iter().map(|_| false),
                );
            }
        }
        for (number, (arm, &case)) in self.forks[first_fork..].iter_mut().zip(&cases).enumerate() {
            arm.binding = Some((inst, case));
            arm.path.context = self
                .contexts
                .push(context, Entry::Split(site, case.as_constant().map_or(u32::MAX, |case| case as u32)));
            if cases.len() > 2 && (number + 1 < cases.len() || !may_stray) {
                arm.assumption = Some((value, Fact::exactly(case.offset)));
            }
        }
        Ok(Step::Stop)
    }
}
