//! What `cargo package` takes.

use std::process::Command;

use crate::support::{project, read};

#[test]
fn the_package_holds_what_the_tool_includes_and_no_tests() {
    let mut cargo = Command::new(env!("CARGO"));
    let output = cargo.current_dir(project("")).args(["package", "--list", "--allow-dirty"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let list = String::from_utf8(output.stdout).unwrap();

    let sources = list.lines().filter(|file| file.starts_with("src/") && file.ends_with(".rs"));
    let mut included = Vec::new();
    for source in sources.map(project) {
        let text = read(&source);
        for rest in ["include_str!(\"", "include_bytes!(\""].iter().flat_map(|call| text.split(call).skip(1)) {
            included.push(source.with_file_name(rest.split('"').next().unwrap()).canonicalize().unwrap());
        }
    }
    assert!(included.iter().any(|path| path.ends_with("include/rufus.h")));
    let packaged: Vec<_> = list.lines().filter_map(|file| project(file).canonicalize().ok()).collect();
    for path in included {
        assert!(packaged.contains(&path), "{} is not in `include` of Cargo.toml", path.display());
    }

    let top: Vec<_> = list.lines().filter(|file| !file.starts_with(['.']) && !file.starts_with("src/")).collect();
    let cargo_files = ["Cargo.lock", "Cargo.toml", "Cargo.toml.orig"];
    assert_eq!(
        top,
        [&cargo_files[..], &["LICENSE-APACHE", "LICENSE-MIT", "README.md", "build.rs", "include/rufus.h"]].concat()
    );
}
