//! The baseline compiler's corners. The differential tests have its random cases.

use crate::{call, options};
use rufus::{Argument, Output, Request, Specializer};
use wasmtime::Val;

const IMPORTS: &str = r#"
    (import "rufus" "push.context" (func $push (param i32)))
    (import "rufus" "update.context" (func $update (param i32)))
    (import "rufus" "const.memory" (func $const (param i32 i32) (result i32)))
    (import "rufus" "in.specialized" (func $in_specialized (result i32)))
    (memory 1)"#;
const FIRST_FUNCTION: u32 = 4;

/// The first function is exported as `generic`, and under its number for each argument. One thread keeps their order.
fn quickly(fields: &str, arguments: &[Argument]) -> Output {
    let text = format!("(module {IMPORTS} {fields} (export \"generic\" (func {FIRST_FUNCTION})))");
    let build = || {
        let mut specializer = Specializer::new(options(|options| options.quick = true));
        for (number, argument) in arguments.iter().enumerate() {
            specializer = specializer.export(number.to_string(), Request::new(FIRST_FUNCTION, vec![argument.clone()]));
        }
        specializer.run(text.as_bytes()).unwrap()
    };
    rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(build)
}

#[track_caller]
fn assert_as_generic(output: &Output, number: usize, argument: Val) {
    assert!(output.report.requests[number].baseline, "{:?}", output.report.notes);
    assert_eq!(call(&output.wasm, &number.to_string(), &[argument]), call(&output.wasm, "generic", &[argument]));
}

#[test]
fn a_load_before_a_promise_stays_dynamic_in_every_stencil() {
    let fields = r#"
        (func (param $p i32) (result i32) (local $x i32)
          (call $push (local.get $p))
          (local.set $x (i32.load8_u offset=1 (local.get $p)))
          (drop (call $const (local.get $p) (i32.const 2)))
          (if (i32.load8_u (local.get $p)) (then (return (local.get $x))))
          (i32.const 7))
        (data (i32.const 16) "\00\0b\01\16\01\21")"#;
    let output = quickly(fields, &[16, 18, 20].map(Argument::I32));
    (0..3).for_each(|number| assert_as_generic(&output, number, Val::I32(16 + 2 * number as i32)));
}

#[test]
fn a_wide_pointer_loses_its_upper_bits_in_an_i32() {
    let fields =
        "(func (param i64) (result i64) (call $push (i32.const 0)) (i64.extend_i32_u (i32.wrap_i64 (local.get 0))))";
    assert_as_generic(&quickly(fields, &[Argument::Buffer(vec![0; 8])]), 0, Val::I64(0x7_0000_1000));
}

#[test]
fn what_it_cannot_handle_goes_to_the_partial_evaluator() {
    let endless = "(func (param i32) (loop (call $update (local.tee 0 (i32.add (local.get 0) (i32.const 1))))
        (br_if 0 (i32.and (i32.load (i32.const 0)) (i32.ne (local.get 0) (i32.const 3000))))))";
    let staged = "(func (param i32) (call $push (local.get 0)) (call $quicken))
        (func $quicken (if (i32.eqz (call $in_specialized)) (then (i32.store (i32.const 0) (i32.const 9)))))";
    for (fields, reason) in
        [("(func (param i32))", "sets no context"), (endless, "do not repeat"), (staged, "needs it to be inlined")]
    {
        let report = quickly(fields, &[Argument::I32(0)]).report;
        assert!(report.notes.iter().any(|note| note.contains(reason)), "{:?}", report.notes);
        assert!(report.requests[0].outcome == rufus::Outcome::Specialized && !report.requests[0].baseline, "{reason}");
    }
}
