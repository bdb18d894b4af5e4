//! Components: as input, with and without `-w`, and in `rufus run`.

use crate::guests::{Guest, SUM};
use crate::support::Folder;

/// Wraps the guest, beside a module that has no requests.
fn component(is_snapshot: bool) -> String {
    format!(
        r#"(component
        (core module $other (func (export "proc_exit") (param i32) unreachable))
        (core instance $other (instantiate $other))
        (core module $stubs
          (func (export "push.context") (export "update.context") (param i32))
          (func (export "pop.context"))
          (func (export "specialize.value") (param i32 i32 i32) (result i32) unreachable)
          (func (export "write.local") (param i32 i32 i64))
          (func (export "abort.specialization") (param i32 i32)))
        (core instance $stubs (instantiate $stubs))
        (core module $guest {})
        (core instance $guest
          (instantiate $guest (with "wasi_snapshot_preview1" (instance $other)) (with "rufus" (instance $stubs))))
        (func (export "wizer-initialize") (canon lift (core func $guest "wizer-initialize")))
        (func (export "slot") (param "n" u32) (result u32) (canon lift (core func $guest "slot")))
        (func $run (param "n" u32) (param "x" s32) (result s32) (canon lift (core func $guest "run")))
        (instance $api (export "run" (func $run)))
        (export "test:guest/api@1.0.0" (instance $api)))"#,
        Guest { is_snapshot, ..Guest::of(&[SUM; 2]) }.fields()
    )
}

/// Its init function reads the clock of this version of WASI. As a command, it fails unless that has run.
pub fn clock_component(version: &str) -> String {
    format!(
        r#"(component
        (import "wasi:clocks/monotonic-clock@{version}" (instance $clock (export "now" (func (result u64)))))
        (import "test:other/unknown" (instance (export "never-called" (func))))
        (core func $now (canon lower (func $clock "now")))
        (core module $m
          (import "" "now" (func $now (result i64)))
          (global $ready (mut i32) (i32.const 0))
          (func (export "init") (drop (call $now)) (global.set $ready (i32.const 1)))
          (func (export "spin") (loop (br 0)))
          (func (export "run") (result i32) (i32.eqz (global.get $ready))))
        (core instance $m (instantiate $m (with "" (instance (export "now" (func $now))))))
        (func (export "wizer-initialize") (canon lift (core func $m "init")))
        (func (export "spin") (canon lift (core func $m "spin")))
        (func $run (result (result)) (canon lift (core func $m "run")))
        (instance $cli (export "run" (func $run)))
        (export "wasi:cli/run@0.2.0" (instance $cli)))"#
    )
}

#[test]
fn a_component_is_specialized_with_and_without_w() {
    for (is_snapshot, flags) in [(true, ""), (false, "-w")] {
        let folder = Folder::with(component(is_snapshot));
        assert_eq!(folder.stats(&format!("in.wat -o out.wasm --deny-warnings {flags}"))["specialized"], 2);
        assert_ne!(folder.invoke("slot(1)"), "0");
        assert_eq!([folder.invoke("run(1, -2)"), folder.invoke("test:guest/api@1.0.0#run(0, 1)")], ["-10", "4"]);
        folder.rufus(&format!("check in.wat --invoke 'run(1, 1)' {flags}")).succeeds().says("2 requests");
    }
}

#[test]
fn a_command_gives_its_status() {
    let folder = Folder::with(clock_component("0.2.0"));
    assert_eq!(folder.rufus("run in.wat").exits(1).stderr, "");
    folder.rufus("-w in.wat -o out.wasm").succeeds();
    folder.rufus("run out.wasm").succeeds();
    assert_eq!(folder.invoke("run"), "ok");
}

#[test]
fn mistakes_are_named() {
    let folder = Folder::with(component(false));
    folder.refuses("-w in.wat -o out.wasm --init-func setup", "no exported function `setup`");
    assert!(!folder.path("cache").exists());
    folder.refuses("run in.wat", "--invoke");
    folder.refuses("run --invoke walk in.wat", "test:guest/api@1.0.0#run");
    folder.refuses("run --invoke 'slot(\"one\")' in.wat", "wrong arguments for `slot`");
    let folder = Folder::with(clock_component("0.2.0"));
    folder.refuses("-w in.wat -o out.wasm --init-func spin --init-timeout 50ms", "timed out");
}

/// Its `known` calls the clock's `now`. Its `unknown` calls the function `absent`, which the host lacks, of
/// `interface`.
fn importing(clock: &str, interface: &str) -> String {
    let now = r#"(export "now" (func (result u64)))"#;
    let absent = r#"(export "handle" (type (sub resource))) (export "absent" (func))"#;
    let (imports, other) = match clock == interface {
        true => (format!(r#"(import "{clock}" (instance $clock {now} {absent}))"#), "$clock"),
        false => (
            format!(r#"(import "{clock}" (instance $clock {now})) (import "{interface}" (instance $other {absent}))"#),
            "$other",
        ),
    };
    format!(
        r#"(component {imports}
        (core func $now (canon lower (func $clock "now")))
        (core func $absent (canon lower (func {other} "absent")))
        (core module $m
          (import "" "now" (func $now (result i64)))
          (import "" "absent" (func $absent))
          (func (export "init") (drop (call $now)))
          (func (export "known") (result i32) (drop (call $now)) (i32.const 7))
          (func (export "unknown") (call $absent)))
        (core instance $m (instantiate $m (with "" (instance (export "now" (func $now)) (export "absent" (func $absent))))))
        (func (export "wizer-initialize") (canon lift (core func $m "init")))
        (func (export "known") (result u32) (canon lift (core func $m "known")))
        (func (export "unknown") (canon lift (core func $m "unknown"))))"#
    )
}

#[test]
fn a_wasi_import_that_the_host_lacks_traps_only_when_it_is_called() {
    let clocks =
        ["0.2.0", "0.2.999", "0.3.0", "0.3.999"].map(|version| format!("wasi:clocks/monotonic-clock@{version}"));
    let new_functions = clocks.iter().map(|clock| (clock, clock.as_str()));
    let new_interfaces = [
        "wasi:clocks/timezone@0.2.6",
        "wasi:cli/colour@0.3.1",
        "wasi:http/client@0.3.0",
        "wasi:keyvalue/store@0.2.0-draft",
        "wasi:clocks/monotonic-clock@0.3.0-rc-2025-09-16",
        "wasi:clocks/monotonic-clock@1.0.0",
        "wasi:random/random",
    ];
    for (clock, interface) in new_functions.chain(new_interfaces.map(|interface| (&clocks[0], interface))) {
        let (folder, name) = (Folder::with(importing(clock, interface)), format!("`{interface}#absent`"));
        folder.refuses("-w in.wat -o out.wasm --init-func unknown", &name);
        folder.rufus("check -w in.wat -o out.wasm --invoke known").succeeds();
        assert_eq!(folder.invoke("known"), "7");
        folder.rufus("run --invoke unknown in.wat").exits(134).says(&name);
    }
}
