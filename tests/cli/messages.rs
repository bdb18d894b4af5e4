//! What rufus says, and the flags that choose what it does.

use crate::guests::{ABORT, Guest, SUM};
use crate::support::{Folder, Run};
use rufus::{Limit, Mechanism};

#[test]
fn one_line_sums_it_up() {
    let folder = Folder::with(Guest::of(&[SUM; 3]).text());
    let run = folder.rufus("in.wat -o out.wasm").succeeds().says("specialized 3 of 3 requests: ").says(" of code in ");
    assert_eq!((run.stderr.lines().count(), run.output.len()), (1, 0));
    assert_eq!(folder.rufus("in.wat -o out.wasm -q").succeeds().stderr, "");
}

#[test]
fn progress_shows_on_a_terminal() {
    let folder = Folder::with(Guest::of(&[SUM; 3]).text());
    let shown = folder.on_terminal("in.wat -o out.wasm").succeeds().stdout();
    assert!(shown.contains("specializing [") && shown.contains("specialized 3 of 3"), "{shown}");
}

#[test]
fn like_warnings_are_grouped_and_capped() {
    let folder = Folder::with(Guest::of(&[ABORT; 200]).text());
    let run =
        folder.rufus("in.wat -o out.wasm").succeeds().says("function0").says("and 197 more").says("200 fell back");
    assert_eq!(run.stderr.matches("warning: ").count(), 1);
    assert_eq!(folder.stats("in.wat -o out.wasm")["warnings"], 200);
}

#[test]
fn warnings_can_be_denied() {
    Folder::with(Guest::of(&[SUM, ABORT]).text()).refuses("in.wat -o out.wasm --deny-warnings", "--deny-warnings");
    Folder::with(Guest::of(&[SUM]).text()).rufus("in.wat -o out.wasm --deny-warnings").succeeds();
}

#[test]
fn the_guests_names_are_escaped() {
    let name = "\x1b[2J\u{9b}\r\nerror: caf\u{e9}";
    let folder = Folder::with(Guest { name, ..Guest::of(&[ABORT, SUM]) }.text());
    folder.write("trap.wat", r#"(module (func $"\1b[2J" (export "_start") (export "wizer-initialize") unreachable))"#);
    folder.rufus("in.wat -o out.wasm").says(r"\u{1b}[2J\u{9b}\r\nerror: café0");
    for line in [
        "in.wat --emit ir -v",
        "in.wat --emit wat",
        "explain -v in.wat",
        "weval -i in.wat -o out.wasm --show-stats",
        "run trap.wat",
        "-w trap.wat -o x",
    ] {
        let run = folder.rufus(line);
        let shown = run.stdout() + &run.stderr;
        assert!(shown.contains(r"\u{1b}[2J") && !shown.contains(['\x1b', '\u{9b}', '\r']), "{line}");
    }
}

#[test]
fn requests_can_be_chosen() {
    let folder = Folder::with(Guest::of(&[SUM; 4]).text());
    for (flags, expected) in [
        ("--only 1", [false, true, false, false]),
        ("--only 0,2-3", [true, false, true, true]),
        ("--only function2 --only 0", [true, false, true, false]),
        ("--skip 1-2", [true, false, false, true]),
        ("--only 0-2 --skip function1", [true, false, true, false]),
        ("--size-budget 0", [false; 4]),
        ("--size-budget 1M", [true; 4]),
    ] {
        let stats = folder.stats(&format!("in.wat -o out.wasm {flags}"));
        assert_eq!([0, 1, 2, 3].map(|n| folder.invoke(&format!("slot({n})")) != "0"), expected, "{flags}");
        assert_eq!(stats["skipped"], expected.iter().filter(|chosen| !**chosen).count());
        assert_eq!(folder.invoke("run(1, 3)"), "15");
    }
}

#[test]
fn the_modes_keep_the_result() {
    let folder = Folder::with(Guest::of(&[SUM]).text());
    let disabled = Mechanism::ALL.iter().map(|mechanism| mechanism.name()).collect::<Vec<_>>().join(",");
    for flags in ["--no-specialize", "--strict", "--verify", "--rebuild-all", &format!("--disable {disabled}")] {
        let stats = folder.stats(&format!("in.wat -o out.wasm {flags}"));
        assert_eq!(stats["specialized"], u32::from(flags != "--no-specialize"), "{flags}");
        assert_eq!(stats["rebuilt"] != 0, flags == "--rebuild-all");
        assert_eq!(folder.invoke("run(0, 3)"), "12");
    }
}

#[test]
fn each_limit_has_a_flag_and_a_line_in_the_docs() {
    let body = "(local.set $op (call $specialize.value (local.get $x) (i32.const 0) (i32.const 3)))
        (local.set $pc (call $slot (local.get $op)))
        (local.set $sum (call $slot (local.get $pc)))
        (i32.add (i32.mul (local.get $pc) (local.get $sum))
          (i32.add (local.get $op) (i32.mul (local.get $x) (local.get $sum))))";
    let folder = Folder::with(Guest::of(&[body]).text());
    for limit in Limit::ALL.iter().map(|limit| limit.name()) {
        assert!(include_str!("../../docs/cli.md").contains(&format!("`--{limit}`")), "{limit}");
        folder.rufus(&format!("in.wat -o out.wasm --{limit} 0")).succeeds().says("1 fell back").says(limit);
    }
}

#[test]
fn rufus_flags_come_before_the_command_line() {
    let folder = Folder::with(Guest::of(&[SUM; 2]).text());
    let run = |line: &str| Run::of(folder.command(line).env("RUFUS_FLAGS", "--size-budget 0 --stats 'a b.json'"), b"");
    run("in.wat -o out.wasm").succeeds().says("specialized 0 of 2");
    run("weval -i in.wat -o out.wasm").succeeds().says("specialized 0 of 2");
    run("in.wat -o out.wasm --size-budget 1M").succeeds().says("specialized 2 of 2");
    run("run --invoke slot out.wasm 0").succeeds();
    assert!(folder.path("a b.json").exists());
}

#[test]
fn the_chosen_ir_is_printed() {
    let ir = Folder::with(Guest::of(&[SUM; 3]).text()).rufus("in.wat --emit ir --only 1").succeeds().stdout();
    assert!(ir.starts_with(";; request 1 (function1)\n") && ir.matches(";; request").count() == 1, "{ir}");
    assert!(ir.contains("return"), "{ir}");
}

#[test]
fn the_chosen_wasm_is_printed_as_the_output_has_it() {
    let folder = Folder::with(Guest::of(&[SUM; 3]).text());
    let wat = folder.rufus("in.wat --emit wat --only function1 -o out.wasm").succeeds().stdout();
    let function = wat.strip_prefix(";; request 1 (function1)\n").expect(&wat);
    assert!(function.starts_with("(func $function1 ") && function.ends_with("\n)\n"), "{wat}");
    assert!(folder.text("out.wasm").contains(&function.lines().map(|line| format!("  {line}\n")).collect::<String>()));
    folder.rufus("in.wat --emit wat --only absent").exits(1).says("no request was chosen");
    folder.rufus("in.wat --emit wat -o -").exits(2).says("standard output");
}

#[test]
fn each_help_fits_a_screen_and_has_an_example() {
    let folder = Folder::new();
    for command in ["", "build", "run", "serve", "check", "explain", "weval", "distill", "header", "completions"] {
        let help = folder.rufus(&format!("{command} --help")).succeeds().stdout();
        assert!(help.lines().count() <= 40 && help.lines().all(|line| line.len() <= 100), "{help}");
        assert!(help.contains("Example") && help.contains(&format!("\n  rufus {command}")), "{help}");
    }
}

#[test]
fn the_docs_have_every_flag() {
    let docs = [
        include_str!("../../docs/build.md"),
        include_str!("../../docs/cli.md"),
        include_str!("../../docs/components.md"),
        include_str!("../../docs/javascript.md"),
        include_str!("../../docs/tiering.md"),
    ]
    .concat();
    for command in ["", "build", "run", "serve", "check", "explain", "weval", "distill"] {
        let help = Folder::new().rufus(&format!("{command} --help-all")).succeeds().stdout();
        let flags = help.split([' ', '\n', ',', '`']).filter(|word| word.starts_with("--") && word.len() > 2);
        flags.for_each(|flag| assert!(docs.contains(flag), "{flag} of `rufus {command}`"));
    }
}

#[test]
fn the_header_and_completions_are_printed() {
    let folder = Folder::new();
    assert_eq!(folder.rufus("header").succeeds().output, include_bytes!("../../include/rufus.h"));
    for shell in ["bash", "zsh", "fish"] {
        assert!(folder.rufus(&format!("completions {shell}")).succeeds().stdout().contains("size-budget"));
    }
}
