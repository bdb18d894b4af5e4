//! The library in a `build.rs`, without the `host` feature.

use crate::support::Shell;

const EXAMPLE: &str = "--quiet --locked --manifest-path \"$PROJECT/examples/build-script/Cargo.toml\"";

#[test]
fn the_example_compiles_its_formula_without_an_engine() {
    let shell = Shell::with("examples/build-script/src");
    let crates = shell.run(&format!("\"$CARGO\" tree {EXAMPLE} --prefix none"));
    assert!(crates.contains("wasmparser") && !crates.contains("wasmtime v"), "{crates}");

    shell.run(&format!("unset CC; \"$CARGO\" run --release {EXAMPLE} > formula.wasm"));
    // The memory is empty, so only compiled code can know the formula: (4 * 3 + 1) * 4 - 5.
    assert_eq!(shell.run("rufus run --invoke formula formula.wasm 0 4"), "47\n");
}
