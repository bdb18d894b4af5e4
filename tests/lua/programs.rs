//! Each program of `programs/` prints what native Lua does: interpreted, tiered, compiled by both compilers, and
//! compiled with its profile, also with the collector under stress. A line that starts with `?` holds an answer that Lua
//! leaves open, and only lua.wasm's modes must agree.

use crate::support::{Folder, Ran, interpreter, project};
use std::process::Command;

#[track_caller]
fn assert_same(way: &str, found: &str, expected: &str) {
    for (number, (found, expected)) in found.lines().zip(expected.lines()).enumerate() {
        assert_eq!(found, expected, "{way}: line {} of the output", number + 1);
    }
    assert_eq!(found.lines().count(), expected.lines().count(), "{way}: the number of lines");
}

fn without_open_answers(output: &str) -> String {
    output.split_inclusive('\n').map(|line| if line.starts_with('?') { "?\n" } else { line }).collect()
}

fn check(script: &str) {
    let read = |name: &str| std::fs::read_to_string(project("tests/lua/programs").join(name)).unwrap();
    let folder = Folder::with(&[(script, &read(script)), ("check.lua", &read("check.lua"))]);
    let native = Ran::of(Command::new(interpreter("lua-native")).arg(script).current_dir(folder.path("."))).ok();
    assert!(!native.is_empty());
    let expected = folder.interpret("lua.wasm", &[script]).ok();
    assert_same("interpreted", &without_open_answers(&expected), &without_open_answers(&native));

    // At the lowest thresholds all code gets both tiers. At higher ones the second has counts to speculate on.
    let lua = interpreter("lua.wasm");
    for (flags, stress) in
        [("--hot=1,1 --wait", "incremental"), ("--hot=3,40 --wait", "no stress"), ("--hot=1,20", "generational")]
    {
        let command =
            ["run", "--tiered", "--dir", "."].into_iter().chain(flags.split(' ')).chain([&*lua, script, stress]);
        let ran = folder.rufus(&command.collect::<Vec<_>>());
        assert!(!ran.stderr.contains("warning: "), "{flags}: {}", ran.stderr);
        assert_same(flags, &ran.ok(), &expected);
    }

    folder.compile("lua.wasm", &[], &[script]).ok();
    for stress in ["no stress", "incremental", "generational"] {
        assert_same(stress, &folder.rufus(&["run", "--dir", ".", "app.wasm", stress]).ok(), &expected);
    }

    folder.compile_quickly("lua.wasm", &[script]);
    assert_same("baseline", &folder.rufus(&["run", "--dir", ".", "app.wasm", "incremental"]).ok(), &expected);

    folder.compile("lua.wasm", &["--instrument"], &[script]).ok();
    folder.rufus(&["run", "--record", "app.profile", "--dir", ".", "app.wasm"]).ok();
    folder.compile("lua.wasm", &["--profile", "app.profile"], &[script]).ok();
    assert_same("with a profile", &folder.rufus(&["run", "--dir", ".", "app.wasm", "incremental"]).ok(), &expected);
}

macro_rules! programs {
    ($($name:ident)*) => {
        $(#[test]
        fn $name() {
            check(concat!(stringify!($name), ".lua"));
        })*
    };
}

programs!(aliases borders builtins calls collector coroutines debugging exits formats guesses integers library operators);
programs!(patterns tables texts unwinding);
