//! What `rufus run --tiered` keeps between runs.

use crate::support::{Folder, interpreter};
use serde_json::Value;
use std::path::PathBuf;
use std::time::{Duration, Instant};

const PROGRAM: &str = "
    local padding = {}
    for i = 1, tonumber(...) do padding[i] = ('x'):rep(i % 50) .. i end
    local sum = load [[
      local point = { x = 0, name = 'point' }
      local function move(by) point.x = point.x + by return point.name end
      for i = 1, 3000 do move(i % FACTOR) end
      return point.x, move(0)]]
    print(sum())";

/// A folder with a cache of its own.
struct Runs(Folder);

impl Runs {
    fn new() -> Self {
        Self(Folder::with(&[]))
    }

    /// `padding` moves the program's functions and strings to other addresses.
    #[track_caller]
    fn run(&self, flags: &str, program: &str, padding: &str) -> Value {
        std::fs::write(self.0.path("app.lua"), program).unwrap();
        let command = format!("run --tiered --cache cache --stats stats.json --dir . {flags}");
        let lua = interpreter("lua.wasm");
        let found = self.0.rufus(&command.split_whitespace().chain([&lua, "app.lua", padding]).collect::<Vec<_>>());
        assert_eq!(found.ok(), self.0.interpret("lua-stock.wasm", &["app.lua", padding]).ok());
        let stats: Value = serde_json::from_slice(&std::fs::read(self.0.path("stats.json")).unwrap()).unwrap();
        assert_eq!(stats["warnings"], serde_json::json!([]));
        stats
    }

    /// How many functions got the first tier, and how many of those from the cache.
    #[track_caller]
    fn counts(&self, factor: &str, padding: &str) -> [u64; 2] {
        let stats = self.run("--wait", &PROGRAM.replace("FACTOR", factor), padding);
        ["first_tier", "cached"].map(|name| stats[name].as_u64().unwrap())
    }

    fn files(&self) -> Vec<PathBuf> {
        std::fs::read_dir(self.0.path("cache/tiers")).unwrap().map(|entry| entry.unwrap().path()).collect()
    }
}

#[test]
fn code_serves_again_wherever_its_objects_lie_until_it_is_edited() {
    let runs = Runs::new();
    assert_eq!(runs.counts("7", "1"), [2, 0]);
    assert_eq!(runs.counts("7", "777"), [2, 2]);
    assert_eq!(runs.counts("9", "1"), [2, 1]);
    // Large constants are not part of the code.
    assert_eq!(runs.counts("1000000", "1"), [2, 1]);
    assert_eq!(runs.counts("2000000", "1"), [2, 2]);
}

#[test]
fn equal_functions_share_code_and_not_their_constants() {
    let program = "
        local functions = {}
        for n = 1, 3 do functions[n] = load(('return (...).k%d'):format(n)) end
        local t, sums = { k1 = 1, k2 = 20, k3 = 300 }, { 0, 0, 0 }
        for n = 1, 3 do for _ = 1, 1500 do sums[n] = sums[n] + functions[n](t) end end
        for n = 1, 3 do print(sums[n], functions[n](t)) end";
    assert!(Runs::new().run("--wait", program, "0")["cached"].as_u64().unwrap() >= 2);
}

#[test]
fn a_damaged_file_is_a_miss_and_heals() {
    let runs = Runs::new();
    runs.counts("7", "1");
    for file in runs.files() {
        let mut bytes = std::fs::read(&file).unwrap();
        let middle = bytes.len() / 2;
        bytes[middle] ^= 0x40;
        std::fs::write(file, bytes).unwrap();
        assert_eq!(runs.counts("7", "1")[0], 2);
        assert_eq!(runs.counts("7", "1"), [2, 2]);
    }
}

/// It runs until well after its code has come, however slow the machine is.
#[test]
fn by_default_a_hot_loop_is_compiled_and_kept_and_a_lukewarm_function_is_not() {
    let program = "
        local function lukewarm(n) return n + 1 end
        local sum = 0
        for i = 1, 1500 do sum = lukewarm(sum) end
        repeat for i = 1, 1e6 do sum = sum ~ i end until io.open('done')
        print('end')";
    let runs = Runs::new();
    let done = runs.0.path("done");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            // Stencils and a module make two files, and the index is saved when the run ends.
            let has_code = || runs.0.path("cache/tiers").exists() && runs.files().len() >= 2;
            let give_up = Instant::now() + Duration::from_secs(120);
            while !has_code() && Instant::now() < give_up {
                std::thread::sleep(Duration::from_millis(20));
            }
            std::thread::sleep(Duration::from_millis(300));
            std::fs::write(&done, "").unwrap();
        });
        let stats = runs.run("", program, "0");
        assert_eq!((stats["requests"].as_u64(), stats["first_tier"].as_u64()), (Some(3), Some(1)), "{stats}");
    });
}

#[test]
fn counts_are_kept_though_the_guest_frees_its_functions_at_the_end() {
    let runs = Runs::new();
    let program = "local function f() end for _ = 1, 1500 do f() end";
    assert_eq!(runs.run("", program, "0")["first_tier"], 0);
    assert_eq!(runs.files().len(), 1, "the index");
}
