//! The stencils of one interpreter. All requests share them, from any number of threads.

use super::Source;
use super::generator::{Point, Template, generate};
use super::static_code::{Machine, Step, Term};
use crate::config::{Limits, Meter};
use crate::diagnostics::{Attempt, contained};
use crate::emit::{Fragment, TemplateCalls};
use crate::ir::{ExternName, Function};
use crate::opt::Outlined;
use crate::util::{Digest, Memo};
use crate::wasm::Body;
use rustc_hash::FxHashMap;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

/// Each use of a stencil is charged this part of making it. That bounds a request's work, whichever request makes it.
const USES_PER_STENCIL: u64 = 32;

/// The passes that a template goes through.
pub trait Lowering {
    fn lower(&self, template: Function) -> Attempt<Lowered>;
}

pub struct Lowered {
    pub function: Function,
    /// The slow paths that it calls, by their numbers: each as it was outlined, and as a shared function.
    pub outlined: Vec<(Outlined, (Digest, Arc<Body>))>,
}

/// The stencils that start at one point.
pub struct Trie {
    point: Point,
    first: OnceLock<Arc<Stencil>>,
}

/// Names a [`Trie`]. The numbers depend on the order of the requests, and no code does.
pub type TrieId = u32;

pub struct Stencil {
    /// Each with the answer that it must give.
    steps: Vec<(Step, u64)>,
    /// Where to go on, if the step with this number gives that other answer.
    others: RwLock<FxHashMap<(usize, u64), Arc<Stencil>>>,
    /// The steps of work that a use counts for, besides its code.
    pub cost: usize,
    pub code: Attempt<Code>,
}

pub struct Code {
    pub fragment: Fragment,
    pub holes: Vec<Term>,
    /// Each with the inputs of the static code there.
    pub exits: Vec<(TrieId, Vec<Term>)>,
    pub shared: Vec<(Digest, Arc<Body>)>,
}

pub struct Stencils {
    pub source: Source,
    limits: Limits,
    ids: Memo<Point, TrieId>,
    tries: RwLock<Vec<Arc<Trie>>>,
}

impl Stencils {
    /// Each stencil is held to `limits` by itself, or a request's steps would depend on which request came first.
    pub fn new(source: Source, limits: &Limits) -> Self {
        Self { source, limits: limits.clone(), ids: Memo::default(), tries: RwLock::default() }
    }

    pub(super) fn trie_at(&self, point: Point) -> TrieId {
        self.ids.get(point.clone(), || {
            let mut tries = self.tries.write().unwrap_or_else(PoisonError::into_inner);
            tries.push(Arc::new(Trie { point, first: OnceLock::new() }));
            tries.len() as TrieId - 1
        })
    }

    /// The stencil that fits these inputs. Afterwards the machine has the values of its static code.
    pub(super) fn find(
        &self,
        id: TrieId,
        inputs: &[u64],
        machine: &mut Machine,
        lowering: &dyn Lowering,
    ) -> Arc<Stencil> {
        let trie = self.tries.read().unwrap_or_else(PoisonError::into_inner)[id as usize].clone();
        let make = |machine: &mut Machine| {
            machine.restart(inputs);
            let mut meter = Meter::new(&self.limits);
            let (steps, template) = generate(&self.source, &trie.point, machine, &mut meter);
            let cost = steps.len() + (meter.steps() / USES_PER_STENCIL) as usize;
            let code = template.and_then(|template| contained(|| self.finish(&trie.point, template, lowering)));
            Arc::new(Stencil { steps, others: RwLock::default(), cost, code })
        };
        machine.start(inputs);
        let Some(mut stencil) = trie.first.get().cloned() else {
            let made = make(machine);
            _ = trie.first.set(made.clone());
            return made;
        };
        let mut number = 0;
        while let Some((step, expected)) = stencil.steps.get(number) {
            let answer = machine.run(step);
            if answer != *expected {
                let other =
                    stencil.others.read().unwrap_or_else(PoisonError::into_inner).get(&(number, answer)).cloned();
                let Some(other) = other else {
                    let made = make(machine);
                    stencil
                        .others
                        .write()
                        .unwrap_or_else(PoisonError::into_inner)
                        .insert((number, answer), made.clone());
                    return made;
                };
                stencil = other;
            }
            number += 1;
        }
        stencil
    }

    fn finish(
        &self,
        point: &Point,
        Template { function, mut holes, exits }: Template,
        lowering: &dyn Lowering,
    ) -> Attempt<Code> {
        let Lowered { function, outlined } = lowering.lower(function)?;
        let (mut calls, mut shared) = (TemplateCalls::default(), Vec::new());
        for (number, (Outlined { constants, forwarded, .. }, template)) in (0..).zip(outlined) {
            // In a fragment, the constants of a call are numbers of holes.
            let first = holes.len();
            holes.extend(constants.iter().map(|&bits| Term::Literal(bits)));
            forwarded.into_iter().for_each(|(position, hole)| holes[first + position] = holes[hole as usize]);
            calls.insert(ExternName::Template(number), (template.0, (first as u64..holes.len() as u64).collect()));
            shared.push(template);
        }
        let locals =
            |point: &Point| Vec::from_iter(point.dynamic_values(&self.source).map(|it| self.source.local_of(it)));
        let at_exits = Vec::from_iter(exits.iter().map(|(point, _)| locals(point)));
        let mut meter = Meter::new(&self.limits);
        let fragment = Fragment::new(function, &self.source.locals, &locals(point), &at_exits, &calls, &mut meter)?;
        let exits = exits.into_iter().map(|(point, inputs)| (self.trie_at(point), inputs)).collect();
        Ok(Code { fragment, holes, exits, shared })
    }
}
