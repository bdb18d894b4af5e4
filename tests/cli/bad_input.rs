//! Wrong files and wrong command lines.

use crate::guests::{Guest, SUM};
use crate::support::Folder;

#[test]
fn a_wrong_file_is_told_for_what_it_is() {
    let wasm = wat::parse_str(Guest::of(&[SUM]).text()).unwrap();
    let object = wat::parse_str(r#"(module (import "env" "__linear_memory" (memory 0)) (@custom "linking" "\02"))"#);
    let files: &[(&[u8], &str)] = &[
        (b"", "empty"),
        (b"\x1f\x8b\x08\0\0\0\0\0", "gzip"),
        (b"\x7fELF\x02\x01\x01\0", "ELF"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 12\n", "Git LFS pointer"),
        (&object.unwrap(), "object file"),
        (&wasm[..wasm.len() / 2], "cut short"),
        (b"\0asm\x07\0\0\0", "unknown version"),
        (b"print('hello')\n", "text"),
        (b"\x89PNG\r\n\x1a\n", "not WebAssembly"),
        (b"(module (func (i32.frobnicate)))", "invalid WebAssembly text"),
    ];
    for (contents, words) in files {
        let folder = Folder::with(contents);
        for line in ["in.wat -o out.wasm", "-w in.wat -o out.wasm", "weval -i in.wat -o out.wasm", "run in.wat"] {
            folder.refuses(line, words);
        }
        folder.refuses("check in.wat", "in.wat");
    }
}

#[test]
fn a_missing_file_or_a_folder_is_named() {
    let folder = Folder::new();
    folder.refuses("absent.wasm -o out.wasm", "cannot read absent.wasm: No such file");
    folder.refuses("run absent.wasm", "cannot read absent.wasm");
    folder.refuses(". -o out.wasm", "Is a directory");
}

#[test]
fn invalid_code_is_refused() {
    let folder = Folder::with(r#"(module (func (export "wizer-initialize") (i32.const 1)))"#);
    for line in ["in.wat -o out.wasm", "-w in.wat -o out.wasm", "run in.wat"] {
        folder.refuses(line, "type mismatch");
    }
}

#[test]
fn no_damaged_byte_crashes_it() {
    let wasm = wat::parse_str(Guest::of(&[SUM, SUM]).text()).unwrap();
    let folder = Folder::new();
    for at in (0..wasm.len()).step_by(7) {
        let mut damaged = wasm.clone();
        damaged[at] ^= 1 << (at % 8);
        folder.write("in.wasm", damaged);
        let init = if at % 2 == 0 { "-w --init-timeout 5" } else { "" };
        let run = folder.rufus(&format!("{init} in.wasm -o out.wasm --no-cache"));
        assert!(matches!(run.status, Some(0 | 1)) && !run.stderr.contains("panicked"), "at {at}: {}", run.stderr);
    }
}

#[test]
fn text_may_have_a_byte_order_mark_and_crlf() {
    let folder = Folder::with(format!("\u{feff}{}", Guest::of(&[SUM]).text().replace('\n', "\r\n")));
    folder.rufus("in.wat -o out.wasm").succeeds();
    assert_eq!(folder.invoke("run(0, 2)"), "8");
}

#[test]
fn bad_usage_is_status_2() {
    let folder = Folder::with("(module)");
    folder.rufus("").exits(2).says("Usage");
    folder.rufus("in.wat").exits(2).says("--output");
    folder.rufus("run").exits(2).says("FILE");
    for (flags, words) in [
        ("--frobnicate", "unexpected argument"),
        ("--jobs 0", "--jobs"),
        ("--size-budget lots", "expected a number"),
        ("--disable gravity", "inlining"),
        ("--max-blocks many", "--max-blocks"),
        ("-w --init-timeout 0", "more than zero"),
        ("--dir .", "only with -w"),
        ("-- app.lua", "only with -w"),
    ] {
        folder.rufus(&format!("in.wat -o out.wasm {flags}")).exits(2).says(words);
    }
    folder.shell("RUFUS_FLAGS='\"' \"$0\" in.wat -o out.wasm").exits(2).says("RUFUS_FLAGS");
    assert!(!folder.path("out.wasm").exists());
}
