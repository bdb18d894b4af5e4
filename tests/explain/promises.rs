//! Frames that are not kept in locals, and a `const.memory` that does nothing.

use crate::{JUMP, Vm};

const PUSH: &str = "rufus_push_context(0);";
const DECLARE: &str = "r = rufus_frame(r, 4, sizeof *r);";
const USE: &str = "r[1] += acc;";
const OTHER: &str = "vm->at = acc;";

/// An interpreter whose `ADD` uses a frame at `r`, and then stores through another pointer.
fn with_frame(setup: &str, other: &str) -> Vm {
    let setup = format!("static uint32_t slots[8];\nuint32_t *r = slots + resolve(0);\n{setup}\n{PUSH}");
    Vm::with(&[(PUSH, &setup), ("case ADD:", &format!("case ADD:\n{USE}\n{other}"))])
}

#[test]
fn a_frame_that_is_declared_on_every_path() {
    assert_eq!(with_frame(DECLARE, OTHER).explain(), "");
    let setup = format!("if (count > 9) {{ {DECLARE} show(vm, *r); }} else {{ show(vm, 0); {DECLARE} }}");
    assert_eq!(with_frame(&setup, OTHER).explain(), "");
}

#[test]
fn a_frame_of_a_run_time_size() {
    with_frame("r = rufus_frame(r, resolve(4), sizeof *r);", OTHER)
        .blames("the frame stays in memory: its size is not constant, because of a call's result", &["rufus_frame"]);
}

#[test]
fn a_frame_that_is_too_large() {
    let text = with_frame("r = rufus_frame(r, 1 << 23, sizeof *r);", OTHER).blames("too large", &["rufus_frame"]);
    assert!(text.contains("this frame has 33554432 bytes, and the most is 16777216"));
}

#[test]
fn a_tag_that_is_no_bit_field() {
    assert_eq!(with_frame("rufus_tag(4, 0, 2, 0, 3);", OTHER).explain(), "");
    for tag in ["rufus_tag(4, 31, 2, 0, 3);", "rufus_tag(4, 0, resolve(2), 0, 3);"] {
        with_frame(tag, OTHER).blames("the tag is guessed, because its declaration names no bit field", &[tag]);
    }
}

#[test]
fn a_frame_pointer_that_is_masked() {
    let setup = format!("{DECLARE}\nr = (uint32_t *)((uintptr_t)r & ~7u);");
    with_frame(&setup, OTHER).blames("the frame stays in memory, because its pointer is masked", &[USE]);
}

#[test]
fn a_kind_that_is_out_of_range() {
    assert_eq!(with_frame("vm = rufus_object(vm, 255);", OTHER).explain(), "");
    for object in ["vm = rufus_object(vm, 256);", "vm = rufus_object(vm, resolve(2));"] {
        with_frame(object, OTHER).blames("an object has no kind, because the kind that it is given", &[object]);
    }
}

#[test]
fn a_path_with_no_declaration() {
    with_frame(&format!("if (count > 1) {DECLARE}"), OTHER).blames("some path has no declaration", &[USE, DECLARE]);
}

#[test]
fn a_path_with_no_declaration_that_the_request_never_takes() {
    with_frame(&format!("if (code[0] == ADD) {DECLARE}"), OTHER)
        .blames("an access forces the frame to memory, because some path has no declaration", &[OTHER, DECLARE]);
}

#[test]
fn a_declaration_that_the_request_never_reaches() {
    assert_eq!(with_frame(&format!("if (code[0] != ADD) {DECLARE}"), OTHER).explain(), "");
}

#[test]
fn declarations_of_different_sizes() {
    let larger = "r = rufus_frame(r, 8, sizeof *r);";
    let setup = format!("if (count > 9) {{\n{DECLARE}\nshow(vm, *r); }} else {{ show(vm, 0);\n{larger}\n}}");
    with_frame(&setup, OTHER).blames("its declarations differ in size", &[USE, DECLARE, larger]);
}

#[test]
fn a_frame_pointer_on_the_shadow_stack() {
    let spill = "pointers[0] = r;";
    let setup = format!("{DECLARE}\nuint32_t *volatile pointers[2];\n{spill}\npointers[1] = &vm->at;");
    assert_eq!(with_frame(&setup, "*pointers[1] = acc;").explain(), "");
    let access = "*pointers[count > 0] = acc;";
    with_frame(&setup, access).blames("the frame's pointer is kept on the shadow stack", &[access, spill]);
}

#[test]
fn constant_memory_of_a_run_time_length() {
    let promise = "rufus_const_memory(targets, resolve(8));";
    let setup = format!("{promise}\n{PUSH}");
    Vm::with(&[(PUSH, &setup)]).blames("a const.memory does nothing: its range is not constant", &[promise]);

    // It is also told when the dispatch stays because of it.
    let text = Vm::with(&[(PUSH, &setup), (JUMP, "pc = targets[code[pc + 1]];")]).explain();
    assert!(text.contains("the dispatch stays") && text.contains("a const.memory does nothing"), "{text}");
}
