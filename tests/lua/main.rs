//! Lua, from the command line: compiled programs against native Lua, and the front end.

mod building;
mod front_end;
mod programs;
#[path = "../support/interpreters.rs"]
mod support;
