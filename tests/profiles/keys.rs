//! Keys that a guest saves while it trains, and reads back in its init function.

use crate::support::Folder;
use crate::{text, trained, whole};
use rufus::Profile;

/// `save(start, size)` saves a part of its data, twice. The init function reads the list to 0x100, and `listed(n)` is
/// its byte `n`, or its size for -1.
const FIELDS: &str = r#"
  (import "rufus" "profile.save.key" (func $save (param i32 i32)))
  (import "rufus" "profile.saved.keys" (func $saved (param i32 i32) (result i32)))
  (memory 1) (data (i32.const 0) "ab%\00\ff\n ")
  (func (export "wizer-initialize")
    (i32.store8 (i32.const 0xff) (call $saved (i32.const 0x100) (i32.const 0x100)))
    (drop (call $saved (i32.const 0x200) (i32.const 3))))
  (func (export "save") (param i32 i32)
    (call $save (local.get 0) (local.get 1)) (call $save (local.get 0) (local.get 1)))
  (func (export "listed") (param i32) (result i32) (i32.load8_u (i32.add (local.get 0) (i32.const 0x100))))"#;

fn module() -> String {
    format!("(module {FIELDS})")
}

fn component() -> String {
    format!(
        r#"(component
  (core module $stubs (func (export "profile.save.key") (param i32 i32))
    (func (export "profile.saved.keys") (param i32 i32) (result i32) (i32.const 0)))
  (core module $m {FIELDS})
  (core instance $stubs (instantiate $stubs)) (core instance $i (instantiate $m (with "rufus" (instance $stubs))))
  (func (export "wizer-initialize") (canon lift (core func $i "wizer-initialize")))
  (func (export "save") (param "start" u32) (param "size" u32) (canon lift (core func $i "save")))
  (func (export "listed") (param "n" s32) (result u32) (canon lift (core func $i "listed"))))"#
    )
}

fn list_given(folder: &Folder, flags: &str) -> Vec<u8> {
    folder.rufus(&format!("-w in.wat {flags} -o out.wasm")).succeeds();
    let byte = |index: i32| folder.invoke(&format!("listed({index})")).parse::<u8>().unwrap();
    assert_eq!(byte(0x100), 0, "a buffer that is too small is left alone");
    (0..byte(-1).into()).map(byte).collect()
}

#[test]
fn the_keys_of_several_runs_reach_the_init_function_once_each() {
    for input in [module(), component()] {
        let folder = trained(&input, &["save(1, 6)", "save(0, 1)", "save(0, 1)", "save(3, 0)"]);
        let list =
            list_given(&folder, "--profile 0.profile --profile 1.profile --profile 2.profile --profile 3.profile");
        assert_eq!(list, b"\0\0\0\0\x01\0\0\0a\x06\0\0\0b%\0\xff\n ");
        assert_eq!(list_given(&folder, ""), b"");
    }
}

#[test]
fn a_profile_has_the_saved_keys() {
    let folder = trained(&module(), &["save(1, 6)", "listed(0)"]);
    let with_key = text(&folder, "0.profile");
    assert!(with_key.contains("\nkey b%25%00%ff%0a%20\n"), "{with_key}");
    assert_eq!(with_key.replace('\n', " \r\n").parse::<Profile>().unwrap().to_string(), with_key);
    assert!(!text(&folder, "1.profile").contains("\nkey "));
}

#[test]
fn a_profile_is_written_in_the_first_version_that_holds_it() {
    for body in ["1\n", "2\nkey a\n", "3\nruntime 00000000000000ff f\nentry 0 0 0 0:3\n"] {
        let written = whole(&format!("rufus-profile 3{}", &body[1..])).parse::<Profile>().unwrap().to_string();
        assert_eq!(written, whole(&format!("rufus-profile {body}")));
    }
}

#[test]
fn a_key_that_is_too_long_is_dropped() {
    let folder = trained(&module().replace("(memory 1)", "(memory 100)"), &["save(0, 5000000)"]);
    assert!(!text(&folder, "0.profile").contains("\nkey "));
}
