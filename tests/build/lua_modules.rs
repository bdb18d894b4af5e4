//! What Lua programs expect of their system: `lfs`, other C modules, and a shell.

use crate::support::{Folder, Ran, project};
use std::process::Command;

#[test]
fn lfs_works_interpreted_and_compiled() {
    let folder = Folder::with(&[("app.lua", include_str!("lfs.lua"))]);
    let absolute = folder.path("").canonicalize().unwrap();
    assert_eq!(folder.rufus(&["run", "app.lua", absolute.to_str().unwrap()]).ok(), "done\n");
    folder.build("app.lua").ok();
    assert_eq!(folder.line("run --dir . app.wasm /").ok(), "done\n");
}

#[test]
fn a_program_that_asks_about_its_surroundings_goes_on() {
    let script = "
        local pipe = assert(io.popen 'uname -s')
        print(os.getenv 'PWD', pipe:read 'l', pipe:close())
        print((io.popen('cat', 'w')))";
    let folder = Folder::with(&[("app.lua", script)]);
    folder.build("app.lua").ok();
    assert_eq!(folder.run(&[]).ok(), "/\tnil\tnil\texit\t127\nnil\n");
}

#[test]
fn a_users_module_is_linked_by_one_command() {
    let module = r#"
        #include "lauxlib.h"
        static int twice(lua_State *L) { return lua_pushinteger(L, 2 * luaL_checkinteger(L, 1)), 1; }
        int luaopen_my_module(lua_State *L);
        int luaopen_my_module(lua_State *L) { return lua_pushcfunction(L, twice), 1; }"#;
    let script = "local twice = require 'my.module' print(twice(21), (pcall(twice)))";
    let folder = Folder::with(&[("module.c", module), ("app.lua", script)]);
    let mut xtask = Command::new(env!("CARGO"));
    xtask.current_dir(project("")).args(["xtask", "lua-runtime", "-o"]);
    Ran::of(xtask.args([folder.path("mine.wasm"), folder.path("module.c")])).ok();
    folder.build("app.lua --runtime mine.wasm").ok();
    assert_eq!(folder.run(&[]).ok(), "42\tfalse\n");
}
