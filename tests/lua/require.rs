//! `require` in a compiled program: what the build bundles and warns of, and what a run then finds.

use crate::support::{Folder, interpreter};

type Files<'a> = [(&'a str, &'a str)];

/// A module that tells how it was loaded.
const TELLS: &str = "return table.concat({debug.getinfo(1, 'S').source, ...}, ' ')";

/// Bundles the files and leaves their functions to the interpreter, which is quicker and finds the same modules.
fn built(files: &Files, flags: &[&str], roots: &[&str]) -> Folder {
    let folder = Folder::with(files);
    let output = folder.compile("lua.wasm", &[&["--no-specialize"], flags].concat(), roots).ok();
    assert_eq!(output, "", "the build must run none of the program");
    folder
}

fn run_with(folder: &Folder, flags: &[&str]) -> String {
    folder.rufus(&[&["run"], flags, &["app.wasm"]].concat()).ok()
}

fn stock_with(folder: &Folder, flags: &[&str], script: &str) -> String {
    folder.rufus(&[&["run", "--dir", "."], flags, &[&interpreter("lua-stock.wasm"), script]].concat()).ok()
}

/// The first file is the script. With its sources and without, it must print what it does on stock Lua.
#[track_caller]
fn output_of(files: &Files) -> String {
    let folder = built(files, &[], &[files[0].0]);
    let expected = stock_with(&folder, &[], files[0].0);
    assert_eq!(run_with(&folder, &[]), expected, "without the sources");
    assert_eq!(run_with(&folder, &["--dir", "."]), expected, "with the sources");
    expected
}

/// What a build of the first file prints.
fn warnings_of(files: &Files) -> String {
    let lua = interpreter("lua.wasm");
    let command = ["-q", "-w", &lua, "--dir", ".", "--no-specialize", "-o", "app.wasm", "--", files[0].0];
    let ran = Folder::with(files).rufus(&command);
    assert_eq!((ran.code, &*ran.stdout), (0, ""), "{}", ran.stderr);
    ran.stderr
}

#[test]
fn the_path_of_the_run_decides() {
    let app = r#"
        local function try(path)
            package.loaded.util, package.path = nil, path
            print(pcall(require, "util"))
        end
        local dir = "lib"
        try(dir .. "/?.lua;./?.lua")
        try("./?.lua;lib/?.lua")
        try(";none/?.lua;;./lib/../?.lua")
        try("lib//./?.lua")
        try("none/?.lua")
        try("")
        try(nil)
    "#;
    let output = output_of(&[("app.lua", app), ("util.lua", TELLS), ("lib/util.lua", TELLS)]);
    assert!(output.starts_with("true\t@lib/util.lua util lib/util.lua\tlib/util.lua\ntrue\t@./util.lua"), "{output}");
    assert_eq!(output.matches("module 'util' not found").count(), 2);
}

#[test]
fn a_path_that_the_run_never_adds_finds_nothing() {
    let app = r#"
        if os.getenv "TESTING" then package.path = "mocks/?.lua;" .. package.path end
        print((pcall(require, "db")), (require "log"))
    "#;
    let files =
        [("app.lua", app), ("mocks/db.lua", ""), ("mocks/log.lua", "return 'mock'"), ("log.lua", "return 'real'")];
    let folder = built(&files, &[], &["app.lua"]);
    assert_eq!(run_with(&folder, &[]), "false\treal\n");
    assert_eq!(run_with(&folder, &["--env", "TESTING=1"]), "true\tmock\n");
}

#[test]
fn a_real_file_wins_only_if_it_is_earlier_on_the_path() {
    let files =
        [("app.lua", "print(require 'util')"), ("util.lua", "return 'built'"), ("new/util.lua", "return 'new'")];
    let folder = built(&files, &[], &["app.lua"]);
    std::fs::write(folder.path("util.lua"), "return 'edited'").unwrap();
    let along = |path: &str| run_with(&folder, &["--dir", ".", "--env", path]);
    assert_eq!(along("LUA_PATH=new/?.lua;;"), "new\tnew/util.lua\n");
    assert_eq!(along("LUA_PATH=;;new/?.lua"), "built\t./util.lua\n");
}

#[test]
fn a_run_with_no_variable_has_the_path_of_the_build() {
    let app = "print(package.path, pcall(require, 'rock'))";
    let variable = ["--env", "LUA_PATH=share/?.lua;;"];
    let folder = built(&[("app.lua", app), ("share/rock.lua", TELLS)], &variable, &["app.lua"]);
    assert_eq!(run_with(&folder, &[]), stock_with(&folder, &variable, "app.lua"));
    for other in ["LUA_PATH=other/?.lua;;", "LUA_PATH_5_4=other/?.lua", "LUA_PATH=./share/?.lua"] {
        assert_eq!(run_with(&folder, &["--env", other]), stock_with(&folder, &["--env", other], "app.lua"));
    }
}

#[test]
fn a_further_file_has_its_own_name_and_those_that_the_paths_give_it() {
    let app = r#"
        package.path = package.path .. ";vendor/?/?.lua"
        for name in ("rock share.rock twice"):gmatch "%S+" do print((require(name))) end
        package.loaded["share.rock"], package.path = nil, ""
        print((pcall(require, "share.rock")))
    "#;
    let files = [
        ("app.lua", app),
        ("share/rock/init.lua", "return ... == 'rock' and require(... .. '.inner') or ..."),
        ("share/rock/inner.lua", "return ..."),
        ("vendor/twice/twice.lua", "return ..."),
    ];
    for path in ["LUA_PATH=share/?.lua;share/?/init.lua;;", "LUA_PATH=./share/?.lua;./share/?/init.lua"] {
        let folder = built(&files, &["--env", path], &["app.lua", "share/rock/init.lua", "./vendor/twice/twice.lua"]);
        assert_eq!(run_with(&folder, &[]), "rock.inner\nshare.rock\ntwice\nfalse\n");
    }
}

#[test]
fn paths_made_from_the_name_of_the_script_are_followed() {
    // Each makes `dir`, which is tools/bin with or without a slash.
    let idioms = [
        r#"local dir = arg[0]:match("^(.-)[^/]*$")"#,
        r#"local dir = arg and arg[0]:match("(.*)[/\\]") or ".""#,
        r#"local dir = string.gsub(arg[0], "[^/]+$", "")"#,
        r#"local dir = arg[0]:sub(1, -#"main.lua" - 1)"#,
        r#"local me = arg[0]; local dir = me:sub(1, me:find("/[^/]*$") - 1)"#,
        r#"local _, _, dir = string.find(arg[0], "(.*)" .. package.config:sub(1, 1))"#,
        r#"local dir = debug.getinfo(1, "S").source:sub(2):match("(.*/)")"#,
        r#"local info = debug.getinfo(1); local dir = assert(info.short_src:match("^@?(.*)/"))"#,
        r#"local function up(path) return path:match("(.*)/") end local dir = up(up(arg[0])) .. "/bin""#,
        r#"function Here() return (debug.getinfo(2, "S").source:gsub("^@(.*)/.-$", "%1")) end local dir = Here()"#,
        r#"local dir; if os.getenv "ROOT" then dir = os.getenv "ROOT" else dir = arg[0] end dir = dir:sub(1, -9)"#,
        r#"Root = ("%s/."):format(arg[0]:match("(.*)/")); local dir = Root"#,
    ];
    // Each turns `dir` into a path that leads to tools/lib.
    let uses = [
        r#"package.path = dir .. "/../lib/?.lua;" .. package.path"#,
        r#"package.path = string.format("%s;%s/../%s/?.lua", package.path, dir, "lib")"#,
        r#"local function add(to) package.path = package.path .. ";" .. to .. "/?" .. ".lua" end add(dir .. "/../lib")"#,
        r#"for _, to in ipairs {"etc", "lib"} do package.path = dir .. "/../" .. to .. "/?.lua;" .. package.path end"#,
        r#"local all = {package.path}; table.insert(all, dir .. "/../lib/?.lua"); package.path = table.concat(all, ";")"#,
    ];
    for (idiom, using) in idioms.iter().zip(uses.iter().cycle()) {
        let app = format!("{idiom}\n{using}\nprint(require 'helper')");
        let output = output_of(&[("tools/bin/main.lua", &app), ("tools/lib/helper.lua", TELLS)]);
        assert!(output.contains("/../lib/helper.lua helper"), "{app}: {output}");
    }
}

#[test]
fn names_made_from_the_name_of_a_module_are_followed() {
    let init = r#"
        local name, file = ...
        local base = (...):gsub("%.init$", "")
        local M = {prefix = base .. "."}
        local function sibling(last) return require(M.prefix .. last) end
        function M.later() return require(name .. ".late") end
        package.path = file:gsub("init%.lua$", "vendor/?.lua;") .. package.path
        print(require(... .. ".a"), require(base .. ".b"), sibling "c", require(("%s.d"):format(...)), require "vendored")
        for _, last in ipairs {"e", "f"} do print(pcall(require, base .. "." .. last)) end
        return M
    "#;
    let mut files = vec![
        ("app.lua", "print(require 'deep.pkg'.later())"),
        ("deep/pkg/init.lua", init),
        ("deep/pkg/a.lua", r#"return require((...):match("(.-)[^%.]+$") .. "g")"#),
        ("deep/pkg/b.lua", r#"local up = (...) and (...):gsub("%.[^.]+$", "") or ""; return require(up .. ".h")"#),
    ];
    let leaves = ["c", "d", "e", "f", "g", "h", "late", "vendor/vendored"].map(|name| format!("deep/pkg/{name}.lua"));
    files.extend(leaves.iter().map(|leaf| (leaf.as_str(), TELLS)));
    let output = output_of(&files);
    assert_eq!(output.matches('@').count(), leaves.len(), "{output}");
}

#[test]
fn a_variable_that_holds_require_is_followed() {
    let script = "local import = require local function later() return (import 'b') end print((import 'a'), later())";
    assert_eq!(output_of(&[("app.lua", script), ("a.lua", "return 1"), ("b.lua", "return 2")]), "1\t2\n");
}

#[test]
fn the_analysis_ends_and_has_no_effect() {
    let doubling = "if os.getenv 'X' then s = s .. s .. '/' end ".repeat(200);
    let app = format!(
        r#"local function again(s) return again(s .. "x") .. again(s .. "y") end
        local s = "a"; {doubling}
        if os.getenv "X" then
            package.path = again(s) .. io.open("made", "w"):write("x") .. os.remove("self.lua") .. print("ran")
            require(s); require(again(s)); require(s:gsub(".", print)); require(("%y"):format(s)); require(1 .. 2)
        end
        print(require "self")"#
    );
    let folder = built(&[("app.lua", &app), ("self.lua", "return X and require('.' .. ...)")], &[], &["app.lua"]);
    assert!(folder.path("self.lua").exists() && !folder.path("made").exists());
    assert_eq!(run_with(&folder, &[]), "true\t./self.lua\n");
}

#[test]
fn searchpath_loadfile_and_dofile_see_the_bundled_files() {
    let app = r#"
        print(require "a.b")
        print(package.searchpath("a.b", package.path), package.searchpath("a_b", "x/?;?.lua", "_", "//"))
        print(package.searchpath("a.b", "?.lua", ""))
        print(pcall(package.searchpath, "a.b"))
        print(loadfile(package.searchpath("a.b", package.path))(1), dofile "a/b.lua")
        print(pcall(loadfile("a/b.lua", "t", {})))
        print(coroutine.wrap(dofile)(package.searchpath("waits", package.path)))
        return arg[1] and require "waits"
    "#;
    let output = output_of(&[("app.lua", app), ("a/b.lua", TELLS), ("waits.lua", "coroutine.yield 'waiting'")]);
    assert!(output.contains("./a/b.lua\ta//b.lua\n") && output.ends_with("waiting\n"), "{output}");
}

#[test]
fn a_missing_module_is_a_warning_unless_it_is_optional_or_provided() {
    let app = r#"local lib = require "lib"
        local function later() return require "absent" end
        pcall(require, "optional.a"); xpcall(require, print, "optional.b")
        pcall(function() return require "optional.c" end)
        local function attempt() return require "optional.d" end
        xpcall(attempt, print)
        require(arg[1] and "either" or "other"); lib.require "not.lua's"
        require "string"; require "preloaded"; require "loaded"; require "lib.part"; require "listed"
        package.loaded.absent = nil"#;
    let lib = r#"package.preload["preloaded"] = function() end
        local loaded = package.loaded
        loaded.loaded, loaded[... .. ".part"] = 1, 2
        for name, loader in pairs {listed = print} do package.preload[name] = loader end
        return require "gone.too""#;
    let missing = |name| format!("warning: module '{name}' is required, and the build found no file for it\n");
    let expected = format!("{}    app.lua:2\n{}    lib.lua:5\n", missing("absent"), missing("gone.too"));
    assert_eq!(warnings_of(&[("app.lua", app), ("lib.lua", lib)]), expected);

    let denied = Folder::with(&[("app.lua", "require 'absent'")]);
    denied.compile("lua.wasm", &[], &["app.lua"]).fails_with("1 warning, and --deny-warnings");
    assert!(!denied.path("app.wasm").exists());
}

#[test]
fn a_module_that_does_not_parse_is_a_warning_and_fails_as_in_lua() {
    let app = "print(pcall(require, 'broken')); package.path = './/?.lua'; print(pcall(require, 'broken'))";
    let files = [("app.lua", app), ("broken.lua", "\nx = = 1")];
    let expected = "warning: a required file does not parse\n    broken.lua:2: unexpected symbol near '='\n";
    assert_eq!(warnings_of(&files), expected);

    let folder = Folder::with(&files);
    folder.rufus(&["-w", &interpreter("lua.wasm"), "--dir", ".", "-o", "app.wasm", "--", "app.lua"]).ok();
    assert_eq!(run_with(&folder, &[]), stock_with(&folder, &[], "app.lua"));
}
