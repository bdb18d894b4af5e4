//! `rufus explain`, on copies of a small C interpreter in which the usual mistakes are planted.

mod handlers;
mod promises;
#[path = "../support/interpreters.rs"]
#[allow(dead_code, reason = "other suites use the rest")]
mod support;

use std::process::Command;
use support::{Folder, project};

const UPDATE: &str = "rufus_update_context(pc);";
const JUMP: &str = "pc = code[pc + 1];";
const MEMORY: &str = "rufus_arg_memory(program, sizeof program)";
const DISPATCH: &str = "switch (code[pc])";
/// Several mistakes run into a limit. This one is reached sooner than the default.
const LIMIT: &str = "--max-blocks=10000";

/// A built copy of `vm.c`.
struct Vm {
    folder: Folder,
    source: String,
}

impl Vm {
    /// Each edit replaces all that matches it.
    fn built(flags: &[&str], edits: &[(&str, &str)]) -> Self {
        let source = edits.iter().fold(include_str!("vm.c").to_owned(), |source, (old, new)| {
            assert!(source.contains(old), "no `{old}` in vm.c");
            source.replace(old, new)
        });
        let folder = Folder::with(&[("vm.c", &source)]);
        let compiler = std::fs::read_to_string(project("target/interpreters/cc")).expect("run `cargo xtask build`");
        let mut words = compiler.lines();
        let mut command = Command::new(words.next().unwrap());
        command.args(words).args(["-Wall", "-Wextra", "-Werror", "-fno-sanitize=undefined", "-fno-stack-protector"]);
        command.args(flags).args(["-nostdlib", "-Wl,--no-entry", "-o", "vm.wasm"]).arg(folder.path("vm.c"));
        assert!(command.current_dir(folder.path("")).status().unwrap().success());
        Self { folder, source }
    }

    fn with(edits: &[(&str, &str)]) -> Self {
        Self::built(&["-O2", "-g"], edits)
    }

    fn explain(&self) -> String {
        self.folder.rufus(&["explain", "-w", "vm.wasm", "--cache=cache", LIMIT]).ok()
    }

    /// The explanation must have one warning, which names this cause, and show each line that has one of these texts.
    /// A build must give the same warning, and a program that works.
    #[track_caller]
    fn blames(&self, cause: &str, lines: &[&str]) -> String {
        let text = self.explain();
        println!("{text}");
        let first = text.lines().next().unwrap_or_default();
        assert!(first.starts_with("warning: ") && first.contains(cause), "expected `{cause}`");
        assert_eq!(text.matches("warning: ").count(), 1);
        assert!(text.contains(" = help: "));
        for part in lines {
            let (number, line) = (1..).zip(self.source.lines()).find(|(_, line)| line.contains(part)).unwrap();
            let is_named = [':', ','].iter().any(|end| text.contains(&format!("--> vm.c:{number}{end}")));
            assert!(is_named && text.contains(&format!("{number} | {line}\n")), "expected line {number}: {line}");
        }
        let build = self.folder.rufus(&["-w", "vm.wasm", "--cache=cache", LIMIT, "-o", "app.wasm"]);
        assert!(build.code == 0 && build.stderr.starts_with(&format!("{first}\n")), "{}", build.stderr);
        assert_eq!(self.folder.rufus(&["run", "--invoke=run", "app.wasm", "2"]).ok(), "111\n");
        text
    }
}

#[test]
fn a_sound_interpreter_has_nothing_to_explain() {
    let ran = Vm::with(&[]).folder.rufus(&["explain", "-w", "vm.wasm"]);
    assert_eq!((ran.code, &*ran.stdout, &*ran.stderr), (0, "", "nothing to explain: specialized 1 of 1 request\n"));
}

fn pc_in_memory(flags: &[&str]) -> Vm {
    Vm::built(flags, &[("uint32_t pc = 0", "pc = 0"), ("pc", "vm->at")])
}

#[test]
fn the_pc_kept_in_memory() {
    let text = pc_in_memory(&["-O2", "-g"]).blames("kept in memory", &["vm->at += 1;", "update_context"]);
    assert!(text.contains("in `interpret`, bytecode offset 2") && text.contains("in request 0 (demo)"));
}

#[test]
fn a_missing_update_context() {
    let text = Vm::with(&[(UPDATE, "")]).blames("the pc changes and the context does not", &[DISPATCH, "acc += "]);
    assert!(text.contains("the pc is 2 on this path and 0 on another"));
}

#[test]
fn a_handler_that_goes_round_update_context() {
    let vm =
        Vm::with(&[("pc = count ? code[pc + 1] : pc + 2;", "if (count) { pc = code[pc + 1]; continue; } pc += 2;")]);
    let text = vm.blames("the pc changes and the context does not", &[DISPATCH, "continue"]);
    assert!(text.contains("the pc is 0 on this path and 6 on another"));
}

#[test]
fn a_buffer_given_too_short() {
    for argument in ["memory", "buffer"] {
        let vm = Vm::with(&[(MEMORY, &format!("rufus_arg_{argument}(program, sizeof program / sizeof *program)"))]);
        let text = vm.blames("the constant buffer is too short", &[DISPATCH]);
        assert!(text.contains("from offset 12 of a constant buffer that has only 12 bytes"));
    }
}

#[test]
fn a_pc_from_a_run_time_table() {
    let text = Vm::with(&[(JUMP, "pc = targets[code[pc + 1]];")]).blames("a run-time table", &[UPDATE, "pc = targets"]);
    assert!(text.contains("bytecode offset 8"));
}

#[test]
fn a_context_that_counts_loop_turns() {
    let vm = Vm::with(&[("acc = 0;", "acc = 0, turns = 0;"), (UPDATE, "rufus_update_context(++turns);")]);
    vm.blames("a context that never repeats", &["++turns"]);
}

#[test]
fn a_request_never_made() {
    let vm = Vm::with(&[
        ("rufus_request(&request,", "if (targets[1] == 2) rufus_request(&request,"),
        ("n] = n;", "n] = resolve(0) + n;"),
    ]);
    let text = vm.blames("nothing was requested: the guest's list is empty", &["rufus_push_context"]);
    // Whoever only runs the interpreter can make no request.
    assert!(text.contains("the program will run interpreted") && text.contains("help: the output works as it is"));
    assert!(text.lines().filter(|line| line.contains("rufus_request")).all(|line| line.contains("if you wrote the")));
}

#[test]
fn an_init_function_that_has_not_run_and_an_output_as_the_input() {
    let vm = Vm::with(&[]);
    assert!(vm.folder.rufus(&["explain", "vm.wasm"]).ok().contains("`wizer-initialize` has not run; run it with -w"));
    vm.folder.rufus(&["-w", "vm.wasm", "-o", "app.wasm"]).ok();
    assert!(vm.folder.rufus(&["explain", "app.wasm"]).ok().contains("has handled this module's requests already"));
}

#[test]
fn a_pc_from_a_call() {
    let text = Vm::with(&[(JUMP, "pc = resolve(code[pc + 1]);")]).blames("a call's result", &[UPDATE, "pc = resolve"]);
    assert!(text.contains("this call to `resolve`"));
}

#[test]
fn bytecode_that_is_not_promised() {
    Vm::with(&[(MEMORY, "rufus_arg_pointer(program)")]).blames("the bytecode is in no constant buffer", &[DISPATCH]);
    Vm::with(&[(MEMORY, "rufus_arg_runtime()")]).blames("a run-time argument", &[DISPATCH, "uint32_t interpret("]);
}

#[test]
fn a_computed_goto_through_a_table_that_may_change() {
    let table = "static const void *const handlers[] = {&&halt, &&add, &&mul, &&show, &&down, &&unless, &&jump};";
    let labels = [("default", "halt"), ("case ADD", "add"), ("case MUL", "mul"), ("case SHOW", "show")];
    let more = [("case COUNT_DOWN", "down"), ("case JUMP_UNLESS_ZERO", "unless"), ("case JUMP", "jump")];
    let goto = |promise: &str| {
        let start = format!("{table} {promise} rufus_push_context(0);");
        let rest = [(DISPATCH, "goto *handlers[code[pc]]; switch (pc)"), ("rufus_push_context(0);", &start)];
        Vm::with(&[&labels[..], &more, &rest].concat())
    };
    goto("").blames("the table of handlers is in no constant buffer", &["goto *"]);
    assert_eq!(goto("rufus_const_memory(handlers, sizeof handlers);").explain(), "");
}

#[test]
fn a_tail_call_through_a_table_that_may_change() {
    let handlers = "
        typedef uint32_t Handler(const uint16_t *pc, Machine *vm, uint32_t acc);
        static Handler halt, step;
        Handler *handlers[] = {halt, step, step, step, step, step, step};
        static uint32_t halt(const uint16_t *pc, Machine *vm, uint32_t acc) { return (void)pc, vm->at + acc + 109; }
        static uint32_t step(const uint16_t *pc, Machine *vm, uint32_t acc) {
            rufus_update_context((uint32_t)++pc);
            __attribute__((musttail)) return handlers[*pc](pc, vm, acc);
        }
        static uint32_t (*compiled)";
    let edits = [("= interpret;", "= step;"), ("t)interpret,", "t)step,"), ("static uint32_t (*compiled)", handlers)];
    let vm = Vm::built(&["-O2", "-g", "-mtail-call", "-Wno-unused-function"], &edits);
    vm.blames("the table of handlers is in no constant buffer", &["musttail"]);
}

#[test]
fn a_run_time_index_into_the_bytecode() {
    let vm = Vm::with(&[(JUMP, "pc = code[9 + resolve(0)];")]);
    vm.blames("a run-time index into a constant table", &[UPDATE, "9 + resolve"]);
}

#[test]
fn splits_that_multiply_or_have_no_constant_range() {
    let storing = |value: &str| Vm::with(&[("case ADD:", &format!("case ADD:\nvm->at = {value};"))]);
    storing("rufus_specialize_value(count, 0, 200) * rufus_specialize_value(vm->shown, 0, 200)")
        .blames("the copies that specialize.value makes", &["vm->at = "]);
    storing("rufus_specialize_value(vm->at, 0, count)").blames("its range is not constant", &["vm->at = "]);
}

#[test]
fn an_unoptimized_build() {
    assert!(Vm::built(&["-O0", "-g"], &[]).explain().contains("because of a variable on the shadow stack"));
}

#[test]
fn a_fall_back_has_its_chain() {
    let vm = Vm::with(&[("acc *= code[pc + 1];", "acc *= code[pc + 1];\nrufus_write_reg(resolve(1), acc);")]);
    vm.blames(
        "fell back to generic code: a register's index is not constant, because of a call's result",
        &["write_reg"],
    );
}

#[test]
fn without_dwarf_or_without_the_source_the_cause_is_the_same() {
    let vm = pc_in_memory(&["-O2", "-g0"]);
    assert!(vm.blames("kept in memory", &[]).contains("build it with -g"));
    let vm = pc_in_memory(&["-O2", "-g"]);
    std::fs::remove_file(vm.folder.path("vm.c")).unwrap();
    assert!(vm.blames("kept in memory", &[]).contains("--> vm.c:"));
}

#[test]
fn a_cache_hit_has_the_lines_of_the_new_module() {
    let vm = Vm::with(&[(UPDATE, "")]);
    assert_eq!(vm.explain(), vm.explain());
    let moved = Vm::with(&[(UPDATE, ""), ("#include <stdint.h>", "\n\n#include <stdint.h>")]);
    std::fs::rename(vm.folder.path("cache"), moved.folder.path("cache")).unwrap();
    assert!(
        moved.folder.rufus(&["-w", "vm.wasm", "--cache=cache", LIMIT, "-o", "app.wasm"]).stderr.contains("1 cached")
    );
    moved.blames("the pc changes", &[DISPATCH]);
}

#[test]
fn damaged_dwarf_changes_no_cause() {
    let vm = Vm::with(&[(UPDATE, "")]);
    let module = std::fs::read(vm.folder.path("vm.wasm")).unwrap();
    let sections = wasmparser::Parser::new(0).parse_all(&module).filter_map(|payload| match payload.unwrap() {
        wasmparser::Payload::CustomSection(it) if it.name().starts_with(".debug_") => {
            Some((it.data_offset(), it.data().len()))
        }
        _ => None,
    });
    let sections: Vec<_> = sections.collect();
    assert!(sections.len() >= 4);
    for round in 0..60_usize {
        let (mut damaged, (start, len)) = (module.clone(), sections[round % sections.len()]);
        (1..4).for_each(|n| damaged[start + round * n * 7919 % len] ^= [0xff, 0x80, 0x01][round % 3]);
        std::fs::write(vm.folder.path("vm.wasm"), damaged).unwrap();
        assert!(vm.explain().contains("the pc changes and the context does not"), "round {round}");
    }
}
