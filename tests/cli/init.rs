//! `-w` on core modules.

use crate::guests::{Guest, SUM, wasi_module};
use crate::support::{Folder, Run};

const WIZEN: &str = "-w in.wat -o out.wasm";

fn with_init(body: &str) -> Folder {
    Folder::with(wasi_module("file", &format!(r#"(func $init (export "wizer-initialize") {body})"#)))
}

#[test]
fn requests_of_the_init_function_are_specialized_and_intrinsics_work_in_it() {
    let extra = r#"(global $early (mut i32) (i32.const 0))
        (func (export "early") (result i32) (global.get $early))
        (func (export "_initialize") (global.set $early (call $run (i32.const 0) (i32.const 10))))"#;
    let folder = Folder::with(Guest { is_snapshot: false, extra, ..Guest::of(&[SUM; 2]) }.text());
    folder.rufus("in.wat -o out.wasm").succeeds().says("-w");
    assert_eq!(folder.stats(WIZEN)["specialized"], 2);
    assert_eq!([folder.invoke("early"), folder.invoke("run(1, 2)")], ["40", "10"]);

    let text = folder.text("out.wasm");
    assert!(text.contains(r#"(export "_start""#) && !text.contains("initialize\""));
    wasmparser::Validator::new_with_features(wasmparser::WasmFeatures::WASM1)
        .validate_all(&folder.read("out.wasm"))
        .unwrap();

    folder.rufus("-w in.wat -o snapshot.wasm --snapshot-only").succeeds();
    assert_eq!(folder.rufus("snapshot.wasm -o -").succeeds().output, folder.read("out.wasm"));
}

#[test]
fn the_guest_sees_what_was_named_and_resumes() {
    let functions = r#"(func (export "wizer.initialize") (call $look) (call $show))
        (func (export "wizer.resume") (call $show))
        (func (export "_start") unreachable)"#;
    let folder = Folder::with(wasi_module("", functions));
    let mut command = folder.command("-w in.wat -o - --env A=1=2 --env B --env UNSET -- one 'two three' -x");
    let run = Run::of(command.env("B", "inherited").env("SECRET", "x"), b"input");
    let seen = "in.wat\0one\0two three\0-x\0A=1=2\0B=inherited\0input";
    folder.write("out.wasm", run.succeeds().says(seen).output);
    assert_eq!(folder.rufus("run out.wasm").succeeds().stdout(), seen);
}

#[test]
fn it_reaches_only_the_folders_that_were_named() {
    let opens = |path: &str, flags: &str| {
        let init = r#"(func (export "wizer-initialize") (if (call $open) (then (call $exit (i32.const 9)))))"#;
        let folder = Folder::with(wasi_module(path, init));
        folder.write("named/file", "");
        std::os::unix::fs::symlink("../in.wat", folder.path("named/link")).unwrap();
        let run = folder.rufus(&format!("{WIZEN} {flags}"));
        run.status == Some(0) || run.says("exited with status 9").status != Some(1)
    };
    assert!(opens("file", "--dir named") && opens("file", "--dir named::/data"));
    assert!(!opens("in.wat", "") && !opens("../in.wat", "--dir named") && !opens("link", "--dir named"));
    with_init("").refuses(&format!("{WIZEN} --dir absent"), "cannot open the folder absent");
}

#[test]
fn the_init_function_can_be_named_and_kept() {
    let folder = Folder::with(
        r#"(module (global $n (mut i32) (i32.const 0))
        (func $step (export "_initialize") (export "step") (global.set $n (i32.add (global.get $n) (i32.const 1))))
        (start $step)
        (func (export "n") (result i32) (global.get $n)))"#,
    );
    for (flags, steps, kept) in [("step", "3", false), ("step --keep-init-func", "3", true), ("_initialize", "2", true)]
    {
        folder.rufus(&format!("{WIZEN} --init-func {flags}")).succeeds();
        assert_eq!((&*folder.invoke("n"), folder.text("out.wasm").contains(r#""step""#)), (steps, kept));
    }
}

#[test]
fn a_missing_init_function_is_found_before_anything_is_compiled() {
    let folder = Folder::with(r#"(module (func (export "my_init") (param i32)))"#);
    folder.refuses(WIZEN, "`wizer-initialize` or `wizer.initialize`; name it with --init-func (is it `my_init`?)");
    folder.refuses(&format!("{WIZEN} --init-func setup"), "no exported function `setup`");
    folder.refuses(&format!("{WIZEN} --init-func my_init"), "must have no parameters");
    assert!(!folder.path("cache").exists());
}

#[test]
fn an_init_function_that_fails_says_how() {
    with_init("unreachable")
        .refuses(WIZEN, "`wizer-initialize` trapped: wasm `unreachable` instruction executed\n      in init");
    with_init("(call $init)").refuses(WIZEN, "call stack exhausted");
    with_init("(call $exit (i32.const 3))").refuses(WIZEN, "exited with status 3");
    with_init("(call $exit (i32.const 0))").refuses(WIZEN, "exited with status 0");
    with_init("(call $unknown)").refuses(WIZEN, "elsewhere::unknown");
    Folder::with(r#"(module (tag) (func (export "wizer-initialize") (throw 0)))"#).refuses(WIZEN, "exception");
}

#[test]
fn an_init_function_that_never_ends_can_be_stopped() {
    let line = format!("{WIZEN} --init-timeout 50ms");
    with_init("(loop (br 0))").refuses(&line, "timed out after 50ms");
    let sleep = "(i32.store (i32.const 0x210) (i32.const 1)) (i64.store (i32.const 0x218) (i64.const 3600_000_000_000))
        (drop (call $poll_oneoff (i32.const 0x200) (i32.const 0x300) (i32.const 1) (i32.const 4)))";
    with_init(sleep).refuses(&line, "timed out");
    with_init("(call $look)").shell(&format!(r#"mkfifo silent; "$0" {line} <> silent"#)).exits(1).says("timed out");
    with_init("").rufus(&format!("{WIZEN} --init-timeout 1h")).succeeds();
}

#[test]
fn the_feature_that_is_in_the_way_is_named() {
    for (fields, words) in [
        (r#"(import "a" "b" (memory 1))"#, "an imported memory"),
        (r#"(import "a" "b" (table 1 funcref))"#, "an imported table"),
        (r#"(import "a" "b" (global i32))"#, "an imported global"),
        (r#"(import "a" "b" (tag))"#, "an imported tag"),
        ("(memory 1 1 shared)", "a shared memory"),
        ("(global (mut externref) (ref.null extern))", "a mutable global of a reference type"),
        ("(table 1 funcref) (func (table.set (i32.const 0) (ref.null func)))", "`table.set`"),
        (r#"(data "") (func (data.drop 0))"#, "`data.drop`"),
        ("(elem func) (func (elem.drop 0))", "`elem.drop`"),
        ("(type (struct (field (mut i32)))) (func (struct.set 0 0 (ref.null 0) (i32.const 0)))", "`struct.set`"),
    ] {
        Folder::with(format!(r#"(module {fields} (func (export "wizer-initialize")))"#)).refuses(WIZEN, words);
    }
}

#[test]
fn newer_features_work_in_the_init_function() {
    let folder = Folder::with(
        r#"(module (memory 1) (memory $wide i64 1) (tag $thrown (param i32))
        (data (i32.const 0) "\01") (data $passive "\02")
        (func $throw (throw $thrown (i32.const 4)))
        (func $tail (return_call $throw))
        (func (export "wizer-initialize")
          (i32.store $wide (i64.const 0) (block (result i32) (try_table (catch $thrown 0) (call $tail)) unreachable)))
        (func (export "sum") (result i32)
          (memory.init 0 $passive (i32.const 4) (i32.const 0) (i32.const 1))
          (i32.add (i32.load $wide (i64.const 0)) (i32.add (i32.load (i32.const 0)) (i32.load (i32.const 4))))))"#,
    );
    folder.rufus(WIZEN).succeeds();
    assert_eq!(folder.invoke("sum"), "7");
}

/// As `wasmtime wizer -S cli -W unknown-imports-trap -r _start=wizer.resume` does it.
#[test]
fn a_snapshot_from_the_users_own_wizer_works() {
    let extra = r#"(func (export "wizer.resume") (call $exit (call $run (i32.const 1) (i32.const 3))))"#;
    let wasm = wat::parse_str(Guest { is_snapshot: false, extra, ..Guest::of(&[SUM; 2]) }.text()).unwrap();
    let mut store = wasmtime::Store::<()>::default();
    let mut wizer = wasmtime_wizer::Wizer::new();
    let snapshot = wizer.func_rename("_start", "wizer.resume").run(&mut store, &wasm, async |store, module| {
        let mut linker = wasmtime::Linker::new(module.engine());
        linker.define_unknown_imports_as_traps(module)?;
        linker.instantiate_async(store, module).await
    });
    let folder =
        Folder::with(tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(snapshot).unwrap());
    assert_eq!(folder.stats("in.wat -o out.wasm")["specialized"], 2);
    folder.rufus("run out.wasm").exits(15);
}
