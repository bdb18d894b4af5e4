//! Our JavaScript programs, built by the real componentize-js and js-compute with rufus in weval's place. They must
//! give what they give in Node.
//!
//! Needs: node

mod package;

use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

const RUFUS: &str = env!("CARGO_BIN_EXE_rufus");
const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/js");

#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.current_dir(HERE).output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim_end().to_owned()
}

/// What three rounds of the programs give in Node. The packages are installed by then.
static EXPECTED: LazyLock<String> = LazyLock::new(|| {
    if !Path::new(HERE).join("node_modules/.package-lock.json").exists() {
        output(Command::new("npm").arg("ci"));
    }
    output(
        Command::new("node").args(["-e", "import('./programs/index.js').then(({ run }) => run(3)).then(console.log)"]),
    )
});

/// Runs a build in which Node runs rufus, and gives rufus's figures.
fn build(folder: &Path, flags: &[&str], node: impl FnOnce(&mut Command) -> &mut Command) -> serde_json::Value {
    LazyLock::force(&EXPECTED);
    let path = folder.join("stats.json");
    let flags =
        shlex::try_join([&["--verify", "--deny-warnings", "--stats", path.to_str().unwrap()], flags].concat()).unwrap();
    output(node(Command::new("node").env("RUFUS_FLAGS", flags).env("XDG_CACHE_HOME", folder)));
    let stats: serde_json::Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    assert!(stats["specialized"].as_u64().unwrap() > 1000 && stats["specialized"] == stats["requests"]);
    stats
}

fn assert_same(actual: &str) {
    assert_eq!(actual.split('|').collect::<Vec<_>>(), EXPECTED.split('|').collect::<Vec<_>>());
}

#[test]
fn componentize_js_builds_with_rufus() {
    let folder = tempfile::tempdir().unwrap();
    let component = folder.path().join("app.wasm");
    let componentize = |source: &Path, world: &str| {
        build(folder.path(), &[], |node| node.arg("componentize.js").args([source, &component]).args([world, RUFUS]))
    };
    componentize(Path::new("programs/index.js"), "export run: func(rounds: u32) -> string;");
    let result = output(Command::new(RUFUS).args(["run", "--no-cache", "--invoke", "run(3)"]).arg(&component));
    assert_same(result.trim_matches('"'));

    // Another program with another import renumbers the engine's functions. Most of its machine code must still serve.
    let compiled_parts = || std::fs::read_dir(folder.path().join("rufus/code")).unwrap().count();
    let before = compiled_parts();
    let other = folder.path().join("other.js");
    std::fs::write(&other, "import log from 'log'; export function greet(name) { log(name); }").unwrap();
    let world = "import log: func(text: string); export greet: func(name: string);";
    componentize(&other, world);
    assert!(compiled_parts() - before < before / 10, "{before} parts became {}", compiled_parts());

    // After an edit, only the program's own functions are specialized.
    std::fs::write(&other, "import log from 'log'; export function greet(name) { log(name + '!'); }").unwrap();
    let stats = componentize(&other, world);
    // The engine's profile fits every world. The prelude has run, and requests have their functions' names.
    assert!(stats["optimized"].as_u64().unwrap() > 50, "{}", stats["optimized"]);
    let names: Vec<_> = stats["functions"].as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap()).collect();
    assert!(names.contains(&"other.js:1:45 greet"), "{:?}", &names[..20]);
    for builtin in [" CopyDataPropertiesUnfiltered", " padStart"] {
        assert!(names.iter().any(|name| name.starts_with("self-hosted:") && name.ends_with(builtin)), "{builtin}");
    }
    assert!(stats["cached"].as_u64().unwrap() + 20 > stats["requests"].as_u64().unwrap(), "{}", stats["cached"]);
}

#[test]
fn a_program_that_is_warmed_up_and_trained_gives_the_same_and_recurses_deeply() {
    let folder = tempfile::tempdir().unwrap();
    let (source, component) = (folder.path().join("app.js"), folder.path().join("app.wasm"));
    let bundle = ["programs/warm.js", "--bundle", "--format=esm"];
    LazyLock::force(&EXPECTED);
    std::fs::write(&source, output(Command::new("node_modules/.bin/esbuild").args(bundle))).unwrap();
    let world = "export run: func(rounds: u32) -> string; export greet: func(name: string) -> string; \
        export depth: func(calls: u32) -> string;";
    let flags = ["--warm-up", "run(3)", "--warm-up", "greet(\"Zoë\")", "--train", "--shadow-stack", "16M"];
    let stats = build(folder.path(), &flags, |node| {
        node.arg("componentize.js").args([&source, &component]).args([world, RUFUS])
    });
    // The calls have attached inline caches, which must get their specialized code too.
    let copies = |note: &serde_json::Value| note.as_str()?.strip_prefix("found ")?.split(' ').next()?.parse().ok();
    let copies: u32 = stats["notes"].as_array().unwrap().iter().find_map(copies).unwrap();
    assert!(copies > 500, "{copies}");

    let invoke = |call: &str| {
        let mut rufus = Command::new(RUFUS);
        rufus.env("XDG_CACHE_HOME", folder.path()).args(["run", "--max-stack", "8M", "--invoke", call]).arg(&component);
        output(&mut rufus).trim_matches('"').to_owned()
    };
    let second_run = "import('./programs/index.js').then(({ run }) => run(3).then(() => run(3))).then(console.log)";
    assert_eq!(invoke("run(3)"), output(Command::new("node").args(["-e", second_run])));
    assert_eq!(invoke("greet(\"you\")"), "no match yet; Zoë, you");
    assert_eq!([invoke("depth(10000)"), invoke("depth(1000000)")], ["10000", "too much recursion"]);
}

#[test]
fn js_compute_builds_with_rufus() {
    let folder = tempfile::tempdir().unwrap();
    let module = folder.path().join("app.wasm");
    let js_compute = ["node_modules/.bin/js-compute", "--enable-aot", "--weval-bin", RUFUS, "programs/service.js"];
    build(folder.path(), &[], |node| node.args(js_compute).arg(&module).args(["--env", "RUFUS_FLAGS,XDG_CACHE_HOME"]));
    let response = output(Command::new("node").arg("fastly-host.js").arg(&module).arg("http://localhost/?rounds=3"));
    assert_same(response.strip_prefix("201 ").expect(&response));
}
