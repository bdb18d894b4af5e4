//! QuickJS, from the command line: compiled programs against stock, and the front end.

mod building;
mod front_end;
mod programs;
mod recursion;
#[path = "../support/interpreters.rs"]
mod support;

use support::Folder;

const STOCK: &str = "quickjs-stock.wasm";
const QUICKJS: &str = "quickjs.wasm";
/// The same with assertions. It aborts at its end if anything has leaked.
const CHECKED: &str = "quickjs-checked.wasm";

impl Folder {
    /// A folder in which `app.js` has been compiled.
    fn compiled(source: &str) -> Self {
        let folder = Self::with(&[("app.js", source)]);
        folder.compile(QUICKJS, &[], &["app.js"]).ok();
        folder
    }

    /// The names of the functions that were specialized by a build with `--stats stats.json`.
    fn specialized(&self) -> Vec<String> {
        let stats: serde_json::Value =
            serde_json::from_slice(&std::fs::read(self.path("stats.json")).unwrap()).unwrap();
        assert_eq!(stats["specialized"], stats["requests"]);
        stats["functions"].as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap().to_owned()).collect()
    }
}
