//! The compilers of C, for Wasm and for this machine, and that of Rust for Wasm.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use crate::shell::{self, root, target};

const ZIG_VERSION: &str = "0.15.2";

pub const RUST_TARGET: &str = "wasm32-unknown-unknown";

/// `WASM_RUSTC` names another compiler, for machines where the usual one cannot get the target.
pub fn wasm_rustc() -> OsString {
    env::var_os("WASM_RUSTC").unwrap_or_else(|| "rustc".into())
}

pub fn has_rust_target() -> bool {
    shell::output(Command::new(wasm_rustc()).args(["--print", "target-libdir", "--target", RUST_TARGET]))
        .is_ok_and(|folder| Path::new(folder.trim()).is_dir())
}

/// A command that compiles C.
pub struct Toolchain {
    command: Vec<String>,
}

impl Toolchain {
    /// For this machine. On Unix, Rust itself links with `cc`.
    pub fn native() -> Self {
        Self { command: vec!["cc".into()] }
    }

    /// For wasm32-wasi, with `rufus.h` on the include path. Takes the user's wasi-sdk or zig, or else installs zig.
    /// Tests read the command from `target/interpreters/cc`, which holds one word a line.
    pub fn find() -> Result<Self> {
        let (program, flags): (PathBuf, &[&str]) = match (env::var_os("WASI_SDK_PATH"), env::var_os("ZIG")) {
            (Some(sdk), _) => (Path::new(&sdk).join("bin/clang"), &["--target=wasm32-wasip1"]),
            (None, zig) => (zig.map_or_else(install_zig, |zig| Ok(zig.into()))?, &["cc", "-target", "wasm32-wasi"]),
        };
        let mut command = vec![program.display().to_string()];
        command.extend(flags.iter().map(ToString::to_string));
        command.push(format!("-I{}", root().join("include").display()));
        shell::write(&target("interpreters/cc"), &(command.join("\n") + "\n"))?;
        Ok(Self { command })
    }

    /// The sources of wasi-libc, which zig has beside it and the wasi-sdk has not.
    pub fn c_library(&self) -> Option<PathBuf> {
        let program = fs::canonicalize(&self.command[0]).ok()?;
        Some(program.with_file_name("lib/libc/wasi")).filter(|folder| folder.is_dir())
    }

    /// Compiles and links `sources` into `output`, unless nothing has changed: neither the command, nor a source,
    /// nor a C file beside or below one, in a folder of headers, or in `include/`.
    pub fn compile(&self, sources: &[PathBuf], flags: &[&str], output: &Path) -> Result<()> {
        let stamp = output.with_extension("stamp");
        let fingerprint = self.fingerprint(sources, flags)?;
        if output.exists() && shell::read(&stamp).is_ok_and(|old| old == fingerprint) {
            return Ok(());
        }
        eprintln!("   Compiling {}", output.strip_prefix(root()).unwrap_or(output).display());
        shell::write(&stamp, "")?;
        let mut command = Command::new(&self.command[0]);
        shell::run(command.args(&self.command[1..]).args(sources).args(flags).arg("-o").arg(output))?;
        shell::write(&stamp, &fingerprint)
    }

    fn fingerprint(&self, sources: &[PathBuf], flags: &[&str]) -> Result<String> {
        let include = root().join("include");
        let mut folders: Vec<&Path> = sources.iter().filter_map(|source| source.parent()).chain([&*include]).collect();
        let searched = flags.iter().filter_map(|flag| flag.strip_prefix("-isystem").or(flag.strip_prefix("-I")));
        folders.extend(searched.map(Path::new));
        let mut inputs = sources.to_vec();
        for folder in folders.into_iter().collect::<BTreeSet<_>>() {
            add_c_files(folder, &mut inputs)?;
        }

        let mut hasher = DefaultHasher::new();
        (&self.command, flags, sources, &inputs).hash(&mut hasher);
        for input in &inputs {
            fs::read(input).with_context(|| format!("cannot read {}", input.display()))?.hash(&mut hasher);
        }
        Ok(format!("{:016x}\n", hasher.finish()))
    }
}

fn add_c_files(folder: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    for path in shell::list(folder)? {
        if path.is_dir() {
            add_c_files(&path, files)?;
        } else if path.extension().is_some_and(|extension| extension == "c" || extension == "h") {
            files.push(path);
        }
    }
    Ok(())
}

/// Drops a module's DWARF, which is most of its bytes. Unlike zig's own stripping, this keeps the functions' names.
pub fn strip_dwarf(path: &Path) -> Result<()> {
    const HEADER: usize = 8;
    let module = fs::read(path)?;
    let mut kept = module.get(..HEADER).context("the compiler wrote no module")?.to_vec();
    let mut reader = wasmparser::BinaryReader::new(&module[HEADER..], HEADER);
    while !reader.eof() {
        let start = reader.original_position();
        let (id, mut contents) = (reader.read_u8()?, reader.read_reader()?);
        if id != 0 || !contents.read_string()?.starts_with(".debug_") {
            kept.extend(&module[start..reader.original_position()]);
        }
    }
    if kept.len() < module.len() {
        fs::write(path, kept)?;
    }
    Ok(())
}

/// Installs the `ziglang` wheel under `target/`, once, and returns its `zig`.
fn install_zig() -> Result<PathBuf> {
    let folder = target(&format!("toolchain/ziglang-{ZIG_VERSION}"));
    let zig = folder.join("ziglang/zig").with_extension(env::consts::EXE_EXTENSION);
    if !zig.exists() {
        let python = shell::which("python3").or_else(|| shell::which("python"));
        let python = python.context("a C compiler for Wasm is needed: install Python, or set WASI_SDK_PATH or ZIG")?;
        eprintln!("  Installing zig {ZIG_VERSION} under target/");
        // An interrupted install must not look like a whole one.
        let partial = target("toolchain/partial");
        let mut pip = Command::new(python);
        pip.args(["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--upgrade", "--target"]);
        shell::run(pip.arg(&partial).arg(format!("ziglang=={ZIG_VERSION}")))
            .context("cannot install zig with pip; set WASI_SDK_PATH or ZIG to use a compiler of your own")?;
        fs::rename(&partial, &folder).with_context(|| format!("cannot create {}", folder.display()))?;
        ensure!(zig.exists(), "the ziglang wheel has no {}", zig.display());
    }
    Ok(zig)
}
