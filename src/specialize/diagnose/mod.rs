//! Turns what the evaluator remarked into warnings that name a cause.
//!
//! Once a pc is lost, every handler runs on values that are not constant, and each has a complaint. So the remarks are
//! taken in the order of their making, and those that follow from an earlier one are dropped. A request that has no
//! remark costs nothing here.

mod cause;
mod chain;
mod dispatch;
mod growth;
mod loads;
mod promises;

pub use dispatch::candidates as dispatch_candidates;

use super::call_stack::CallStack;
use super::constant_memory::ConstantMemory;
use super::context::Contexts;
use super::eval::Solver;
use super::observer::{Observation, Remark};
use super::{Generics, Log};
use crate::diagnostics::{Attempt, Explanation, Fallback, Warning};
use crate::ir::{AbstractValue, Builder, Origin};
use crate::specialize::eval::Context;
use crate::wasm::Module;
use cause::Cause;
use rustc_hash::FxHashSet;

/// How many remarks of one request are traced, and how many warnings it gives.
const MAX_TRACED: usize = 64;
const MAX_WARNINGS: usize = 4;

/// A cause, and the offset of the instruction that is to blame.
type Root = (Cause, u32);

struct Finding {
    warning: Warning,
    root: Root,
    /// Whether every handler then runs at every pc, real or not. What is remarked afterwards means nothing.
    leads_astray: bool,
}

/// The findings, earliest first, and the contexts in which the dispatch stays.
#[derive(Default)]
struct Findings {
    list: Vec<Finding>,
    lost: FxHashSet<Context>,
}

impl Findings {
    fn astray(&self) -> Option<&Finding> {
        self.list.iter().find(|finding| finding.leads_astray)
    }
}

/// All that a finished evaluation has left, to be searched for causes.
pub struct Evidence<'a> {
    pub module: &'a Module<'a>,
    pub generics: &'a dyn Generics,
    pub builder: &'a Builder<'a>,
    pub solver: &'a Solver,
    pub contexts: &'a Contexts,
    pub call_stack: &'a CallStack<'a>,
    pub constants: &'a ConstantMemory,
    /// As [`Observer::new_contexts`](super::observer::Observer::new_contexts).
    pub new_contexts: &'a [(Context, u32)],
    pub log: &'a mut Log,
}

impl Evidence<'_> {
    /// Fills the log, and says whether the request must fall back. `limit` is the one that ended the work, if any did.
    pub fn diagnose(mut self, observations: Vec<Observation>, limit: Option<Box<Fallback>>) -> Attempt<()> {
        let (mut losses, mut failures, mut unused) = (Vec::new(), Vec::new(), Vec::new());
        for observation in observations {
            match observation.remark {
                Remark::Context(_) | Remark::Range(_) | Remark::Dispatch(_) => losses.push(observation),
                // Until the fixpoint, these may concern paths that would have gone away.
                _ if limit.is_some() => {}
                Remark::Unused(_) => unused.push(observation),
                Remark::Note(note) => self.log.notes.push(note),
                Remark::Failure(fallback, subject) => failures.push((
                    fallback.at(self.place(observation.origin, observation.line)),
                    subject,
                    observation.origin,
                )),
            }
        }
        let (mut findings, growth) = (self.trace_losses(losses), growth::explain(&self, limit.is_some()));
        let failure = failures
            .into_iter()
            .min_by_key(|(fallback, _, origin)| (!fallback.fatal, self.is_lost(*origin, &findings)));

        let (fallback, told) = if let Some(mut fallback) = limit {
            // Evaluating what is no bytecode makes contexts without end too, and then that is the cause.
            let blamed = findings.astray().or(growth.as_ref());
            if let Some(Finding { warning, root: (cause, _), .. }) = blamed {
                fallback.blame(cause.summary(), &warning.explanation);
                return Err(fallback.at(warning.place.clone()));
            }
            (Some(fallback), None)
        } else if let Some((mut fallback, subject, origin)) = failure {
            let earlier = findings.astray().or(findings.list.first().filter(|_| self.is_lost(origin, &findings)));
            let told = self.trace_failure(&mut fallback, subject, origin, earlier);
            (Some(fallback), told)
        } else {
            findings.list.extend(growth.filter(|_| findings.list.is_empty()));
            promises::explain(&mut self, unused, &mut findings);
            (None, None)
        };
        let untold = findings.list.into_iter().filter(|finding| Some(finding.root) != told);
        self.log.warnings.extend(untold.take(MAX_WARNINGS).map(|finding| finding.warning));
        fallback.map_or(Ok(()), Err)
    }

    fn is_lost(&self, origin: Origin, findings: &Findings) -> bool {
        let context = Context::from_u32(origin.context);
        findings.lost.contains(&context) || self.contexts.is_unknown(context)
    }

    /// Gives a finding for each cause.
    fn trace_losses(&mut self, mut losses: Vec<Observation>) -> Findings {
        losses.sort_by_cached_key(|loss| (self.contexts.is_unknown(Context::from_u32(loss.origin.context)), loss.time));
        let (mut findings, mut seen, mut dispatches) = (Findings::default(), FxHashSet::default(), Vec::new());
        for (number, loss) in losses.into_iter().enumerate() {
            let (origin, is_dispatch) = (loss.origin, matches!(loss.remark, Remark::Dispatch(_)));
            let follows = findings.astray().is_some() || (!findings.list.is_empty() && self.is_lost(origin, &findings));
            if !follows
                && number < MAX_TRACED
                && let Some(finding) = self.trace_loss(loss, &mut seen)
            {
                dispatches.extend(is_dispatch.then_some(origin.offset));
                if findings.list.iter().all(|old| old.root != finding.root) {
                    findings.list.push(finding);
                }
            }
            if is_dispatch && dispatches.contains(&origin.offset) {
                findings.lost.insert(Context::from_u32(origin.context));
            }
        }
        findings
    }

    /// `None` for a choice that turns out to be no dispatch, or if the same has been `seen` before.
    fn trace_loss(&mut self, loss: Observation, seen: &mut FxHashSet<(u32, u32)>) -> Option<Finding> {
        let (Remark::Context(value) | Remark::Range(value) | Remark::Dispatch(value)) = loss.remark else {
            return None;
        };
        let source = if self.builder.is_static(value) { 0 } else { self.source(value).origin.offset };
        let (origin, mut trail) =
            (Some(loss.origin).filter(|it| seen.insert((it.offset, source)))?, Explanation::default());
        let (symptom, root) = match (&loss.remark, self.builder.buffer(value)) {
            (Remark::Context(_), Some(buffer)) => {
                let (offset, len) = (value.offset as i32, buffer.bytes.len());
                self.label(
                    &mut trail,
                    origin,
                    format!("this context is at offset {offset} of a buffer that has only {len} bytes"),
                );
                ("the dispatch stays: a context is out of bounds", (Cause::PastBuffer, origin.offset))
            }
            (Remark::Context(_), None) => {
                self.label(&mut trail, origin, "this context is not constant");
                ("the dispatch stays: a context is not constant", self.trace(value, &mut trail))
            }
            (Remark::Range(_), _) => {
                self.label(&mut trail, origin, "a bound of this range is not constant");
                ("a specialize.value does nothing: its range is not constant", self.trace(value, &mut trail))
            }
            _ => {
                self.label(&mut trail, origin, "this dispatch stays in the specialized code");
                ("the dispatch stays: the opcode is not constant", self.trace_opcode(value, &mut trail)?)
            }
        };
        trail.advise(root.0.advice());
        let reason = format!("{symptom}, because {}", root.0.summary());
        let keeps_the_pc = matches!(loss.remark, Remark::Dispatch(_)) && root.0 != Cause::StaleContext;
        let warning = Warning { reason, place: self.place(origin, loss.line), explanation: trail };
        Some(Finding { warning, root, leads_astray: keeps_the_pc || root.0 == Cause::PastBuffer })
    }

    /// `earlier` is the trouble that this failure follows from.
    fn trace_failure(
        &mut self,
        fallback: &mut Fallback,
        subject: Option<AbstractValue>,
        origin: Origin,
        earlier: Option<&Finding>,
    ) -> Option<Root> {
        let text = if subject.is_some() { "this needs a constant" } else { "specialization ends here" };
        self.label(&mut fallback.warning.explanation, origin, text);
        let mut own = Explanation::default();
        let (root, trail) = match earlier {
            Some(Finding { warning, root, .. }) => (*root, &warning.explanation),
            None => {
                let root = self.trace(subject?, &mut own);
                own.advise(root.0.advice());
                (root, &own)
            }
        };
        fallback.blame(root.0.summary(), trail);
        Some(root)
    }

    fn label(&self, trail: &mut Explanation, origin: Origin, text: impl Into<String>) {
        let bytecode = self.bytecode_offset(Context::from_u32(origin.context));
        trail.label(self.module.spot(origin.offset), bytecode, text);
    }

    fn bytecode_offset(&self, context: Context) -> Option<u32> {
        self.constants.bytecode_offset(self.builder, self.contexts, context)
    }

    /// Where something happened, for a person.
    fn place(&self, origin: Origin, line: Option<u32>) -> String {
        let (module, offset) = (self.module, self.bytecode_offset(Context::from_u32(origin.context)));
        let line = line.map_or_else(String::new, |line| format!(", line {line}"));
        let offset = offset.map_or_else(String::new, |offset| format!(", bytecode offset {offset}"));
        format!("in {}{line}{offset}", module.function_name(module.function_at(origin.offset)))
    }
}
