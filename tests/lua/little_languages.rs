//! Which patterns, formats and loaded texts get code. `programs/` checks what that code does.

use crate::support::Folder;

/// The names of the requests, with a profile if one was recorded.
fn requests(folder: &Folder, flags: &[&str]) -> Vec<String> {
    folder.compile("lua.wasm", &[flags, &["--stats", "stats.json"]].concat(), &["app.lua"]).ok();
    let names = folder.stats()["functions"].as_array().unwrap().clone().into_iter();
    names.map(|function| function["name"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn constants_are_compiled_wherever_they_are_held() {
    let program = r#"
        local SPACE, rules = "^%s*", { word = "[%a_]+" }
        local function f(s) return s:match(SPACE), s:find(rules.word), s:gsub("x", ""), ("%5d|%s"):format(1, s) end
        print(f "a", string.unpack("<I2", string.pack("<I2", 7)), "prose of 100% and more. Much more")"#;
    let mut found = requests(&Folder::with(&[("app.lua", program)]), &[]);
    found.retain(|name| !name.starts_with("app.lua"));
    found.sort();
    assert_eq!(found, ["format %5d|%s", "pack <I2", "pattern [%a_]+", "pattern ^%s*", "pattern x", "unpack <I2"]);
}

#[test]
fn a_profile_brings_the_texts_that_the_program_built() {
    let program = r#"
        local word = arg[1]
        local count = load("return function(s, p) local n = 0 for _ in s:gmatch(p) do n = n + #'" .. word .. "' end return n end")()
        local total = 0
        for _ = 1, 200 do total = total + count("one two two", word .. "?") + #(word .. "%" .. "d"):format(total) end
        print(total, ("seldom"):find(word .. "!"))"#;
    let folder = Folder::with(&[("app.lua", program)]);
    let plain = requests(&folder, &["--instrument"]);
    folder.rufus(&["run", "--record", "app.profile", "app.wasm", "two"]).ok();
    let mut added = requests(&folder, &["--profile", "app.profile"]);
    added.retain(|name| !plain.contains(name));
    added.sort();
    assert_eq!(added, ["(load 1):1 function", "format two%d", "pattern two?"]);
    for word in ["two", "one"] {
        assert_eq!(folder.run(&[word]).ok(), folder.interpret("lua-stock.wasm", &["app.lua", word]).ok());
    }
}
