//! The library on small modules that are written by hand.

mod abi;
mod baseline;
mod cache;
mod corners;
#[path = "../support/engine.rs"]
#[allow(dead_code, reason = "other suites use the rest")]
mod engine;
mod limits;
mod modules;
#[path = "../support/observe.rs"]
mod observe;
mod passes;
mod requests;
#[path = "../support/snapshot.rs"]
mod snapshot;
mod warnings;

use observe::{End, Guest};
use rufus::{Options, Outcome, Output, Specializer};
use wasmtime::Val;

fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    options.verify = true;
    change(&mut options);
    options
}

fn specialize(text: &str, change: impl FnOnce(&mut Options)) -> Output {
    Specializer::new(options(change)).run(text.as_bytes()).unwrap()
}

/// `text` with one part of it replaced.
#[track_caller]
fn edited(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "no `{old}` in the module");
    text.replacen(old, new, 1)
}

/// A snapshot with programs of several sizes.
fn programs(count: u32) -> String {
    snapshot::snapshot(&(0..count).map(|n| snapshot::program(8 + 12 * n, n.into())).collect::<Vec<_>>())
}

fn call(wasm: &[u8], name: &str, args: &[Val]) -> End {
    Guest::new(&observe::compile(wasm).unwrap()).unwrap().call(name, args).unwrap()
}

/// Every program of a snapshot must give what it gave before.
#[track_caller]
fn assert_runs_alike(snapshot: &str, output: &Output) {
    let results = |wasm: &[u8]| -> Vec<End> {
        let mut guest = Guest::new(&observe::compile(wasm).unwrap()).unwrap();
        (0..output.report.requests.len() as i32)
            .map(|n| guest.call("run", &[n.into(), 77i64.into()]).unwrap())
            .collect()
    };
    assert_eq!(results(&output.wasm), results(&rufus::polyfill(&wat::parse_str(snapshot).unwrap()).unwrap()));
}

fn outcomes(output: &Output) -> Vec<Outcome> {
    output.report.requests.iter().map(|request| request.outcome).collect()
}

#[track_caller]
fn assert_warns(output: &Output, part: &str) {
    let warnings: Vec<String> = output.report.warnings().map(ToString::to_string).collect();
    assert!(warnings.iter().any(|warning| warning.contains(part)), "no `{part}` in {warnings:?}");
}
