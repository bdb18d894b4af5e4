//! An interpreter that specialized code calls on bytecode for which there is no request.

use super::trained;

/// `train(op)` runs one program 100 times: add 40, write the sum's lowest bit to `out` by the opcode `op`, add 37,
/// return. `sweep(op)` runs it with `out` on and around each of its bytes, with each byte changed, and at the end of
/// memory.
const GUEST: &str = r#"(module
  (import "rufus" "push.context" (func $push.context (param i32)))
  (import "rufus" "update.context" (func $update.context (param i32)))
  (type $entry (func (param i32 i32) (result i32)))
  (memory 1) (table funcref (elem $interpret $caller))
  (data (i32.const 0x10) "\20\00\00\00\01\00\00\00\00\00\00\00")
  (data (i32.const 0x30) "\01\00\00\00\00\00\00\00\00\00\00\00\14\00\00\00")
  (func (export "rufus.pending.head") (result i32) (i32.const 0x10))
  (func $poke (param i32 i32) (i32.store8 (local.get 0) (local.get 1)))
  (func $interpret (param $stub i32) (param $out i32) (result i32) (local $pc i32) (local $sum i32)
    (call $push.context (local.tee $pc (i32.add (i32.load offset=4 (local.get $stub)) (i32.const 2))))
    (loop $next
      (call $update.context (local.get $pc))
      (block (block (block (block
        (br_table 3 0 1 2 3 (i32.load8_u (local.get $pc))))
        (local.set $sum (i32.add (local.get $sum) (i32.load8_u offset=1 (local.get $pc))))
        (local.set $pc (i32.add (local.get $pc) (i32.const 2))) (br $next))
        (i32.store8 offset=1 (local.get $out) (i32.and (local.get $sum) (i32.const 1)))
        (local.set $pc (i32.add (local.get $pc) (i32.const 1))) (br $next))
        (call $poke (i32.add (local.get $out) (i32.const 1)) (i32.and (local.get $sum) (i32.const 1)))
        (local.set $pc (i32.add (local.get $pc) (i32.const 1))) (br $next)))
    (i32.mul (local.get $sum) (i32.const 1001)))
  (func $caller (param i32 i32) (result i32)
    (call_indirect (type $entry) (local.get 0) (local.get 1) (i32.load (local.get 0))))
  (func $load (param $code i32) (param $op i32)
    (i32.store (i32.const 0x84) (i32.sub (local.get $code) (i32.const 2)))
    (i32.store (local.get $code) (i32.or (i32.const 0x01002801) (i32.shl (local.get $op) (i32.const 16))))
    (i32.store16 offset=4 (local.get $code) (i32.const 37)))
  (func $run (param $out i32) (result i32)
    (call_indirect (type $entry) (i32.const 0x80) (local.get $out) (i32.load (i32.const 0x14))))
  (func (export "train") (param $op i32) (local $n i32)
    (call $load (i32.const 0x100) (local.get $op))
    (loop (drop (call $run (i32.const 0x200)))
      (br_if 0 (i32.ne (local.tee $n (i32.add (local.get $n) (i32.const 1))) (i32.const 100)))))
  (func (export "sweep") (param $op i32) (result i32) (local $at i32) (local $hash i32)
    (local.set $at (i32.const 0xfc))
    (loop
      (call $load (i32.const 0x100) (local.get $op))
      (local.set $hash (i32.add (i32.mul (local.get $hash) (i32.const 31)) (call $run (local.get $at))))
      (call $load (i32.const 0x100) (local.get $op))
      (i32.store16 (local.get $at) (i32.const 0x0501))
      (local.set $hash (i32.add (i32.mul (local.get $hash) (i32.const 31)) (call $run (i32.const 0x200))))
      (br_if 0 (i32.ne (local.tee $at (i32.add (local.get $at) (i32.const 1))) (i32.const 0x108))))
    (i32.store (i32.const 0x84) (i32.const 0xfffd))
    (i32.add (local.get $hash) (call $run (i32.const 0x200)))))"#;

/// Whether the result of the training program is a constant in the caller.
fn is_folded(guest: &str, op: u32) -> bool {
    let folder = trained(guest, &[&format!("train({op})")]);
    let ir = folder.rufus("in.wat --profile 0.profile --deny-warnings --emit ir -o out.wasm").succeeds().stdout();
    for call in ["sweep(2)", "sweep(3)"] {
        assert_eq!(folder.invoke(call), folder.rufus(&format!("run --invoke '{call}' in.wat")).stdout().trim_end());
    }
    ir.contains(&format!("{:#x}", 77 * 1001))
}

#[test]
fn the_usual_bytecode_is_compiled_behind_a_guard() {
    assert!(is_folded(GUEST, 2));
}

#[test]
fn bytecode_that_a_call_could_overwrite_stays_interpreted() {
    assert!(!is_folded(GUEST, 3));
}

#[test]
fn an_interpreter_with_tail_calls_keeps_them() {
    let result = "(i32.mul (local.get $sum) (i32.const 1001))";
    let tail_call = format!("(return_call $same {result})) (func $same (param i32) (result i32) (local.get 0)");
    assert!(!is_folded(&GUEST.replace(result, &tail_call), 2));
}
