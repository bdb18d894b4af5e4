//! A folder of checksummed files with a size bound and least-recently-used (LRU) eviction.

use crate::host::ScratchFolder;
use std::cmp::Reverse;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// Only files with this extension are evicted, so anything else in the folder is safe.
const EXTENSION: &str = "rufus";

pub(super) struct LruDir {
    pub folder: PathBuf,
    pub max_bytes: u64,
    pub max_files: usize,
}

impl LruDir {
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(format!("{name}.{EXTENSION}"))
    }

    /// Writes the parts, one after the other, as the file `name`.
    pub fn put(&self, name: &str, parts: &[&[u8]]) -> io::Result<()> {
        if parts.iter().map(|part| part.len() as u64).sum::<u64>() > self.max_bytes {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let mut folder = DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
        folder.recursive(true).create(&self.folder)?;

        let scratch = ScratchFolder::new_in(&self.folder)?;
        let mut file = tempfile::NamedTempFile::new_in(scratch.path())?;
        let mut checksum = blake3::Hasher::new();
        for part in parts {
            checksum.update(part);
            file.write_all(part)?;
        }
        file.write_all(checksum.finalize().as_bytes())?;
        file.persist(self.path(name))?;
        Ok(())
    }

    /// The files and their sizes, the most recently used first.
    pub fn files(&self) -> Vec<(PathBuf, u64)> {
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let mut files: Vec<_> = entries
            .filter_map(|entry| {
                let path = Some(entry.path()).filter(|path| path.extension().is_some_and(|it| it == EXTENSION))?;
                let metadata = entry.metadata().ok().filter(|metadata| metadata.is_file())?;
                Some((Reverse(metadata.modified().ok()?), path, metadata.len()))
            })
            .collect();
        files.sort();
        files.into_iter().map(|(_, path, size)| (path, size)).collect()
    }

    pub fn trim(&self) {
        let mut total = 0;
        for (count, (path, size)) in self.files().into_iter().enumerate() {
            total += size;
            if count >= self.max_files || total > self.max_bytes {
                _ = fs::remove_file(path);
            }
        }
    }
}

/// Whether the file's checksum matches. If so, the file is marked as used.
pub(super) fn is_sound(path: &Path) -> bool {
    let check = || -> io::Result<bool> {
        let mut file = File::open(path)?;
        let size = file.metadata()?.len().saturating_sub(blake3::OUT_LEN as u64);
        let actual = blake3::Hasher::new().update_reader((&file).take(size))?.finalize();
        let mut expected = [0; blake3::OUT_LEN];
        file.read_exact(&mut expected)?;
        touch(&file);
        Ok(actual == expected)
    };
    check().unwrap_or(false)
}

/// The file's contents, if its checksum matches. The file is marked as used.
pub(super) fn read(path: &Path) -> Option<Vec<u8>> {
    let mut file = File::open(path).ok()?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).ok()?;
    let expected = bytes.split_off(bytes.len().checked_sub(blake3::OUT_LEN)?);
    touch(&file);
    (blake3::hash(&bytes) == *expected).then_some(bytes)
}

/// Marks a file as used. Its modification time serves as its time of last use, to the minute.
fn touch(file: &File) {
    let age = file.metadata().and_then(|metadata| metadata.modified()).ok().and_then(|time| time.elapsed().ok());
    if age.is_none_or(|age| age > Duration::from_secs(60)) {
        _ = file.set_modified(SystemTime::now());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trimming_keeps_what_was_used_last_and_what_is_not_ours() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("notes.txt"), [0; 1000]).unwrap();
        let mut dir = LruDir { folder: folder.path().into(), max_bytes: 400, max_files: 10 };
        for (age, name) in ["d", "c", "b", "a"].into_iter().enumerate() {
            dir.put(name, &[&[7; 100]]).unwrap();
            let time = SystemTime::now() - Duration::from_secs(3600 * (1 + age as u64));
            File::open(dir.path(name)).unwrap().set_modified(time).unwrap();
        }
        assert_eq!(read(&dir.path("a")), Some(vec![7; 100]));
        let kept = |dir: &LruDir| ["a", "b", "c", "d"].map(|name| dir.path(name).exists());

        dir.trim();
        assert_eq!(kept(&dir), [true, false, true, true]);
        dir.max_files = 1;
        dir.trim();
        assert_eq!(kept(&dir), [true, false, false, false]);
        assert!(folder.path().join("notes.txt").exists());
    }
}
