//! `rufus weval`.

use crate::components::clock_component;
use crate::guests::{Guest, SUM, wasi_module};
use crate::support::{Folder, Run};

const SQLITE: &[u8] = b"SQLite format 3\0";

#[test]
fn both_tools_command_lines_work_with_no_variables() {
    let init = r#"(func (export "componentize.wizer") (export "wizer.initialize")
        (if (call $open) (then unreachable)) (call $look))
        (func (export "wizer.resume") (call $show))"#;
    let folder = Folder::with(wasi_module("file", init));
    folder.write("a/file", "");
    folder.write("ics.wevalcache", SQLITE);
    for line in [
        "weval --cache-ro=ics.wevalcache --dir=a --dir=. -w --init-func componentize.wizer -i=in.wat -o=out.wasm",
        "weval -v --cache-ro absent.wevalcache --dir a . -w -i in.wat -o out.wasm",
    ] {
        let mut command = folder.command(line);
        Run::of(command.env_clear().env("ONLY", "this").env("RUFUS_FLAGS", "--cache mine"), b"app.js").succeeds();
        assert_eq!(folder.rufus("run out.wasm").succeeds().stdout(), "ONLY=this\0app.js");
    }
}

#[test]
fn cache_files_are_ignored_and_cache_folders_used() {
    let folder = Folder::with(Guest::of(&[SUM; 2]).text());
    folder.write("old.db", SQLITE);
    let cached = |flags: &str| folder.stats(&format!("weval -i in.wat -o out.wasm {flags}"))["cached"].clone();
    assert_eq!([cached("--cache old.db"), cached("--cache first")], [0, 0]);
    assert_eq!([cached("--cache first"), cached("--cache second --cache-ro first")], [2, 2]);
    assert_eq!(folder.read("old.db"), SQLITE);
}

#[test]
fn flags_come_from_the_projects_file_however_it_was_saved() {
    let folder = Folder::with(Guest::of(&[SUM; 2]).text());
    let skipped = |line: &str| folder.stats(line)["skipped"].clone();
    for flags in ["--skip 1", "\u{feff}# The second one's code is large.\r\n--skip\r\n  '1'\r\n"] {
        folder.write("rufus.flags", flags);
        assert_eq!([skipped("weval -i in.wat -o out.wasm"), skipped("in.wat -o out.wasm")], [1, 0]);
    }
    folder.write("rufus.flags", "--skip '1");
    folder.rufus("weval -i in.wat -o out.wasm").exits(2).says("rufus.flags has an open quote");
}

#[test]
fn stats_and_ir_are_shown() {
    let folder = Folder::with(Guest::of(&[SUM; 2]).text());
    for _ in ["a miss", "a hit"] {
        _ = std::fs::remove_dir_all(folder.path("ir"));
        folder.rufus("weval -i in.wat -o out.wasm --show-stats --output-ir ir/new").succeeds().says("  function1");
        assert_eq!(folder.list("ir/new").len(), 2);
    }
}

#[test]
fn a_components_init_function_gets_the_wasi_that_is_allowed() {
    for (version, flag) in [("0.2.0", "--allow-wasip2"), ("0.3.0", "--allow-wasip3"), ("0.2.6", "--allow-wasi-http")] {
        let folder = Folder::with(clock_component(version));
        folder.refuses("weval -w -i in.wat -o out.wasm", "wasi:clocks/monotonic-clock");
        folder.rufus(&format!("weval -w -i in.wat -o out.wasm {flag}")).succeeds();
        folder.rufus("run out.wasm").succeeds();
    }
}
