//! The class library that is built in. A class of the same name on the class path takes the place of one here.

macro_rules! classes {
    ($($name:ident)*) => {
        &[$((stringify!($name), include_str!(concat!("../library/", stringify!($name), ".som")))),*]
    };
}

/// Each with its source.
pub const CLASSES: &[(&str, &str)] = classes! {
    Array Block Block1 Block2 Block3 Boolean Class Dictionary Double False Integer Metaclass Method Nil Object Pair
    Primitive Set String Symbol System True Vector
};
