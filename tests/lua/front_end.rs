//! Both interpreters take the command line of `lua`.

use crate::support::{Folder, interpreter};

const BOTH: [&str; 2] = ["lua.wasm", "lua-stock.wasm"];

#[test]
fn scripts_options_and_arguments() {
    let folder = Folder::with(&[("a.lua", "print(x, m, arg[-1], arg[0], ...)"), ("m.lua", "return 'module'")]);
    for lua in BOTH {
        assert_eq!(folder.interpret(lua, &["-e", "print(1 + 1)"]).ok(), "2\n");
        let ran = folder.interpret(lua, &["-ex=5", "-l", "m", "--", "a.lua", "-v", "two words"]);
        assert_eq!(ran.ok(), "5\tmodule\t--\ta.lua\t-v\ttwo words\n");
        assert!(folder.interpret(lua, &["-v"]).ok().starts_with("Lua 5.4"));
        assert_eq!(folder.interpret(lua, &["-e", "os.exit(3)"]).code, 3);
    }
}

#[test]
fn mistakes_are_reported() {
    let folder = Folder::with(&[]);
    for lua in BOTH {
        folder.interpret(lua, &["absent.lua"]).fails_with("cannot open absent.lua");
        folder.interpret(lua, &["-x"]).fails_with("unrecognized option '-x'");
        folder.interpret(lua, &["-e"]).fails_with("'-e' needs argument");
        folder.interpret(lua, &["-e", "error 'no'"]).fails_with("(command line):1: no\nstack traceback:");
        folder.interpret(lua, &["-e", "error {}"]).fails_with("(error object is a table value)");
    }
}

#[test]
fn what_wasi_lacks_is_made_up_for() {
    let code = r#"
        local file = io.tmpfile()
        file:write "text"; file:seek "set"
        print(file:read "a", os.remove(os.tmpname()), (io.open ""), os.setlocale "pt_BR", os.execute())
    "#;
    let folder = Folder::with(&[]);
    for lua in BOTH {
        let ran = folder.rufus(&["run", "--dir", ".", "--dir", ".::/tmp", &interpreter(lua), "-e", code]);
        assert_eq!(ran.ok(), "text\ttrue\tnil\tnil\tfalse\n");
    }
}

#[test]
fn a_block_of_2_gib_is_out_of_memory() {
    let concatenation = format!("s{}", " .. s".repeat(99));
    for large in ["('x'):rep((1 << 31) - 1)", &concatenation] {
        let code = format!("local s = ('x'):rep(22000000) print(pcall(function() return {large} end))");
        assert_eq!(Folder::with(&[]).interpret("lua.wasm", &["-e", &code]).ok(), "false\tnot enough memory\n");
    }
}

/// Users have stored what `string.pack` gave.
#[test]
fn native_sizes_are_those_of_wasm32() {
    let sizes = "print(string.packsize('l'), string.packsize('T'), #string.pack('s', ''))";
    assert_eq!(Folder::with(&[]).interpret("lua.wasm", &["-e", sizes]).ok(), "4\t4\t4\n");
}
