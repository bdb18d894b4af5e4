//! Differential tests: whatever rufus makes must behave as what it was given does.
//!
//! A property is a function of a string of bytes, from which it draws every choice. So one driver seeds them all, runs
//! them for as long as `cargo xtask fuzz` asks, and shrinks what fails.

mod bytecode;
mod choices;
#[path = "../support/engine.rs"]
mod engine;
mod flow;
mod interpreters;
mod lua;
#[path = "../support/observe.rs"]
mod observe;
mod profiles;
mod requests;
mod smith;

use anyhow::{Result, anyhow};
use choices::{Choices, Smaller};
use std::panic::catch_unwind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

struct Property {
    name: &'static str,
    check: fn(&mut Choices) -> Result<()>,
}

const PROPERTIES: [Property; 5] = [
    Property { name: "smith", check: smith::check },
    Property { name: "flow", check: flow::check },
    Property { name: "interpreters", check: interpreters::check },
    Property { name: "requests", check: requests::check },
    Property { name: "lua", check: lua::check },
];

impl Property {
    fn named(name: &str) -> &'static Self {
        PROPERTIES.iter().find(|property| property.name == name).unwrap_or_else(|| panic!("no property `{name}`"))
    }

    fn run(&self, bytes: &[u8]) -> Result<()> {
        catch_unwind(|| (self.check)(&mut Choices::new(bytes))).unwrap_or_else(|_| Err(anyhow!("a panic")))
    }

    /// On a failure, saves the shrunk case and says how to run it again.
    fn run_seed(&self, seed: u64) {
        let bytes = choices::from_seed(seed);
        if let Err(error) = self.run(&bytes) {
            engine::show(&format!("{} fails with the seed {seed}; shrinking", self.name));
            let fails = |bytes: &[u8]| self.run(bytes).is_err();
            let part = error.downcast_ref().and_then(|Smaller(parts)| parts.iter().find(|part| fails(part)));
            let bytes = choices::shrink(part.cloned().unwrap_or(bytes), fails);
            let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{}.{seed}", self.name));
            std::fs::write(&path, &bytes).unwrap();
            let error = self.run(&bytes).expect_err("the failure does not repeat");
            panic!("{error:#}\nRun it again with: cargo xtask fuzz --replay {}", path.display());
        }
    }
}

fn run_seeds(name: &str, count: u64) {
    (0..count).for_each(|seed| Property::named(name).run_seed(seed));
}

#[test]
fn random_modules_behave_alike_rebuilt_and_specialized() {
    run_seeds("smith", 500);
}

#[test]
fn random_functions_with_intrinsics_behave_alike() {
    run_seeds("flow", 1500);
}

#[test]
fn random_bytecode_behaves_alike_and_is_erased() {
    run_seeds("interpreters", 800);
}

#[test]
fn damaged_requests_are_refused_or_served() {
    run_seeds("requests", 5000);
}

#[test]
fn random_lua_programs_behave_as_on_native_lua() {
    run_seeds("lua", 4);
}

/// A property's part in a run of the fuzzer.
struct Share {
    property: &'static Property,
    cases: u64,
    time: Duration,
}

#[test]
#[ignore = "runs for as long as asked: cargo xtask fuzz"]
fn fuzz() {
    let setting = |name: &str| std::env::var(format!("RUFUS_FUZZ_{name}")).ok();
    if let Some(path) = setting("REPLAY").map(PathBuf::from) {
        let property = Property::named(path.file_stem().unwrap().to_str().unwrap());
        return property.run(&std::fs::read(&path).unwrap()).unwrap_or_else(|error| panic!("{error:#}"));
    }
    let number = |name| setting(name).map(|text| text.parse::<u64>().unwrap());
    let time = Duration::from_secs(number("SECONDS").unwrap_or(60));
    let first = number("SEED").unwrap_or_else(|| std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() << 24);
    let chosen = setting("ONLY").map_or_else(|| PROPERTIES.iter().collect(), |name| vec![Property::named(&name)]);
    let mut shares: Vec<_> =
        chosen.into_iter().map(|property| Share { property, cases: 0, time: Duration::ZERO }).collect();

    // Cases differ ten-thousandfold in cost, so the next one goes to the property that has had the least time.
    let (start, mut reported) = (Instant::now(), 0);
    loop {
        let (share, began) = (shares.iter_mut().min_by_key(|share| share.time).unwrap(), Instant::now());
        share.property.run_seed(first + share.cases);
        share.cases += 1;
        share.time += began.elapsed();

        let (seconds, is_over) = (start.elapsed().as_secs(), start.elapsed() >= time);
        if is_over || seconds >= reported + 60 {
            reported = seconds;
            let counts: Vec<_> =
                shares.iter().map(|share| format!("{} {}", share.property.name, share.cases)).collect();
            engine::show(&format!("{seconds} s: no finding from the seed {first} on; cases: {}", counts.join(", ")));
        }
        if is_over {
            break;
        }
    }
}
