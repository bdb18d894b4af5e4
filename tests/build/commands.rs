//! Commands: the choice of a runtime, `--preinit`, `--train` and `--strip`.

use crate::support::{Folder, Ran, interpreter};
use std::process::Command;

#[test]
fn the_runtime_is_chosen_by_extension_or_first_line() {
    let (lua, js) = ("print('hello', ...)", "console.log('hello\\t' + scriptArgs[1])");
    let tool = format!("\u{feff}#!/usr/bin/env lua5.4\r\n{lua}");
    let folder =
        Folder::with(&[("a.lua", lua), ("-b.LUA", lua), ("tool", &tool), ("a.js", js), ("a.mjs", js), ("c", lua)]);
    let runtime = format!("--runtime {} c", interpreter("lua.wasm"));
    for script in ["a.lua", "./-b.LUA", "tool", "a.js", "a.mjs", &runtime] {
        assert_eq!(folder.line(&format!("run {script} -x")).ok(), "hello\t-x\n", "{script}");
        folder.build(script).ok();
        assert_eq!(folder.run(&["-x"]).ok(), "hello\t-x\n", "{script}");
    }
    folder.build("c").fails_with("name its interpreter with --runtime");
}

#[test]
fn a_script_that_is_run_tiers_and_sees_the_current_folder() {
    let script = "local n = 0 for i = 1, 5000 do n = n + i end io.open('out', 'w'):write(n):close() os.exit(3)";
    let folder = Folder::with(&[("app.lua", script)]);
    assert_eq!(folder.line("run --wait --stats stats.json app.lua").code, 3);
    assert_eq!(std::fs::read_to_string(folder.path("out")).unwrap(), "12502500");
    assert!(std::fs::read_to_string(folder.path("stats.json")).unwrap().contains(r#""first_tier": 1"#));
}

#[test]
fn a_failed_build_names_its_cause_and_loses_nothing() {
    let folder = Folder::with(&[("app.wasm", "earlier"), ("bad.lua", "\nx = = 1"), ("app.mjs", "1"), ("Main.som", "")]);
    folder.build("absent.lua").fails_with("cannot read absent.lua");
    folder.build("bad.lua").fails_with("bad.lua:2:");
    folder.build("app.mjs --loader ./app.mjs").fails_with("which the build already uses");
    folder.line("build app.mjs -o app.mjs").fails_with("which the build already uses");
    folder.build("bad.lua --loader app.mjs").fails_with("seems to be source code");
    folder.build("bad.lua --loader ./app.wasm").fails_with("which the build already uses");
    folder.build("app.mjs --report bad.lua").fails_with("seems to be source code");
    assert_eq!(folder.build("Main.som --preinit").code, 2);
    assert_eq!(["app.wasm", "app.mjs"].map(|name| std::fs::read(folder.path(name)).unwrap()), [&b"earlier"[..], b"1"]);
}

#[test]
fn the_runtimes_are_found_beside_the_tool_or_it_says_how_to_get_them() {
    let folder = Folder::with(&[("app.lua", "print(1)"), ("bin/.keep", ""), ("share/rufus/.keep", "")]);
    // A copy would be open for writing while another test starts a process, and could then not be run.
    assert!(Command::new("cp").arg(env!("CARGO_BIN_EXE_rufus")).arg(folder.path("bin")).status().unwrap().success());
    let run = || {
        let mut command = Command::new(folder.path("bin/rufus"));
        command.env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR")).env_remove("RUFUS_RUNTIMES");
        Ran::of(command.current_dir(folder.path("")).args(["run", "app.lua"]))
    };
    run().fails_with("cargo xtask install");
    for place in ["bin/lua.wasm", "share/rufus/lua.wasm"].map(|place| folder.path(place)) {
        std::fs::copy(interpreter("lua.wasm"), &place).unwrap();
        assert_eq!(run().ok(), "1\n");
        std::fs::remove_file(place).unwrap();
    }
}

#[test]
fn a_preinitialized_program_runs_its_top_level_once_and_compiles_what_that_loads() {
    let lua = "
        io.write('top ')
        local late = require(os.getenv('NAME'))
        local text = load('local n = ... return n ' .. os.getenv('OPERATOR') .. ' 2')
        local steps = coroutine.wrap(function() for n = 1, 9 do coroutine.yield(n) end end)
        steps()
        return function(word) print(late.twice(word), text(21), steps(), arg[1], math.random(1 << 40)) end";
    let late = "return { twice = function(word) return (word:gsub('%a', '%0%0')) end }";
    let js = "
        std.out.puts('top ');
        const { twice } = await import(`./${std.getenv('NAME')}.js`);
        const text = new Function('n', `return n ${std.getenv('OPERATOR')} 2`);
        const steps = (function* () { for (let n = 1; ; n++) yield n; })();
        steps.next();
        export default async ([word]) =>
            print([twice(word), text(21), steps.next().value, scriptArgs[1], Math.random()].join('\\t'));";
    let late_js = "export const twice = (word) => word.replace(/./g, '$&$&');";
    let folder = Folder::with(&[("app.lua", lua), ("late.lua", late), ("app.js", js), ("late.js", late_js)]);
    for (script, late) in [("app.lua", "late.lua:1"), ("app.js", "late.js:1")] {
        let flags = "--preinit --env NAME=late --env OPERATOR=* --stats stats.json";
        assert_eq!(folder.build(&format!("{script} {flags}")).ok(), "top ");
        assert!(std::fs::read_to_string(folder.path("stats.json")).unwrap().contains(late), "{script}");
        let [first, second] = [(); 2].map(|()| folder.run(&["ab"]).ok());
        assert!(first.starts_with("aabb\t42\t2\tab\t") && first != second, "{first} {second}");
    }
}

#[test]
fn the_top_level_must_end_and_give_a_function_and_cannot_write() {
    let files = [("none.lua", "x = 1"), ("none.js", "1"), ("endless.lua", "while true do end")];
    let folder = Folder::with(&[&files[..], &[("writer.lua", "assert(io.open('out', 'w'))")]].concat());
    folder.build("none.lua --preinit").fails_with("must return the function to run");
    folder.build("none.js --preinit").fails_with("must export the function to run");
    folder.build("endless.lua --preinit --init-timeout 200ms").fails_with("timed out");
    folder.build("writer.lua --preinit").fails_with("writer.lua:1: out:");
    assert!(!folder.path("out").exists());
}

#[test]
fn nothing_of_the_builds_surroundings_stays_in_the_output() {
    let folder = Folder::with(&[
        ("app.lua", "require('lfs').chdir 'sub' return function() print(io.open('data'):read 'a') end"),
        ("app.js", "os.chdir('sub'); export default () => print(std.loadFile('data'));"),
        ("open.lua", "local file = io.open 'data' return function() file:read() end"),
        ("open.js", "const file = std.open('data', 'r'); export default () => file.getByte();"),
        ("rejects.js", "Promise.reject(new Error('unseen')); export default () => {};"),
        ("data", "top"),
        ("sub/data", "below"),
    ]);
    for language in ["lua", "js"] {
        folder.build(&format!("app.{language} --preinit --env TOKEN=hunter2")).ok();
        assert!(!std::fs::read(folder.path("app.wasm")).unwrap().windows(7).any(|bytes| bytes == b"hunter2"));
        assert_eq!(folder.line("run --dir . app.wasm").ok(), "top\n");
        folder.build(&format!("open.{language} --preinit")).fails_with("has left `data` open");
    }
    folder.build("rejects.js --preinit").fails_with("unseen");
}

#[test]
fn training_runs_give_the_profile_of_the_build() {
    let script = "
        local sum = 0
        local function unused() end
        for n = 1, 3000 do sum = sum + load('return function(x) return x * ' .. arg[2] .. ' end')()(n) end
        print(sum, io.open('input'):read 'a')";
    let folder = Folder::with(&[("app.lua", script), ("input", "read")]);
    let printed = folder.build("app.lua --train '-x 2' --train '-x 0.5' --record app.profile").ok();
    assert_eq!(printed, "9003000\tread\n2250750.0\tread\n");
    assert_eq!(folder.line("run --dir . app.wasm -x 3").ok(), "13504500\tread\n");
    let trained = std::fs::read(folder.path("app.wasm")).unwrap();
    folder.build("app.lua --profile app.profile --stats stats.json").ok();
    // The texts that were loaded have no counts either, and are not cold.
    let stats: serde_json::Value = serde_json::from_slice(&std::fs::read(folder.path("stats.json")).unwrap()).unwrap();
    assert_eq!([&stats["requests"], &stats["baseline"]], [4, 1], "{stats}");
    assert!(trained == std::fs::read(folder.path("app.wasm")).unwrap());
}

#[test]
fn a_stripped_hello_world_is_near_the_size_of_the_stock_interpreter() {
    let folder = Folder::with(&[("app.lua", "print(load 'return 1'())"), ("app.js", "print(eval('1'))")]);
    for (script, stock) in [("app.lua", "lua-stock.wasm"), ("app.js", "quickjs-stock.wasm")] {
        folder.build(&format!("{script} --strip")).ok();
        assert_eq!(folder.run(&[]).ok(), "1\n");
        let [ours, stock] = [folder.path("app.wasm"), interpreter(stock).into()].map(|it| it.metadata().unwrap().len());
        assert!(ours < stock * 7 / 5, "{script}: {ours} against {stock}");
    }
}
