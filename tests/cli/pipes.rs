//! A reader that leaves early, as `head` does, ends a program and does not disturb rufus.

use crate::guests::{Guest, SUM};
use crate::support::{Folder, Run};
use std::process::Stdio;

const BROKEN_PIPE: i32 = 141;

#[derive(Clone, Copy)]
enum Stream {
    Stdout = 1,
    Stderr = 2,
}

/// Runs rufus with a pipe that has no reader for one of its streams, and gives what it wrote to the other.
fn with_closed(folder: &Folder, stream: Stream, line: &str) -> Run {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = folder.command(line);
    match stream {
        Stream::Stdout => command.stdout(writer),
        Stream::Stderr => command.stderr(writer),
    };
    let output = command.stdin(Stdio::null()).output().unwrap();
    Run { status: output.status.code(), output: output.stdout, stderr: String::from_utf8(output.stderr).unwrap() }
}

/// The code of a loop that ignores errors. It traps after far more turns than a pipe can hold, so a test cannot hang.
fn again_and_again(write: &str) -> String {
    format!(
        "(local $turns i32)
        (loop {write}
          (br_if 0 (i32.lt_u (local.tee $turns (i32.add (local.get $turns) (i32.const 1))) (i32.const 2_000_000))))
        unreachable"
    )
}

/// A module that calls its one specialized function, and then prints `y` without end.
fn module(stream: Stream) -> Folder {
    let imports = r#"(import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
        (import "rufus" "tier.poll" (func))"#;
    let write = format!(
        "(drop (call $run (i32.const 0) (i32.const 1)))
        (drop (call $write (i32.const {}) (i32.const 0x200) (i32.const 1) (i32.const 0x210)))",
        stream as i32
    );
    Folder::with(format!(
        r#"(module {imports} {} (data (i32.const 0x200) "\08\02\00\00\02\00\00\00y\n") (func (export "yes") {}))"#,
        Guest::of(&[SUM]).fields(),
        again_and_again(&write)
    ))
}

#[test]
fn a_module_ends_quietly() {
    for stream in [Stream::Stdout, Stream::Stderr] {
        for flags in ["", "--tiered"] {
            let run = with_closed(&module(stream), stream, &format!("run {flags} --invoke yes in.wat"));
            let run = run.exits(BROKEN_PIPE);
            assert_eq!(run.stdout() + &run.stderr, "");
        }
    }
    let run = module(Stream::Stdout).shell(r#"{ "$0" run --invoke yes in.wat; echo $? >&2; } | head -1"#);
    assert_eq!((run.stdout(), run.stderr), ("y\n".into(), format!("{BROKEN_PIPE}\n")));
}

#[test]
fn its_profile_is_still_written() {
    let folder = module(Stream::Stdout);
    folder.rufus("in.wat --instrument -o train.wasm").succeeds();
    with_closed(&folder, Stream::Stdout, "run --record profile --invoke yes train.wasm").exits(BROKEN_PIPE);
    assert!(String::from_utf8(folder.read("profile")).unwrap().contains("function0\nentry 0 0 0 0:1\n"));
}

const MEMORY: &str = r#"(core module $memory (memory (export "memory") 1) (data (i32.const 0) "y\n"))
    (core instance $memory (instantiate $memory))
    (alias core export $memory "memory" (core memory $memory))"#;

#[test]
fn a_component_of_wasi_0_2_ends() {
    let write = "(call $write (global.get $out) (i32.const 0) (i32.const 2) (i32.const 16))";
    let folder = Folder::with(format!(
        r#"(component
        (import "wasi:io/error@0.2.0" (instance $errors (export "error" (type (sub resource)))))
        (alias export $errors "error" (type $error))
        (import "wasi:io/streams@0.2.0" (instance $streams
          (export "output-stream" (type $stream (sub resource)))
          (export "error" (type $cause (eq $error)))
          (type $variant (variant (case "last-operation-failed" (own $cause)) (case "closed")))
          (export "stream-error" (type $failure (eq $variant)))
          (export "[method]output-stream.blocking-write-and-flush"
            (func (param "self" (borrow $stream)) (param "contents" (list u8)) (result (result (error $failure)))))))
        (alias export $streams "output-stream" (type $stream))
        (import "wasi:cli/stdout@0.2.0" (instance $stdout
          (export "output-stream" (type $own (eq $stream)))
          (export "get-stdout" (func (result (own $own))))))
        {MEMORY}
        (core func $open (canon lower (func $stdout "get-stdout")))
        (core func $write
          (canon lower (func $streams "[method]output-stream.blocking-write-and-flush") (memory $memory)))
        (core module $m
          (import "" "open" (func $open (result i32)))
          (import "" "write" (func $write (param i32 i32 i32 i32)))
          (global $out (mut i32) (i32.const 0))
          (func $forever {})
          (func (export "yes") (global.set $out (call $open)) (call $forever)))
        (core instance $m
          (instantiate $m (with "" (instance (export "open" (func $open)) (export "write" (func $write))))))
        (func (export "yes") (canon lift (core func $m "yes"))))"#,
        again_and_again(write)
    ));
    let run = folder.shell(r#"{ "$0" run --invoke yes in.wat; echo $? >&2; } | head -1"#);
    assert_eq!((run.stdout(), run.stderr), ("y\n".into(), format!("{BROKEN_PIPE}\n")));
}

#[test]
fn a_component_of_wasi_0_3_ends() {
    // A write that cannot complete at once gives -1, and then the guest waits for it.
    let write = "(if (i32.eq (call $write (global.get $out) (i32.const 0) (i32.const 2)) (i32.const -1))
        (then (call $join (global.get $out) (global.get $set))
              (drop (call $wait (global.get $set) (i32.const 16)))
              (call $join (global.get $out) (i32.const 0))))";
    let folder = Folder::with(format!(
        r#"(component
        (import "wasi:cli/stdout@0.3.0" (instance $stdout
          (type $enum (enum "io" "illegal-byte-sequence" "pipe"))
          (export "error-code" (type $code (eq $enum)))
          (export "write-via-stream" (func (param "data" (stream u8)) (result (future (result (error $code))))))))
        {MEMORY}
        (type $bytes (stream u8))
        (core func $new (canon stream.new $bytes))
        (core func $connect (canon lower (func $stdout "write-via-stream")))
        (core func $write (canon stream.write $bytes async (memory $memory)))
        (core func $new-set (canon waitable-set.new))
        (core func $join (canon waitable.join))
        (core func $wait (canon waitable-set.wait (memory $memory)))
        (core module $m
          (import "" "new" (func $new (result i64)))
          (import "" "connect" (func $connect (param i32) (result i32)))
          (import "" "write" (func $write (param i32 i32 i32) (result i32)))
          (import "" "new-set" (func $new-set (result i32)))
          (import "" "join" (func $join (param i32 i32)))
          (import "" "wait" (func $wait (param i32 i32) (result i32)))
          (global $out (mut i32) (i32.const 0))
          (global $set (mut i32) (i32.const 0))
          (func $forever {})
          (func (export "yes") (local $ends i64)
            (drop (call $connect (i32.wrap_i64 (local.tee $ends (call $new)))))
            (global.set $out (i32.wrap_i64 (i64.shr_u (local.get $ends) (i64.const 32))))
            (global.set $set (call $new-set))
            (call $forever)))
        (core instance $m (instantiate $m (with "" (instance
          (export "new" (func $new)) (export "connect" (func $connect)) (export "write" (func $write))
          (export "new-set" (func $new-set)) (export "join" (func $join)) (export "wait" (func $wait))))))
        (func (export "yes") async (canon lift (core func $m "yes"))))"#,
        again_and_again(write)
    ));
    let run = folder.shell(r#"{ "$0" run --invoke yes in.wat; echo $? >&2; } | head -1"#);
    assert_eq!((run.stdout(), run.stderr), ("y\n".into(), format!("{BROKEN_PIPE}\n")));
}

#[test]
fn a_build_goes_on_without_the_reader_of_its_text() {
    let folder = Folder::with(Guest::of(&[SUM]).text());
    for flags in ["--emit ir", "--emit wat", "--stats -", "--report -"] {
        assert_eq!(
            with_closed(&folder, Stream::Stdout, &format!("in.wat -q -o out.wasm {flags}")).succeeds().stderr,
            ""
        );
        std::fs::remove_file(folder.path("out.wasm")).unwrap();
    }
    for line in ["header", "--help", "completions bash", "run --invoke 'slot(0)' in.wat"] {
        assert_eq!(with_closed(&folder, Stream::Stdout, line).succeeds().stderr, "");
    }
    with_closed(&folder, Stream::Stderr, "in.wat -o out.wasm").succeeds();
    with_closed(&folder, Stream::Stdout, "in.wat -o -").exits(1).says("cannot write standard output");
}
