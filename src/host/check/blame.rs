//! Finds the promise that a guest breaks, by experiments on a build that behaves wrongly.
//!
//! One experiment *distrusts* a promise: it specializes without relying on it, and sees whether the difference goes
//! away. That is necessary evidence but not always sufficient: without constant buffers hardly anything is specialized,
//! so any fault goes away. The other *audits* the promise: the build checks it at run time and traps at a violation,
//! which makes it behave differently from both the generic and the faulty build.

use super::Behaviour;
use crate::config::Promise;
use crate::driver::Output;
use crate::driver::options::Options;
use crate::report::Outcome;
use anyhow::Result;

/// Builds with these options and runs the result.
pub(super) type Observe<'a> = &'a mut dyn FnMut(Options) -> Result<(Behaviour, Output)>;

/// The promises that there is evidence against, the likeliest first. `options` give a build that does not behave as
/// `generic` does.
pub(super) fn broken_promises(options: Options, generic: &Behaviour, observe: Observe) -> Result<Vec<Promise>> {
    let (faulty, output) = observe(options.clone())?;
    let specialized = output.report.count(Outcome::Specialized);
    let mut lab = Experiments { options, generic, faulty, specialized, observe };

    // The narrowest promises come first, since distrust of a wider one can hide their breach.
    for promise in [Promise::Discard, Promise::Live] {
        if lab.distrust(promise)? == Reaction::Cured {
            return Ok(vec![promise]);
        }
    }
    // The passes on objects build on each other, so distrust of any of these can hide a breach of the others.
    let mut cures = Vec::new();
    for promise in [Promise::Counts, Promise::Allocation, Promise::Objects] {
        if lab.distrust(promise)? == Reaction::Cured {
            cures.push(promise);
        }
    }
    if !cures.contains(&Promise::Objects) {
        cures.extend(wide_promise(&mut lab)?);
    }
    Ok(cures)
}

fn wide_promise(lab: &mut Experiments) -> Result<Option<Promise>> {
    if lab.distrust(Promise::Frame)? == Reaction::Cured {
        // A call that is not private puts the frame back in memory, which can hide an access through another pointer.
        let is_private = lab.distrust(Promise::Private)? == Reaction::Cured && !lab.audit_traps(Promise::Frame)?;
        return Ok(Some(if is_private { Promise::Private } else { Promise::Frame }));
    }
    if lab.distrust(Promise::Sync)? == Reaction::Cured {
        return Ok(Some(Promise::Sync));
    }
    let ranges = lab.distrust(Promise::Ranges)?;
    if ranges == Reaction::Cured || (ranges == Reaction::FellBack && lab.audit_traps(Promise::Ranges)?) {
        return Ok(Some(Promise::Ranges));
    }
    let has_changed = lab.distrust(Promise::Buffers)? != Reaction::StillDiffers && lab.audit_traps(Promise::Buffers)?;
    Ok(has_changed.then_some(Promise::Buffers))
}

struct Experiments<'a> {
    options: Options,
    generic: &'a Behaviour,
    /// How the build with those options behaves, and how many requests it has specialized.
    faulty: Behaviour,
    specialized: usize,
    observe: Observe<'a>,
}

/// The result of distrusting a promise.
#[derive(PartialEq)]
enum Reaction {
    StillDiffers,
    Cured,
    /// A request needs the promise and kept its generic code, so the run shows nothing.
    FellBack,
}

impl Experiments<'_> {
    /// How a build behaves. `None` if a request fell back in it.
    fn run(&mut self, options: Options) -> Result<Option<Behaviour>> {
        let (behaviour, output) = (self.observe)(options)?;
        Ok((output.report.count(Outcome::Specialized) == self.specialized).then_some(behaviour))
    }

    fn distrust(&mut self, promise: Promise) -> Result<Reaction> {
        Ok(match self.run(Options { distrust: Some(promise), ..self.options.clone() })? {
            Some(behaviour) if behaviour == *self.generic => Reaction::Cured,
            Some(_) => Reaction::StillDiffers,
            None => Reaction::FellBack,
        })
    }

    fn audit_traps(&mut self, promise: Promise) -> Result<bool> {
        let audited = self.run(Options { audit: Some(promise), ..self.options.clone() })?;
        Ok(audited.is_some_and(|behaviour| behaviour != self.faulty))
    }
}
