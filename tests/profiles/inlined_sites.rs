//! The sites of callees that were inlined while specializing.

use crate::{text, trained, whole};

/// The request calls `$a` on `x`, then `$b` and `$a` again on `y`. Both have a branch at the same offset.
const GUEST: &str = r#"(module
  (import "rufus" "push.context" (func $push.context (param i32)))
  (import "rufus" "trace.line" (func $trace.line (param i32)))
  (type $entry (func (param i32 i32)))
  (memory 1) (table funcref (elem $request $request))
  (data (i32.const 0x10) "\20\00\00\00\01\00\00\00")
  (data (i32.const 0x30) "\01\00\00\00\00\00\00\00\00\00\00\00\14\00\00\00")
  (func (export "rufus.pending.head") (result i32) (i32.const 0x10))
  (func $a (param i32 i32) (call $trace.line (i32.const 1)) (if (local.get 0) (then (i32.store (local.get 1) (i32.const 1)))))
  (func $b (param i32 i32) (call $trace.line (i32.const 2)) (if (local.get 0) (then (i32.store (local.get 1) (i32.const 2)))))
  (func $request (type $entry) (call $push.context (i32.const 7))
    (call $a (local.get 0) (i32.const 0x200))
    (call $b (local.get 1) (i32.const 0x204))
    (call $a (i32.and (local.get 1) (i32.const 2)) (i32.const 0x208)))
  (func (export "run") (param i32 i32) (local $turns i32)
    (loop (call_indirect (type $entry) (local.get 0) (local.get 1) (i32.load (i32.const 0x14)))
      (br_if 0 (i32.ne (local.tee $turns (i32.add (local.get $turns) (i32.const 1))) (i32.const 100))))))"#;

/// For each branch of the IR that a profile gives, whether its first edge is rare, and its second.
fn rare_edges(folder: &crate::Folder) -> Vec<[bool; 2]> {
    let ir = folder
        .rufus("in.wat --profile 0.profile --disable side-exits --deny-warnings --emit ir -o out.wasm")
        .succeeds()
        .stdout();
    let branches = ir.lines().filter_map(|line| line.strip_prefix("  branch "));
    branches.map(|line| [1, 2].map(|edge| line.split(", ").nth(edge).unwrap().starts_with("rare"))).collect()
}

#[test]
fn each_inlined_call_has_sites_of_its_own() {
    let folder = trained(GUEST, &["run(1, 0)"]);
    assert_eq!(rare_edges(&folder), [[false, true], [true, false], [true, false]]);
}

/// The first release wrote the offset in the callee alone.
#[test]
fn a_profile_without_call_paths_still_applies() {
    let folder = trained(GUEST, &["run(0, 0)"]);
    let profile = text(&folder, "0.profile");
    folder.write("0.profile", whole(&format!("{}branch 7 7 0 0:300\n", &profile[..profile.find("branch").unwrap()])));
    assert_eq!(rare_edges(&folder), [[true, false]; 3]);
}
