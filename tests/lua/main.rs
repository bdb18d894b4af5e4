//! Lua, from the command line: compiled programs against lua-stock.wasm, and the front end.

mod building;
mod front_end;
mod programs;
#[path = "../support/interpreters.rs"]
mod support;
