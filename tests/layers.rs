//! The shape of `src/`, as `docs/architecture.md` gives it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

const MAX_FILES_PER_TYPE: usize = 4;

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The folders in the manual's table of layers, lowest first.
fn layers() -> Vec<String> {
    let page = fs::read_to_string(project("docs/architecture.md")).unwrap();
    page.lines().filter_map(|line| Some(line.strip_prefix("| `src/")?.split_once("/` |")?.0.to_owned())).collect()
}

/// A file of a layer, without its comments.
struct Source {
    path: PathBuf,
    /// How many modules deep it lies in the crate.
    depth: usize,
    code: String,
}

fn sources(layer: &str) -> Vec<Source> {
    let (mut sources, mut work) = (Vec::new(), vec![(project("src").join(layer), 1)]);
    while let Some((path, depth)) = work.pop() {
        if path.is_dir() {
            work.extend(fs::read_dir(path).unwrap().map(|entry| (entry.unwrap().path(), depth + 1)));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(&path).unwrap();
            let code = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n");
            sources.push(Source { depth: depth - usize::from(path.ends_with("mod.rs")), path, code });
        }
    }
    sources
}

fn identifier(text: &str) -> &str {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default()
}

/// What each path that starts at the crate's root names first, if that is not one of these layers.
fn forbidden_names<'a>(code: &'a str, depth: usize, allowed: &[String]) -> Vec<&'a str> {
    let starts = ["crate::".to_owned(), "super::".repeat(depth)];
    // In a file's own `mod tests`, one `super` more stays inside the layer.
    let outside_tests = code.split("\nmod tests {").next().unwrap_or_default();
    let paths = code.split(&starts[0]).skip(1).chain(outside_tests.split(&starts[1]).skip(1));
    paths.map(identifier).filter(|name| !allowed.iter().any(|layer| layer == name)).collect()
}

#[test]
fn the_manual_lists_every_folder() {
    let names = fs::read_dir(project("src")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    assert_eq!(BTreeSet::from_iter(names), layers().into_iter().chain(["lib.rs".into()]).collect());
}

#[test]
fn a_folder_uses_only_those_before_it() {
    let layers = layers();
    for (number, layer) in layers.iter().enumerate().filter(|(_, layer)| *layer != "cli") {
        for Source { path, depth, code } in sources(layer) {
            let names = forbidden_names(&code, depth, &layers[..=number]);
            assert!(names.is_empty(), "{} uses {names:?}: name each item by a layer up to `{layer}`", path.display());
        }
    }
}

#[test]
fn a_use_of_a_later_folder_is_found_in_each_spelling() {
    let allowed = ["util".to_owned(), "ir".to_owned()];
    assert_eq!(forbidden_names("use crate::util::Memo; use super::Op; crate::ir::f();", 2, &allowed), [""; 0]);
    let code = "use crate::opt::Pass; crate::Options::default(); use crate::{emit, ir}; use super::super::host;";
    assert_eq!(forbidden_names(code, 2, &allowed), ["opt", "Options", "", "host"]);
}

/// The type in a line such as `impl<'a> Trait<'a> for Type<'a> {`.
fn implemented_type(line: &str) -> Option<&str> {
    let rest = line.strip_prefix("impl")?;
    let rest = if rest.starts_with('<') { rest.split_once("> ")?.1 } else { rest.strip_prefix(' ')? };
    Some(identifier(rest.rsplit(" for ").next()?))
}

#[test]
fn no_type_has_its_methods_in_many_files() {
    let mut files = BTreeMap::<String, BTreeSet<PathBuf>>::new();
    for Source { path, code, .. } in layers().iter().flat_map(|layer| sources(layer)) {
        for name in code.lines().filter_map(implemented_type) {
            files.entry(name.to_owned()).or_default().insert(path.clone());
        }
    }
    assert!(files["Evaluator"].len() > 1, "no `impl` was recognized");
    files.retain(|_, files| files.len() > MAX_FILES_PER_TYPE);
    assert!(files.is_empty(), "{files:#?}");
}
