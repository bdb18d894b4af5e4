//! `--shadow-stack`.

use crate::support::Folder;

/// `run(depth)` recurses with frames of 256 bytes, on a stack of 4 KiB that lies below the data. It sums up what it has
/// left in them, and what the data has.
fn guest(memory: &str) -> String {
    format!(
        r#"(module (memory {memory}) (data (i32.const 0x2000) "\07")
        (global $__stack_pointer (mut i32) (i32.const 0x1000))
        (func (export "rufus.pending.head") (result i32) (i32.const 0x2004))
        (func $run (export "run") (param $depth i32) (result i32) (local $frame i32)
          (if (i32.eqz (local.get $depth)) (then (return (i32.load (i32.const 0x2000)))))
          (global.set $__stack_pointer (local.tee $frame (i32.sub (global.get $__stack_pointer) (i32.const 256))))
          (i32.store (local.get $frame) (i32.const 1))
          (i32.add (call $run (i32.sub (local.get $depth) (i32.const 1))) (i32.load (local.get $frame)))
          (global.set $__stack_pointer (i32.add (local.get $frame) (i32.const 256)))))"#
    )
}

#[test]
fn the_new_stack_is_as_deep_as_asked_and_then_traps() {
    let folder = Folder::with(guest("1"));
    folder.rufus("run --invoke 'run(17)' in.wat").exits(134).says("out of bounds");
    folder.rufus("in.wat --shadow-stack 256K -o out.wasm").succeeds();
    assert_eq!(folder.invoke("run(1024)"), "1031");
    folder.rufus("run --invoke 'run(1025)' out.wasm").exits(134).says("in shadow stack overflow");
}

#[test]
fn a_module_that_cannot_have_one_is_refused() {
    for (input, words) in [
        (guest("1 4"), "its memory may not grow that far"),
        (guest("65535"), "would exceed 4 GiB"),
        (guest("1").replace("$__stack_pointer", "$depth_of_calls"), "defines no stack pointer"),
    ] {
        Folder::with(input).refuses("in.wat --shadow-stack 256K -o out.wasm", words);
    }
}
