//! Names this build by its sources, so that it never takes cached functions from another.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=src");
    let (mut hasher, mut work) = (DefaultHasher::new(), vec![PathBuf::from("src")]);
    while let Some(path) = work.pop() {
        if path.is_dir() {
            work.extend(path.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?);
            work.sort();
        } else {
            std::fs::read(path)?.hash(&mut hasher);
        }
    }
    println!("cargo::rustc-env=RUFUS_SOURCE_DIGEST={:016x}", hasher.finish());
    Ok(())
}
