//! What an interpreter's author uses: the header, the tutorial, the library in a build script, and the package.

mod header;
mod library;
mod package;
#[path = "../support/authors.rs"]
mod support;
mod tutorial;
