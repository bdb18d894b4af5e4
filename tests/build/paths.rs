//! Scripts and modules, wherever they lie.

use crate::support::{Folder, Ran};

const TOOL: &str = "
    package.path = arg[0]:match('(.*)/') .. '/../lib/?.lua;' .. package.path
    print(require 'library', require 'sibling', require 'rock')";

fn project() -> Folder {
    Folder::with(&[
        ("my project/bin/tool.lua", TOOL),
        ("my project/bin/sibling.lua", "return 's'"),
        ("my project/lib/library.lua", "return 'l'"),
        ("my project/lua_modules/share/lua/5.4/rock/init.lua", "return 'r'"),
        ("my project/bin/tool.js", "import { word } from '../../outside.js'; print(word);"),
        ("outside.js", "export const word = 'o';"),
        ("elsewhere/deep/.keep", ""),
    ])
}

#[test]
fn any_spelling_of_a_script_finds_its_modules_and_its_rocks() {
    let folder = project();
    let absolute = folder.path("my project/bin/tool.lua").display().to_string();
    std::os::unix::fs::symlink(&absolute, folder.path("elsewhere/link.lua")).unwrap();
    for (current, script) in [
        ("my project", "bin/tool.lua"),
        ("my project/bin", "./tool.lua"),
        ("my project", &absolute),
        ("elsewhere/deep", &absolute),
        ("elsewhere/deep", "../../my project/bin/tool.lua"),
        ("elsewhere", "link.lua"),
    ] {
        let expected = |printed: String| assert!(printed.starts_with("l\ts\tr\t"), "{printed} {current} {script}");
        expected(Ran::of(folder.rufus_in(current).args(["run", script])).ok());
        let mut build = folder.rufus_in(current);
        Ran::of(build.args(["build", "--deny-warnings", script, "-o"]).arg(folder.path("app.wasm"))).ok();
        expected(folder.run(&[]).ok());
    }
}

#[test]
fn a_build_follows_an_import_out_of_the_current_folder() {
    let folder = project();
    Ran::of(folder.rufus_in("my project/bin").args(["build", "tool.js", "-o", "../../app.wasm"])).ok();
    assert_eq!(folder.run(&[]).ok(), "o\n");
}

#[test]
fn the_users_lua_path_counts() {
    let folder = Folder::with(&[("work/app.lua", "print((require 'far'))"), ("far/away/far.lua", "return 'f'")]);
    let mut build = folder.rufus_in("work");
    build.env("LUA_PATH", format!("{}/?.lua;;", folder.path("far/away").display()));
    Ran::of(build.args(["build", "--deny-warnings", "app.lua", "-o", "../app.wasm"])).ok();
    assert_eq!(folder.run(&[]).ok(), "f\n");
}

#[test]
fn a_run_writes_only_to_the_current_folder() {
    let script = "for _, path in ipairs { 'here', '../tools/there', '../secret' } do
        print(io.open(path, 'w') ~= nil, io.open(path) ~= nil) end";
    let folder = Folder::with(&[("tools/app.lua", script), ("tools/there", ""), ("secret", ""), ("work/.keep", "")]);
    let printed = Ran::of(folder.rufus_in("work").args(["run", "../tools/app.lua"])).ok();
    assert_eq!(printed, "true\ttrue\nfalse\ttrue\nfalse\tfalse\n");
}
