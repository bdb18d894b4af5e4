//! `rufus run --tiered` on Lua. Each program prints what it does on lua-stock.wasm.

use crate::example;
use crate::support::{Folder, interpreter};
use rufus::host::{CacheFolder, TierSettings};
use serde_json::Value;

/// Gives the figures of the run.
#[track_caller]
fn check(flags: &str, code: &str) -> Value {
    let (folder, lua) = (Folder::with(&[("app.lua", code)]), interpreter("lua.wasm"));
    let command =
        ["run", "--tiered", "--stats", "stats.json", "--dir", "."].into_iter().chain(flags.split_whitespace());
    let found = folder.rufus(&command.chain([&*lua, "app.lua"]).collect::<Vec<_>>());
    assert_eq!(found.ok(), folder.interpret("lua-stock.wasm", &["app.lua"]).ok());
    serde_json::from_slice(&std::fs::read(folder.path("stats.json")).unwrap()).unwrap()
}

/// How many functions and loops reached each tier, with no warning.
#[track_caller]
fn tiers(flags: &str, code: &str) -> [u64; 2] {
    let stats = check(flags, code);
    assert_eq!(stats["warnings"], serde_json::json!([]));
    ["first_tier", "second_tier"].map(|tier| stats[tier].as_u64().unwrap())
}

#[test]
fn a_short_script_asks_for_nothing() {
    assert_eq!(check("", "for i = 1, 100 do print(i) end")["requests"], 0);
}

#[test]
fn a_function_earns_each_tier_by_its_calls() {
    let fib = "local function fib(n) return n < 2 and n or fib(n - 1) + fib(n - 2) end";
    assert_eq!(tiers("--wait", &format!("{fib} print(fib(16))")), [1, 0]);
    assert_eq!(tiers("--wait", &format!("{fib} print(fib(22))")), [1, 1]);
}

#[test]
fn a_loop_from_load_is_entered_while_it_runs() {
    for body in [
        "for i = 1, 1e5 do s = s + i % 7 end",
        "for x = 0.5, 1e5 do s = s + x end",
        "while s < 1e5 do s = s + 1 end",
        "repeat local t = s; s = t + 1 until t > 1e5",
        "::again:: s = s + 1 if s < 1e5 then goto again end",
        "for _, c in utf8.codes(('a'):rep(1e5)) do s = s + c end",
    ] {
        assert_eq!(
            tiers("--wait", &format!("print(load [[local s = 0 {body} return s, ...]](1, 2))")),
            [1, 1],
            "{body}"
        );
    }
}

#[test]
fn a_compiled_loop_yields_throws_and_closes() {
    let code = "
        local numbers = coroutine.wrap(function() for i = 1, 500 do coroutine.yield(i) end error('end', 0) end)
        local sum, closures = 0, {}
        print(pcall(function()
          while true do
            local guard <close> = setmetatable({}, { __close = function() sum = sum + 1 end })
            local n = numbers()
            closures[n] = function() return n + sum end
          end
        end))
        print(sum, closures[1](), closures[500]())";
    assert!(tiers("--wait --hot 5,50", code)[1] >= 2);
}

#[test]
fn guesses_that_turn_out_wrong_change_nothing() {
    let code = "
        local function double(x) return x * 2 end
        local function apply(f, x) return f(x) + 1 end
        local sum = 0
        for i = 1, 300 do sum = sum + apply(double, i) end
        for i = 1, 300 do sum = sum + apply(i % 2 == 0 and math.abs or double, i % 3 == 0 and '7' or i / 4) end
        print(sum, pcall(apply, double, {}))";
    assert!(tiers("--wait --hot 5,50", code)[1] >= 3);
}

#[test]
fn a_function_whose_side_exits_are_hot_is_optimized_again_but_not_for_ever() {
    let code = "
        local function field(t) return t.x end
        local function sum(t) local s = 0 for _ = 1, 20 do s = s + field(t) end return s end
        local all = { { x = 1 }, { x = 1.5 }, { x = '2' },
            setmetatable({}, { __index = { x = 3 } }), { a = 1, b = 2, x = 4 } }
        for phase = 1, PHASES do
          local total = 0
          for _ = 1, 3000 do total = total + sum(all[phase]) end
          print(total)
        end";
    let again = |phases| {
        let stats = check("--wait --hot 10,2000", &code.replace("PHASES", phases));
        ["reoptimized", "second_tier"].map(|name| stats[name].as_u64().unwrap())
    };
    assert_eq!(again("1")[0], 0);
    let [reoptimized, functions] = again("5");
    assert!((1..=2 * functions).contains(&reoptimized), "{reoptimized} of {functions}");
}

/// Each function's memory goes to the next one, while the compiler may still be at work on it.
#[test]
fn collected_functions_do_no_harm() {
    let code = "
        local function repeatedly(f) local sum = 0 for i = 1, 200 do sum = sum + f(i) end return sum end
        for n = 1, ROUNDS do
          print(repeatedly(load(('local t = { k%d = ... } return t.k%d * %d'):format(n, n, n))))
          collectgarbage()
        end";
    assert!(tiers("--wait --hot 5,50", &code.replace("ROUNDS", "10"))[1] >= 10);
    tiers("--hot 1,20", &code.replace("ROUNDS", "3000"));
}

#[test]
fn past_the_budget_a_program_goes_on_interpreted() {
    let code = "for n = 1, 50 do print(load(('local s = 0 for i = 1, 99 do s = s + %d end return s'):format(n))()) end";
    let stats = check("--wait --hot 20 --code-budget 64K", code);
    assert!((1..=4).contains(&stats["modules"].as_u64().unwrap()), "{stats}");
    assert_eq!(stats["warnings"], serde_json::json!(["the code budget is spent, so new functions stay interpreted"]));
}

#[test]
fn errors_and_exit_codes_come_through() {
    let (folder, lua) = (Folder::with(&[]), interpreter("lua.wasm"));
    let run = |code| folder.rufus(&["run", "--tiered", "--wait", &lua, "-e", code]);
    assert_eq!(run("for i = 1, 1e5 do if i == 9e4 then os.exit(3) end end").code, 3);
    run("for i = 1, 1e5 do\n local _ = 1 // (i - 90000) end").fails_with("(command line):2: attempt to divide by zero");
}

#[test]
fn mistakes_are_reported() {
    let (folder, lua) = (Folder::with(&[("app.lua", "")]), interpreter("lua.wasm"));
    folder.compile("lua.wasm", &[], &["app.lua"]).ok();
    folder.rufus(&["run", "--tiered", "app.wasm"]).fails_with("it cannot be tiered");
    for flags in ["--wait", "--tiered --hot 0", "--tiered --hot 1,x", "--tiered --record p"] {
        let command: Vec<_> = ["run"].into_iter().chain(flags.split(' ')).chain([&*lua]).collect();
        assert_eq!(folder.rufus(&command).code, 2, "{flags}");
    }
}

#[test]
fn the_example_runs() {
    let mut settings = TierSettings::default();
    settings.wait = true;
    let (lua, cache) = (std::fs::read(interpreter("lua.wasm")).unwrap(), CacheFolder::at(env!("CARGO_TARGET_TMPDIR")));
    let code = "local sum = 0 for i = 1, 100000 do sum = sum + i end assert(sum == 5000050000)";
    assert_eq!(example::run(&lua, code, settings, &cache).unwrap().installed, [1, 1]);
}
