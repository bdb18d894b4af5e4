//! The bytecodes and opcodes that `--report` shows, for each way in which a C interpreter dispatches.

use crate::support::{Folder, interpreter};
use crate::{DISPATCH, UPDATE, Vm};
use rufus::{Options, Part, PartRole, Specializer};

/// The pc and the opcode of each bytecode that `vm.c` reaches.
const PROGRAM: [(u32, u32); 7] = [(0, 1), (2, 3), (3, 2), (5, 4), (6, 5), (8, 6), (11, 0)];

const PUSH: &str = "rufus_push_context(0);";

/// For each request, the offset and opcode of each bytecode that has a handler.
fn bytecodes(folder: &Folder, input: &[&str]) -> Vec<Vec<(u32, u32)>> {
    folder.rufus(&[&["--snapshot-only", "-o", "snapshot.wasm", "-w"], input].concat()).ok();
    let mut options = Options::default();
    options.keep_details = true;
    let output = Specializer::new(options).run(&std::fs::read(folder.path("snapshot.wasm")).unwrap()).unwrap();
    assert_eq!(output.report.warnings().count(), 0);
    let bytecode = |part: &Part| match part.role {
        PartRole::Bytecode(offset) => Some((offset, part.handler.as_ref()?.opcode?)),
        _ => None,
    };
    let details = output.report.requests.iter().map(|request| request.details.as_ref().unwrap());
    details.map(|details| details.parts.iter().filter_map(bytecode).collect()).collect()
}

#[track_caller]
fn shows_the_program(edits: &[(&str, &str)]) {
    for level in ["-O1", "-O2", "-Os"] {
        assert_eq!(bytecodes(&Vm::built(&[level], edits).folder, &["vm.wasm"]), [PROGRAM], "{level} {edits:?}");
    }
}

/// Turns the cases into labels, and the end of each handler into `next`. The table is not in the order of the code.
#[track_caller]
fn shows_the_program_with_goto(setup: &str, next: &str, more: &[(&str, &str)]) {
    let start = format!(
        "static const void *const handlers[] = {{&&halt, &&add, &&mul, &&show, &&down, &&unless, &&jump, &&add}};
        rufus_const_memory(handlers, sizeof handlers); {setup} {PUSH}"
    );
    let (first, next) = (format!("{next} switch (pc)"), format!("{{ {next} }}"));
    let labels = [("default", "halt"), ("case ADD", "add"), ("case MUL", "mul"), ("case SHOW", "show")];
    let jumps = [("case COUNT_DOWN", "down"), ("case JUMP_UNLESS_ZERO", "unless"), ("case JUMP", "jump")];
    shows_the_program(&[&labels[..], &jumps, &[(DISPATCH, &first), ("break;", &next), (PUSH, &start)], more].concat());
}

#[test]
fn a_switch() {
    shows_the_program(&[]);
    shows_the_program(&[("uint16_t", "uint32_t")]);
}

#[test]
fn a_switch_before_the_loop_is_no_dispatch() {
    let prepare = "switch (code[1]) {
        case 0: show(vm, 1); break; case 1: acc = resolve(1); break; case 2: vm->at = 2; break;
        case 3: vm->shown = 0; break; case 4: count = resolve(4); break; }";
    shows_the_program(&[(PUSH, &format!("{prepare} {PUSH}"))]);
}

#[test]
fn a_computed_goto() {
    let next = format!("{UPDATE} goto *handlers[code[pc]];");
    shows_the_program_with_goto("", &next, &[]);
    shows_the_program_with_goto("", &next, &[("uint16_t", "uint8_t")]);
    shows_the_program_with_goto("", &format!("{UPDATE} goto *handlers[code[pc] & 7];"), &[("uint16_t", "uint32_t")]);
}

#[test]
fn a_computed_goto_whose_label_is_loaded_early() {
    shows_the_program_with_goto(
        "const void *label;",
        &format!("label = handlers[code[pc]]; {UPDATE} goto *label;"),
        &[],
    );
}

#[test]
fn a_computed_goto_through_a_pointer_to_its_table() {
    let setup = "const void *const *table = rufus_const_memory(handlers, sizeof handlers);";
    shows_the_program_with_goto(setup, &format!("{UPDATE} goto *table[code[pc]];"), &[]);
}

#[test]
fn opcodes_that_share_a_label_stay_apart() {
    let start = format!(
        "static const void *const handlers[] = {{&&halt, &&two, &&two, &&one, &&one, &&two, &&two}};
        rufus_const_memory(handlers, sizeof handlers); {PUSH}
        #define NEXT {UPDATE} goto *handlers[code[pc]]
        NEXT;
        one: show(vm, count); pc += 1; NEXT;
        two: acc += resolve(count); pc += 2 + (code[pc] == JUMP); NEXT;
        halt: if (pc) return acc;"
    );
    shows_the_program(&[(PUSH, &start)]);
}

#[test]
fn lua() {
    let folder = Folder::with(&[("app.lua", "function scale(a, b) return a * b - 1.5 end")]);
    let requests = bytecodes(&folder, &[&interpreter("lua.wasm"), "--dir", ".", "--", "app.lua"]);
    // OP_MUL, OP_SUBK and OP_RETURN1. Between them lie the calls of their metamethods.
    let is_scale = |bytecodes: &Vec<_>| [(0, 36), (8, 23), (16, 72)].iter().all(|it| bytecodes.contains(it));
    assert!(requests.iter().any(is_scale), "{requests:?}");
}
