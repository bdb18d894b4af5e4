//! However a program recurses, it gets an error that it can catch before wasmtime's default stack runs out.

use crate::QUICKJS;
use crate::support::{Folder, interpreter, project};

#[track_caller]
fn assert_all_caught(way: &str, output: &str) {
    assert!(output.lines().count() > 20, "{way}: {output}");
    // QuickJS's parsers may report the lack of stack as an error of their own.
    let parsers = ["parse", "parentheses", "blocks", "unary", "arrows", "functions", "groups", "classes"];
    for (name, error) in output.lines().map(|line| line.split_once(' ').unwrap()) {
        assert!(error == "RangeError" || error == "SyntaxError" && parsers.contains(&name), "{way}: {name} {error}");
    }
}

#[test]
fn every_kind_of_recursion_is_caught() {
    let source = std::fs::read_to_string(project("tests/quickjs/programs/recursion.js")).unwrap();
    let statements: String = (0..300).map(|n| format!("var v{} = n * {n}.5 + o.p{n};\n", n % 80)).collect();
    let folder = Folder::with(&[("app.js", &source.replace("// MANY STATEMENTS", &statements))]);
    let run = |args: &[&str]| folder.rufus(&[&["run", "--engine-defaults", "--max-stack", "512K"], args].concat()).ok();
    let engine = interpreter(QUICKJS);
    assert_all_caught("interpreted", &run(&["--dir", ".", &engine, "app.js"]));
    assert_all_caught("tiered", &run(&["--tiered", "--hot=2,20", "--wait", "--dir", ".", &engine, "app.js"]));
    folder.compile(QUICKJS, &["--instrument"], &["app.js"]).ok();
    assert_all_caught("training", &run(&["--record", "app.profile", "app.wasm"]));
    for flags in [&[][..], &["--quick"], &["--profile", "app.profile"]] {
        folder.compile(QUICKJS, flags, &["app.js"]).ok();
        assert_all_caught(&format!("compiled with {flags:?}"), &run(&["app.wasm"]));
    }
}

#[test]
fn a_variable_gives_a_larger_stack_its_depth() {
    let folder = Folder::compiled("const f = (n) => (n ? f(n - 1) + 1 : 0); print(f(Number(scriptArgs[1])));");
    assert_eq!(folder.run(&["1500"]).ok(), "1500\n");
    folder.run(&["15000"]).fails_with("RangeError");
    let with = |variable| folder.rufus(&["run", "--max-stack", "5M", "--env", variable, "app.wasm", "15000"]);
    assert_eq!(with("QUICKJS_STACK_KIB=4000").ok(), "15000\n");
    with("QUICKJS_STACK_KIB=lots").fails_with("QUICKJS_STACK_KIB must be a number");
}
