//! Reads the input, and writes an output atomically. `-` is standard input or output.

use crate::console;
use anyhow::{Context, Result, ensure};
use rufus::host::ScratchFolder;
use std::borrow::Cow;
use std::fs::{self, File, OpenOptions};
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

/// As many symbolic links as Linux follows.
const MAX_LINKS: usize = 40;

fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What to call an input in messages.
pub fn input_name(path: &Path) -> String {
    if is_dash(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// A module or component, in binary.
pub fn read_wasm(path: &Path) -> Result<Vec<u8>> {
    let bytes = read(path).with_context(|| format!("cannot read {}", input_name(path)))?;
    let converted = match rufus::read_input(&bytes).with_context(|| input_name(path))? {
        Cow::Owned(binary) => Some(binary),
        Cow::Borrowed(_) => None,
    };
    Ok(converted.unwrap_or(bytes))
}

fn read(path: &Path) -> Result<Vec<u8>> {
    // Offsets in a module are 32 bits wide. The bound also ends a read of an endless device.
    const MAX_SIZE: u64 = u32::MAX as u64;
    let (source, size): (Box<dyn Read>, u64) = if is_dash(path) {
        (Box::new(io::stdin()), 0)
    } else {
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        (Box::new(file), size)
    };
    let mut bytes = Vec::with_capacity(if size < MAX_SIZE { size as usize } else { 0 });
    ensure!(size < MAX_SIZE && (source.take(MAX_SIZE).read_to_end(&mut bytes)? as u64) < MAX_SIZE, "it is over 4 GiB");
    Ok(bytes)
}

pub struct Destination {
    name: String,
    kind: Kind,
}

enum Kind {
    Stdout,
    /// A device or a pipe, which a rename would replace.
    Stream(PathBuf),
    File(PathBuf),
}

impl Destination {
    /// Checks that the path can be written, before any work is done. It leaves no file behind.
    pub fn new(path: &Path) -> Result<Self> {
        let name = if is_dash(path) { "standard output".to_owned() } else { path.display().to_string() };
        let kind = Kind::of(path).with_context(|| format!("cannot write {name}"))?;
        Ok(Self { name, kind })
    }

    pub fn for_binary(path: &Path) -> Result<Self> {
        let destination = Self::new(path)?;
        let is_terminal = match &destination.kind {
            Kind::Stdout => io::stdout().is_terminal(),
            // Only a device can be one, and opening a named pipe would wait for its reader.
            Kind::Stream(path) if path.starts_with("/dev") && !path.starts_with("/dev/fd") => {
                OpenOptions::new().write(true).open(path).is_ok_and(|file| file.is_terminal())
            }
            Kind::Stream(_) | Kind::File(_) => false,
        };
        ensure!(!is_terminal, "will not write binary to a terminal; name a file with -o");
        Ok(destination)
    }

    pub fn is_stdout(&self) -> bool {
        matches!(self.kind, Kind::Stdout)
    }

    /// A reader of standard output may stop when it has seen enough of a text, which is no error.
    pub fn write_text(&self, text: &str) -> Result<()> {
        if self.is_stdout() { console::print(text.as_bytes()) } else { self.write(text.as_bytes()) }
    }

    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        let result = match &self.kind {
            Kind::Stdout => io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()),
            Kind::Stream(path) => OpenOptions::new().append(true).open(path).and_then(|mut to| to.write_all(bytes)),
            Kind::File(path) => replace(path, bytes),
        };
        result.with_context(|| format!("cannot write {}", self.name))
    }
}

impl Kind {
    fn of(path: &Path) -> Result<Self> {
        if is_dash(path) || ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"].iter().any(|name| path == *name) {
            return Ok(Self::Stdout);
        }
        let metadata = fs::metadata(path);
        let names_folder = path.to_string_lossy().ends_with(std::path::is_separator);
        ensure!(!names_folder && !metadata.as_ref().is_ok_and(|it| it.is_dir()), "it is a folder");
        if metadata.is_ok_and(|it| !it.is_file()) || path.starts_with("/dev/fd") || path == "/dev/stderr" {
            return Ok(Self::Stream(path.to_owned()));
        }
        let target = follow_links(path)?;
        ScratchFolder::new_in(folder_of(&target))?;
        Ok(Self::File(target))
    }
}

/// Where a write to this path would land. That file need not exist.
fn follow_links(path: &Path) -> Result<PathBuf> {
    let next = |link: &PathBuf| fs::read_link(link).ok().map(|target| folder_of(link).join(target));
    let mut chain = std::iter::successors(Some(path.to_owned()), next).take(MAX_LINKS);
    chain.find(|path| !path.is_symlink()).context("too many levels of symbolic links")
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let scratch = ScratchFolder::new_in(folder_of(path))?;
    let temporary = scratch.path().join("output");
    let mut file = File::create_new(&temporary)?;
    if let Ok(earlier) = fs::metadata(path) {
        _ = file.set_permissions(earlier.permissions());
    }
    file.write_all(bytes)?;
    fs::rename(temporary, path)
}

pub fn read_profile(path: &Path) -> Result<rufus::Profile> {
    let read = || String::from_utf8_lossy(&std::fs::read(path)?).parse();
    read().with_context(|| format!("cannot read {}", path.display()))
}
