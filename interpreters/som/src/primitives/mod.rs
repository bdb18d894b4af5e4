//! The methods that are written in Rust. One takes the place of the method of its name, whether or not the class's
//! source says `primitive`.

/// Defines `PRIMITIVES`. Each row has the classes, the selector and a function of a [`Call`].
macro_rules! primitives {
    ($($($class:literal)|+, $selector:literal => $body:expr;)*) => {
        pub const PRIMITIVES: &[super::Primitive] = &[$({
            unsafe extern "C" fn entry(
                function: &'static crate::function::Function,
                frame: crate::memory::stack::Frame,
                budget: crate::memory::stack::Budget,
            ) -> Value {
                let body: fn(Call) -> Value = $body;
                body(Call { function, frame, budget })
            }
            (&[$($class),+], $selector, entry)
        }),*];
    };
}

mod number;
mod object;
mod string;
mod system;

pub use number::Number;
pub use system::start_clock;

use crate::class::{self, Format};
use crate::function::{Entry, Function};
use crate::memory::stack::{self, Budget, Frame, MAX_ARITY};
use crate::memory::{Object, Slot, Value, heap};
use crate::symbol::Symbol;

type Primitive = (&'static [&'static str], &'static str, Entry);

pub fn find(class: &str, selector: &str) -> Option<Entry> {
    let mut all =
        [number::PRIMITIVES, object::PRIMITIVES, string::PRIMITIVES, system::PRIMITIVES].into_iter().flatten();
    all.find(|(classes, name, _)| *name == selector && classes.contains(&class)).map(|&(.., entry)| entry)
}

/// The call of a primitive. An allocation may move its arguments, so it reads them again afterwards.
#[derive(Clone, Copy)]
struct Call {
    function: &'static Function,
    frame: Frame,
    budget: Budget,
}

impl Call {
    /// Argument 0 is the receiver.
    #[inline(always)]
    fn argument(self, index: usize) -> Value {
        self.frame.get(index)
    }

    #[inline(always)]
    fn top(self) -> Frame {
        self.frame.offset(self.function.selector.arity + 1)
    }

    #[inline(always)]
    fn fail(self, message: &str) -> ! {
        fail(self.function, self.frame, message)
    }

    /// The argument in the form that `convert` gives it, which is `what` it must be.
    #[inline(always)]
    fn expect<T>(self, index: usize, what: &str, convert: impl FnOnce(Value) -> Option<T>) -> T {
        convert(self.argument(index)).unwrap_or_else(|| wrong_argument(self.function, self.frame, index, what))
    }

    #[inline(always)]
    fn integer(self, index: usize) -> i64 {
        self.expect(index, "a small integer", Value::as_integer)
    }

    #[inline(always)]
    fn array(self, index: usize) -> Object {
        self.expect(index, "an array", |value| value.with_format(Format::Elements))
    }

    #[inline(always)]
    fn string(self, index: usize) -> Object {
        self.expect(index, "a string", |value| value.with_format(Format::Text))
    }

    fn text(self, index: usize) -> String {
        self.string(index).characters().collect()
    }

    fn symbol(self, index: usize) -> &'static Symbol {
        Symbol::new(&self.text(index))
    }

    #[inline(always)]
    fn length(self, length: i64) -> u32 {
        let length = u32::try_from(length).ok().filter(|&length| length <= heap::MAX_LENGTH);
        length.unwrap_or_else(|| self.fail("the length is negative or too large"))
    }

    fn new_words(self, class: &'static class::Class, words: &[u32]) -> Object {
        heap::allocate::<u32>(class, self.length(words.len() as i64), self.top()).fill(words)
    }

    fn new_string(self, text: &str) -> Value {
        self.new_words(&class::STRING, &Vec::from_iter(text.chars().map(u32::from))).into()
    }

    /// It allocates first, so the values must be permanent, or be read only as the iterator advances.
    fn new_array(self, values: impl ExactSizeIterator<Item = Value>) -> Value {
        let array = heap::allocate::<Slot>(&class::ARRAY, values.len() as u32, self.top());
        array.slots().iter().zip(values).for_each(|(slot, value)| slot.set(value));
        array.into()
    }

    /// Hands the frame on to a method, once that has its arguments. Reflection takes as much stack as a large method.
    fn tail_call(self, method: &'static Function) -> Value {
        method.call(self.frame, self.budget.charge_for(self.frame, MAX_ARITY, 0))
    }
}

#[cold]
#[inline(never)]
fn fail(function: &Function, frame: Frame, message: &str) -> ! {
    stack::fail(frame, &format!("{}: {message}", function.name))
}

#[cold]
#[inline(never)]
fn wrong_argument(function: &Function, frame: Frame, index: usize, what: &str) -> ! {
    fail(function, frame, &format!("expected {what}, found an instance of {}", frame.get(index).class().name().text))
}

/// For a method that says `primitive` and has none.
pub unsafe extern "C" fn missing(function: &'static Function, frame: Frame, _: Budget) -> Value {
    fail(function, frame, "there is no such primitive")
}

/// For a message that has no method.
pub unsafe extern "C" fn not_understood(function: &'static Function, frame: Frame, budget: Budget) -> Value {
    let (call, selector, class) = (Call { function, frame, budget }, function.selector, frame.get(0).class());
    let Some(handler) = class.find_method(Symbol::new("doesNotUnderstand:arguments:")) else {
        stack::fail(frame, &format!("an instance of {} does not understand #{}", class.name().text, selector.text))
    };
    frame.set(2, call.new_array((1..selector.arity + 1).map(|index| call.argument(index))));
    frame.set(1, selector.object);
    call.tail_call(handler)
}
