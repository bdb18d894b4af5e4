//! SOM, from the command line: its programs in every way that they can run, and its errors.
//!
//! Needs: wasm-target

mod building;
mod errors;
mod programs;
mod random;
#[path = "../support/interpreters.rs"]
mod support;

use support::{Folder, Ran, interpreter};

const SOM: &str = "som.wasm";

/// The collector runs at each allocation, and spoils what it leaves behind.
const COLLECTING: &[&str] = &["--env", "SOM_COLLECT_ALWAYS=1"];

impl Folder {
    /// A folder whose `Main.som` has this as its method `run`, and these other methods.
    fn with_main(run: &str, methods: &str) -> Self {
        Self::with(&[("Main.som", &format!("Main = (\n run = ( {run} )\n {methods}\n)\n"))])
    }

    /// Runs `Main.som` interpreted, tiered, compiled by both compilers, and with its profile. `check` gets each way.
    fn run_in_every_way(&self, flags: &[&str], check: impl Fn(&str, Ran)) {
        let run = |args: &[&str]| self.rufus(&[&["run"], flags, args].concat());
        let source = ["--dir", ".", &interpreter(SOM), "Main.som"];
        check("interpreted", run(&source));
        // At the lowest thresholds all code gets both tiers. At higher ones the second has counts to speculate on.
        for thresholds in ["--hot=1,1", "--hot=3,40"] {
            let ran = run(&[&["--tiered", thresholds, "--wait"][..], &source].concat());
            assert!(!ran.stderr.contains("warning: "), "{thresholds}: {}", ran.stderr);
            check(thresholds, ran);
        }
        self.compile(SOM, &[], &["Main.som"]).ok();
        check("compiled", run(&["app.wasm"]));
        self.compile_quickly(SOM, &["Main.som"]);
        check("baseline", run(&["app.wasm"]));
        self.compile(SOM, &["--instrument"], &["Main.som"]).ok();
        check("training", run(&["--record", "app.profile", "app.wasm"]));
        self.compile(SOM, &["--profile", "app.profile"], &["Main.som"]).ok();
        check("with a profile", run(&["app.wasm"]));
    }
}
