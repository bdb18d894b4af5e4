//! Runs the built interpreters through the tool, in a folder of the test's own.

use std::path::{Path, PathBuf};
use std::process::Command;

/// A file of the checkout.
pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The path of a built interpreter.
pub fn interpreter(name: &str) -> String {
    let path = project("target/interpreters").join(name);
    assert!(path.exists(), "{name} is not built: run `cargo xtask build`, or test with `cargo xtask test`");
    path.display().to_string()
}

/// How a command ended.
#[derive(Debug, PartialEq)]
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { code: output.status.code().unwrap_or(-1), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    /// What it printed. It must have succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, 0, "{}", self.stderr);
        self.stdout
    }

    /// It must have failed, and said this.
    #[track_caller]
    pub fn fails_with(self, message: &str) {
        assert!(self.code == 1 && self.stderr.contains(message), "expected `{message}` in {self:?}");
    }
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for (name, text) in files {
            std::fs::create_dir_all(folder.path(name).parent().unwrap()).unwrap();
            std::fs::write(folder.path(name), text).unwrap();
        }
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// The tool, with this subfolder as its current one.
    pub fn rufus_in(&self, current: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_rufus"));
        command.current_dir(self.path(current)).env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR"));
        command
    }

    pub fn rufus(&self, args: &[&str]) -> Ran {
        Ran::of(self.rufus_in("").args(args))
    }

    /// Compiles `files` into `app.wasm`. A fall-back is a failure.
    pub fn compile(&self, name: &str, flags: &[&str], files: &[&str]) -> Ran {
        let module = interpreter(name);
        let command = ["-w", &module, "--dir", ".", "--deny-warnings", "--no-cache", "-o", "app.wasm"];
        self.rufus(&[&command, flags, &["--"], files].concat())
    }

    /// The same with the baseline compiler alone.
    #[track_caller]
    pub fn compile_quickly(&self, name: &str, files: &[&str]) {
        self.compile(name, &["--quick", "--stats", "quick.json"], files).ok();
        let stats: serde_json::Value =
            serde_json::from_slice(&std::fs::read(self.path("quick.json")).unwrap()).unwrap();
        assert_eq!(stats["requests"], stats["baseline"], "{}", stats["notes"]);
    }

    /// Runs `app.wasm`, with no folder open to it.
    pub fn run(&self, args: &[&str]) -> Ran {
        self.rufus(&[&["run", "app.wasm"], args].concat())
    }

    /// Runs an interpreter as it was built.
    pub fn interpret(&self, name: &str, args: &[&str]) -> Ran {
        self.rufus(&[&["run", "--dir", ".", &interpreter(name)], args].concat())
    }
}
