//! `rufus.h` as C and as C++: on WASI, freestanding and native.

use crate::support::{Shell, intrinsics};

/// With `$CXX`, for the same compiler.
const SETTINGS: &str = ". ./flags.sh; CXX=\"$CC -fno-exceptions -fno-rtti\"";

fn shell() -> Shell {
    let shell = Shell::with("tests/authors/guests");
    shell.run("rufus header > rufus.h && cp intrinsics.c intrinsics.cpp");
    shell
}

#[test]
fn every_intrinsic_works_freestanding() {
    let shell = shell();
    for compile in ["$CC $AS_C intrinsics.c", "$CXX $AS_CXX intrinsics.cpp"] {
        shell.run(&format!("{SETTINGS}; {compile} -ffreestanding -nostdlib -Wl,--no-entry -o in.wasm"));
        assert_eq!(shell.imports("in.wasm"), intrinsics(), "it imports these, and nothing of a C library");
        shell.run("rufus -w in.wasm --deny-warnings -o out.wasm");
        assert_eq!(shell.run("rufus run --invoke run in.wasm 5"), "125\n");
        assert_eq!(shell.run("rufus run --invoke run out.wasm 5"), "1007125\n");
    }
}

#[test]
fn disabled_or_native_it_is_all_polyfills() {
    let shell = shell();
    shell.run(". ./flags.sh; $CC $AS_C -DRUFUS_DISABLE intrinsics.c -nostdlib -Wl,--no-entry -o in.wasm");
    assert_eq!(shell.imports("in.wasm"), [].into());
    assert_eq!(shell.run("rufus run --invoke run in.wasm 5"), "125\n");
    assert_eq!(shell.run(". ./flags.sh; cc $AS_C intrinsics.c -o native && ./native"), "125\n");
}

#[test]
fn a_request_in_cxx_carries_each_kind_of_argument() {
    let shell = shell();
    shell.run(&format!("{SETTINGS}; $CXX $AS_CXX requests.cpp -o in.wasm"));
    shell.run("rufus -w in.wasm --deny-warnings --stats stats.json -o out.wasm");
    assert_eq!(shell.run("rufus run in.wasm"), "generic 0 0 0 0 0 0 0 0 0 1 1\n");
    assert_eq!(shell.run("rufus run out.wasm"), "specialized 11 22 -3 5000000000 0.5 0.25 1 1 33 1 0\n");

    let stats: serde_json::Value = serde_json::from_slice(&std::fs::read(shell.path("stats.json")).unwrap()).unwrap();
    assert_eq!((&stats["requests"], &stats["functions"][0]["name"]), (&1.into(), &"last".into()), "one is left");
}

#[test]
fn a_wrong_request_in_cxx_does_not_compile() {
    let shell = shell();
    let compile = |signature: &str, arguments: &str| {
        let body = format!("void ask(rufus::Specialized<{signature}> &f) {{ f.request(\"f\", {arguments}); }}");
        let source = format!("#include \"rufus.h\"\nstruct Pair {{ int a, b; }};\nextern const char text[];\n{body}");
        std::fs::write(shell.path("case.cpp"), source).unwrap();
        shell.attempt("$CC -w -c case.cpp")
    };
    let (memory, runtime) = ("rufus::memory(text, 1)", "rufus::runtime()");
    let (compiles, output) = compile("int(const char *)", memory);
    assert!(compiles, "{output}");
    for (signature, arguments, error) in [
        ("int(const int *)", memory, "no viable conversion"),
        ("int(int)", memory, "no viable conversion"),
        ("int(long long)", "rufus::constant(1)", "no viable conversion"),
        ("int(float)", "rufus::constant(1.0)", "no viable conversion"),
        ("int(float)", "rufus::provisional()", "no viable conversion"),
        ("int(int)", "1", "no viable conversion"),
        ("int(Pair *)", "rufus::constant(text)", "cannot initialize"),
        ("int(const char *, int)", memory, "too few arguments"),
        ("int()", runtime, "too many arguments"),
        ("int(Pair)", runtime, "rufus: a parameter must be"),
        ("int(long double)", runtime, "rufus: a parameter must be"),
        ("int(void (Pair::*)())", runtime, "rufus: a parameter must be"),
        ("Pair(int)", runtime, "rufus: the result must be"),
    ] {
        let (compiles, output) = compile(signature, arguments);
        assert!(!compiles && output.contains(error), "{signature} with {arguments}: {output}");
    }
}

#[test]
fn after_rufus_init_a_program_sees_its_own_run() {
    let shell = shell();
    shell.run("mkdir build later && echo one > build/note && echo two > later/note");
    for flags in ["", "-DEAGER"] {
        shell.run(&format!(". ./flags.sh; $CC $AS_C {flags} startup.c -o in.wasm"));
        let build = shell.run("rufus -q -w in.wasm --no-specialize --dir build::. --env WHO=a -o out.wasm -- x");
        assert_eq!(build, "init: constructed 1, argument x, variable a, note one;");
        let run = shell.run("rufus run --dir build::other --dir later::. --env WHO=b out.wasm y");
        assert_eq!(run, "main: constructed 1, argument y, variable b, note two;");
        let plain = shell.run("rufus run --dir later::. --env WHO=b in.wasm y");
        assert_eq!(plain, run);
    }
    let (success, output) = shell.attempt("rufus -w in.wasm -o failed.wasm");
    assert!(!success && output.contains("exited with status 3"), "{output}");
}

#[test]
fn a_guest_warns_the_build() {
    let shell = shell();
    shell.run(". ./flags.sh; $CC $AS_C warnings.c -o in.wasm && cc $AS_C warnings.c -o native");
    let warnings = "warning: this label is never used\n    main.s:12\nwarning: the program is empty\n";
    assert_eq!(shell.run("rufus -q -w in.wasm -o out.wasm -- main.s:12"), warnings);
    let (success, output) = shell.attempt("rufus -w in.wasm --deny-warnings -o out.wasm -- main.s:12");
    assert!(!success && output.contains("2 warnings, and --deny-warnings"), "{output}");
}
