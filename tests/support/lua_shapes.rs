//! Ordinary Lua programs of any size, in shapes that are costly to compile.

use std::ops::RangeInclusive;

fn lines(numbers: RangeInclusive<u32>, line: impl Fn(u32) -> String) -> String {
    numbers.map(|number| line(number) + "\n").collect()
}

/// A function `f(n)` with one loop of the given number of arms, each with a call. `first` is what the first turn does.
pub fn arms(count: u32, first: &str) -> String {
    let arms = lines(1..=count, |arm| format!("elseif x == {arm} then s = g(s) * 3 + {arm}"));
    format!(
        "local function g(s) return s % 1000 end
         local function f(n) local s = 0 for x = 0, n do if x == 0 then {first}\n{arms} end end return s end\n"
    )
}

/// A program that runs all of those arms.
pub fn plain_arms(count: u32) -> String {
    format!("{}print(f({count}))", arms(count, "s = 0"))
}

/// The same as a coroutine.
pub fn yielding_arms(count: u32) -> String {
    format!("{}local co = coroutine.wrap(f) co({count}) print(co())", arms(count, "coroutine.yield(s)"))
}

/// A constructor of the given number of records.
pub fn records(count: u32) -> String {
    format!("{{\n{}}}", lines(1..=count, |id| format!("{{id = {id}, name = 'n{id}', weight = {id}.5}},")))
}

/// Programs with a constructor in each place where it may stand. Each prints `n1` and `n2`.
pub fn with_data(data: &str) -> [(&'static str, String); 5] {
    let show = "for i = 1, 2 do print(t[i].name) end";
    [
        ("at the top level", format!("local t = {data}\n{show}")),
        ("with no loop", format!("local t = {data}\nprint(t[1].name) print(t[2].name)")),
        ("in a function", format!("local function make() return {data} end local t = make()\n{show}")),
        ("in a branch", format!("local function show(t) t = t or {data}\n{show} end show()")),
        ("in a loop", format!("local i = 1 while i < 3 do local t = {data}\nprint(t[i].name) i = i + 1 end")),
    ]
}
