//! Tiering: the host's side on a guest of a few lines, and all of it on Lua. `tests/lua` also runs its programs tiered.

#[allow(dead_code)]
#[path = "../../examples/tiering.rs"]
mod example;
mod host;
mod lua;
#[allow(dead_code)]
#[path = "../support/interpreters.rs"]
mod support;
