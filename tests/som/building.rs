//! The class path, and what a build compiles.

use crate::SOM;
use crate::support::{Folder, interpreter, project};

fn stats(folder: &Folder) -> serde_json::Value {
    serde_json::from_slice(&std::fs::read(folder.path("stats.json")).unwrap()).unwrap()
}

#[test]
fn a_build_compiles_the_class_path_and_runs_nothing() {
    let main = "Main = ( run: args = (
        (system hasGlobal: #Tool) println. (Tool new use: args) println. (system hasGlobal: #Base) println. Pair new print ) )";
    let folder = Folder::with(&[
        ("app/Main.som", main),
        ("a/Tool.som", "Tool = Base (\n use: args = ( ^ [ args join: ',' ] value ) )"),
        ("a/Pair.som", "Pair = ( asString = ( ^ 'ours' ) )"),
        ("b/Tool.som", "This one is hidden."),
        ("b/Base.som", "Base = ( )"),
        ("b/notes.txt", "This is no class."),
    ]);
    let (source, expected) = (["-cp", "a:b", "app/Main.som"], "false\nMain,x y,é\ntrue\nours");
    assert_eq!(folder.interpret(SOM, &[&source[..], &["x y", "é"]].concat()).ok(), expected);
    assert_eq!(folder.compile(SOM, &["--stats", "stats.json"], &source).ok(), "");
    assert_eq!(folder.run(&["x y", "é"]).ok(), expected);

    let stats = stats(&folder);
    assert_eq!(stats["specialized"], stats["requests"]);
    for name in ["Tool>>use: (a/Tool.som:2)", "[] in Tool>>use: (a/Tool.som:2)"] {
        assert!(stats["functions"].as_array().unwrap().iter().any(|it| it["name"] == name), "{name}");
    }
}

#[test]
fn a_class_that_the_build_did_not_see_is_loaded_at_run_time() {
    let folder = Folder::with_main("(system load: #Late) ifNil: [ ^ 'none' print ]. Late new twice print", "");
    folder.compile(SOM, &[], &["Main.som"]).ok();
    std::fs::write(folder.path("Late.som"), "Late = Main ( twice = ( ^ #(1 2) sum * 2 ) )").unwrap();
    assert_eq!(folder.run(&[]).ok(), "none");
    assert_eq!(folder.rufus(&["run", "--dir", ".", "app.wasm"]).ok(), "6");
}

#[test]
fn a_wrong_command_is_explained() {
    let folder = Folder::with_main("", "");
    folder.interpret(SOM, &[]).fails_with("usage: som");
    folder.interpret(SOM, &["Other.som"]).fails_with("cannot find Other.som");
    folder.rufus(&["run", &interpreter(SOM), "Main.som"]).fails_with("`--dir .`");
    folder.compile(SOM, &[], &["Main.som", "3"]).fails_with("given when it runs");
    assert!(folder.interpret(SOM, &["-cp", "lost", "Main.som"]).stderr.contains("cannot open lost"));
}

#[test]
fn a_file_as_an_editor_saves_it_gives_the_same_result() {
    let source = "\u{feff}Main = (\r\n\trun = ( 'a\r\né' length print )\r\n)\r\n\r\n";
    assert_eq!(Folder::with(&[("Main.som", source)]).interpret(SOM, &["Main.som"]).ok(), "3");
}

#[test]
fn a_program_compiles_to_the_same_bytes_each_time() {
    let [first, second] = [(); 2].map(|()| {
        let folder = Folder::with_main("#(1 2) do: [ :it | it println ]", "");
        folder.compile(SOM, &[], &["Main.som"]).ok();
        std::fs::read(folder.path("app.wasm")).unwrap()
    });
    assert!(first == second);
}

#[test]
fn tiering_enters_a_running_loop_in_both_tiers() {
    let folder = Folder::with_main("| sum | sum := 0. 1 to: 100000 do: [ :n | sum := sum + n ]. sum print", "");
    let flags = ["run", "--tiered", "--wait", "--stats", "stats.json", "--dir", "."];
    assert_eq!(folder.rufus(&[&flags[..], &[&interpreter(SOM), "Main.som"]].concat()).ok(), "5000050000");
    let stats = stats(&folder);
    assert!(stats["first_tier"] == 1 && stats["second_tier"] == 1, "{stats}");
}

/// Rust's bounds checks, enums and `Result`s leave nothing behind.
#[test]
fn compiled_code_has_no_dispatch_and_no_panic() {
    let folder = Folder::with_main("| sum | sum := 0. 1 to: 9 do: [ :n | sum := sum + (self at: n) ]. sum print", "");
    let flags = ["--dir", ".", "--deny-warnings", "--only", "Main>>run", "--emit", "wat", "--", "Main.som"];
    let code = folder.rufus(&[&["-w", &interpreter(SOM)][..], &flags].concat()).ok();
    assert!(code.contains("i64.add") && !code.contains("panic"), "{code}");
}

#[test]
fn the_example_runs() {
    let folder = Folder::with(&[("Queens.som", &std::fs::read_to_string(project("examples/Queens.som")).unwrap())]);
    folder.compile(SOM, &[], &["Queens.som"]).ok();
    assert_eq!(folder.run(&["8"]).ok(), "92 solutions\n");
}

/// The interpreter stays a plain one.
#[test]
fn few_lines_mention_rufus() {
    let (mut folders, mut lines) = (vec![project("interpreters/som/src")], 0);
    while let Some(folder) = folders.pop() {
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else {
                lines += std::fs::read_to_string(path).unwrap().lines().filter(|line| line.contains("rufus")).count();
            }
        }
    }
    assert!((1..=150).contains(&lines), "{lines}");
}
