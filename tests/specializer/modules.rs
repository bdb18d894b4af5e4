//! What rufus does with the rest of a module, and with the features that stand in its way.

use crate::{assert_runs_alike, assert_warns, edited, options, outcomes, programs, specialize};
use rufus::Outcome::FellBack;
use rufus::{Request, Specializer};

fn text_of(wasm: &[u8]) -> String {
    wasmprinter::print_bytes(wasm).unwrap()
}

fn error(text: &str) -> String {
    let specializer = Specializer::new(options(|_| {})).export("g", Request::new(1, vec![]));
    format!("{:#}", specializer.run(text.as_bytes()).err().unwrap())
}

#[test]
fn custom_sections_stay_unless_they_describe_the_old_code() {
    let sections =
        r#"(@custom "mine" "kept") (@custom ".debug_info" "x") (@custom "sourceMappingURL" "\01x") (table 2"#;
    let output = specialize(&edited(&programs(1), "(table 2", sections), |_| {});
    let (text, notes) = (text_of(&output.wasm), output.report.notes.concat());
    assert!(text.contains(r#"(@custom "mine""#) && text.contains(r#""kept""#));
    for dropped in [".debug_info", "sourceMappingURL"] {
        assert!(!text.contains(dropped) && notes.contains(dropped), "{notes}");
    }
}

#[test]
fn names_follow_their_functions_and_the_intrinsics_are_gone() {
    let text = text_of(&specialize(&programs(1), |_| {}).wasm);
    for name in ["(func $interpret (;0;)", "(param $code i32)", "(func $mix (;1;)", "interpret #0"] {
        assert!(text.contains(name), "no `{name}` in {text}");
    }
    assert!(!text.contains("(import"));
}

#[test]
fn every_index_is_renumbered_around_the_intrinsics() {
    let text = edited(
        &programs(2),
        r#"(import "rufus" "read.reg""#,
        r#"(import "host" "f" (func $host)) (import "rufus" "read.reg""#,
    );
    let fields = "(global $ref funcref (ref.func $begin)) (elem declare func $host) (start $begin)
        (func $begin (call $host) (drop (ref.func $host)) (i64.store (i32.const 8) (i64.const 5))) (table 2";
    let text = edited(&text, "(table 2", fields);
    let output = specialize(&text, |_| {});
    assert_runs_alike(&text, &output);
    let text = text_of(&output.wasm);
    for part in ["(start $begin)", "funcref ref.func $begin", "declare func $host", "call $host", "func $interpret)"] {
        assert!(text.contains(part), "no `{part}` in {text}");
    }
}

#[test]
fn legacy_exceptions_are_carried_through_and_a_request_on_them_names_the_flag() {
    let text = r#"(module (import "rufus" "pop.context" (func $pop)) (tag $tag)
        (func try call $pop throw $tag catch $tag call $last catch_all rethrow 0 end) (func $last))"#;
    let output = Specializer::new(options(|_| {})).export("g", Request::new(1, vec![])).run(text.as_bytes()).unwrap();
    assert_eq!(outcomes(&output), [FellBack]);
    assert_warns(&output, "-wasm-use-legacy-eh=false");
    let text = text_of(&output.wasm);
    assert!(["catch $tag", "call $last", "rethrow"].iter().all(|part| text.contains(part)), "{text}");
}

#[test]
fn a_memory_whose_requests_cannot_be_read_is_named() {
    for (memory, part) in [(r#"(import "env" "memory" (memory 1))"#, "imported"), ("(memory i64 1)", "64-bit")] {
        let text = format!(
            r#"(module (import "rufus" "pop.context" (func $pop)) {memory}
               (func (export "rufus.pending.head") (result i32) (call $pop) (i32.const 8)))"#
        );
        let output = specialize(&text, |_| {});
        assert_warns(&output, part);
        assert!(!text_of(&output.wasm).contains("pop.context"));
    }
}

#[test]
fn a_wrong_import_from_the_abi_is_named() {
    assert!(error(r#"(module (import "weval" "push.everything" (func)) (func))"#).contains("weval.push.everything"));
    assert!(error(r#"(module (import "weval" "cold" (func)) (func))"#).contains("import it from `rufus`"));
    assert!(error(r#"(module (import "rufus" "push.context" (func)) (func))"#).contains("must be imported as"));
}

#[test]
fn a_fatal_abort_fails_the_build() {
    let text = r#"(module (import "rufus" "abort.specialization" (func $abort (param i32 i32)))
        (func (call $abort (i32.const 31) (i32.const 1))))"#;
    assert!(error(text).contains("line 31"));
}

#[test]
fn polyfills_need_no_feature_that_the_input_does_not() {
    let input = wat::parse_str(programs(2)).unwrap();
    crate::engine::needs_no_new_feature(&input, &specialize(&programs(2), |_| {}).wasm).unwrap();
}
