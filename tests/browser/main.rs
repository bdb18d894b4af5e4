//! The page of `--report`, in Chromium. `tests/js/report.js` has what is done with each page.
//!
//! Needs: node, browser

#![cfg(unix)]
#![allow(dead_code, reason = "other suites use the rest of these modules")]

#[path = "../cli/guests.rs"]
mod guests;
#[path = "../support/snapshot.rs"]
mod snapshot;
#[path = "../cli/support.rs"]
mod support;

use guests::{ABORT, Guest, SUM};
use std::path::Path;
use std::process::Command;
use std::sync::Once;
use support::{Folder, Run};

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/js");

fn browse(input: String, scenario: &[&str]) {
    static INSTALL: Once = Once::new();
    let run = |command: &mut Command| _ = Run::of(command.current_dir(SCRIPTS), b"").succeeds();
    if !Path::new(SCRIPTS).join("node_modules/playwright-core").exists() {
        INSTALL.call_once(|| run(Command::new("npm").arg("ci")));
    }
    let folder = Folder::with(input);
    folder.rufus("in.wat --report report.html --stats stats.json").succeeds();
    run(Command::new("node").arg("report.js").arg(folder.path("")).args(scenario));
}

#[test]
fn twenty_thousand_requests_can_be_sorted_filtered_and_opened() {
    let programs: Vec<_> = (0..20_000).map(|n| snapshot::program(2 + n % 7, n.into())).collect();
    browse(snapshot::snapshot(&programs), &["many"]);
}

#[test]
fn a_function_shows_its_offsets_code_and_graph() {
    // Add, exchange, add and branch back to the second, then return.
    let looping = vec![0x0101, 0, 0x0102, 0, 0x0101, 0, 0x0103, 8, 0, 0];
    browse(snapshot::snapshot(&[looping, snapshot::program(1500, 1)]), &["functions"]);
}

#[test]
fn the_guests_names_stay_text() {
    let name = "</script><img src=x onerror=alert(1)><!--<script>\"'&amp;`x`/* data */";
    browse(Guest { name, ..Guest::of(&[SUM, ABORT]) }.text(), &["names", name]);
}

#[test]
fn a_report_may_be_empty() {
    browse("(module)".into(), &["empty"]);
}
