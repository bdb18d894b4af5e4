//! The command line, with the flags from the places where a user can put them when a tool runs rufus.

use crate::usage_error;
use std::ffi::OsString;
use std::io::ErrorKind;

const VARIABLE: &str = "RUFUS_FLAGS";
/// In the current folder. Only `rufus weval` reads it, since only its command line is not the user's own.
const FILE: &str = "rufus.flags";

/// For the commands that specialize, the file's flags come first, then the variable's, and then the process's.
pub fn all() -> Vec<OsString> {
    let mut arguments: Vec<_> = std::env::args_os().collect();
    let (at, mut flags) = match arguments.get(1).map(|first| first.to_str()) {
        None | Some(Some("run" | "serve" | "distill" | "header" | "completions")) => return arguments,
        Some(Some("weval")) => (2, from_file()),
        Some(Some("build" | "check" | "explain")) => (2, Vec::new()),
        Some(_) => (1, Vec::new()),
    };
    if let Some(text) = std::env::var_os(VARIABLE) {
        let words = text.to_str().and_then(shlex::split);
        flags.extend(words.unwrap_or_else(|| usage_error(format!("{VARIABLE} has an open quote, or is not UTF-8"))));
    }
    arguments.splice(at..at, flags.into_iter().map(OsString::from));
    arguments
}

fn from_file() -> Vec<String> {
    let text = match std::fs::read_to_string(FILE) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Vec::new(),
        text => text.unwrap_or_else(|error| usage_error(format!("cannot read {FILE}: {error}"))),
    };
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    shlex::split(&text).unwrap_or_else(|| usage_error(format!("{FILE} has an open quote")))
}
