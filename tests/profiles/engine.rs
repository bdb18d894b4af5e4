//! What a profile says beyond the requests that ran: of the runtime, of the handlers, and of a stub's call sites.

use crate::support::Folder;
use crate::{text, trained};

/// A guest with two interpreters. `run(n, which)` has the request `which` call a stub `n` times.
///
/// A caller's bytecode is an opcode, which picks the stub, and an operand. Stub 0 calls the function whose table index
/// is at the operand's address: `$double` for 0, `$offset` for 4. Stub 1 adds 5555 to all but a negative number.
/// `padding` comes before all functions.
fn guest(callers: &[[u8; 2]], padding: &str) -> String {
    const NODES: u32 = 0x100;
    const SLOTS: u32 = 0x40;
    let stubs = [(1, [0, 9]), (1, [1, 9])];
    let requests: Vec<(u32, [u8; 2])> = stubs.into_iter().chain(callers.iter().map(|&code| (0, code))).collect();
    let mut words = vec![0; NODES as usize / 4];
    (words[0], words[1], words[2]) = (2, 3, NODES);
    for (number, &(function, code)) in (0..).zip(&requests) {
        let (node, is_last) = (NODES + 0x40 * number, number as usize + 1 == requests.len());
        words[(SLOTS / 4 + number) as usize] = function;
        words.extend([if is_last { 0 } else { node + 0x40 }, 0, 0, 0, function, node + 32, 16, SLOTS + 4 * number]);
        words.extend([1, 6, node + 48, 2, u16::from_le_bytes(code).into(), 0, 0, 0]);
    }
    let data: String = words.into_iter().flat_map(u32::to_le_bytes).map(|byte| format!("\\{byte:02x}")).collect();
    format!(
        r#"(module
  (import "rufus" "push.context" (func $push.context (param i32)))
  (type $entry (func (param i32 i32 i32) (result i32))) (type $leaf (func (param i32) (result i32)))
  (memory 1) (data (i32.const 0) "{data}") (table funcref (elem $caller $stub $double $offset))
  {padding}
  (func $helper (type $leaf) (i32.xor (local.get 0) (i32.const 7777)))
  (func $double (type $leaf) (i32.mul (call $helper (local.get 0)) (i32.const 1234)))
  (func $offset (type $leaf) (i32.add (local.get 0) (i32.const 4321)))
  (func $stub (type $entry)
    (call $push.context (local.get 0))
    (if (i32.eqz (i32.load8_u (local.get 0)))
      (then (return (call_indirect (type $leaf) (local.get 2) (i32.load (local.get 1))))))
    (if (i32.lt_s (local.get 2) (i32.const 0)) (then (i32.store (i32.const 0x30) (local.get 2)) (return (i32.const 0))))
    (i32.add (local.get 2) (i32.const 5555)))
  (func $caller (type $entry) (local $stub i32)
    (call $push.context (local.get 0))
    (local.set $stub (i32.load8_u (local.get 0)))
    (loop
      (local.set 2 (call_indirect (type $entry)
        (i32.add (i32.const {code}) (i32.shl (local.get $stub) (i32.const 6))) (i32.load8_u offset=1 (local.get 0))
        (local.get 2) (i32.load offset={SLOTS} (i32.shl (local.get $stub) (i32.const 2)))))
      (br_if 0 (local.tee 1 (i32.sub (local.get 1) (i32.const 1)))))
    (local.get 2))
  (func (export "rufus.pending.head") (result i32) (i32.const 8))
  (func (export "run") (param $n i32) (param $which i32) (result i32)
    (call_indirect (type $entry)
      (i32.add (i32.const {callers}) (i32.shl (local.get $which) (i32.const 6))) (local.get $n) (i32.const -1)
      (i32.load offset={slots} (i32.shl (local.get $which) (i32.const 2))))))"#,
        code = NODES + 48,
        callers = NODES + 48 + 0x80,
        slots = SLOTS + 8,
    )
}

/// The IR of the first caller. The output must give the results of the plain module.
fn first_caller(folder: &Folder, flags: &str) -> String {
    let line = format!("in.wat {flags} --verify --deny-warnings --disable sharing --emit ir -o out.wasm");
    let ir = folder.rufus(&line).succeeds().stdout();
    for call in ["run(1, 0)", "run(50, 0)"] {
        assert_eq!(folder.invoke(call), folder.rufus(&format!("run --invoke '{call}' in.wat")).stdout().trim_end());
    }
    ir.split(";; request ").nth(3).unwrap().to_owned()
}

#[test]
fn hot_functions_of_the_runtime_are_optimized_and_inlined_although_they_were_renumbered() {
    let folder = trained(&guest(&[[0, 0]], ""), &["run(1000, 0)"]);
    assert!(text(&folder, "0.profile").contains(" double\nentry 0 0 0 0:1000\n"));
    // From 128 on, a function's index takes two bytes.
    for padding in [String::new(), "(func)".repeat(200)] {
        folder.write("in.wat", guest(&[[0, 0]], &padding));
        let ir = first_caller(&folder, "--profile 0.profile");
        assert!(ir.contains("1234") && ir.contains("7777"), "{ir}");
        let printed = folder.text("out.wasm");
        assert!(printed.split("(func $double").nth(1).unwrap().split("(func").next().unwrap().contains("7777"));
    }
    assert!(!first_caller(&folder, "--profile 0.profile --disable hot-runtime").contains("1234"));
    let optimized =
        |flags| folder.stats(&format!("in.wat --profile 0.profile -o out.wasm {flags}"))["optimized"].clone();
    assert_ne!(optimized(""), 0);
    assert_eq!([optimized("--disable hot-runtime"), optimized("--only 0")], [0, 0]);
}

#[test]
fn a_stub_calls_what_its_own_site_saw() {
    let folder = trained(&guest(&[[0, 0], [0, 4]], ""), &["run(1000, 0)", "run(1000, 1)"]);
    let has_targets = |flags| {
        let ir = first_caller(&folder, &format!("--profile 0.profile --profile 1.profile {flags}"));
        [ir.contains("1234"), ir.contains("4321")]
    };
    assert_eq!([has_targets(""), has_targets("--disable call-sites")], [[true, false], [true, true]]);
}

/// Of four programs, each of which has another operand for opcode 1.
fn with_engine_profile() -> Folder {
    let folder = trained(
        &guest(&[[1, 0], [1, 1], [1, 2], [1, 3]], ""),
        &[0, 1, 2, 3].map(|n| format!("run(500, {n})")).each_ref().map(String::as_str),
    );
    folder.rufus("distill 0.profile 1.profile 2.profile 3.profile -o engine.profile").succeeds();
    folder
}

#[test]
fn an_engines_profile_guides_a_program_that_it_has_not_seen() {
    let folder = with_engine_profile();
    folder.write("in.wat", guest(&[[1, 200]], "(func)"));
    let is_guided = |flags| {
        let ir = first_caller(&folder, &format!("--engine-profile engine.profile {flags}"));
        [ir.contains("rare_in_profile"), ir.contains("5555")]
    };
    assert_eq!(is_guided(""), [true, true]);
    assert!(!is_guided("--disable likely-callees")[1]);
    assert_eq!(is_guided("--disable handlers"), [false, false]);

    // Another opcode has no votes.
    folder.write("in.wat", guest(&[[0, 0]], ""));
    assert!(!first_caller(&folder, "--engine-profile engine.profile").contains("5555"));
}

#[test]
fn an_engine_that_it_does_not_fit_is_built_as_without_it() {
    let folder = with_engine_profile();
    let other =
        guest(&[[1, 0]], "").replace("(call $push.context (local.get 0))", "(call $push.context (local.get 0)) nop");
    folder.write("in.wat", other);
    folder.rufus("in.wat --deny-warnings --engine-profile engine.profile -o with.wasm").succeeds();
    folder.rufus("in.wat -o without.wasm").succeeds();
    assert!(folder.read("with.wasm") == folder.read("without.wasm"));
}

#[test]
fn the_engines_share_is_cached_under_its_profile() {
    let folder = with_engine_profile();
    let build = |flags: &str| {
        let stats = folder.stats(&format!("in.wat {flags} -o out.wasm"));
        (stats["cached"].as_u64().unwrap(), folder.read("out.wasm"))
    };
    let [plain, first, second] = ["", "--engine-profile engine.profile", "--engine-profile engine.profile"].map(build);
    assert_eq!([plain.0, first.0, second.0], [0, 0, 6]);
    assert!(first.1 == second.1 && first.1 != plain.1);
}

#[test]
fn warm_up_calls_give_a_profile_in_the_same_build() {
    let init = r#"(func (export "wizer-initialize"))"#;
    let folder = Folder::with(guest(&[[0, 0]], init));
    let ir = first_caller(&folder, "-w --warm-up 'run(1000, 0)' --train --record own.profile");
    assert!(ir.contains("1234") && ir == first_caller(&folder, "-w --profile own.profile"), "{ir}");
    folder.rufus("in.wat -w --train -o out.wasm").exits(2).says("--warm-up");
}
