//! What can be called: a method, a block or a primitive.

use crate::bytecode::Code;
use crate::class::Class;
use crate::memory::Value;
use crate::memory::stack::{Budget, Frame};
use crate::symbol::Symbol;
use crate::{interpreter, leak};
use rufus_guest::Specialized;
use std::cell::{Cell, OnceCell};

/// The frame starts with the receiver and the arguments.
pub type Entry = unsafe extern "C" fn(&'static Function, Frame, Budget) -> Value;

#[repr(align(16))]
pub struct Function {
    /// The interpreter until rufus has something better, or a primitive.
    pub entry: Specialized<Entry>,
    /// A primitive's is empty.
    pub code: Code,
    /// A block has those of its method.
    pub selector: &'static Symbol,
    pub holder: &'static Class,
    pub name: String,
    /// The field that it gets or sets, if that is all it does.
    pub accessed_field: Option<u32>,
    /// How often it was interpreted.
    pub heat: Cell<u32>,
    pub mirror: OnceCell<Value>,
}

impl Function {
    pub fn new(holder: &'static Class, selector: &'static Symbol, name: String, code: Code) -> Self {
        let (entry, heat, mirror) = (Specialized::new(interpreter::call as Entry), Cell::new(0), OnceCell::new());
        Self { entry, code, selector, holder, name, accessed_field: None, heat, mirror }
    }

    pub fn primitive(holder: &'static Class, selector: &'static Symbol, entry: Entry) -> &'static Self {
        let name = format!("{}>>{}", holder.name().text, selector.text);
        leak(Self { entry: Specialized::new(entry), ..Self::new(holder, selector, name, Code::default()) })
    }

    pub fn is_primitive(&self) -> bool {
        self.code.instructions.is_empty()
    }

    #[inline(always)]
    pub fn call(&'static self, frame: Frame, budget: Budget) -> Value {
        // SAFETY: an entry gets the function that it was requested for.
        unsafe { self.entry.get()(self, frame, budget) }
    }
}
