//! Parts of the guest ABI that depend on the rest of the module.

use crate::observe::End;
use crate::{assert_warns, call, edited, options, outcomes};
use rufus::Outcome::Specialized;
use rufus::{Argument, Output, Request, Specializer};
use wasmtime::Trap;

/// Specializes the export `f`, as `g`.
fn specialize(text: &str) -> anyhow::Result<Output> {
    let wasm = wat::parse_str(text)?;
    let (_, function) = crate::engine::defined_exports(&wasm).into_iter().find(|(name, _)| name == "f").unwrap();
    let options = options(|options| options.keep_ir = true);
    Specializer::new(options).export("g", Request::new(function, vec![])).run(&wasm)
}

fn ir(text: &str) -> String {
    specialize(text).unwrap().report.requests[0].ir.clone().unwrap()
}

/// `f` lowers a global round a call that reads it. `$g` stands for that global.
const LOWERS_A_GLOBAL: &str = r#"(module GLOBALS (memory 1)
    (func (export "f") (result i32) (local i32)
      (global.set $g (i32.sub (local.tee 0 (global.get $g)) (i32.const 16)))
      (call 1) (global.set $g (local.get 0)))
    (func (result i32) (global.get $g))
    MORE)"#;

fn with_global(globals: &str, name: &str, more: &str) -> String {
    LOWERS_A_GLOBAL.replace("GLOBALS", globals).replace("MORE", more).replace("$g", name)
}

const GLOBAL: &str = "(global (mut i32) (i32.const 160))";

/// As a C compiler writes it.
const WITH_A_FRAME: &str = "(func (result i32) (local i32)
    (global.set 0 (local.tee 0 (i32.sub (global.get 0) (i32.const 32))))
    (i32.load offset=4 (local.get 0)) (global.set 0 (i32.add (local.get 0) (i32.const 32))))";

#[test]
fn a_global_that_only_moves_like_a_stack_pointer_keeps_its_value() {
    let counts_depth = WITH_A_FRAME.replace("i32.load offset=4", "i32.eqz").repeat(20);
    let allocates = WITH_A_FRAME.replace("(global.set 0 (i32.add (local.get 0) (i32.const 32)))", "").repeat(20);
    let named = "(global $depth (mut i32) (i32.const 160))";
    for text in [
        with_global(GLOBAL, "0", ""),
        with_global(GLOBAL, "0", &counts_depth),
        with_global(GLOBAL, "0", &allocates),
        with_global(named, "0", &WITH_A_FRAME.repeat(20)),
        with_global(&format!("{GLOBAL} (global $__stack_pointer (mut i32) (i32.const 64))"), "0", ""),
    ] {
        assert_eq!(call(&specialize(&text).unwrap().wasm, "g", &[]), End::Returned(vec!["I32(90)".into()]), "{text}");
    }
}

#[test]
fn the_stack_pointer_is_found_by_its_name_or_by_its_use_throughout_the_module() {
    for text in [
        with_global(&format!("{GLOBAL} (global $__stack_pointer (mut i32) (i32.const 64))"), "1", ""),
        with_global(r#"(import "env" "__stack_pointer" (global (mut i32)))"#, "0", ""),
        with_global(r#"(global (export "__stack_pointer") (mut i32) (i32.const 64))"#, "0", ""),
        with_global(GLOBAL, "0", &WITH_A_FRAME.repeat(8)),
    ] {
        assert!(!ir(&text).contains("global.set"), "{text}");
    }
}

/// Writes `count` registers from index 256 on, and gives their sum.
fn with_registers(count: u64) -> String {
    let unrolled = |body: &str| {
        format!(
            "(local.set $n (i64.const 0))
             (loop (call $context (i32.wrap_i64 (local.get $n))) {body}
               (br_if 0 (i64.ne (local.tee $n (i64.add (local.get $n) (i64.const 1))) (i64.const {count}))))"
        )
    };
    let index = "(i64.add (local.get $n) (i64.const 256))";
    let writes = unrolled(&format!("(call $write {index} (local.get $n))"));
    let reads = unrolled(&format!("(local.set $sum (i64.add (local.get $sum) (call $read {index})))"));
    format!(
        r#"(module (import "weval" "read.reg" (func $read (param i64) (result i64)))
             (import "weval" "write.reg" (func $write (param i64 i64)))
             (import "weval" "update.context" (func $context (param i32)))
             (func (export "f") (result i64) (local $n i64) (local $sum i64) {writes} {reads} (local.get $sum)))"#
    )
}

#[test]
fn generic_code_holds_64_registers_with_large_indices_and_specialized_code_any_number() {
    let sum = |count: u64| End::Returned(vec![format!("I64({:x})", count * (count - 1) / 2)]);
    for (count, generic) in [(64, sum(64)), (65, End::Trapped(Trap::UnreachableCodeReached))] {
        let output = specialize(&with_registers(count)).unwrap();
        assert_eq!([call(&output.wasm, "f", &[]), call(&output.wasm, "g", &[])], [generic, sum(count)]);
    }
}

#[test]
fn a_side_exit_carries_as_many_registers_as_generic_code_holds() {
    let imports = r#"(module (import "rufus" "leave" (func $leave))"#;
    for (count, exits) in [(1, true), (33, true), (64, true), (65, false)] {
        let text = edited(&with_registers(count + 1), "(module", imports);
        // The first register holds zero, and takes up no room.
        let text =
            edited(&text, ")))) (local.set $n (i64.const 0))", ")))) (call $leave) (local.set $n (i64.const 0))");
        assert_eq!(ir(&text).contains("direct16"), exits, "{count}");
        let sum = End::Returned(vec![format!("I64({:x})", count * (count + 1) / 2)]);
        assert_eq!(call(&specialize(&text).unwrap().wasm, "g", &[]), sum, "{count}");
    }
}

#[test]
fn after_a_side_exit_only_a_specialization_global_that_the_request_lacks_traps() {
    let text = r#"(module (import "rufus" "leave" (func $leave))
        (import "rufus" "read.specialization.global" (func $global (param i32) (result i64)))
        (func (param i32) (result i64) (call $leave) (call $global (local.get 0))))"#;
    let mut request = Request::new(2, vec![]);
    request.globals = vec![Argument::I32(7), Argument::I64(9)];
    let output = Specializer::new(options(|_| {})).export("g", request).run(text.as_bytes()).unwrap();
    let read = |index: i32| call(&output.wasm, "g", &[index.into()]);
    assert_eq!([read(0), read(1)], ["I64(7)", "I64(9)"].map(|value| End::Returned(vec![value.into()])));
    assert!(matches!(read(2), End::Trapped(_)));
}

#[test]
fn under_weval_only_a_fatal_abort_counts() {
    let text = r#"(module (import "weval" "abort.specialization" (func $abort (param i32 i32)))
        (func (export "f") (param i32) (call $abort (i32.const 7) (i32.const 0))))"#;
    for text in [text, &edited(text, "(i32.const 0)", "(local.get 0)")] {
        let output = specialize(text).unwrap();
        assert_eq!((outcomes(&output), output.report.warnings().count()), (vec![Specialized], 0));
    }
    let error = specialize(&edited(text, "(i32.const 0)", "(i32.const 1)")).err().unwrap();
    assert!(error.to_string().contains("line 7"), "{error}");
}

#[test]
fn const_memory_works_in_a_module_with_no_request_list_or_says_why_not() {
    let text = r#"(module (import "rufus" "const.memory" (func $const (param i32 i32) (result i32)))
        (memory 1) (data (i32.const 8) "\2a")
        (func (export "f") (result i32) (i32.load (call $const (i32.const 8) (i32.const 4)))))"#;
    assert_eq!(ir(text), "b0 -> i32:\n  return 42\n");
    for (memory, obstacle) in [
        (r#"(import "env" "memory" (memory 1))"#, "memory 0 is imported"),
        ("(memory 1) (start $start) (func $start)", "the start function may change the memory"),
    ] {
        let text = edited(text, "(memory 1)", memory);
        assert!(ir(&text).contains("i32.load"));
        assert_warns(&specialize(&text).unwrap(), &format!("const.memory has no effect, because {obstacle}"));
    }
}
