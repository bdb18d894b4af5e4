//! What the tests of the header and of the guest crate share: a folder with a shell, and a look at modules.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;

use wasmparser::{Parser, Payload};

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.as_ref().display()))
}

/// A folder of the test's own, whose shell has `rufus`, and a C compiler for WASI in `$CC`.
pub struct Shell(tempfile::TempDir);

impl Shell {
    /// It starts with a copy of the files in this folder of the checkout.
    pub fn with(folder: &str) -> Self {
        let shell = Self(tempfile::tempdir().unwrap());
        for entry in project(folder).read_dir().unwrap().map(Result::unwrap) {
            std::fs::copy(entry.path(), shell.0.path().join(entry.file_name())).unwrap();
        }
        shell
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Whether the line succeeds, and what it prints on both streams.
    pub fn attempt(&self, line: &str) -> (bool, String) {
        let compiler = std::fs::read_to_string(project("target/interpreters/cc"));
        let compiler = compiler.expect("no C compiler is set up: run `cargo xtask build`");
        // The header must be the one that `rufus header` prints.
        let words = compiler.lines().filter(|word| !word.starts_with("-I"));
        let compiler = shlex::try_join(words).unwrap();
        // Only rufus gets a cache of the tests' own: zig would build its C library again.
        let rufus = r#"rufus() { XDG_CACHE_HOME="$TMP_FOLDER" "$RUFUS" "$@"; }"#;
        let script = format!("exec 2>&1; {rufus}; wasi_cc() {{ {compiler} \"$@\"; }}; CC=wasi_cc; {line}");
        let mut command = Command::new("sh");
        command.args(["-c", &script]).current_dir(&self.0).env("PROJECT", project(""));
        command.env("RUFUS", env!("CARGO_BIN_EXE_rufus")).env("TMP_FOLDER", env!("CARGO_TARGET_TMPDIR"));
        command.env("CARGO", env!("CARGO")).env("RUFUS_FLAGS", "--no-cache");
        command.env("CARGO_TARGET_DIR", Path::new(env!("CARGO_TARGET_TMPDIR")).join("authors"));
        let output = command.output().unwrap();
        (output.status.success(), String::from_utf8_lossy(&output.stdout).into_owned())
    }

    /// What the line prints. It must succeed.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        let (success, output) = self.attempt(line);
        assert!(success, "{line}\n{output}");
        output
    }

    /// The imports of a module, as `module.name`.
    pub fn imports(&self, module: &str) -> BTreeSet<String> {
        let wasm = std::fs::read(self.path(module)).unwrap();
        let sections = Parser::new(0).parse_all(&wasm).filter_map(|payload| match payload.unwrap() {
            Payload::ImportSection(section) => Some(section.into_imports().map(Result::unwrap)),
            _ => None,
        });
        sections.flatten().map(|import| format!("{}.{}", import.module, import.name)).collect()
    }
}

/// The intrinsics that `rufus.h` declares, as [`Shell::imports`] gives them.
pub fn intrinsics() -> BTreeSet<String> {
    let header = read(project("include/rufus.h"));
    let names = header.split("RUFUS_INTRINSIC(\"").skip(1).map(|rest| rest.split('"').next().unwrap());
    names.map(|name| format!("rufus.{name}")).collect()
}
