//! SOM, the Simple Object Machine: a Smalltalk with classes in files. `docs/som.md` has the design.
//!
//! Source goes through [`syntax`] and [`compiler`] to [`bytecode`], which [`interpreter`] runs. That function is what
//! rufus specializes, at the wish of [`requests`].

mod bytecode;
mod class;
mod command;
mod compiler;
mod function;
mod interpreter;
mod library;
mod loader;
mod memory;
mod operators;
mod primitives;
mod requests;
mod send;
mod symbol;
mod syntax;
mod wasi;

/// A static that has cells in it.
struct Global<T>(T);

// SAFETY: the module has one thread.
unsafe impl<T> Sync for Global<T> {}

impl<T> std::ops::Deref for Global<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// Classes, functions and symbols are never unloaded.
fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}
