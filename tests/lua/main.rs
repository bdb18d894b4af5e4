//! Lua, from the command line: compiled programs against native Lua, and the front end.

mod building;
mod cost;
mod front_end;
mod heap;
mod little_languages;
mod programs;
mod require;
#[path = "../support/lua_shapes.rs"]
mod shapes;
#[path = "../support/interpreters.rs"]
mod support;

impl support::Folder {
    /// What `--stats stats.json` wrote.
    fn stats(&self) -> serde_json::Value {
        serde_json::from_slice(&std::fs::read(self.path("stats.json")).unwrap()).unwrap()
    }
}
