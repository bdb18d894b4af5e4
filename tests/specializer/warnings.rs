//! The warnings that a guest leaves in its snapshot.

use crate::{edited, options, programs, specialize};
use rufus::{Output, Specializer};

const HEAD: u32 = 0x80;
const NEWER: u32 = 0x84;
const OLDER: u32 = 0x98;
const TEXT: u32 = 0xc0;

/// The head, then two nodes of `next`, `message`, its length, `place` and its length.
const LIST: [u32; 11] = [NEWER, OLDER, TEXT + 5, 7, 0, 0, 0, TEXT, 5, TEXT + 12, 5];

fn guest(list: [u32; 11]) -> String {
    let bytes: String = list.iter().flat_map(|word| word.to_le_bytes()).map(|byte| format!("\\{byte:02x}")).collect();
    let fields = format!(
        r#"(data (i32.const {HEAD}) "{bytes}") (data (i32.const {TEXT}) "firstsecond\ffa.x:3")
           (func (export "rufus.warnings.head") (result i32) (i32.const {HEAD})) (func $mix"#
    );
    edited(&programs(1), "(func $mix", &fields)
}

fn warnings(output: &Output) -> Vec<String> {
    output.report.warnings().map(ToString::to_string).collect()
}

fn error(text: &str) -> String {
    format!("{:#}", Specializer::new(options(|_| {})).run(text.as_bytes()).err().unwrap())
}

#[test]
fn they_are_reported_oldest_first_with_or_without_specializing() {
    for no_specialize in [false, true] {
        let output = specialize(&guest(LIST), |options| options.no_specialize = no_specialize);
        assert_eq!(warnings(&output), ["first (a.x:3)", "second\u{fffd}"]);
    }
}

#[test]
fn the_output_holds_none() {
    let output = specialize(&guest(LIST), |_| {});
    let again = Specializer::new(options(|options| options.no_specialize = true)).run(&output.wasm).unwrap();
    assert_eq!(warnings(&again), [""; 0]);
}

#[test]
fn a_damaged_list_is_an_error_that_names_the_warning_and_the_field() {
    for (word, value, expected) in [
        (0, 0xfff0, "the guest's warning at 0xfff0: it is outside the memory, at 0xfff0"),
        (6, NEWER, "the guest's warning at 0x84: the `next` fields form a loop"),
        (2, 0xffff, "the guest's warning at 0x84: `message` is outside the memory, at 0xffff"),
        (3, 0, "the guest's warning at 0x84: `message` is empty"),
        (10, u32::MAX, "the guest's warning at 0x98: `place` is outside the memory, at 0xcc"),
    ] {
        let mut list = LIST;
        list[word] = value;
        assert_eq!(error(&guest(list)), expected);
    }

    let mut list = LIST;
    list[3] = 17 << 20;
    let huge = edited(&guest(list), r#"(export "memory") 1"#, r#"(export "memory") 300"#);
    assert_eq!(error(&huge), "the guest's warning at 0x84: `message` takes the warnings past 16 MiB");

    let head = |body: &str| error(&edited(&guest(LIST), &format!("(i32.const {HEAD}))"), &format!("{body})")));
    assert_eq!(head("(i32.const -2)"), "the head of the guest's warnings is outside the memory, at 0xfffffffe");
    assert!(head("(i32.load (i32.const 0))").contains("`rufus.warnings.head` must return a constant i32"));
}
