//! Interned names: of messages, of globals, and those that a program makes.

use crate::function::Function;
use crate::memory::{Slot, Value, heap};
use crate::{Global, class, leak};
use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;

pub struct Symbol {
    pub text: &'static str,
    /// The number of arguments of a message with this name.
    pub arity: usize,
    pub object: Value,
    /// The global of this name, or [`Value::ABSENT`].
    pub global: Slot,
    /// What runs in place of a method of this name that a class lacks.
    pub not_understood: OnceCell<&'static Function>,
}

static SYMBOLS: Global<RefCell<BTreeMap<&str, &Symbol>>> = Global(RefCell::new(BTreeMap::new()));
/// Those that name a global.
static GLOBALS: Global<RefCell<Vec<&Symbol>>> = Global(RefCell::new(Vec::new()));

impl Symbol {
    pub fn new(text: &str) -> &'static Self {
        if let Some(symbol) = SYMBOLS.borrow().get(text) {
            return symbol;
        }
        let symbol = leak(Self {
            text: text.to_owned().leak(),
            arity: if text.starts_with(char::is_alphabetic) { text.matches(':').count() } else { 1 },
            object: heap::permanent_words(&class::SYMBOL, &Vec::from_iter(text.chars().map(u32::from))).into(),
            global: Slot::new(Value::ABSENT),
            not_understood: OnceCell::new(),
        });
        SYMBOLS.borrow_mut().insert(symbol.text, symbol);
        symbol
    }

    pub fn define_global(&'static self, value: Value) {
        if self.global.replace(value) == Value::ABSENT {
            GLOBALS.borrow_mut().push(self);
        }
    }

    pub fn for_each_global(visit: impl FnMut(&Slot)) {
        GLOBALS.borrow().iter().map(|symbol| &symbol.global).for_each(visit);
    }
}
