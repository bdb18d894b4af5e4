//! Differential testing: compares a specialized program with the generic one, and bisects a difference to a request and
//! a broken promise.

mod blame;

use crate::config::Promise;
use crate::driver::options::{Options, Selector};
use crate::driver::{Output, Specializer};
use crate::report::Outcome;
use anyhow::{Result, ensure};

/// The observable behaviour of one run.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Behaviour {
    /// How it ended, in words.
    pub ending: String,
    /// Its standard output.
    pub stdout: Vec<u8>,
    /// Its standard error.
    pub stderr: Vec<u8>,
}

/// What [`check`] found.
#[non_exhaustive]
pub struct Verdict {
    /// The specialized program, and its report.
    pub output: Output,
    /// The run without specialization.
    pub generic: Behaviour,
    /// The run with it.
    pub specialized: Behaviour,
    /// Where a difference comes from. `None` if there is none, or if it shows with no request specialized.
    pub culprit: Option<Culprit>,
}

/// The first request whose function makes the program behave differently.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Culprit {
    /// Its number in the report.
    pub request: usize,
    /// Whether it does so by itself, and not only together with earlier requests.
    pub alone: bool,
    /// The promise that the guest is likely to break. `None` if the runs give no evidence against any.
    pub promise: Option<Promise>,
    /// Other promises that the evidence fits as well.
    pub alternatives: Vec<Promise>,
}

/// Calls `run` on the snapshot's generic form, then on its specialized form. If they differ, it calls `run` on further
/// builds to find the cause.
pub fn check(snapshot: &[u8], options: &Options, run: &mut dyn FnMut(&[u8]) -> Result<Behaviour>) -> Result<Verdict> {
    let mut observe = |options: Options| -> Result<(Behaviour, Output)> {
        let output = Specializer::new(options).run(snapshot)?;
        Ok((run(&output.wasm)?, output))
    };
    let generic_options = Options { no_specialize: true, rebuild_all: false, ..options.clone() };
    let (generic, _) = observe(generic_options.clone())?;
    let (specialized, output) = observe(options.clone())?;

    let mut culprit = None;
    if specialized != generic {
        ensure!(
            observe(generic_options)?.0 == generic,
            "the program behaves differently from run to run even without specialization, so nothing can be compared"
        );
        let requests = &output.report.requests;
        let suspects: Vec<_> = (0..requests.len()).filter(|&n| requests[n].outcome == Outcome::Specialized).collect();
        let failing = bisect(&suspects, |requests| Ok(observe(restrict(options, requests))?.0 != generic))?;
        if let Some(failing @ &[.., request]) = failing {
            let mut promises = blame::broken_promises(restrict(options, failing), &generic, &mut observe)?.into_iter();
            let (promise, alternatives) = (promises.next(), promises.collect());
            culprit = Some(Culprit { request, alone: failing.len() == 1, promise, alternatives });
        }
    }
    Ok(Verdict { output, generic, specialized, culprit })
}

/// Options that specialize just these requests, which are in order.
fn restrict(options: &Options, requests: &[usize]) -> Options {
    let runs = requests.chunk_by(|a, b| a + 1 == *b);
    let only = runs.map(|run| Selector::Numbers(run[0]..=run[run.len() - 1])).collect();
    let skip = if requests.is_empty() { vec![Selector::Numbers(0..=usize::MAX)] } else { Vec::new() };
    Options { only, skip, size_budget: None, ..options.clone() }
}

/// Finds the shortest prefix of the suspects that makes a difference, given that all of them together do. Gives only
/// its last request, if that does so alone.
fn bisect(suspects: &[usize], mut differs: impl FnMut(&[usize]) -> Result<bool>) -> Result<Option<&[usize]>> {
    if suspects.is_empty() || differs(&[])? {
        return Ok(None);
    }
    let (mut good, mut bad) = (0, suspects.len());
    while bad - good > 1 {
        let middle = good.midpoint(bad);
        if differs(&suspects[..middle])? { bad = middle } else { good = middle }
    }
    let alone = good == 0 || differs(&suspects[good..bad])?;
    Ok(Some(&suspects[if alone { good } else { 0 }..bad]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_one_request_is_found_in_few_runs() {
        let suspects: Vec<_> = (0..300).step_by(3).collect();
        for &request in &suspects {
            let mut runs = 0;
            let found = bisect(&suspects, |requests| {
                runs += 1;
                Ok(requests.contains(&request))
            });
            assert_eq!(found.unwrap(), Some(&[request][..]));
            assert!(runs <= 9, "{runs} runs");
        }
    }

    #[test]
    fn a_fault_may_need_two_requests_or_none() {
        let pair = bisect(&[1, 2, 3, 4], |requests| Ok(requests.contains(&1) && requests.contains(&3)));
        assert_eq!(pair.unwrap(), Some(&[1, 2, 3][..]));
        assert_eq!(bisect(&[1, 2], |_| Ok(true)).unwrap(), None);
    }
}
