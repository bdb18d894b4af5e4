//! Works out `LUA_PATH` for a script: its project's LuaRocks tree, the user's path, its own folder, and the other
//! trees.

use super::Mounts;
use anyhow::Result;
use rufus::host::Sandbox;
use std::path::{Path, PathBuf};

/// The first one that is set counts, as in Lua.
const VARIABLES: [&str; 2] = ["LUA_PATH_5_4", "LUA_PATH"];
/// In a path, this stands for Lua's default.
const DEFAULT: &str = ";;";

const MODULES: &str = "share/lua/5.4";
const PROJECT_TREES: [&str; 3] = ["lua_modules", ".luarocks", ""];
const SYSTEM_TREES: [&str; 2] = ["/usr/local", "/usr"];

/// `script` is the guest's name for it, and `folder` the host's for its folder.
pub fn set(sandbox: &mut Sandbox, script: &str, folder: &Path, mounts: &mut Mounts) -> Result<()> {
    let given = VARIABLES.iter().find_map(|name| sandbox.env.iter().find(|(it, _)| it == name).map(|it| it.1.clone()));
    let given = given.or_else(|| VARIABLES.iter().find_map(|name| std::env::var(name).ok()));
    let given = given.as_deref().unwrap_or(DEFAULT);
    let (before, after) = given.split_once(DEFAULT).unwrap_or((given, ""));

    let (mut first, mut last) = (Vec::new(), Vec::new());
    for tree in [project_tree(folder), project_tree(mounts.current())].into_iter().flatten() {
        add_folder(&mut first, &mounts.reach_folder(&tree)?);
    }
    add_templates(&mut first, before, mounts)?;
    add_templates(&mut last, after, mounts)?;
    if let Some((folder, _)) = script.rsplit_once('/').filter(|(folder, _)| *folder != ".") {
        add_folder(&mut last, folder);
    }
    let other_trees = std::env::home_dir().map(|home| home.join(".luarocks")).into_iter();
    for tree in other_trees.chain(SYSTEM_TREES.map(PathBuf::from)).filter_map(|tree| modules_in(&tree)) {
        add_folder(&mut last, &mounts.reach_folder(&tree)?);
    }
    last.retain(|template| !first.contains(template));

    let middle = if given.contains(DEFAULT) {
        DEFAULT
    } else if first.is_empty() || last.is_empty() {
        ""
    } else {
        ";"
    };
    sandbox.env.retain(|(name, _)| !VARIABLES.contains(&name.as_str()));
    sandbox.env.push(("LUA_PATH".to_owned(), [&first.join(";"), middle, &last.join(";")].concat()));
    Ok(())
}

fn modules_in(tree: &Path) -> Option<PathBuf> {
    tree.join(MODULES).canonicalize().ok()
}

fn project_tree(start: &Path) -> Option<PathBuf> {
    start.ancestors().find_map(|folder| PROJECT_TREES.iter().find_map(|tree| modules_in(&folder.join(tree))))
}

/// A path has no way to write `;` or `?` in a folder's name.
fn add_folder(templates: &mut Vec<String>, folder: &str) {
    for template in ["?.lua", "?/init.lua"].map(|end| format!("{folder}/{end}")) {
        if !templates.contains(&template) && !folder.contains([';', '?']) {
            templates.push(template);
        }
    }
}

/// One whose folder is not on the host may be meant for a folder of `--dir`, and stays as it is.
fn add_templates(templates: &mut Vec<String>, path: &str, mounts: &mut Mounts) -> Result<()> {
    for template in path.split(';').filter(|template| !template.is_empty()) {
        let end = template.split('?').next().and_then(|start| start.rfind('/')).unwrap_or(0);
        let folder = Path::new(&template[..end]);
        templates.push(match folder.canonicalize() {
            Ok(canonical) => mounts.reach(folder, &canonical)? + &template[end..],
            Err(_) => template.to_owned(),
        });
    }
    Ok(())
}
