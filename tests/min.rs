//! Min, from the command line.

#[path = "support/interpreters.rs"]
mod support;

use support::{Folder, project};
use wasmparser::{DataKind, Operator, Parser, Payload};

/// Prints the factorials from 1! to the argument's. Its long number is there to be found in memory.
const FACTORIALS: &str = "
        store r0
        loadi 1234605616436508552
        loadi 1
        store r1
        store r3
loop:   add r2, r1
        store r2
        mul r3, r2
        store r3
        print
        less r2, r0
        jmpnz loop
";

fn sum() -> String {
    std::fs::read_to_string(project("interpreters/min/sum.min")).unwrap()
}

#[test]
fn compiled_and_interpreted_agree() {
    let folder = Folder::with(&[("sum.min", &sum())]);
    let sums = [("0", "0\n"), ("1", "1\n"), ("100000", "5000050000\n")];
    folder.compile("min.wasm", &[], &["sum.min"]).ok();
    for (count, expected) in sums {
        assert_eq!(folder.run(&[count]).ok(), expected);
        assert_eq!(folder.interpret("min.wasm", &["sum.min", count]).ok(), expected);
    }
    folder.compile_quickly("min.wasm", &["sum.min"]);
    sums.into_iter().for_each(|(count, expected)| assert_eq!(folder.run(&[count]).ok(), expected));
}

/// The address of `bytes` in the module's data.
fn find(module: &[u8], bytes: &[u8]) -> usize {
    for payload in Parser::new(0).parse_all(module) {
        let Payload::DataSection(segments) = payload.unwrap() else { continue };
        for segment in segments.into_iter().map(Result::unwrap) {
            let DataKind::Active { offset_expr, .. } = segment.kind else { continue };
            let Ok(Operator::I32Const { value }) = offset_expr.get_operators_reader().read() else { continue };
            if let Some(at) = segment.data.windows(bytes.len()).position(|window| window == bytes) {
                return value as usize + at;
            }
        }
    }
    panic!("the program is not in the snapshot");
}

#[test]
fn the_bytecode_is_erased() {
    const WORDS_BEFORE_MARK: usize = 3;
    const WORDS: usize = 27;
    let folder = Folder::with(&[("factorials.min", FACTORIALS)]);
    let run_overwritten = |flags: &[&str]| {
        folder.compile("min.wasm", flags, &["factorials.min"]).ok();
        let module = std::fs::read(folder.path("app.wasm")).unwrap();
        let start = find(&module, &1234605616436508552_u64.to_le_bytes()) - 8 * WORDS_BEFORE_MARK;
        let text = wasmprinter::print_bytes(&module).unwrap();
        let overwrite = format!("(data (i32.const {start}) \"{}\")", "\\ff".repeat(8 * WORDS));
        let text = format!("{}{overwrite})", text.trim_end().strip_suffix(')').unwrap());
        std::fs::write(folder.path("app.wasm"), wat::parse_str(text).unwrap()).unwrap();
        folder.run(&["5"]).ok()
    };
    assert_eq!(run_overwritten(&[]), "1\n2\n6\n24\n120\n");
    assert_eq!(run_overwritten(&["--no-specialize"]), "", "the interpreter reads the bytes that were overwritten");
}

#[test]
fn the_assembler_names_each_mistake_and_its_line() {
    for (program, message) in [
        ("print\njump 3", "bad.min:2: unknown instruction: jump"),
        ("jmpnz nowhere", "bad.min:1: unknown label: nowhere"),
        ("a:\n\na: halt", "bad.min:3: label defined twice: a"),
        ("load r256", "not a register, r0 to r255: r256"),
        ("loadi 18446744073709551616", "not a number of 64 bits"),
        ("add r1", "too few operands: add"),
        ("print r1", "too many operands: print"),
    ] {
        let folder = Folder::with(&[("bad.min", program)]);
        folder.interpret("min.wasm", &["bad.min"]).fails_with(message);
    }
    Folder::with(&[]).compile("min.wasm", &[], &["absent.min"]).fails_with("absent.min: No such file");
}

#[test]
fn the_example_of_the_architecture_page_is_what_rufus_emits() {
    let page = std::fs::read_to_string(project("docs/architecture.md")).unwrap();
    let fenced = |language: &str| page.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0;
    let folder = Folder::with(&[("double.min", fenced("min"))]);
    for form in ["ir", "wat"] {
        let emitted = folder.compile("min.wasm", &["--emit", form], &["double.min"]).ok();
        // Without the heading, and the function's own first and last line.
        let lines = emitted.lines().filter(|line| !line.starts_with([';', '(', ')']) && !line.is_empty());
        let unindented = lines.map(|line| if form == "wat" { &line[2..] } else { line });
        assert_eq!(unindented.collect::<Vec<_>>(), fenced(form).lines().collect::<Vec<_>>());
    }
}
