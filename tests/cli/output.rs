//! The output appears whole or not at all, wherever it is sent.

use crate::guests::{Guest, SUM};
use crate::support::{Folder, Run};
use std::fs::{self, Permissions};
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};

/// A folder with an input, and what rufus makes of that.
fn prepared() -> (Folder, Vec<u8>) {
    let folder = Folder::with(Guest::of(&[SUM; 40]).text());
    let expected = folder.rufus("in.wat -o -").succeeds().output;
    wasmparser::validate(&expected).unwrap();
    (folder, expected)
}

#[test]
fn the_output_may_be_the_input() {
    let (folder, expected) = prepared();
    folder.rufus("in.wat -o in.wat").succeeds();
    assert_eq!(folder.read("in.wat"), expected);
}

#[test]
fn pipes_and_devices_are_written_in_place() {
    let (folder, expected) = prepared();
    assert_eq!(Run::of(&mut folder.command("- -o -"), &folder.read("in.wat")).succeeds().output, expected);
    assert_eq!(folder.rufus("in.wat -o /dev/stdout").succeeds().output, expected);

    let run = folder.shell(r#"mkfifo pipe && { cat pipe & "$0" in.wat -o pipe && wait; }"#);
    assert_eq!(run.succeeds().output, expected);
    assert!(fs::metadata(folder.path("pipe")).unwrap().file_type().is_fifo());

    folder.rufus("in.wat -o /dev/null").succeeds();
    assert!(fs::metadata("/dev/null").unwrap().file_type().is_char_device());
}

#[test]
fn links_and_permissions_stay() {
    let (folder, expected) = prepared();
    folder.write("real/out.wasm", "earlier");
    fs::set_permissions(folder.path("real/out.wasm"), Permissions::from_mode(0o750)).unwrap();
    for (link, target) in [("link", "real/out.wasm"), ("dangling", "real/new.wasm")] {
        symlink(target, folder.path(link)).unwrap();
        folder.shell(&format!(r#"umask 022; "$0" in.wat -o {link}"#)).succeeds();
        assert!(folder.path(link).is_symlink());
        assert_eq!(folder.read(target), expected);
    }
    let mode = |name| fs::metadata(folder.path(name)).unwrap().permissions().mode() & 0o777;
    assert_eq!([mode("real/out.wasm"), mode("real/new.wasm")], [0o750, 0o644]);
}

#[test]
fn a_failure_a_full_disk_or_a_kill_leaves_the_earlier_output() {
    let (folder, _) = prepared();
    folder.write("built/out.wasm", "earlier");
    folder.write("bad.wat", "(module");
    folder.rufus("bad.wat -o built/out.wasm").exits(1);
    let limited = r#"ulimit -f 1; exec "$0" in.wat -o built/out.wasm --no-cache"#;
    folder.shell(&format!("trap '' XFSZ; {limited}")).exits(1).says("cannot write built/out.wasm");
    assert_eq!(folder.list("built").len(), 1);
    assert_eq!(folder.shell(limited).status, None);
    assert_eq!(folder.read("built/out.wasm"), b"earlier");
}

#[test]
fn the_next_build_removes_what_a_killed_one_left() {
    let (folder, _) = prepared();
    folder.write("built/.rufusconfig", "the user's own");
    for flag in ["-o", "--report", "--stats"] {
        let line = &format!("in.wat --no-cache --emit ir {flag} built/file");
        assert_eq!(folder.shell(&format!(r#"ulimit -f 0; exec "$0" {line}"#)).status, None);
        assert_eq!(folder.list("built").len(), 2);
        folder.rufus(line).succeeds();
        std::fs::remove_file(folder.path("built/file")).unwrap();
        assert_eq!(folder.list("built"), [folder.path("built/.rufusconfig")]);
    }
}

#[test]
fn a_place_that_cannot_be_written_is_found_before_the_init_function_runs() {
    let folder = Folder::with(r#"(module (func (export "wizer-initialize") unreachable))"#);
    symlink("loop", folder.path("loop")).unwrap();
    folder.refuses("-w in.wat -o absent/out.wasm", "cannot write absent/out.wasm: No such file");
    folder.refuses("-w in.wat -o .", "it is a folder");
    folder.refuses("-w in.wat -o loop", "symbolic links");
    folder.refuses("-w in.wat -o out.wasm --stats absent/stats.json", "cannot write absent/stats.json");
}

#[test]
fn binary_never_goes_to_a_terminal() {
    let folder = Folder::with("(module)");
    for output in ["-", "/dev/stdout", "/dev/tty"] {
        assert!(folder.on_terminal(&format!("in.wat -o {output}")).exits(1).stdout().contains("to a terminal"));
    }
}

#[test]
fn the_bytes_do_not_depend_on_the_threads() {
    let (folder, expected) = prepared();
    for jobs in [1, 2, 7] {
        assert_eq!(folder.rufus(&format!("in.wat -o - --no-cache --jobs {jobs}")).succeeds().output, expected);
    }
}
