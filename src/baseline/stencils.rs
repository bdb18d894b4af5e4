//! The stencils of one interpreter. All requests share them, from any number of threads.

use super::Source;
use super::generator::{Point, Template, generate};
use super::static_code::{Machine, Step, Term};
use crate::config::{Limits, Meter};
use crate::diagnostics::{Attempt, contained};
use crate::emit::{Fragment, SharedLocals, TemplateCalls};
use crate::ir::{Block, ExternName, Function, Value};
use crate::util::Digest;
use crate::util::codec::{Codec, codec, codec_for_enum, codec_for_struct};
use crate::wasm::Body;
use rustc_hash::FxHashMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// Each use of a stencil is charged this part of making it. That bounds a request's work, whichever request makes it.
const USES_PER_STENCIL: u64 = 32;

/// What it takes to make a stencil. Stencils that come from a cache may never need it.
pub trait Workshop {
    fn source(&self) -> Attempt<&Source>;
    /// Each stencil is held to these by itself, or a request's steps would depend on which request came first.
    fn limits(&self) -> &Limits;
    /// Runs the passes that a template goes through.
    fn lower(&self, template: Function) -> Attempt<Lowered>;
}

pub struct Lowered {
    pub function: Function,
    /// The slow paths that it calls, by their numbers. They have no holes.
    pub shared: Vec<(Digest, Arc<Body>)>,
}

/// Names the stencils that start at one point. The numbers depend on the order of the requests, and no code does.
pub type TrieId = u32;

/// The stencils' numbers, in the same way.
type StencilId = u32;

pub struct Stencil {
    /// Each with the answer that it must give.
    steps: Vec<(Step, u64)>,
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

/// A place in a trie: its root, or where the step with this number of this stencil gives that other answer.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Fork {
    Root(TrieId),
    Other(StencilId, usize, u64),
}

#[derive(Default)]
struct Tries {
    points: Vec<Point>,
    ids: FxHashMap<Point, TrieId>,
    stencils: Vec<(Fork, Arc<Stencil>)>,
    forks: FxHashMap<Fork, StencilId>,
}

pub struct Stencils {
    pub locals: SharedLocals,
    /// Of the interpreter.
    pub params: Vec<Value>,
    tries: RwLock<Tries>,
    has_grown: AtomicBool,
}

codec_for_struct!(Stencil { steps, cost, code });
codec_for_struct!(Code { fragment, holes, exits, shared });
codec_for_enum!(Fork { 0 Root(trie), 1 Other(stencil, step, answer) });
codec_for_struct!(Stencils { locals, params, tries; has_grown: AtomicBool::new(false) });
codec!(
    RwLock<Tries>,
    |this, out| {
        let tries = this.read().unwrap_or_else(PoisonError::into_inner);
        tries.points.put(out);
        tries.stencils.put(out);
    },
    |reader| {
        let (points, stencils): (Vec<Point>, Vec<(Fork, _)>) = Codec::take(reader)?;
        let (ids, forks) =
            (points.iter().cloned().zip(0..).collect(), stencils.iter().map(|it| it.0).zip(0..).collect());
        RwLock::new(Tries { points, ids, stencils, forks })
    }
);

impl Tries {
    /// The stencil that fits, or the place where it is missing.
    fn find(&self, trie: TrieId, machine: &mut Machine) -> Result<&Arc<Stencil>, Fork> {
        let at = |fork| self.forks.get(&fork).map(|&id| (id, &self.stencils[id as usize].1)).ok_or(fork);
        let ((mut id, mut stencil), mut number) = (at(Fork::Root(trie))?, 0);
        while let Some((step, expected)) = stencil.steps.get(number) {
            let answer = machine.run(step);
            if answer != *expected {
                (id, stencil) = at(Fork::Other(id, number, answer))?;
            }
            number += 1;
        }
        Ok(stencil)
    }
}

impl Stencils {
    /// With none made yet.
    pub fn new(source: &Source) -> Self {
        let (locals, params) = (source.locals.clone(), source.function()[Block::ENTRY].params.to_vec());
        Self { locals, params, tries: RwLock::default(), has_grown: AtomicBool::new(false) }
    }

    /// Whether a stencil was made since this was last asked.
    pub fn take_growth(&self) -> bool {
        self.has_grown.swap(false, Relaxed)
    }

    fn read(&self) -> RwLockReadGuard<'_, Tries> {
        self.tries.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, Tries> {
        self.tries.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn trie_at(&self, point: Point) -> TrieId {
        let Tries { points, ids, .. } = &mut *self.write();
        *ids.entry(point).or_insert_with_key(|point| {
            points.push(point.clone());
            points.len() as TrieId - 1
        })
    }

    /// The stencil that fits these inputs. Afterwards the machine has the values of its static code.
    pub(super) fn find(
        &self,
        trie: TrieId,
        inputs: &[u64],
        machine: &mut Machine,
        workshop: &dyn Workshop,
    ) -> Attempt<Arc<Stencil>> {
        machine.start(inputs);
        let fork = match self.read().find(trie, machine) {
            Ok(stencil) => return Ok(stencil.clone()),
            Err(fork) => fork,
        };
        machine.restart(inputs);
        let (source, point) = (workshop.source()?, self.read().points[trie as usize].clone());
        let mut meter = Meter::new(workshop.limits());
        let (steps, template) = generate(source, &point, machine, &mut meter);
        let cost = steps.len() + (meter.steps() / USES_PER_STENCIL) as usize;
        let code = template.and_then(|template| contained(|| self.finish(&point, template, workshop)));
        let stencil = Arc::new(Stencil { steps, cost, code });

        // Another thread may have filled the place meanwhile.
        let Tries { stencils, forks, .. } = &mut *self.write();
        forks.entry(fork).or_insert_with(|| {
            stencils.push((fork, stencil.clone()));
            stencils.len() as StencilId - 1
        });
        self.has_grown.store(true, Relaxed);
        Ok(stencil)
    }

    fn finish(
        &self,
        point: &Point,
        Template { function, holes, exits }: Template,
        workshop: &dyn Workshop,
    ) -> Attempt<Code> {
        let (source, Lowered { function, shared }) = (workshop.source()?, workshop.lower(function)?);
        let names = (0..).map(ExternName::Template);
        let calls: TemplateCalls = names.zip(shared.iter().map(|(digest, _)| (*digest, Vec::new()))).collect();
        let locals = |point: &Point| Vec::from_iter(point.dynamic_values(source).map(|it| source.local_of(it)));
        let at_exits = Vec::from_iter(exits.iter().map(|(point, _)| locals(point)));
        let mut meter = Meter::new(workshop.limits());
        let fragment = Fragment::new(function, &self.locals, &locals(point), &at_exits, &calls, &mut meter)?;
        let exits = exits.into_iter().map(|(point, inputs)| (self.trie_at(point), inputs)).collect();
        Ok(Code { fragment, holes, exits, shared })
    }
}
