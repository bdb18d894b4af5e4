//! `rufus build`, and `rufus run` of a script. `tests/hosts` runs their outputs under Node and Chromium.

#![cfg(unix)]
#![allow(dead_code, reason = "other suites use the rest of the support")]

mod commands;
mod embedding;
mod host;
mod lua_modules;
mod paths;
mod plugins;
mod services;
#[path = "../support/interpreters.rs"]
mod support;

use support::{Folder, Ran};

impl Folder {
    fn line(&self, line: &str) -> Ran {
        self.rufus(&Vec::from_iter(shlex::split(line).unwrap().iter().map(String::as_str)))
    }

    /// Builds `app.wasm`, with no warning.
    fn build(&self, arguments: &str) -> Ran {
        self.line(&format!("build -o app.wasm --deny-warnings {arguments}"))
    }
}
