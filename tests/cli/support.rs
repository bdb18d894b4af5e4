//! A folder to work in, and what a run of rufus left.

use std::ffi::OsStr;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

pub const RUFUS: &str = env!("CARGO_BIN_EXE_rufus");

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder that holds this as `in.wat`.
    pub fn with(input: impl AsRef<[u8]>) -> Self {
        let folder = Self::new();
        folder.write("in.wat", input);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        wasmprinter::print_bytes(self.read(name)).unwrap()
    }

    pub fn list(&self, name: &str) -> Vec<PathBuf> {
        std::fs::read_dir(self.path(name)).into_iter().flatten().map(|entry| entry.unwrap().path()).collect()
    }

    /// A program that runs here, with a cache of its own.
    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).env("XDG_CACHE_HOME", self.path("cache")).env_remove("RUFUS_FLAGS");
        command
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(RUFUS);
        command.args(shlex::split(line).unwrap());
        command
    }

    pub fn rufus(&self, line: &str) -> Run {
        Run::of(&mut self.command(line), b"")
    }

    /// `$0` in the script is rufus.
    pub fn shell(&self, script: &str) -> Run {
        Run::of(self.program("sh").args(["-c", script, RUFUS]), b"")
    }

    /// Runs rufus with a terminal for all its streams. What that shows is the run's standard output.
    pub fn on_terminal(&self, line: &str) -> Run {
        let script = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
        let mut python = self.program("python3");
        Run::of(python.env("TERM", "xterm").args(["-c", script, RUFUS]).args(shlex::split(line).unwrap()), b"")
    }

    /// What an export of `out.wasm` returns.
    #[track_caller]
    pub fn invoke(&self, call: &str) -> String {
        self.rufus(&format!("run --invoke '{call}' out.wasm")).succeeds().stdout().trim_end().to_owned()
    }

    /// Runs rufus with `--stats`, and gives those.
    #[track_caller]
    pub fn stats(&self, line: &str) -> serde_json::Value {
        self.rufus(&format!("{line} --stats stats.json")).succeeds();
        serde_json::from_slice(&self.read("stats.json")).unwrap()
    }

    /// The run must fail with a short message that has these words, and leave no `out.wasm`.
    #[track_caller]
    pub fn refuses(&self, line: &str, words: &str) {
        let run = self.rufus(line).exits(1).says(words);
        assert!(run.stderr.lines().count() <= 10, "{}", run.stderr);
        assert!(!self.path("out.wasm").exists());
    }
}

pub struct Run {
    pub status: Option<i32>,
    pub output: Vec<u8>,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        _ = child.stdin.take().unwrap().write_all(input);
        let output = child.wait_with_output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        Self { status: output.status.code(), output: output.stdout, stderr }
    }

    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&self.output).into_owned()
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn succeeds(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.stderr.contains(words), "expected {words:?} in: {}", self.stderr);
        self
    }
}
