//! The caches change the time that a build takes, and nothing else.

use crate::guests::{ABORT, Guest, SUM};
use crate::support::{Folder, Run};
use std::fmt::Write;

const BUILD: &str = "-w in.wat -o out.wasm";

fn guest(bodies: &[&'static str]) -> String {
    Guest { is_snapshot: false, ..Guest::of(bodies) }.text()
}

fn warnings(run: Run) -> Vec<String> {
    run.succeeds().stderr.lines().filter(|line| !line.starts_with("specialized")).map(String::from).collect()
}

#[test]
fn a_hit_gives_the_same_bytes_and_warnings() {
    let folder = Folder::with(guest(&[SUM, ABORT, SUM]));
    let expected = (warnings(folder.rufus(&format!("{BUILD} --no-cache"))), folder.read("out.wasm"));
    assert!(!expected.0.is_empty() && !folder.path("cache").exists());
    for _ in 0..2 {
        assert_eq!((warnings(folder.rufus(BUILD)), folder.read("out.wasm")), expected);
    }
    assert_eq!(folder.stats(BUILD)["cached"], 3);
}

#[test]
fn it_hits_after_an_edit_but_not_with_other_options() {
    let folder = Folder::with(guest(&[SUM; 3]));
    assert_eq!(folder.stats(BUILD)["cached"], 0);
    folder.write("in.wat", guest(&[SUM; 5]));
    assert_eq!(folder.stats(BUILD)["cached"], 3);
    assert_eq!(folder.stats(&format!("{BUILD} --strict"))["cached"], 0);
    folder.write("in.wat", guest(&[SUM; 5]).replace("i32.mul", "i32.add"));
    assert_eq!(folder.stats(BUILD)["cached"], 0);
    assert_eq!(folder.invoke("run(0, 10)"), "44");
}

#[test]
fn damage_costs_only_time() {
    let folder = Folder::with(guest(&[SUM; 3]));
    let expected = (warnings(folder.rufus(BUILD)), folder.read("out.wasm"), folder.invoke("run(2, 2)"));
    let damages: [fn(&mut Vec<u8>); 3] =
        [Vec::clear, |bytes| bytes.truncate(bytes.len() / 2), |bytes| bytes.iter_mut().skip(200).for_each(|b| *b ^= 1)];
    for damage in damages {
        for path in [folder.list("cache/rufus/code"), folder.list("cache/rufus/functions")].concat() {
            let mut bytes = std::fs::read(&path).unwrap();
            damage(&mut bytes);
            std::fs::write(path, bytes).unwrap();
        }
        assert_eq!((warnings(folder.rufus(BUILD)), folder.read("out.wasm"), folder.invoke("run(2, 2)")), expected);
        assert_eq!(folder.stats(BUILD)["cached"], 3);
    }
}

#[test]
fn a_folder_that_cannot_be_written_costs_only_time() {
    let folder = Folder::with(guest(&[SUM]));
    folder.write("cache", "a file is in the way");
    assert!(warnings(folder.rufus(BUILD)).is_empty());
    assert_eq!(folder.invoke("run(0, 1)"), "4");
}

#[test]
fn parallel_builds_share_it() {
    let folder = &Folder::with(guest(&[SUM; 50]));
    let expected = &folder.rufus("-w in.wat -o - --no-cache").succeeds().output;
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(move || assert_eq!(&folder.rufus("-w in.wat -o -").succeeds().output, expected));
        }
    });
    assert_eq!(folder.stats(BUILD)["cached"], 50);
}

#[test]
fn it_lies_in_the_home_folder_by_default() {
    let folder = Folder::with(guest(&[SUM]));
    Run::of(folder.command(BUILD).env_remove("XDG_CACHE_HOME").env("HOME", folder.path("home")), b"").succeeds();
    assert_eq!(folder.list("home/.cache/rufus").len(), 2);
}

/// Over 1 MiB of code. Each function adds one and calls another, in every way that has an index in it.
fn large_engine(more_imports: &str, last: &str, start: u8) -> Vec<u8> {
    wat::parse_str(format!("(module {})", large_engine_fields(more_imports, last, start))).unwrap()
}

fn large_engine_fields(more_imports: &str, last: &str, start: u8) -> String {
    let mut text = format!(
        r#"{more_imports}
        (import "rufus" "specialize.value" (func $same (param i32 i32 i32) (result i32)))
        (import "wasi_snapshot_preview1" "args_sizes_get" (func $args (param i32 i32) (result i32)))
        (type $step (func (param i32) (result i32)))
        (memory (export "memory") 1) (data (i32.const 0) "\{start:02x}")
        (table 1 funcref) (elem (i32.const 0) $f400)
        (global $total (mut i32) (i32.const 0))
        (func $start (global.set $total (i32.load (i32.const 0)))) (start $start)
        (func (export "total") (result i32) (global.get $total))
        (func (export "wizer-initialize") (global.set $total (call $f0 (global.get $total))))"#
    );
    for n in 0..1100 {
        let call = match n {
            399 => "(call_indirect (type $step) (i32.const 0))".to_owned(),
            _ => format!("(call $f{})", n + 1),
        };
        let add =
            "(block (type $step) (loop (type $step) (i32.add (i32.const 1)) (if (type $step) (local.get 0) (then))))";
        let padding = "(drop (i64.const 0x7fffffffffffffff))".repeat(80);
        _ = write!(
            text,
            "(func $f{n} (type $step) {padding} (call $same (local.get 0) (i32.const 0) (i32.const -1)) {add} {call})"
        );
    }
    format!("{text} (func $f1100 (type $step) {last})")
}

#[test]
fn a_large_engine_is_not_compiled_again_for_other_imports_code_and_data() {
    let folder = Folder::with(large_engine("", "(local.get 0)", 1));
    let total = |flags: &str| {
        folder.rufus(&format!("{BUILD} {flags}")).succeeds();
        folder.rufus("run --no-cache --invoke total out.wasm").succeeds().stdout()
    };
    assert_eq!(total(""), "1101\n");
    let parts = folder.list("cache/rufus/code").len();
    assert!(parts > 5);

    let count_arguments =
        "(drop (call $args (i32.const 8) (i32.const 12))) (i32.add (local.get 0) (i32.load (i32.const 8)))";
    folder.write(
        "in.wat",
        large_engine(r#"(type (func (param f32))) (import "new" "one" (func (type 0)))"#, count_arguments, 7),
    );
    assert_eq!(total("-- a b"), "1110\n");
    assert_eq!(folder.list("cache/rufus/code").len(), parts + 2, "the shell and the last chunk are new");
}

#[test]
fn a_large_engine_fails_and_falls_back_as_a_small_one_does() {
    Folder::with(large_engine("", "unreachable", 1)).refuses(BUILD, "in f1100");
    Folder::with(large_engine("", "(elem.drop 0) (local.get 0)", 1)).refuses(BUILD, "`elem.drop`");
    let folder = Folder::with(large_engine("", "(return_call $same (i32.const 5) (i32.const 0) (i32.const 9))", 1));
    folder.rufus(BUILD).succeeds();
    assert_eq!(folder.invoke("total"), "5");
}

#[test]
fn a_large_engine_keeps_all_that_it_declares() {
    let call = "(call_indirect $more (type $step) (local.get 0) (i32.const 1))";
    for (fields, last, total) in [
        ("(table $more 2 funcref (ref.func $double))", call, "2202"),
        ("(table $more 2 (ref $step) (ref.func $double))", call, "2202"),
        (
            "(global $f funcref (ref.func $double)) (table $more 2 funcref) (elem (table $more) (i32.const 1) funcref (global.get $f))",
            call,
            "2202",
        ),
        (
            "(global $at i32 (i32.const 1)) (table $more 2 funcref) (elem (table $more) (global.get $at) func $double)",
            call,
            "2202",
        ),
        ("(table $more 5 9 funcref)", "(table.size $more)", "5"),
        ("(memory $small 2 3)", "(i32.add (memory.size $small) (memory.grow $small (i32.const 2)))", "1"),
    ] {
        let double = "(func $double (type $step) (i32.shl (local.get 0) (i32.const 1)))";
        let folder = Folder::with(format!("(module {} {double} {fields})", large_engine_fields("", last, 1)));
        folder.rufus(BUILD).succeeds();
        assert_eq!(folder.invoke("total"), total, "{fields}");
    }
    Folder::with(large_engine("", "(table.size 1)", 1))
        .refuses(&format!("{BUILD} --snapshot-only"), "cannot compile it");
}

#[test]
fn the_next_build_removes_what_a_killed_one_left_in_it() {
    let folder = Folder::with(Guest::of(&[SUM; 40]).text());
    for (line, cache) in [("run --invoke 'slot(0)' in.wat", "code"), ("in.wat -o /dev/null", "functions")] {
        let files = || folder.list(&format!("cache/rufus/{cache}"));
        assert_eq!(folder.shell(&format!(r#"ulimit -f 1; exec "$0" {line}"#)).status, None);
        let left = files();
        folder.rufus(line).succeeds();
        assert_eq!((left.len(), files().len(), left[0].exists()), (1, 1, false));
    }
}
