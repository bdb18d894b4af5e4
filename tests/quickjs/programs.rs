//! Each program of `programs/` prints what it does on stock QuickJS: interpreted, tiered, compiled, and compiled with
//! its profile. All those run in the build that checks for leaks.

use crate::support::{Folder, interpreter, project};
use crate::{CHECKED, QUICKJS, STOCK};

#[track_caller]
fn assert_same(way: &str, found: &str, expected: &str) {
    let differs = found.lines().zip(expected.lines()).find(|(found, expected)| found != expected);
    assert_eq!(differs, None, "{way}");
    assert_eq!(found.lines().count(), expected.lines().count(), "{way}: the number of lines");
}

fn read(name: &str) -> String {
    std::fs::read_to_string(project("tests/quickjs/programs").join(name)).unwrap()
}

fn check(script: &str, source: &str) {
    let folder = Folder::with(&[(script, source), ("check.js", &read("check.js"))]);
    let expected = folder.interpret(STOCK, &[script]).ok();
    assert!(!expected.is_empty());
    assert_same("interpreted", &folder.interpret(CHECKED, &[script]).ok(), &expected);

    // At the lowest thresholds all code gets both tiers. At higher ones the second has counts to speculate on.
    for thresholds in ["--hot=1,1", "--hot=3,40"] {
        let ran = folder.rufus(&["run", "--tiered", thresholds, "--wait", "--dir", ".", &interpreter(CHECKED), script]);
        assert!(!ran.stderr.contains("warning: "), "{thresholds}: {}", ran.stderr);
        assert_same(thresholds, &ran.ok(), &expected);
    }

    for engine in [QUICKJS, CHECKED] {
        folder.compile(engine, &[], &[script]).ok();
        assert_same(engine, &folder.run(&[]).ok(), &expected);
    }

    folder.compile_quickly(CHECKED, &[script]);
    assert_same("baseline", &folder.run(&[]).ok(), &expected);

    folder.compile(CHECKED, &["--instrument"], &[script]).ok();
    assert_same("training", &folder.rufus(&["run", "--record", "app.profile", "app.wasm"]).ok(), &expected);
    folder.compile(CHECKED, &["--profile", "app.profile"], &[script]).ok();
    assert_same("with a profile", &folder.run(&[]).ok(), &expected);
}

macro_rules! programs {
    ($($name:ident)*) => {
        $(#[test]
        fn $name() {
            let script = concat!(stringify!($name), ".js");
            check(script, &read(script));
        })*
    };
}

programs!(builtins caches control inlining loans operators regexps sloppy traces);

#[test]
fn long_top_level() {
    check("long.js", &(read("long.js") + &"Math.abs(1);\n".repeat(400)));
}

/// Otherwise the tests above would pass with a leak too.
#[test]
fn the_checked_build_reports_a_leak() {
    let ran = Folder::with(&[("app.js", "print(typeof leakForTest); leakForTest({})")]).interpret(CHECKED, &["app.js"]);
    assert!(ran.code != 0 && ran.stdout.starts_with("function\n"), "{ran:?}");
}
