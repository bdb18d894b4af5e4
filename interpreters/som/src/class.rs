//! Classes, as the interpreter sees them. What a program sees is each one's [`object`](Class::object).

use crate::function::Function;
use crate::memory::Value;
use crate::symbol::Symbol;
use std::cell::{Cell, OnceCell};

/// What the instances of a class hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Fields,
    Elements,
    /// Slots that only the interpreter reads.
    Private,
    /// A word for each character.
    Text,
    /// The words of a number.
    Number,
}

impl Format {
    pub fn has_slots(self) -> bool {
        matches!(self, Self::Fields | Self::Elements | Self::Private)
    }
}

pub struct Class {
    pub format: Format,
    pub superclass: Cell<Option<&'static Class>>,
    /// Whether `==`, `~=`, `isNil` and `notNil` are still those of `Object`, so that they need not be sent.
    pub has_plain_identity: Cell<bool>,
    /// With those that it inherits.
    pub fields: OnceCell<Vec<String>>,
    /// Its own, in the order of the source.
    pub methods: OnceCell<Vec<&'static Function>>,
    /// A *variant* has none. Its instances have a format of their own, and pass for those of its superclass.
    pub identity: OnceCell<(&'static Symbol, Value)>,
    /// If its one instance is the object of a class: that class.
    pub described: Option<&'static Class>,
}

// SAFETY: the module has one thread.
unsafe impl Sync for Class {}

impl PartialEq for Class {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Class {
    pub const fn new(format: Format, superclass: Option<&'static Class>, described: Option<&'static Class>) -> Self {
        Self {
            format,
            superclass: Cell::new(superclass),
            has_plain_identity: Cell::new(!matches!(format, Format::Number)),
            fields: OnceCell::new(),
            methods: OnceCell::new(),
            identity: OnceCell::new(),
            described,
        }
    }

    /// Itself, and then its superclasses.
    pub fn ancestors(&'static self) -> impl Iterator<Item = &'static Class> {
        std::iter::successors(Some(self), |class| class.superclass.get())
    }

    pub fn inherits_from(&'static self, other: &Class) -> bool {
        self.ancestors().any(|class| class == other)
    }

    pub fn name(&'static self) -> &'static Symbol {
        self.ancestors().find_map(|class| class.identity.get()).expect("only variants have no name").0
    }

    pub fn object(&'static self) -> Value {
        self.ancestors().find_map(|class| class.identity.get()).expect("only variants have no object").1
    }

    pub fn fields(&self) -> &[String] {
        self.fields.get().map_or(&[], |fields| fields)
    }

    pub fn methods(&self) -> &[&'static Function] {
        self.methods.get().map_or(&[], |methods| methods)
    }

    pub fn find_method(&'static self, selector: &Symbol) -> Option<&'static Function> {
        self.ancestors().flat_map(Self::methods).copied().find(|method| std::ptr::eq(method.selector, selector))
    }
}

/// Declares the classes that the interpreter knows. The loader fills them in from their source, as it does any other.
macro_rules! core_classes {
    ($($class:ident: $name:literal, $format:ident;)*) => {
        $(pub static $class: Class = Class::new(Format::$format, None, None);)*
        pub static CORE: &[(&str, &Class)] = &[$(($name, &$class)),*];
    };
}

core_classes! {
    OBJECT: "Object", Fields;
    CLASS: "Class", Fields;
    METACLASS: "Metaclass", Fields;
    NIL: "Nil", Fields;
    TRUE: "True", Fields;
    FALSE: "False", Fields;
    INTEGER: "Integer", Fields;
    DOUBLE: "Double", Fields;
    STRING: "String", Text;
    SYMBOL: "Symbol", Text;
    ARRAY: "Array", Elements;
    BLOCK1: "Block1", Fields;
    BLOCK2: "Block2", Fields;
    BLOCK3: "Block3", Fields;
    METHOD: "Method", Fields;
    PRIMITIVE: "Primitive", Fields;
    SYSTEM: "System", Fields;
}

/// A word for the sign, and then the digits.
pub static LARGE_INTEGER: Class = Class::new(Format::Number, Some(&INTEGER), None);
pub static BOXED_DOUBLE: Class = Class::new(Format::Number, Some(&DOUBLE), None);

/// By the number of parameters. A closure holds its function, and then what it has captured.
pub static CLOSURES: [Class; 3] = [
    Class::new(Format::Private, Some(&BLOCK1), None),
    Class::new(Format::Private, Some(&BLOCK2), None),
    Class::new(Format::Private, Some(&BLOCK3), None),
];

/// A variable that closures share.
pub static CELL: Class = Class::new(Format::Private, Some(&OBJECT), None);

/// What reflection gives for a function, which is their one slot.
pub static METHOD_MIRROR: Class = Class::new(Format::Private, Some(&METHOD), None);
pub static PRIMITIVE_MIRROR: Class = Class::new(Format::Private, Some(&PRIMITIVE), None);
