//! Corners of the ABI that random programs seldom reach. Each file of `corners/` is a snapshot with one request, and
//! says what to call its `run` with. That must end as it does unspecialized, and leave the guest's own memory alike.

use crate::observe::{self, Guest};
use crate::specialize;
use rufus::Outcome;

/// Below this lie the request and its slot.
const GUEST_MEMORY: usize = 0x1000;

#[test]
fn each_corner_runs_as_its_generic_code_does() {
    let files: Vec<_> =
        std::fs::read_dir("tests/specializer/corners").unwrap().map(|file| file.unwrap().path()).collect();
    assert!(!files.is_empty());
    for file in files {
        let text = std::fs::read_to_string(&file).unwrap();
        let argument: i32 = text.lines().find_map(|line| line.strip_prefix(";; run: ")).unwrap().parse().unwrap();
        let run = |wasm: &[u8]| {
            let mut guest = Guest::new(&observe::compile(wasm).unwrap()).unwrap();
            let end = guest.call("run", &[argument.into()]).unwrap();
            let memory = guest.instance.get_memory(&mut guest.store, "memory");
            (end, memory.map(|memory| memory.data(&guest.store)[GUEST_MEMORY..].to_vec()))
        };
        let output = specialize(&text, |_| {});
        assert_eq!(output.report.count(Outcome::Specialized), 1, "{}: {:?}", file.display(), output.report);
        let (expected, actual) =
            (run(&specialize(&text, |options| options.no_specialize = true).wasm), run(&output.wasm));
        assert_eq!(actual.0, expected.0, "{}", file.display());
        assert!(actual.1 == expected.1, "{}: the memory differs", file.display());
    }
}

#[test]
fn a_long_chain_of_definitions_needs_no_deep_stack() {
    let link = "local.get 0 i64.extend_i32_u i64.const 32 i64.shl i64.xor ".repeat(100_000);
    let text = format!("(module (func (param i32) (result i32) local.get 0 i64.extend_i32_u {link} i32.wrap_i64))");
    assert_eq!(specialize(&text, |options| options.rebuild_all = true).report.rebuilt, 1);
}
