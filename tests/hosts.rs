//! What `rufus build` makes, under hosts in JavaScript. `tests/js/jco-host.js` and `loader-page.js` have what is done.
//!
//! Needs: node, browser

#![cfg(unix)]
#![allow(dead_code, reason = "other suites use the rest of the support")]

#[path = "support/interpreters.rs"]
mod support;

use std::process::Command;
use std::sync::Once;
use support::{Folder, Ran, project};

fn node(script: &str) -> Command {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        if !project("tests/js/node_modules").exists() {
            Ran::of(Command::new("npm").arg("ci").current_dir(project("tests/js"))).ok();
        }
    });
    let mut command = Command::new("node");
    command.arg(project("tests/js").join(script));
    command
}

#[test]
fn a_plug_in_in_each_language_is_called_through_jco() {
    let folder = Folder::with(&[]);
    let path = |name: &str| project("tests/build/plugin").join(name).display().to_string();
    for script in ["plugin.lua", "plugin.js"] {
        folder.rufus(&["build", &path(script), "--wit", &path("wit"), "-o", "plugin.wasm"]).ok();
        assert_eq!(Ran::of(node("jco-host.js").arg(folder.path(""))).ok(), "passed\n", "{script}");
    }
}

#[test]
fn a_command_runs_through_its_loader_in_node_and_in_chromium() {
    let lua = "
        local heap = {}
        for n = 1, 3e5 do heap[n] = ('x'):rep(200) .. os.clock() end
        io.stderr:write(select(2, pcall(string.rep)) and 'caught')
        print(arg[1] .. os.getenv 'WORD' .. io.read 'a' .. io.open('data'):read 'a' .. tostring(io.open 'real' ~= nil))
        os.exit(3)";
    let js = "
        std.err.puts('caught');
        await new Promise((resolve) => setTimeout(resolve, 2));
        const files = std.loadFile('data') + !!std.open('real', 'r');
        print(scriptArgs[1] + std.getenv('WORD') + std.in.readAsString() + files);
        std.exit(3);";
    let folder = Folder::with(&[("app.lua", lua), ("app.js", js), ("data", "d"), ("real", ""), ("input", "c")]);
    std::fs::create_dir(folder.path("it's #1")).unwrap();
    for script in ["app.lua", "app.js"] {
        folder.rufus(&["build", script, "--embed", "data", "-o", "it's #1/a?.wasm", "--loader", "loader.mjs"]).ok();
        let ran = |stdout: &str| Ran { code: 3, stdout: stdout.to_owned(), stderr: "caught".to_owned() };

        let mut command = Command::new("node");
        command.current_dir(folder.path("")).args(["loader.mjs", "é"]).env("WORD", "b");
        assert_eq!(Ran::of(command.stdin(std::fs::File::open(folder.path("input")).unwrap())), ran("ébcdtrue\n"));
        assert_eq!(Ran::of(node("loader-page.js").arg(folder.path(""))), ran("ébcdfalse\n"));
    }
}
