//! A small register machine, and all that it takes to make a compiler of it.
//!
//!     cargo build --release --package rufus-guest --example collatz --target wasm32-unknown-unknown
//!     rufus -w target/wasm32-unknown-unknown/release/examples/collatz.wasm -o out.wasm
//!     rufus run --invoke steps out.wasm 27

#![cfg_attr(target_arch = "wasm32", no_std)]

use rufus_guest::{Arg, Registers, Specialized, pop_context, push_context, update_context};

/// The first operand is the register that gets the result, or that is tested.
#[derive(Clone, Copy)]
enum Op {
    Const(u8, u32),
    Add(u8, u8, u8),
    Mul(u8, u8, u8),
    And(u8, u8, u8),
    Half(u8, u8),
    Jump(u16),
    JumpIfZero(u8, u16),
    Return(u8),
}

/// Runs `len` instructions, with `input` in register 0.
unsafe extern "C" fn interpret(code: *const Op, len: usize, input: u64) -> u64 {
    // SAFETY: `steps` passes a slice.
    let code = unsafe { core::slice::from_raw_parts(code, len) };
    let (mut r, mut pc) = (Registers::new(), 0);
    r.set(0, input);
    push_context(0);
    let result = loop {
        let op = code[pc];
        pc += 1;
        match op {
            Op::Const(a, value) => r.set(a, value.into()),
            Op::Add(a, b, c) => r.set(a, r.get(b).wrapping_add(r.get(c))),
            Op::Mul(a, b, c) => r.set(a, r.get(b).wrapping_mul(r.get(c))),
            Op::And(a, b, c) => r.set(a, r.get(b) & r.get(c)),
            Op::Half(a, b) => r.set(a, r.get(b) / 2),
            Op::Jump(target) => pc = target.into(),
            Op::JumpIfZero(a, target) if r.get(a) == 0 => pc = target.into(),
            Op::JumpIfZero(..) => {}
            Op::Return(a) => break r.get(a),
        }
        // rufus copies the loop's body for each pc. In each copy `op` is known, so only one arm is left.
        update_context(pc as u32);
    };
    pop_context();
    result
}

/// Counts in register 1 the steps of the Collatz sequence, from register 0 down to 1.
static PROGRAM: &[Op] = &[
    Op::Const(2, 1),
    Op::Const(3, 3),
    Op::Half(4, 0), // 2
    Op::JumpIfZero(4, 12),
    Op::Add(1, 1, 2),
    Op::And(5, 0, 2),
    Op::JumpIfZero(5, 10),
    Op::Mul(0, 0, 3),
    Op::Add(0, 0, 2),
    Op::Jump(2),
    Op::Half(0, 0), // 10
    Op::Jump(2),
    Op::Return(1), // 12
];

static RUN: Specialized<unsafe extern "C" fn(*const Op, usize, u64) -> u64> = Specialized::new(interpret);

/// `rufus -w` calls this, takes a snapshot, and then serves the request.
#[unsafe(export_name = "wizer-initialize")]
extern "C" fn initialize() {
    // SAFETY: there is one thread, `RUN` and `PROGRAM` are static, and `steps` passes these arguments.
    unsafe { RUN.request("collatz", (Arg::memory(PROGRAM), Arg::constant(PROGRAM.len()), Arg::runtime())) }
}

#[unsafe(no_mangle)]
extern "C" fn steps(start: u64) -> u64 {
    // SAFETY: these are the arguments of the request.
    unsafe { RUN.get()(PROGRAM.as_ptr(), PROGRAM.len(), start) }
}

#[cfg(target_arch = "wasm32")]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    core::arch::wasm32::unreachable()
}

#[test]
fn it_runs_natively_too() {
    initialize();
    assert_eq!([1, 6, 27].map(|start| steps(start)), [0, 8, 111]);
    assert!(!RUN.is_specialized() && !rufus_guest::processed());
}
