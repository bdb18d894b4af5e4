//! Calls every intrinsic of the crate. Each digit of `run`'s result says that something worked.

#![no_std]

use rufus_guest::*;

static CODE: [u8; 2] = [2, 3];
static TABLE: [u8; 4] = [0, 0, 4, 6];
static mut MEMORY: [u64; 2] = [0; 2];
static mut SLOTS: [u64; 1] = [0];

static mut HEAP: u32 = 0;

#[inline(never)]
fn take() -> *mut u8 {
    core::hint::black_box(&raw mut HEAP).cast()
}

#[inline(never)]
unsafe fn give_back(count: *mut u8) {
    unsafe { count.write_volatile(0) }
}

/// Makes an object that is only a count, and says whether the second release freed it.
#[inline(always)]
unsafe fn is_freed_last() -> bool {
    unsafe {
        let count = allocation(take(), size_of::<u32>()).cast::<u32>();
        *count = 1;
        retain(count, true);
        let is_freed = !release(count, true) && !release(count, false) && release(count, true);
        give_back(deallocation(count.cast()));
        is_freed
    }
}

unsafe extern "C" fn interpret(code: *const u8, x: u64) -> u64 {
    unsafe {
        let (mut registers, constants) = (Registers::new(), const_memory(&TABLE));
        let slots = frame(core::slice::from_raw_parts_mut((&raw mut SLOTS).cast::<u64>(), 1));
        tag(size_of::<u64>(), 0, 1, 0, 1);
        push_context(0);
        for pc in 0..CODE.len() {
            let constant = constants[usize::from(*code.add(pc))];
            assert_const32(constant.into(), line!());
            registers.set(1, registers.get(1) + u64::from(constant));
            update_context(pc as u32 + 1);
        }
        pop_context();
        trace_line(line!());
        print(c"the sum", line!(), registers.get(1) as u32);
        if registers.get(1) != 10 {
            abort_specialization(line!(), true);
        }

        let (top, local) = (&raw mut MEMORY[0], &raw mut MEMORY[1]);
        push_stack(top, registers.get(1));
        write_stack(top, 0, read_stack(top, 0) * 10);
        write_local(local, 0, pop_stack(top));
        write_local(local, 0, read_local(local, 0) + 20);
        sync_stack();

        frame_private(true);
        slots[0] = *object::<1, _>(local) + u64::from(specialize_value(profile_value(x as u32), 0, 9));
        frame_private(false);
        frame_live(1, 0);
        discard(object::<1, _>(local).cast(), size_of::<u64>());
        frame_sync();
        if profile_recording() || profile_trusted() {
            profile_count(1, x as u32);
        }
        if !is_freed_last() || profile_usual(1) > 9 || !expect_callee(core::ptr::null(), RUN.slot()).is_null() {
            return 0;
        }
        match x {
            8 => cold(),
            9 => leave(),
            _ => {}
        }
        if in_specialized() && is_constant((*code).into()) {
            slots[0] += 1000 * read_specialization_global(0);
        }
        slots[0]
    }
}

unsafe extern "C" fn sum(a: *const u8, b: *const u8, c: i8, d: i64, e: f32, f: f64, g: bool, h: bool) -> f64 {
    let loaded = unsafe { *a.add(3) * 5 + *b.add(1) };
    (i64::from(loaded) + i64::from(c) + d + i64::from(g) + i64::from(h)) as f64 + f64::from(e) + f
}

type Sum = unsafe extern "C" fn(*const u8, *const u8, i8, i64, f32, f64, bool, bool) -> f64;

static RUN: Specialized<unsafe extern "C" fn(*const u8, u64) -> u64, 1> = Specialized::new(interpret);
static SUM: Specialized<Sum> = Specialized::new(sum);

#[unsafe(export_name = "wizer-initialize")]
unsafe extern "C" fn initialize() {
    let args = || {
        let (c, d, e, f) = (Arg::constant(-3), Arg::constant(5_000_000_000), Arg::constant(0.5), Arg::constant(0.25));
        (Arg::memory(&TABLE), Arg::constant(CODE.as_ptr()), c, d, e, f, Arg::constant(true), Arg::provisional())
    };
    let dropped = Specialized::<Sum>::new(sum);
    unsafe {
        SUM.request("replaced", args());
        dropped.request("dropped", args());
        RUN.request_with_globals("run", [7], (Arg::buffer(&CODE), Arg::runtime()));
        SUM.request("sum", args());
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn run(x: u64) -> u64 {
    profile_save_key(&x.to_le_bytes());
    if profile_saved_keys(&mut [0; 64]).next().is_some() {
        return 0;
    }
    unsafe {
        if tier_threshold() > 0 {
            tier_poll();
            tier_count(core::ptr::null(), tier_outdated(core::ptr::null()));
        }
        RUN.get()(CODE.as_ptr(), x) + if processed() && RUN.is_specialized() { 1_000_000 } else { 0 }
    }
}

/// It breaks the request's promise, so the result shows whether the request was used.
#[unsafe(no_mangle)]
unsafe extern "C" fn sum_of_others() -> f64 {
    let zeros = [0; 4];
    unsafe { SUM.get()(zeros.as_ptr(), zeros.as_ptr(), 0, 0, 0.0, 0.0, false, true) }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    core::arch::wasm32::unreachable()
}
