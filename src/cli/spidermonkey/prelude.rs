//! Has the engine run `prelude.js` before the program.
//!
//! The init function reads a command line from its standard input, which may name an *initializer*: a script that runs
//! first, in a realm of its own. A later flag overrides an earlier one, so rufus names a copy that starts with the
//! prelude.

use anyhow::Result;
use rufus::host::{Sandbox, ScratchFolder};
use std::path::Path;

const PRELUDE: &str = include_str!("prelude.js");
/// What an initializer calls the program's global object.
pub const REALM: &str = "contentGlobal";

const FLAGS: [&str; 2] = ["--initializer-script-path", "-i"];
/// It has flags that come before those on standard input.
const CONFIG: &str = "STARLINGMONKEY_CONFIG";
const GUEST_FOLDER: &str = "/.rufus";
const FILE: &str = "initializer.js";

/// Gives the folder of the copy. An initializer that cannot be read is left to the engine, which will say why.
pub fn add(sandbox: &mut Sandbox) -> Result<Option<ScratchFolder>> {
    let mut line = Vec::new();
    std::io::BufRead::read_until(&mut std::io::stdin().lock(), b'\n', &mut line)?;
    let config = sandbox.env.iter().find(|(name, _)| name == CONFIG).map_or("", |(_, flags)| flags);
    let flags = format!("{config} {}", String::from_utf8_lossy(&line));
    let words: Vec<_> = flags.split_whitespace().collect();
    let named = words.windows(2).rfind(|pair| FLAGS.contains(&pair[0])).map(|pair| pair[1].trim_matches('"'));
    let Some(own) = named.map_or(Some(Vec::new()), |path| read(sandbox, Path::new(path))) else {
        sandbox.stdin = Some(line);
        return Ok(None);
    };

    // On one line, so that the initializer's keep their numbers. An engine may lack something that the prelude uses.
    let start = format!("try {{ {REALM}.eval({}); }} catch {{}} ", serde_json::to_string(PRELUDE)?);
    let folder = ScratchFolder::new_in(&std::env::temp_dir())?;
    std::fs::write(folder.path().join(FILE), [start.as_bytes(), &own].concat())?;
    sandbox.dirs.push((folder.path().to_owned(), GUEST_FOLDER.into()));
    sandbox.stdin = Some([line.trim_ascii_end(), format!(" {} {GUEST_FOLDER}/{FILE}\n", FLAGS[0]).as_bytes()].concat());
    Ok(Some(folder))
}

/// The file that the guest would find at this path.
fn read(sandbox: &Sandbox, path: &Path) -> Option<Vec<u8>> {
    let within = |guest: &str| path.strip_prefix(guest).ok().or((guest == "." && path.is_relative()).then_some(path));
    sandbox.dirs.iter().find_map(|(host, guest)| std::fs::read(host.join(within(guest)?)).ok())
}
