//! `rufus check`, on guests that keep their promises and on guests that break each one.

use crate::guests::{Guest, SUM, wasi_module};
use crate::support::{Folder, RUFUS};

const OUT_OF_RANGE: &str = "(call $specialize.value (local.get $x) (i32.const 0) (i32.const 3))";

const NO_SYNC: &str = "(call $write.local (i32.const 0x200) (i32.const 0) (i64.const 9)) (call $peek)";
const PEEK: &str = "(func $peek (result i32) (i32.load (i32.const 0x200)))";

/// Checks a guest whose function 3 has this body.
fn blames(body: &'static str, extra: &'static str, flags: &str, words: &str) {
    let folder = Folder::with(Guest { extra, ..Guest::of(&[SUM, SUM, SUM, body, SUM, SUM]) }.text());
    folder.rufus(&format!("check in.wat -o out.wasm {flags}")).exits(1).says("request 3 (function3);").says(words);
    assert!(!folder.path("out.wasm").exists());
    folder.rufus(&format!("check in.wat --skip 3 {flags}")).succeeds();
}

#[test]
fn a_sound_guest_passes() {
    let folder = Folder::with(Guest { is_snapshot: false, ..Guest::of(&[SUM; 2]) }.text());
    folder.rufus("check -w in.wat -o out.wasm").succeeds().says("2 requests specialized").says("exit status 45");
    assert_ne!(folder.invoke("slot(0)"), "0");
}

#[test]
fn a_buffer_that_changed() {
    let change = "(func $change (i32.store8 (i32.const 0x20019) (i32.const 9))) (start $change)";
    blames(SUM, change, "", "a constant buffer changed");
}

#[test]
fn a_value_out_of_its_range() {
    blames(OUT_OF_RANGE, "", "", "out of its range");
    blames(
        OUT_OF_RANGE,
        "",
        "--invoke 'run(3, 8)'",
        "line 1 of standard output:\n    generic:     8\n    specialized: 3",
    );
    blames(OUT_OF_RANGE, "", &format!("--command '\"{RUFUS}\" run --invoke run {{}} 3' --arg 8"), "out of its range");
}

#[test]
fn a_missing_sync() {
    blames(NO_SYNC, PEEK, "", "a missing sync.stack");
}

#[test]
fn a_specialized_program_that_never_ends() {
    let spin =
        "(loop (br_if 0 (i32.ne (local.get $x) (call $specialize.value (local.get $x) (i32.const 0) (i32.const 3)))))
        (local.get $x)";
    blames(spin, "", "--timeout 1", "specialized: it does not end");
}

#[test]
fn every_run_gets_the_same_input() {
    let folder = Folder::with(wasi_module("", r#"(func (export "_start") (call $look) (call $show))"#));
    folder.write("input", "12345");
    folder.rufus("check in.wat --stdin input --env A=b -- x").succeeds().says("24 bytes of output");
}

#[test]
fn what_cannot_be_compared_is_an_error() {
    let folder = Folder::with("(module)");
    folder.refuses("check in.wat", "no `_start`");
    folder.refuses("check in.wat --command ./absent", "cannot run ./absent");
    folder.refuses("check in.wat --command 'sh -c \"echo $$\"'", "from run to run");
}

#[test]
fn the_next_check_removes_what_a_killed_one_left() {
    let folder = Folder::with(Guest::of(&[SUM]).text());
    let check = |flags: &str| folder.shell(&format!(r#"mkdir -p tmp; TMPDIR=tmp exec "$0" check in.wat {flags}"#));
    assert_eq!(check(r#"--command 'sh -c "kill -9 $PPID"'"#).status, None);
    assert_eq!(folder.list("tmp").len(), 1);
    check("").succeeds();
    assert!(folder.list("tmp").is_empty());
}
