//! The classes of `programs/` check their own results, in every way of running and with the collector at every chance.

use crate::COLLECTING;
use crate::support::{Folder, project};

fn check(flags: &[&str]) {
    let (folder, mut checks) = (Folder::with(&[]), 0);
    for entry in std::fs::read_dir(project("tests/som/programs")).unwrap().map(Result::unwrap) {
        let source = std::fs::read_to_string(entry.path()).unwrap();
        checks += source.matches("self is:").count();
        std::fs::write(folder.path(entry.file_name().to_str().unwrap()), source).unwrap();
    }
    folder.run_in_every_way(flags, |way, ran| assert_eq!(ran.ok(), format!("{checks} checks\n").repeat(20), "{way}"));
}

#[test]
fn each_check_holds() {
    check(&[]);
}

#[test]
fn each_check_holds_when_every_allocation_collects() {
    check(COLLECTING);
}

#[test]
fn garbage_is_collected_and_the_heap_grows_for_what_lives() {
    // This allocates 8 GB in all, which is more than Wasm has.
    let run = "| kept sum |
        1 to: 100000 do: [ :n | Array new: 10000. kept := Array with: kept with: n asString ].
        sum := 0.
        [ kept isNil ] whileFalse: [ sum := sum + kept last asInteger. kept := kept first ].
        sum println";
    let folder = Folder::with_main(run, "");
    folder.compile(crate::SOM, &[], &["Main.som"]).ok();
    assert_eq!(folder.run(&[]).ok(), "5000050000\n");
}
