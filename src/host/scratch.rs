//! Temporary folders that are cleaned up even if their process is killed.
//!
//! A process holds a lock on each of its folders, which the system releases however the process ends. So a folder that
//! can be locked is abandoned, and the next process that creates one in the same parent removes it.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

const PREFIX: &str = ".rufus-";
const SUFFIX: &str = ".tmp";

/// A folder that is removed when it is dropped, or by a later [`Self::new_in`] if its process was killed.
pub struct ScratchFolder {
    path: PathBuf,
    /// `None` on a file system that cannot lock a folder. There, none is ever taken for abandoned.
    _lock: Option<File>,
}

impl ScratchFolder {
    /// Makes an empty one in `parent`, and removes the abandoned ones there.
    pub fn new_in(parent: &Path) -> io::Result<Self> {
        remove_abandoned(parent);
        let mut builder = tempfile::Builder::new();
        builder.prefix(PREFIX).suffix(SUFFIX).disable_cleanup(true);
        Ok(builder.make_in(parent, Self::create)?.into_file())
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    fn create(path: &Path) -> io::Result<Self> {
        fs::create_dir(path)?;
        let lock = File::open(path).ok().filter(|folder| folder.lock().is_ok());
        // Before it was locked, another process may have removed it as abandoned. This error retries with another name.
        if !path.exists() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        Ok(Self { path: path.to_owned(), _lock: lock })
    }
}

impl Drop for ScratchFolder {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.path);
    }
}

fn remove_abandoned(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        if entry.file_name().to_str().is_some_and(|name| name.starts_with(PREFIX) && name.ends_with(SUFFIX))
            && entry.file_type().is_ok_and(|kind| kind.is_dir())
            && let Ok(folder) = File::open(entry.path())
            && folder.try_lock().is_ok()
        {
            _ = fs::remove_dir_all(entry.path());
        }
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn only_abandoned_folders_are_removed() {
        let parent = tempfile::tempdir().unwrap();
        let in_use = ScratchFolder::new_in(parent.path()).unwrap();
        let [abandoned, other] = [".rufus-abcdef.tmp", ".rufus-notes"].map(|name| parent.path().join(name));
        for folder in [&abandoned, &other] {
            fs::create_dir(folder).unwrap();
            fs::write(folder.join("file"), "contents").unwrap();
        }
        drop(ScratchFolder::new_in(parent.path()).unwrap());
        assert_eq!([in_use.path(), &abandoned, &other].map(Path::exists), [true, false, true]);
        drop(in_use);
        assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 1);
    }
}
