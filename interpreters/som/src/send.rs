//! Finding the method for a message: in the site's inline cache, then in a table that all sites share, then in the
//! classes. A class never changes once it is loaded, so nothing is ever invalidated.

use crate::class::{self, Class};
use crate::function::Function;
use crate::memory::stack::{Budget, Frame};
use crate::memory::{Value, kind, of_kind};
use crate::symbol::Symbol;
use crate::{Global, primitives};
use std::cell::Cell;
use std::ptr;

/// A place in the program that sends a message.
pub struct Site {
    pub selector: &'static Symbol,
    /// If the message goes to `self`: the class of the method that sends it.
    pub sender: Option<&'static Class>,
    /// The method that it all but surely reaches, if the whole program shows one.
    pub likely: Cell<Option<&'static Function>>,
    cache: Cache,
}

/// The last class whose method had to be called, and the last whose method only gets or sets a field.
struct Cache {
    class: Cell<*const Class>,
    method: Cell<*const Function>,
    accessor_class: Cell<*const Class>,
    field: Cell<u32>,
}

impl Site {
    pub fn new(selector: &'static Symbol, sender: Option<&'static Class>) -> Self {
        let cache = Cache {
            class: Cell::new(ptr::null()),
            method: Cell::new(ptr::null()),
            accessor_class: Cell::new(ptr::null()),
            field: Cell::new(0),
        };
        Self { selector, sender, likely: Cell::new(None), cache }
    }

    #[inline(always)]
    fn cache(&self) -> &Cache {
        of_kind::<{ kind::CACHE }, _>(&self.cache)
    }

    #[inline(always)]
    pub fn accessed_field(&self, class: &Class) -> Option<u32> {
        let cache = self.cache();
        ptr::eq(cache.accessor_class.get(), class).then(|| cache.field.get())
    }

    #[inline(always)]
    pub fn method(&self, class: &'static Class) -> &'static Function {
        let cache = self.cache();
        if ptr::eq(cache.class.get(), class) {
            // SAFETY: `miss` has stored it with the class.
            return unsafe { &*cache.method.get() };
        }
        rufus_guest::cold();
        self.miss(class)
    }

    #[inline(never)]
    fn miss(&self, class: &'static Class) -> &'static Function {
        let method = lookup(class, self.selector);
        if let Some(field) = method.accessed_field {
            self.cache.accessor_class.set(class);
            self.cache.field.set(field);
        }
        self.cache.class.set(class);
        self.cache.method.set(method);
        method
    }

    /// Sends the message of an operator, in a new frame. It uses as many of the operands as it needs.
    #[inline(never)]
    pub fn send(&self, frame: Frame, budget: Budget, receiver: Value, first: Value, second: Value) -> Value {
        [receiver, first, second].into_iter().enumerate().for_each(|(index, value)| frame.set(index, value));
        self.method(receiver.class()).call(frame, budget.charge(frame))
    }
}

const SHARED_ENTRIES: usize = 1024;

type SharedEntry = Cell<Option<(&'static Class, &'static Function)>>;

static SHARED: Global<[SharedEntry; SHARED_ENTRIES]> = Global([const { Cell::new(None) }; SHARED_ENTRIES]);

/// If the class has no such method, gives a function that sends `doesNotUnderstand:arguments:`.
#[inline(always)]
pub fn lookup(class: &'static Class, selector: &'static Symbol) -> &'static Function {
    let hash = (ptr::from_ref(class) as usize ^ ptr::from_ref(selector) as usize) / 8;
    let entry = &SHARED[hash % SHARED_ENTRIES];
    match entry.get() {
        Some((known, method)) if known == class && ptr::eq(method.selector, selector) => method,
        _ => search(class, selector, entry),
    }
}

#[inline(never)]
fn search(class: &'static Class, selector: &'static Symbol, entry: &SharedEntry) -> &'static Function {
    let method = class.find_method(selector).unwrap_or_else(|| not_understood(selector));
    entry.set(Some((class, method)));
    method
}

pub fn not_understood(selector: &'static Symbol) -> &'static Function {
    selector.not_understood.get_or_init(|| Function::primitive(&class::OBJECT, selector, primitives::not_understood))
}

#[inline(never)]
pub fn unknown_global(name: &'static Symbol, receiver: Value, frame: Frame, budget: Budget) -> Value {
    frame.set(0, receiver);
    frame.set(1, name.object);
    lookup(receiver.class(), Symbol::new("unknownGlobal:")).call(frame, budget.charge(frame))
}
