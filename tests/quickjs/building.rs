//! What a build compiles, bundles and refuses.

use crate::support::Folder;
use crate::{QUICKJS, STOCK};

const STATS: &[&str] = &["--stats", "stats.json"];

#[test]
fn a_build_runs_nothing_and_compiles_every_kind_of_function() {
    let source =
        "print('ran'); class A { method() {} }\nfunction* g() { yield /a+b/; }\nasync function f() { await 1; }";
    let folder = Folder::with(&[("app.js", source)]);
    assert_eq!(folder.compile(QUICKJS, STATS, &["app.js"]).ok(), "");
    let names = folder.specialized();
    for name in
        ["app.js:1:1 <eval>", "app.js:1:24", "app.js:2:1 g", "app.js:3:1 f", "regexp /a+b/", "wide regexp /a+b/"]
    {
        assert!(names.iter().any(|it| it == name), "no {name} in {names:?}");
    }
    assert_eq!(folder.run(&[]).ok(), "ran\n");
}

#[test]
fn static_imports_are_bundled() {
    let main = "import { f } from './lib/a.js'; import data from './data.json' with { type: 'json' };
                print(f(), data.n, import.meta.main, (await import('./late.mjs')).default);";
    let folder = Folder::with(&[
        ("app.js", main),
        ("lib/a.js", "import { two } from '../b.mjs'; export const f = () => [two, import.meta.main];"),
        ("b.mjs", "export const two = 2;"),
        ("data.json", "{\"n\": 3}"),
        ("late.mjs", "export default this;"),
    ]);
    folder.compile(QUICKJS, &[], &["./app.js", "late.mjs"]).ok();
    assert_eq!(folder.run(&[]).ok(), "2,false 3 true undefined\n");
    assert_eq!(folder.interpret(STOCK, &["app.js"]).ok(), "2,false 3 true undefined\n");
}

#[test]
fn a_syntax_error_fails_the_build_with_its_file_and_line() {
    let folder = Folder::with(&[
        ("script.js", "with (1) {}\n\nlet x = ;\n"),
        ("module.js", "import './fine.js';\n\n\nlet x = ;\n"),
        ("importer.js", "import './module.js';"),
        ("pattern.js", "\n/(/;"),
        ("lost.js", "import './nowhere.js';"),
        ("unknown.js", "import { nope } from './fine.js';"),
        ("fine.js", ""),
    ]);
    for (file, message) in [
        ("script.js", "script.js:3:"),
        ("module.js", "module.js:4:"),
        ("importer.js", "module.js:4:"),
        ("pattern.js", "pattern.js:2:"),
        ("lost.js", "nowhere.js"),
        ("unknown.js", "export 'nope' in module 'fine.js'"),
        ("missing.js", "cannot read missing.js"),
    ] {
        folder.compile(QUICKJS, &[], &[file]).fails_with(message);
        assert!(!folder.path("app.wasm").exists());
    }
    folder.compile(QUICKJS, &[], &[]).fails_with("name the script");
}

#[test]
fn a_file_as_an_editor_saves_it_gives_the_same_result() {
    let folder = Folder::with(&[
        ("app.js", "\u{feff}#!/usr/bin/env qjs\r\nimport n from './n.json';\r\nprint(`a\r\nb`.length, n);\r\n"),
        ("n.json", "\u{feff}1\r\n"),
    ]);
    folder.compile(QUICKJS, &[], &["app.js"]).ok();
    assert_eq!(folder.run(&[]).ok(), "3 1\n");
}

#[test]
fn a_program_compiles_to_the_same_bytes_each_time() {
    let source = "const m = new Map([['a', /b/]]); print(m.get('a'));";
    let [first, second] = [(); 2].map(|()| std::fs::read(Folder::compiled(source).path("app.wasm")).unwrap());
    assert!(first == second);
}

#[test]
fn the_output_needs_neither_exceptions_nor_tail_calls() {
    use wasmparser::{Validator, WasmFeatures};
    let folder =
        Folder::compiled("function f(n) { try { return n ? f(n - 1) : /a|b/.test('b'); } finally { print(n); } }");
    let module = std::fs::read(folder.path("app.wasm")).unwrap();
    Validator::new_with_features(WasmFeatures::WASM2).validate_all(&module).unwrap();
}

#[test]
fn a_profile_has_the_patterns_that_a_program_builds() {
    let source =
        "const re = new RegExp('x' + '+y', 'gi'); let n = 0; while (n < 99) n += 'aXy'.match(re).length; print(n);";
    let folder = Folder::with(&[("app.js", source)]);
    folder.compile(QUICKJS, &["--instrument"], &["app.js"]).ok();
    folder.rufus(&["run", "--record", "app.profile", "app.wasm"]).ok();
    folder.compile(QUICKJS, &[STATS, &["--profile", "app.profile"]].concat(), &["app.js"]).ok();
    assert!(folder.specialized().iter().any(|name| name == "regexp /x+y/"));
    assert_eq!(folder.run(&[]).ok(), "99\n");
}

#[test]
fn tiering_compiles_a_running_loop_and_code_from_eval() {
    let source = "const f = eval('(n) => n & 3'); let sum = 0; for (let n = 0; n < 5000; n++) sum += f(n); print(sum);";
    let folder = Folder::with(&[("app.js", source)]);
    let engine = crate::support::interpreter(QUICKJS);
    let ran = folder.rufus(&[&["run", "--tiered", "--wait", "--dir", "."], STATS, &[&engine, "app.js"]].concat());
    assert_eq!(ran.ok(), "7500\n");
    let stats: serde_json::Value = serde_json::from_slice(&std::fs::read(folder.path("stats.json")).unwrap()).unwrap();
    assert_eq!(stats["first_tier"], 2, "{stats}");
}
