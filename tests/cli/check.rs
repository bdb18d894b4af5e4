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

/// What `check` says of one function with this body. It has a frame at `$pc`, to which 0x200 points too.
fn cause_with_frame(body: &str) -> String {
    let imports = r#"(import "rufus" "frame" (func $frame (param i32 i32 i32) (result i32)))
        (import "rufus" "frame.sync" (func $frame.sync))
        (import "rufus" "frame.private" (func $private (param i32)))
        (import "rufus" "object" (func $object (param i32 i32) (result i32)))
        (import "rufus" "frame.live" (func $live (param i32 i32)))
        (import "rufus" "allocation" (func $allocation (param i32 i32) (result i32)))
        (import "rufus" "retain" (func $retain (param i32 i32)))
        (import "rufus" "release" (func $release (param i32 i32) (result i32)))
        (import "rufus" "is.constant" (func $is.constant (param i64) (result i32)))
        (import "rufus" "assert.const32" (func $assert (param i32 i32)))"#;
    let extra = r#"(data (i32.const 0x200) "\00\04")
        (func $idle)
        (func $take (result i32) (i32.store (i32.const 0x500) (i32.const 1)) (i32.const 0x600))
        (func $read (result i32) (i32.load (i32.const 0x400)))
        (func $write (i32.store (i32.const 0x400) (i32.const 99)))"#;
    let body = format!(
        "(local.set $pc (call $frame (i32.const 0x400) (i32.const 4) (i32.const 8)))
        (i32.store (local.get $pc) (i32.add (local.get $x) (i32.load8_u (local.get $code)))) {body}"
    );
    let folder = Folder::with(format!("(module {imports} {})", Guest { extra, ..Guest::of(&[body.leak()]) }.fields()));
    let run = folder.rufus("check in.wat").exits(1).says("request 0");
    run.stderr.lines().last().unwrap().trim().to_owned()
}

const OTHER_POINTER: &str = "(i32.load (i32.const 0x200))";
const OVERWRITE: &str = "(i32.store (local.get $pc) (i32.const 0))";

#[test]
fn a_frame_that_is_reached_through_another_pointer() {
    let private_call = "(call $private (i32.const 1)) (call $idle) (call $private (i32.const 0))";
    for body in [
        format!("(i32.store {OTHER_POINTER} (i32.const 99)) (i32.load (local.get $pc))"),
        format!("(call $idle) (i32.store (local.get $pc) (i32.const 1)) (i32.load {OTHER_POINTER}) {OVERWRITE}"),
        // This difference also goes away without frame.private, though the callee keeps that promise.
        format!("{private_call} (i32.load {OTHER_POINTER}) {OVERWRITE}"),
    ] {
        let cause = cause_with_frame(&body);
        assert!(cause.starts_with("Likely cause: the declared frame was reached"), "{body}: {cause}");
    }
}

#[test]
fn a_field_that_is_another_field_too() {
    let field =
        |address: &str, kind| format!("(call $object (i32.add {address} (i32.const 0x100)) (i32.const {kind}))");
    let (first, second) = (field("(i32.const 0x400)", 1), field(OTHER_POINTER, 2));
    let cause = cause_with_frame(&format!(
        "(i32.store {first} (i32.const 1)) (i32.store {second} (i32.const 2)) (i32.load {first})"
    ));
    assert!(cause.starts_with("Likely cause: a field of a declared object"), "{cause}");
}

#[test]
fn a_dead_slot_that_is_read() {
    let (live, slot) = (|count| format!("(call $live (i32.const {count}) (i32.const 0))"), "offset=8 (local.get $pc)");
    let cause =
        cause_with_frame(&format!("{} (i32.store {slot} (i32.const 7)) {} (i32.load {slot})", live(2), live(1)));
    assert!(cause.starts_with("Likely cause: a slot that frame.live called dead"), "{cause}");
}

#[test]
fn an_allocator_that_does_more() {
    let cause = cause_with_frame("(drop (call $allocation (call $take) (i32.const 4))) (i32.load (i32.const 0x500))");
    assert!(cause.starts_with("Likely cause: a call that allocation or deallocation marks"), "{cause}");
}

#[test]
fn a_count_of_zero_that_is_retained() {
    let count = "(i32.const 0x500) (i32.const 1)";
    let cause = cause_with_frame(&format!("(call $retain {count}) (call $release {count})"));
    assert!(cause.starts_with("Likely cause: a count was 0"), "{cause}");
}

#[test]
fn a_callee_that_touches_a_private_frame() {
    let synced = format!(
        "(call $frame.sync) (i32.store {OTHER_POINTER} (i32.const 1)) (call $frame.sync)
        (i32.store (local.get $pc) (local.get $x))"
    );
    for body in [
        "(call $private (i32.const 1)) (call $write) (i32.load (local.get $pc))".to_owned(),
        format!("(call $private (i32.const 1)) (call $read) {OVERWRITE}"),
        format!("{synced} (call $private (i32.const 1)) (call $write) (i32.load (local.get $pc))"),
    ] {
        let cause = cause_with_frame(&body);
        assert!(cause.starts_with("Likely cause: a call under frame.private"), "{body}: {cause}");
    }
}

/// These differences go away when the buffer is not constant, but it never changed.
#[test]
fn no_cause_is_named_without_evidence() {
    let answer = "(call $is.constant (i64.load8_u (local.get $code)))";
    let in_range = "(call $specialize.value (local.get $x) (i32.const 4) (i32.const 5))";
    for body in [answer.to_owned(), format!("(call $assert {in_range} (i32.const 1)) {answer}")] {
        let cause = cause_with_frame(&body);
        assert!(cause.starts_with("No cause was found"), "{body}: {cause}");
    }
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
