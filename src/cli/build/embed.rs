//! Packs the files of `--embed`, in the form that `interpreters/common/embedded.h` describes.

use crate::script::guest_name;
use anyhow::{Context, Result, ensure};
use std::fs;
use std::path::{Path, PathBuf};

/// The size of a folder.
const FOLDER: u32 = u32::MAX;
/// The files lie in the guest's memory, which has 4 GiB at most.
const MAX_SIZE: u64 = 1 << 30;

struct Packer {
    bytes: Vec<u8>,
    /// An earlier build's output, which would otherwise make each build of `--embed .` larger than the last.
    output: Option<PathBuf>,
    /// The folders that are being read, to find a link back to one of them.
    open_folders: Vec<PathBuf>,
}

/// Each file keeps the path that it is given by.
pub fn archive(paths: &[PathBuf], output: &Path) -> Result<Vec<u8>> {
    let mut packer = Packer { bytes: Vec::new(), output: output.canonicalize().ok(), open_folders: Vec::new() };
    paths.iter().try_for_each(|path| packer.add(path))?;
    Ok(packer.bytes)
}

impl Packer {
    fn add(&mut self, path: &Path) -> Result<()> {
        let children = self.add_entry(path).with_context(|| format!("cannot embed {}", path.display()))?;
        if let Some(children) = children {
            children.iter().try_for_each(|child| self.add(child))?;
            self.open_folders.pop();
        }
        Ok(())
    }

    /// Of a folder, which it leaves open, it gives the contents in order, but for hidden ones such as `.git`.
    fn add_entry(&mut self, path: &Path) -> Result<Option<Vec<PathBuf>>> {
        let (canonical, metadata) = (path.canonicalize()?, fs::metadata(path)?);
        if self.output.as_ref() == Some(&canonical) {
            return Ok(None);
        }
        self.bytes.extend(guest_name(path)?.bytes().chain([0]));
        if metadata.is_dir() {
            ensure!(!self.open_folders.contains(&canonical), "it is a link to a folder that it is in");
            self.open_folders.push(canonical);
            self.bytes.extend(FOLDER.to_le_bytes());
            let mut children = fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
            children.retain(|child| !child.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"."));
            children.sort();
            return Ok(Some(children));
        }
        ensure!(metadata.is_file(), "it is neither a file nor a folder");
        ensure!(self.bytes.len() as u64 + metadata.len() <= MAX_SIZE, "the files are over 1 GiB");
        let contents = fs::read(path)?;
        self.bytes.extend(u32::try_from(contents.len())?.to_le_bytes());
        self.bytes.extend(contents);
        Ok(None)
    }
}
