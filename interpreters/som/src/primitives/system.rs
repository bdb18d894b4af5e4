//! Globals, loading, output and the clock.

use super::Call;
use crate::memory::{Value, heap, stack};
use crate::{Global, loader, wasi};
use std::cell::Cell;

primitives! {
    "System", "global:" => |call| Some(global(call)).filter(|&value| value != Value::ABSENT).unwrap_or(Value::NIL);
    "System", "hasGlobal:" => |call| (global(call) != Value::ABSENT).into();
    "System", "global:put:" => |call| perform(call, || call.symbol(1).define_global(call.argument(2)));
    "System", "load:" => load;
    "System", "loadFile:" => |call| wasi::read_text(&call.text(1)).map_or(Value::NIL, |text| call.new_string(&text));
    "System", "exit:" => |call| wasi::exit(call.integer(1) as i32);

    "System", "printString:" => |call| perform(call, || wasi::print(&call.text(1)));
    "System", "printNewline" => |call| perform(call, || wasi::print("\n"));
    "System", "errorPrint:" => |call| perform(call, || wasi::print_error(&call.text(1)));
    "System", "errorPrintln:" => |call| perform(call, || wasi::print_error(&(call.text(1) + "\n")));
    "System", "printStackTrace" => |call| perform(call, || wasi::print_error(&stack::trace(call.frame)));

    "System", "ticks" => |_| elapsed(1);
    "System", "time" => |_| elapsed(1000);
    "System", "fullGC" => collect;
}

static START: Global<Cell<u64>> = Global(Cell::new(0));

pub fn start_clock() {
    START.set(wasi::microseconds());
}

/// In units of this many microseconds.
fn elapsed(unit: u64) -> Value {
    Value::integer(((wasi::microseconds() - START.get()) / unit) as i64).unwrap_or(Value::NIL)
}

/// For a primitive that answers its receiver.
fn perform(call: Call, effect: impl FnOnce()) -> Value {
    effect();
    call.argument(0)
}

fn global(call: Call) -> Value {
    call.symbol(1).global.get()
}

fn load(call: Call) -> Value {
    let class = loader::load(&call.text(1), call.budget).unwrap_or_else(|message| stack::fail(call.frame, &message));
    class.map_or(Value::NIL, |class| class.object())
}

fn collect(call: Call) -> Value {
    heap::collect(0, call.top());
    Value::TRUE
}
