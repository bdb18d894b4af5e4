//! `cargo xtask engine-profile`: makes the profile of SpiderMonkey that comes with rufus.

use std::process::Command;

use anyhow::Result;

use super::program::{self, Program, Tool};
use crate::shell::{self, root};

const PROFILE: &str = "src/cli/spidermonkey/engine.profile";

pub fn run() -> Result<()> {
    program::prepare()?;
    let training = Program::named("training", false)?;
    training.build(Tool::Rufus, "--instrument")?;
    let mut profiles = Vec::new();
    for number in 0.. {
        let profile = training.file(Tool::Rufus, &format!("{number}.profile"));
        let mut record = training.command_with(Tool::Rufus, number, &["--record", &profile.to_string_lossy()]);
        if shell::output(&mut record)?.trim() == "0" {
            break;
        }
        profiles.push(profile);
    }
    shell::run(Command::new(shell::rufus()).arg("distill").args(&profiles).arg("-o").arg(root().join(PROFILE)))?;
    println!("{PROFILE}, from {} programs", profiles.len());
    Ok(())
}
