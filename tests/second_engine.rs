//! Specialized interpreters under Node, so that no result rests on one engine's reading of Wasm.
//!
//! Needs: node
#![allow(dead_code, reason = "other suites use the rest of these modules")]

#[path = "differential/bytecode.rs"]
mod bytecode;
#[path = "differential/choices.rs"]
mod choices;
#[path = "support/engine.rs"]
mod engine;
#[path = "differential/interpreters.rs"]
mod interpreters;
#[path = "support/observe.rs"]
mod observe;
#[path = "differential/profiles.rs"]
mod profiles;
#[path = "support/interpreters.rs"]
mod support;

use interpreters::{CODE_ADDRESS, Case, FUEL};
use std::process::Command;
use support::{Folder, Ran, project};

const CASES: u64 = 300;

/// Prints a line for each run.
const RUNNER: &str = "
function run(file, name, code, address, ...args) {
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(require('fs').readFileSync(file)));
  new Uint8Array(exports.memory.buffer).set(code, address);
  try {
    console.log(exports[name](address, ...args), exports.digest());
  } catch (error) {
    if (!(error instanceof WebAssembly.RuntimeError)) throw error;
    console.log(error.message);
  }
}
";

#[test]
fn random_bytecode_behaves_alike_under_node() {
    let (folder, mut script, mut runs) = (tempfile::tempdir().unwrap(), RUNNER.to_owned(), Vec::new());
    for seed in 0..CASES {
        let case = Case::new(&mut choices::Choices::new(&choices::from_seed(seed)));
        let generic = (rufus::polyfill(&case.interpreter.wasm).unwrap(), case.code.clone());
        let [x, y] = case.inputs[0];
        for (name, (wasm, code)) in [("run", generic), ("specialized", case.specialize().unwrap())] {
            std::fs::write(folder.path().join(format!("{name}{seed}")), wasm).unwrap();
            script += &format!("run('{name}{seed}', '{name}', {code:?}, {CODE_ADDRESS}, {x}n, {y}n, {FUEL});\n");
        }
        runs.push(case.description);
    }
    std::fs::write(folder.path().join("main.cjs"), script).unwrap();
    let output = Command::new("node").arg("main.cjs").current_dir(&folder).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let printed = String::from_utf8(output.stdout).unwrap();
    let lines: Vec<&str> = printed.lines().collect();
    assert_eq!(lines.len(), 2 * runs.len());
    lines.chunks(2).zip(runs).for_each(|(pair, description)| assert_eq!(pair[0], pair[1], "{description}"));
}

/// Runs the WASI command `app.wasm`.
const COMMAND_RUNNER: &str = "
const wasi = new (require('wasi').WASI)({ version: 'preview1', args: ['app.wasm'] });
const code = new WebAssembly.Module(require('fs').readFileSync('app.wasm'));
process.exitCode = wasi.start(new WebAssembly.Instance(code, wasi.getImportObject()));
";

#[test]
fn compiled_quickjs_runs_under_node_with_no_flag() {
    let read = |name| std::fs::read_to_string(project("tests/quickjs/programs").join(name)).unwrap();
    for script in ["control.js", "regexps.js", "recursion.js"] {
        let folder =
            Folder::with(&[(script, &read(script)), ("check.js", &read("check.js")), ("main.cjs", COMMAND_RUNNER)]);
        folder.compile("quickjs.wasm", &[], &[script]).ok();
        let under_node = Ran::of(Command::new("node").arg("main.cjs").current_dir(folder.path(".")));
        assert_eq!(under_node.ok(), folder.run(&[]).ok(), "{script}");
    }
}
