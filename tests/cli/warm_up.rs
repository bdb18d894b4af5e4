//! `--warm-up`.

use crate::support::Folder;

/// `add` sums up numbers, and `test:words/api#say` the first bytes of strings, as the canonical ABI passes those.
const GUEST: &str = r#"(module (memory (export "memory") 1)
    (global $sum (mut i32) (i32.const 0)) (global $is_open (mut i32) (i32.const 0))
    (func (export "wizer-initialize") (global.set $sum (i32.const 1)))
    (func (export "add") (param i32) (global.set $sum (i32.add (global.get $sum) (local.get 0))))
    (func (export "sum") (result i32) (i32.add (global.get $sum) (global.get $is_open)))
    (func (export "fail") unreachable) (func (export "spin") (loop (br 0)))
    (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) (i32.const 64))
    (func (export "cabi_post_test:words/api#say") (param i32) (global.set $is_open (i32.const 0)))
    (func (export "test:words/api#say") (param $text i32) (param $len i32) (param $is_loud i32) (result i32)
      (global.set $is_open (i32.const 1000000))
      (global.set $sum (i32.add (global.get $sum) (i32.add (i32.load8_u (local.get $text))
        (i32.add (i32.mul (local.get $len) (i32.const 100)) (i32.mul (local.get $is_loud) (i32.const 10000))))))
      (i32.const 0)))"#;

#[test]
fn the_calls_effects_stay_in_the_snapshot() {
    let folder = Folder::with(GUEST);
    folder.rufus("-w in.wat --warm-up 'add(20)' --warm-up 'add(300)' -o out.wasm").succeeds();
    assert_eq!(folder.invoke("sum()"), "321");
}

#[test]
fn a_core_module_takes_strings_by_the_canonical_abi() {
    let folder = Folder::with(GUEST);
    folder.rufus(r#"-w in.wat --warm-up 'say("A, é", true)' -o out.wasm"#).succeeds();
    assert_eq!(folder.invoke("sum()"), (1 + 65 + 500 + 10000).to_string());
}

#[test]
fn a_component_takes_any_value() {
    let folder = Folder::with(format!(
        r#"(component (core module $m {}) (core instance $m (instantiate $m))
        (func (export "wizer-initialize") (canon lift (core func $m "wizer-initialize")))
        (func (export "add") (param "letter" char) (canon lift (core func $m "add")))
        (func (export "sum") (result u32) (canon lift (core func $m "sum"))))"#,
        &GUEST["(module".len()..GUEST.len() - 1]
    ));
    folder.refuses("-w in.wat --warm-up 'add(1)' -o out.wasm", "the warm-up call `add(1)`: wrong arguments");
    folder.rufus(r#"-w in.wat --warm-up "add('A')" -o out.wasm"#).succeeds();
    assert_eq!(folder.invoke("sum()"), "66");
}

#[test]
fn a_call_that_cannot_be_made_or_fails_is_named() {
    let folder = Folder::with(GUEST);
    for (call, words) in [
        ("absent()", "exports no function `absent`"),
        ("add()", "too few"),
        ("add(1, 2)", "too many"),
        ("add([1])", "`[1]` is no number, string or boolean"),
        ("add(1.5)", "`1.5` is no value of type i32"),
        ("fail", "the warm-up call `fail` trapped"),
        ("spin", "the warm-up call `spin` timed out"),
    ] {
        folder.refuses(&format!("-w in.wat --init-timeout 200ms --warm-up '{call}' -o out.wasm"), words);
    }
    folder.rufus("in.wat --warm-up 'add(1)' -o out.wasm").exits(2).says("only with -w");
}
