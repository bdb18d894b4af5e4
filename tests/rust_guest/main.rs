//! The `rufus-guest` crate, in real builds for `wasm32-unknown-unknown`. `$WASM_RUSTC` names another compiler.
//!
//! Needs: wasm-target

#[path = "../support/authors.rs"]
mod support;

use support::{Shell, intrinsics};

const TARGET: &str = "wasm32-unknown-unknown";

/// A shell in whose folder `built` holds the crate and its example.
fn built() -> Shell {
    let shell = Shell::with("tests/rust_guest/guests");
    let what = format!("--manifest-path \"$PROJECT/guest/Cargo.toml\" --lib --examples --target {TARGET}");
    shell.run(&format!("RUSTC=${{WASM_RUSTC:-rustc}} RUSTFLAGS=-Dwarnings \"$CARGO\" build --locked --release {what}"));
    shell.run(&format!("ln -s \"$CARGO_TARGET_DIR/{TARGET}/release\" built"));
    shell
}

#[test]
fn the_example_is_compiled() {
    let shell = built();
    shell.run("rufus -w built/examples/collatz.wasm --deny-warnings -o out.wasm");
    for (start, steps) in [(1, "0\n"), (27, "111\n"), (63728127, "949\n")] {
        assert_eq!(shell.run(&format!("rufus run --invoke steps out.wasm {start}")), steps);
        assert_eq!(shell.run(&format!("rufus run --invoke steps built/examples/collatz.wasm {start}")), steps);
    }

    let mut options = rufus::Options::default();
    options.keep_ir = true;
    shell.run("rufus -w built/examples/collatz.wasm --snapshot-only -o snapshot.wasm");
    let output = rufus::Specializer::new(options).run(&std::fs::read(shell.path("snapshot.wasm")).unwrap()).unwrap();
    let [request] = &output.report.requests[..] else { panic!("there is one request") };
    let ir = request.ir.as_ref().unwrap();
    assert_eq!(request.name, "collatz");
    assert!(ir.contains("mul") && ["load", "store", "switch", "call"].iter().all(|word| !ir.contains(word)), "{ir}");
}

#[test]
fn every_intrinsic_and_kind_of_argument_works() {
    let shell = built();
    let flags = "--edition 2024 --crate-type cdylib -O -Dwarnings --extern rufus_guest=built/librufus_guest.rlib";
    shell.run(&format!("${{WASM_RUSTC:-rustc}} {flags} --target {TARGET} intrinsics.rs -o in.wasm"));
    assert_eq!(shell.imports("in.wasm"), intrinsics(), "the crate has what rufus.h has");

    let build = shell.run("rufus -w in.wasm --deny-warnings -o out.wasm");
    assert!(build.contains("specialized 2 of 2 requests"), "{build}");
    assert_eq!(shell.run("rufus run --invoke run in.wasm 5"), "125\n");
    assert_eq!(shell.run("rufus run --invoke run out.wasm 5"), "1007125\n");
    assert_eq!(shell.run("rufus run --invoke sum_of_others in.wasm"), "1\n");
    assert_eq!(shell.run("rufus run --invoke sum_of_others out.wasm"), "5000000031.75\n");
}

#[test]
fn a_mistake_is_explained_with_lines_of_rust() {
    let shell = built();
    shell.run("sed '/update_context(/d' \"$PROJECT/guest/examples/collatz.rs\" > bad.rs");
    let flags = "--edition 2024 --crate-type cdylib -O -g -Awarnings --extern rufus_guest=built/librufus_guest.rlib";
    shell.run(&format!("${{WASM_RUSTC:-rustc}} {flags} --target {TARGET} bad.rs"));
    let text = shell.run("rufus explain -w bad.wasm");
    let parts =
        ["the pc changes and the context does not", "--> bad.rs:", "in `bad::interpret`", "|         match op {"];
    assert!(parts.iter().all(|part| text.contains(part)), "{text}");
}

#[test]
fn a_guest_warns_the_build() {
    let shell = built();
    let flags = "--edition 2024 --crate-type cdylib -O -Dwarnings --extern rufus_guest=built/librufus_guest.rlib";
    shell.run(&format!("${{WASM_RUSTC:-rustc}} {flags} --target {TARGET} warnings.rs"));
    let warnings = "warning: the program is empty\nwarning: this label is never used\n    main.s:12\n";
    assert_eq!(shell.run("rufus -q -w warnings.wasm -o out.wasm"), warnings);
}
