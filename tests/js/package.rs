//! The npm package, as a user installs it, and `rufus serve` on what it builds.

use crate::{EXPECTED, HERE};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

#[track_caller]
fn run(folder: &Path, program: impl AsRef<std::ffi::OsStr>, args: &[&str]) -> String {
    let output = Command::new(program).args(args).current_dir(folder).env("XDG_CACHE_HOME", folder).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
    assert!(output.status.success(), "{args:?}: {stderr}");
    stdout + &stderr
}

fn archive() -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let output = Command::new(env!("CARGO")).args(["xtask", "dist"]).current_dir(root).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    root.join(String::from_utf8(output.stdout).unwrap().lines().find(|line| line.ends_with(".tgz")).unwrap())
}

/// Serves one request, then sends Ctrl-C. Gives the response's first and last lines.
fn answer(folder: &Path, args: &[&str]) -> String {
    let mut command = Command::new(folder.join("node_modules/.bin/rufus"));
    command.args(["serve", "--port", "0"]).args(args).current_dir(folder).env("XDG_CACHE_HOME", folder);
    let mut server = command.stderr(Stdio::piped()).spawn().unwrap();
    let line = BufReader::new(server.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
    let address = line.strip_prefix("serving on http://").expect(&line);
    assert!(address.starts_with("127.0.0.1:"), "{address}");

    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    let request = "POST /words?times=500 HTTP/1.0\r\nHost: localhost\r\nContent-Length: 8\r\n\r\nto be to";
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut response).unwrap();
    run(folder, "sh", &["-c", &format!("kill -INT {}", server.id())]);
    assert!(server.wait().unwrap().success());
    [response.lines().next(), response.lines().last()].map(Option::unwrap).join(": ")
}

#[test]
fn it_builds_a_handler_that_is_recorded_and_rebuilt() {
    LazyLock::force(&EXPECTED);
    let folder = tempfile::tempdir().unwrap();
    let (folder, here) = (folder.path(), Path::new(HERE));
    let install = ["install", "--prefix", ".", "--ignore-scripts", "--prefer-offline", "--no-audit"];
    run(folder, "npm", &[&install[..], &[archive().to_str().unwrap()]].concat());
    std::fs::copy(here.join("programs/handler.js"), folder.join("app.js")).unwrap();
    let build = |args: &[&str]| run(folder, folder.join("node_modules/.bin/rufus-js"), &[&["app.js"], args].concat());

    assert_eq!(build(&["-o", "train.wasm", "--", "--instrument", "--deny-warnings"]), "");
    let expected = "HTTP/1.0 201 Created: POST /words to=2,be=500,toto=499";
    assert_eq!(answer(folder, &["--record", "app.profile", "train.wasm"]), expected);
    let profile = std::fs::read_to_string(folder.join("app.profile")).unwrap();
    assert!(profile.contains(" app.js:3:20 countWords\n"));

    // The same in one step, with a flag from the project's file that earns a warning.
    std::fs::write(folder.join("rufus.flags"), "--size-budget 600K").unwrap();
    let args = ["-o", "app.wasm", "--train", "POST /words?times=500 one two", "--", "--profile", "app.profile"];
    let messages = build(&args);
    assert!(messages.starts_with("warning: the size budget") && messages.lines().count() == 1, "{messages}");
    assert_eq!(answer(folder, &["app.wasm"]), expected);
}
