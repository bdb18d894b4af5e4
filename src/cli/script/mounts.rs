//! Makes the host's paths reachable in a guest.
//!
//! WASI has no current folder: `x` and `/x` are one path, which lies in the open folder whose name is its longest
//! start. So the current folder is opened as `.`, and any other under a name such as `../lib` or `/usr/share`.
//!
//! | From `/home/me/app` | The guest's name |
//! |---|---|
//! | `src/a.lua` | The same |
//! | `/home/me/app/a.lua`, or a link to it | `./a.lua` |
//! | `x/../../lib/a.lua` | `../lib/a.lua` |
//! | `/opt/a.lua` | The same; but `../../../opt/a.lua` if there is a `/home/me/app/opt` |

use anyhow::{Context, Result};
use std::path::{Component, Path, PathBuf};

pub struct Mounts {
    current: PathBuf,
    /// Whether the folders around a path are opened too, since only running the guest shows which it will need.
    opens_surroundings: bool,
    /// Each folder, and its name in the guest.
    pub folders: Vec<(PathBuf, String)>,
}

impl Mounts {
    /// For a run. It opens only what is asked for, and leaves the current folder to the caller.
    pub fn narrow() -> Result<Self> {
        let current = Path::new(".").canonicalize().context("cannot find the current folder")?;
        Ok(Self { current, opens_surroundings: false, folders: Vec::new() })
    }

    /// For a build, which must follow any relative import.
    pub fn wide() -> Result<Self> {
        let mut mounts = Self { opens_surroundings: true, ..Self::narrow()? };
        for folder in mounts.current.clone().ancestors() {
            mounts.open(folder, &relative_path(&mounts.current, folder))?;
        }
        Ok(mounts)
    }

    pub fn current(&self) -> &Path {
        &self.current
    }

    /// Opens `folder`, which is canonical and holds `path`, and gives the guest's name for the path. That is as close
    /// to the given one as WASI allows.
    pub fn reach(&mut self, path: &Path, folder: &Path) -> Result<String> {
        let target = path.canonicalize().with_context(|| format!("cannot read {}", path.display()))?;
        if target.starts_with(&self.current) {
            let name = relative_path(&self.current, &target);
            let is_bare = target == self.current || (path == name && !name.to_string_lossy().starts_with('-'));
            if !folder.starts_with(&self.current) {
                self.open(folder, &relative_path(&self.current, folder))?;
            }
            return guest_name(&if is_bare { name } else { Path::new(".").join(name) });
        }
        let top = self.free_top_folder(folder).filter(|_| path.is_absolute());
        let Some(top) = top else {
            if !self.opens_surroundings {
                self.open(folder, &relative_path(&self.current, folder))?;
            }
            return guest_name(&relative_path(&self.current, &target));
        };
        let opened = if self.opens_surroundings && top.read_dir().is_ok() { top } else { folder };
        self.open(opened, opened)?;
        guest_name(&target)
    }

    /// The same for a folder that the user has not named. It gets a relative name if it is near, as within one home.
    pub fn reach_folder(&mut self, folder: &Path) -> Result<String> {
        let is_near = folder.ancestors().any(|it| self.current.starts_with(it) && it.components().count() > 2);
        self.reach(&if is_near { relative_path(&self.current, folder) } else { folder.to_owned() }, folder)
    }

    /// The current folder's absolute name, if the guest can have that too. One of a single part is too likely to be a
    /// name that the program will create.
    pub fn name_of_current(&self) -> Option<&str> {
        self.free_top_folder(&self.current).filter(|top| *top != self.current).and(self.current.to_str())
    }

    /// The first part of an absolute name, unless it would hide what has that name in the current folder.
    fn free_top_folder<'a>(&self, folder: &'a Path) -> Option<&'a Path> {
        let top = folder.ancestors().find(|it| it.parent() == Some(Path::new("/")))?;
        (!self.current.join(top.file_name()?).exists()).then_some(top)
    }

    /// One that cannot be listed cannot be opened, and may well not be needed.
    fn open(&mut self, folder: &Path, name: &Path) -> Result<()> {
        let mount = (folder.to_owned(), guest_name(name)?);
        if !self.folders.contains(&mount) && folder.read_dir().is_ok() {
            self.folders.push(mount);
        }
        Ok(())
    }
}

/// A path as WASI spells it.
pub fn guest_name(path: &Path) -> Result<String> {
    let text = path.to_str().with_context(|| format!("WASI's paths are Unicode, and {} is not", path.display()))?;
    Ok(text.replace(std::path::MAIN_SEPARATOR, "/"))
}

/// The way from one canonical path to another.
pub fn relative_path(from: &Path, to: &Path) -> PathBuf {
    let shared = from.components().zip(to.components()).take_while(|(a, b)| a == b).count();
    let up = from.components().skip(shared).map(|_| Component::ParentDir);
    let path = PathBuf::from_iter(up.chain(to.components().skip(shared)));
    if path.as_os_str().is_empty() { ".".into() } else { path }
}
