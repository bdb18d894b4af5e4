//! Each program of `programs/` prints the same compiled as on lua-stock.wasm, also with the collector under stress.

use crate::support::{Folder, project};

#[track_caller]
fn assert_same(way: &str, found: &str, expected: &str) {
    for (number, (found, expected)) in found.lines().zip(expected.lines()).enumerate() {
        assert_eq!(found, expected, "{way}: line {} of the output", number + 1);
    }
    assert_eq!(found.lines().count(), expected.lines().count(), "{way}: the number of lines");
}

fn check(script: &str) {
    let read = |name: &str| std::fs::read_to_string(project("tests/lua/programs").join(name)).unwrap();
    let folder = Folder::with(&[(script, &read(script)), ("check.lua", &read("check.lua"))]);
    let expected = folder.interpret("lua-stock.wasm", &[script]).ok();
    assert!(!expected.is_empty());
    assert_same("interpreted", &folder.interpret("lua.wasm", &[script]).ok(), &expected);

    folder.compile("lua.wasm", &[], &[script]).ok();
    for stress in ["no stress", "incremental", "generational"] {
        assert_same(stress, &folder.run(&[stress]).ok(), &expected);
    }
}

macro_rules! programs {
    ($($name:ident)*) => {
        $(#[test]
        fn $name() {
            check(concat!(stringify!($name), ".lua"));
        })*
    };
}

programs!(calls collector coroutines debugging library operators tables);
