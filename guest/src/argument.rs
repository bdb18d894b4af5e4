//! What a request says of each parameter, tied to the function's type.

use core::marker::PhantomData;

/// The most parameters that a [`Function`] has.
pub(crate) const MAX_PARAMETERS: usize = 8;

/// An argument as rufus reads it.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Raw {
    specialize: u32,
    kind: Kind,
    value: u64,
}

#[derive(Clone, Copy)]
#[repr(u32)]
enum Kind {
    I32 = 0,
    I64 = 1,
    F32 = 2,
    F64 = 3,
    Memory = 5,
    Buffer = 6,
    Name = 7,
    Provisional = 8,
    Runtime = 255,
}

impl Raw {
    pub(crate) const RUNTIME: Self = Self { specialize: 0, kind: Kind::Runtime, value: 0 };

    fn new(kind: Kind, value: u64) -> Self {
        Self { specialize: 1, kind, value }
    }

    fn range<T>(kind: Kind, items: &[T]) -> Self {
        Self::new(kind, u64::from(items.as_ptr() as usize as u32) | (size_of_val(items) as u64) << 32)
    }

    pub(crate) fn name(name: &str) -> Self {
        Self::range(Kind::Name, name.as_bytes())
    }
}

/// A type that is passed as one Wasm value: a number, a `bool`, a thin raw pointer or `'static` reference, or a wrapper
/// of one that [`scalar!`](crate::scalar) names.
pub trait Scalar: Copy {
    #[doc(hidden)]
    fn encode(self) -> Raw;
}

macro_rules! scalars {
    ($($kind:ident: $($ty:ty),* => |$value:ident| $bits:expr;)*) => {$($(
        impl Scalar for $ty {
            fn encode(self) -> Raw {
                let $value = self;
                Raw::new(Kind::$kind, $bits)
            }
        }
    )*)*};
}

scalars! {
    I32: bool, u8, i8, u16, i16, u32, i32, usize, isize => |value| (value as u32).into();
    I64: u64, i64 => |value| value as u64;
    F32: f32 => |value| value.to_bits().into();
    F64: f64 => |value| value.to_bits();
}

impl<T> Scalar for *const T {
    fn encode(self) -> Raw {
        (self as usize).encode()
    }
}

impl<T> Scalar for *mut T {
    fn encode(self) -> Raw {
        (self as usize).encode()
    }
}

impl<T> Scalar for &'static T {
    fn encode(self) -> Raw {
        core::ptr::from_ref(self).encode()
    }
}

/// Makes a [`Scalar`] of each `#[repr(transparent)]` tuple struct that holds one.
///
/// ```
/// #[derive(Clone, Copy)]
/// #[repr(transparent)]
/// struct Value(u64);
/// rufus_guest::scalar!(Value);
///
/// let seven = rufus_guest::Arg::constant(Value(7));
/// ```
#[macro_export]
macro_rules! scalar {
    ($($wrapper:ty),+) => {$(
        impl $crate::Scalar for $wrapper {
            fn encode(self) -> $crate::Raw {
                let Self(only_field) = self;
                $crate::Scalar::encode(only_field)
            }
        }
    )+};
}

/// What a request promises of a parameter of type `T`.
pub struct Arg<T>(pub(crate) Raw, PhantomData<T>);

impl<T: Scalar> Arg<T> {
    /// Any value.
    pub fn runtime() -> Self {
        Self(Raw::RUNTIME, PhantomData)
    }

    /// Always this value. If it is a pointer, what it points to may change.
    pub fn constant(value: T) -> Self {
        Self(value.encode(), PhantomData)
    }
}

impl Arg<bool> {
    /// True in code that a later tier will replace, and else false. Both must lead to the same behaviour.
    pub fn provisional() -> Self {
        Self(Raw::new(Kind::Provisional, 0), PhantomData)
    }
}

impl<T> Arg<*const T> {
    /// Always the address of `items`, which never change after the snapshot. They may point to each other.
    pub fn memory(items: &[T]) -> Self {
        Self(Raw::range(Kind::Memory, items), PhantomData)
    }

    /// The address of any copy of what `items` hold at the snapshot. Equal buffers share one function.
    pub fn buffer(items: &[T]) -> Self {
        Self(Raw::range(Kind::Buffer, items), PhantomData)
    }
}

mod sealed {
    /// A result that takes no hidden parameter.
    pub trait Result {}
    impl Result for () {}
    impl<T: super::Scalar> Result for T {}

    pub trait Pointer {
        fn address(self) -> *const ();

        /// # Safety
        /// It is the address of such a function.
        unsafe fn at(address: *const ()) -> Self;
    }
}

/// What can be specialized: an `unsafe extern "C" fn` of one to eight [`Scalar`]s, which returns one or nothing.
/// Rust's own calling convention does not say which Wasm parameter an argument becomes.
pub trait Function: Copy + sealed::Pointer {
    /// A tuple with an [`Arg`] for each parameter.
    type Args;

    /// Fills the start of `raw`, and says how much of it.
    #[doc(hidden)]
    fn encode(args: Self::Args, raw: &mut [Raw; MAX_PARAMETERS]) -> usize;
}

macro_rules! functions {
    () => {};
    ($first:ident $($rest:ident)*) => {
        functions!(@one $first $($rest)*);
        functions!($($rest)*);
    };
    (@one $($param:ident)*) => {
        impl<R, $($param),*> sealed::Pointer for unsafe extern "C" fn($($param),*) -> R {
            #[inline(always)]
            fn address(self) -> *const () {
                self as *const ()
            }

            #[inline(always)]
            unsafe fn at(address: *const ()) -> Self {
                // SAFETY: the caller makes the promise.
                unsafe { core::mem::transmute::<*const (), Self>(address) }
            }
        }

        impl<R: sealed::Result, $($param: Scalar),*> Function for unsafe extern "C" fn($($param),*) -> R {
            type Args = ($(Arg<$param>,)*);

            #[allow(non_snake_case)]
            fn encode(($($param,)*): Self::Args, raw: &mut [Raw; MAX_PARAMETERS]) -> usize {
                let given = [$($param.0),*];
                raw[..given.len()].copy_from_slice(&given);
                given.len()
            }
        }
    };
}

functions!(A B C D E F G H);
