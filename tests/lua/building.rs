//! What goes into a compiled program, and what it sees when it runs.

use crate::support::Folder;

fn compiled(files: &[(&str, &str)], roots: &[&str]) -> Folder {
    let folder = Folder::with(files);
    let built = folder.compile("lua.wasm", &[], roots);
    assert_eq!(built.ok(), "", "the build must run none of the program");
    folder
}

#[test]
fn modules_are_taken_in_and_behave_as_files() {
    let app = r#"
        package.path = "./vendor/?.lua;" .. package.path
        print(require "a")
        local function later() return require("pkg") end
        print(later(), select(2, pcall(require, "vendored")), require("plugins." .. ...))
        package.loaded.a = nil
        print(require "a")
        print((pcall(require, "missing")), #package.searchers)
        print(load "return 6 * 7"())
    "#;
    let files = [
        ("app.lua", app),
        ("a.lua", "local name, b = tostring(...), require 'deep.b'; _ENV = nil; return name .. b"),
        ("deep/b.lua", "return debug.getinfo(1, 'S').source"),
        ("pkg/init.lua", "return 'pkg'"),
        ("vendor/vendored.lua", "return 'vendored'"),
        ("plugins/x.lua", "return require 'deep.b'"),
    ];
    let folder = compiled(&files, &["app.lua", "plugins/x.lua"]);
    assert_eq!(folder.run(&["x"]).ok(), folder.interpret("lua-stock.wasm", &["app.lua", "x"]).ok());
}

#[test]
fn constant_patterns_and_texts_are_compiled_and_prose_is_not() {
    let app = r#"
        local rules, line = { "^%s*(%w+)" }, "well - it is %d, or so."
        print(line:match(rules[1]), line:find "so", load "for i = 1, 2 do print(i) end"())
    "#;
    let folder = Folder::with(&[("app.lua", app)]);
    let code = folder.compile("lua.wasm", &["--emit", "ir"], &["app.lua"]).ok();
    for request in ["(pattern ^%s*(%w+))", "(pattern so)", "(app.lua (load):0 main)"] {
        assert!(code.contains(request), "{request}");
    }
    assert!(!code.contains("(pattern well"));
    assert_eq!(folder.run(&[]).ok(), "1\n2\nwell\t21\n");
}

#[test]
fn a_run_has_its_own_arguments_variables_folders_clock_seed_and_exit_code() {
    let app = r#"
        print(arg[0], #arg, ...)
        print(os.getenv "WHEN", os.clock() >= 0 and os.clock() < 60, os.time() > 1e9, (require(arg[1])))
        io.stderr:write(math.random(0))
        os.exit(7)
    "#;
    let folder = Folder::with(&[("app.lua", app), ("data/late.lua", "return 'from a file'")]);
    folder.compile("lua.wasm", &["--env", "WHEN=build"], &["app.lua"]).ok();
    let flags = ["run", "--env", "WHEN=run", "--env", "LUA_PATH=/mounted/?.lua", "--dir", "data::/mounted"];
    let run = || folder.rufus(&[&flags[..], &["app.wasm", "late", "-e"]].concat());
    let (first, second) = (run(), run());
    assert_eq!((first.code, &*first.stdout), (7, "app.lua\t2\tlate\t-e\nrun\ttrue\ttrue\tfrom a file\n"));
    assert_ne!(first.stderr, second.stderr);
}

#[test]
fn scripts_work_as_people_save_them() {
    let app = "\u{feff}#!/usr/bin/env lua\r\nprint((require 'mön dule'))\r\nerror('here')\r\n";
    let folder = compiled(&[("my café.lua", app), ("mön dule.lua", "\u{feff}return [[a\r\nb]]")], &["my café.lua"]);
    let ran = folder.run(&[]);
    assert_eq!(ran, folder.interpret("lua-stock.wasm", &["my café.lua"]));
    ran.fails_with("my café.lua:3: here");
}

#[test]
fn a_file_that_does_not_load_fails_the_build() {
    let folder = Folder::with(&[("good.lua", ""), ("bad.lua", "\n\nlocal = 1")]);
    folder.compile("lua.wasm", &[], &["bad.lua"]).fails_with("bad.lua:3:");
    folder.compile("lua.wasm", &[], &["good.lua", "bad.lua"]).fails_with("bad.lua:3:");
    folder.compile("lua.wasm", &[], &["absent.lua"]).fails_with("cannot open absent.lua");
    folder.compile("lua.wasm", &[], &[]).fails_with("name the script");
    assert!(!folder.path("app.wasm").exists());
}

#[test]
fn requests_are_named_and_the_output_is_reproducible() {
    let app = "local M = {}\nlocal function parse() end\nfunction M.run() for _ = 1, 2 do coroutine.yield() end end";
    let folder = Folder::with(&[("app.lua", app)]);
    let build = || {
        folder.compile("lua.wasm", &["--stats", "stats.json"], &["app.lua"]).ok();
        std::fs::read(folder.path("app.wasm")).unwrap()
    };
    let first = build();
    // Lua takes its seeds from the time, in seconds.
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert!(first == build(), "two builds differ");
    let stats = std::fs::read_to_string(folder.path("stats.json")).unwrap();
    for name in ["app.lua:0 main", "app.lua:2 parse", "app.lua:3 run"] {
        assert!(stats.contains(&format!("\"{name}\"")), "{name} is not in {stats}");
    }
}

#[test]
fn a_function_that_is_not_specialized_is_interpreted() {
    let app = "local function odd(n) return n * 2 end local function even(n) return odd(n) + 1 end print(even(20))";
    let folder = Folder::with(&[("app.lua", app)]);
    for flags in [&["--only", "even"][..], &["--only", "odd"], &["--no-specialize"]] {
        folder.compile("lua.wasm", flags, &["app.lua"]).ok();
        assert_eq!(folder.run(&[]).ok(), "41\n");
    }
}
