//! `rufus.h` under the machine's own C++ compiler.
//!
//! Needs: c++

#[path = "support/authors.rs"]
#[expect(dead_code, reason = "no module is made here")]
mod support;

#[test]
fn it_builds_without_warnings_and_runs_the_generic_code() {
    let shell = support::Shell::with("tests/authors/guests");
    shell.run("rufus header > rufus.h");
    for standard in ["c++11", "c++20"] {
        let run = |file| shell.run(&format!(". ./flags.sh; c++ $AS_CXX -std={standard} -x c++ {file} && ./a.out"));
        assert_eq!(run("intrinsics.c"), "125\n");
        assert_eq!(run("requests.cpp"), "generic 0 0 0 0 0 0 0 0 0 1 1\n");
    }
}
