//! `rufus run` on core modules.

use crate::guests::{Guest, SUM, wasi_module};
use crate::support::{Folder, Run};

fn with_start(body: &str) -> Folder {
    Folder::with(wasi_module("file", &format!(r#"(func $main (export "_start") {body})"#)))
}

#[test]
fn the_program_gets_its_arguments_variables_and_folders() {
    let folder = with_start("(call $look) (call $show) (call $exit (call $open))");
    folder.write("data/file", "");
    let run = Run::of(&mut folder.command("run --dir data::. --env A=b in.wat -e --dir --help -- x"), b"input");
    assert_eq!(run.succeeds().stdout(), "in.wat\0-e\0--dir\0--help\0--\0x\0A=b\0input");
    assert_ne!(folder.rufus("run in.wat").status, Some(0));
}

#[test]
fn any_exit_status_is_passed_on() {
    for status in [0, 1, 42, 200, 255] {
        assert_eq!(
            with_start(&format!("(call $exit (i32.const {status}))")).rufus("run in.wat").exits(status).stderr,
            ""
        );
    }
}

#[test]
fn a_trap_says_why_and_where() {
    with_start("(drop (i32.load (i32.const -1)))").rufus("run in.wat").exits(134).says("out of bounds").says("in main");
    with_start("(call $unknown)").rufus("run in.wat").exits(134).says("elsewhere::unknown");
}

#[test]
fn intrinsics_are_polyfilled() {
    Folder::with(Guest::of(&[SUM]).text()).rufus("run in.wat").exits(20);
}

#[test]
fn an_export_can_be_invoked() {
    let folder = Folder::with(
        r#"(module (func (export "flip") (param i32 i64 f64) (result f64 i64 i32)
        local.get 2 local.get 1 local.get 0))"#,
    );
    for line in ["--invoke flip in.wat 0xffffffff -7 1.5", "--invoke 'flip(-1, -7, 1.5)' in.wat"] {
        assert_eq!(folder.rufus(&format!("run {line}")).succeeds().stdout(), "1.5\n-7\n-1\n");
    }
    folder.refuses("run in.wat", "no `_start`");
    folder.refuses("run --invoke flop in.wat", "no function `flop`");
    folder.refuses("run --invoke flip in.wat 1", "takes 3 arguments");
    folder.refuses("run --invoke flip in.wat 4294967296 0 0", "no value of type i32");
}

#[test]
fn all_of_wasm_3_is_on() {
    let folder = Folder::with(
        r#"(module (type $box (struct (field i32))) (type $get (func (result i32))) (tag $tag (param i32))
        (memory 1 1 shared) (memory i64 1) (elem declare func $throws)
        (func $throws (type $get) (throw $tag (struct.get $box 0 (struct.new $box (i32.const 7)))))
        (func $tail (result i32) (return_call_ref $get (ref.func $throws)))
        (func (export "f") (result i32)
          (drop (i32x4.relaxed_trunc_f32x4_s (v128.load 1 (i64.const 0))))
          (drop (i32.atomic.load (i32.const 0)))
          (try_table (result i32) (catch $tag 0) (call $tail))))"#,
    );
    assert_eq!(folder.rufus("run --invoke f in.wat").succeeds().stdout(), "7\n");
}

#[test]
fn the_stack_can_be_raised() {
    let folder = Folder::with(
        r#"(module (func $down (export "down") (param i32)
        (if (local.get 0) (then (call $down (i32.sub (local.get 0) (i32.const 1)))))))"#,
    );
    folder.rufus("run --invoke down in.wat 200000").exits(134).says("call stack exhausted");
    folder.rufus("run --max-stack 64M --invoke down in.wat 200000").succeeds();
}

#[cfg(target_os = "linux")]
#[test]
fn a_perf_map_names_the_functions_even_on_a_cache_hit() {
    let folder = with_start("");
    for _ in 0..2 {
        let run = folder.shell(r#""$0" run --perf-map in.wat & wait; cat /tmp/perf-$!.map; rm /tmp/perf-$!.map"#);
        assert!(run.succeeds().stdout().contains("main"));
    }
}

#[test]
fn a_wasi_function_that_the_host_lacks_traps_only_when_it_is_called() {
    let folder = Folder::with(
        r#"(module (import "wasi_snapshot_preview1" "sock_open" (func $open (param i32) (result i32)))
        (func (export "wizer-initialize")) (func (export "_start"))
        (func (export "open") (drop (call $open (i32.const 0)))))"#,
    );
    folder.rufus("check -w in.wat").succeeds();
    folder.rufus("run --invoke open in.wat").exits(134).says("`wasi_snapshot_preview1::sock_open`");
}

#[test]
fn legacy_exceptions_are_named_with_the_flag_that_avoids_them() {
    let fields = r#"(func (export "wizer-initialize")) (func (export "_start") try nop catch_all end)"#;
    let component = format!(
        r#"(component (core module $m {fields}) (core instance $m (instantiate $m))
        (func (export "wizer-initialize") (canon lift (core func $m "wizer-initialize"))))"#
    );
    for input in [format!("(module {fields})"), component] {
        let folder = Folder::with(input);
        for line in ["-w in.wat -o out.wasm", "run in.wat", "check in.wat", "explain -w in.wat"] {
            folder.rufus(line).exits(1).says("the legacy form of try").says("-mllvm -wasm-use-legacy-eh=false");
        }
    }
}
