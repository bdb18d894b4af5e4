//! From a request to relocatable Wasm.

pub mod pgo;
pub mod request;
pub mod share;
pub mod templates;
