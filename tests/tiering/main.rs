//! Tiering: the host's side on a guest of a few lines, and all of it on Lua. `tests/lua` also runs its programs tiered.

mod cache;
#[allow(dead_code, reason = "its `main` is not called")]
#[path = "../../examples/tiering.rs"]
mod example;
mod host;
mod lua;
#[allow(dead_code, reason = "the tests of Min and Lua use the rest")]
#[path = "../support/interpreters.rs"]
mod support;
