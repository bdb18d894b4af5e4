//! The code that large programs get stays in proportion to what compiling them can gain.

use crate::shapes::{plain_arms, records, with_data, yielding_arms};
use crate::support::{Folder, interpreter};

/// The bytes of each function's code, and what the program prints.
fn compile(program: &str, flags: &[&str]) -> (Vec<u64>, String) {
    let folder = Folder::with(&[("app.lua", program)]);
    folder.compile("lua.wasm", &[flags, &["--stats", "stats.json"]].concat(), &["app.lua"]).ok();
    let stats = folder.stats();
    let sizes = stats["functions"].as_array().unwrap().iter().map(|function| function["code_size"].as_u64().unwrap());
    (sizes.collect(), folder.run(&[]).ok())
}

fn size(program: &str, flags: &[&str]) -> u64 {
    compile(program, flags).0.iter().sum()
}

#[test]
fn a_loop_gets_versions_unless_it_has_very_many_arms() {
    let copies = |arms| size(&plain_arms(arms), &[]) as f64 / size(&plain_arms(arms), &["--disable=versions"]) as f64;
    assert!(copies(10) > 1.5, "{}", copies(10));
    assert_eq!(copies(200), 1.0);
}

#[test]
fn resuming_costs_little_more_than_an_entry() {
    let ((plain, expected), (yielding, printed)) = (compile(&plain_arms(20), &[]), compile(&yielding_arms(20), &[]));
    assert_eq!((yielding.len(), printed), (plain.len(), expected));
    assert!(yielding.iter().sum::<u64>() < plain.iter().sum::<u64>() * 5 / 4, "{yielding:?} against {plain:?}");
}

#[test]
fn the_word_yield_costs_nothing() {
    let sizes = |word| compile(&format!("{} print('{word}') ;({{{word} = print}}):{word}()", plain_arms(5)), &[]).0;
    assert_eq!(sizes("yield").iter().max(), sizes("other").iter().max());
}

#[test]
fn data_gets_no_code_wherever_it_stands() {
    let with_calls = records(3000).replace("weight =", "weight = math.floor(2.5), odd = arg[1] and 1 or");
    for (place, program) in with_data(&records(3000)).into_iter().chain(with_data(&with_calls)) {
        let (sizes, printed) = compile(&program, &[]);
        assert_eq!(printed, "n1\nn2\n", "{place}");
        assert!(sizes.iter().sum::<u64>() < 5000, "{place}: {sizes:?}");
    }
}

#[test]
fn so_does_data_that_is_computed() {
    for record in ["{x = K * 3, y = K | 4}", "{on = K > 1, v = K and 2 or 0}", "[K + 9] = K", "V(K, K, 7)"] {
        let records = format!("{record},\n").repeat(3000);
        for (place, program) in with_data(&format!("{{ {{name = 'n1'}}, {{name = 'n2'}}, {records} }}")) {
            let size = size(&format!("local K, V = #arg, math.max {program}"), &[]);
            assert!(size < 5000, "{record} {place}: {size}");
        }
    }
}

#[test]
fn long_code_that_computes_is_compiled_unless_it_runs_once() {
    for statement in ["if a > 1000 then t.x = 1 end", "a = a % 1000 + 7", "t.x = f(a, b, a)"] {
        let (start, body) = ("local t, a, b, f = {}, #arg, #arg + 2, math.max", format!("{statement}\n").repeat(600));
        assert!(size(&format!("{start} for _ = 1, 2 do {body} end"), &[]) > 600 * 25, "{statement}");
        assert!(size(&format!("{start} {body} for _ = 1, 2 do print(a) end"), &[]) < 5000, "{statement}");
    }
    let matrix = "a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4],".repeat(16);
    assert!(size(&format!("function Multiply(a, b) return {{ {matrix} }} end"), &[]) > 5000);
}

/// Everything that can happen inside data: jumps into it, calls of each kind, errors, yields, hooks and a moving stack.
#[test]
fn data_runs_as_it_does_in_the_interpreter() {
    let filler = (1..=300).map(|number| format!("{number}, ")).collect::<String>();
    let program = format!(
        r#"local function deep(n) if n > 0 then return 1 + deep(n - 1) end return 0 end
           local function make(event, skip, ...)
             local before = 5
             if skip then goto middle end
             before = {{ {filler} }}
             ::middle::
             local t = {{ {filler} deep(2000), (event()), skip and 1 or 2, before == 5, "a" .. #arg, -#arg,
                          function() return before end, {{ {filler} ... }}, {filler} string.byte("abc", 1, -1) }}
             for _ = 1, 2 do print(#t, t[301], t[302], t[303], t[304], t[305], type(t[307]()), #t[308], t[#t]) end
           end
           make(function() end, false)
           make(function() return 7, 8 end, true, 1, 2, 3)
           print(pcall(make, function() error("stop", 2) end))
           local resume = coroutine.wrap(make)
           resume(coroutine.yield, true)
           resume("resumed")
           local lines = 0
           make(function() debug.sethook(function() lines = lines + 1 end, "l") end)
           debug.sethook()
           print(lines)"#
    );
    let expected = Folder::with(&[("app.lua", &program)]).interpret("lua-stock.wasm", &["app.lua"]).ok();
    let (sizes, printed) = compile(&program, &[]);
    assert_eq!(printed, expected);
    assert!(sizes.iter().sum::<u64>() < 20_000, "{sizes:?}");
}

#[test]
fn a_coroutine_is_resumed_in_any_loop() {
    let program = "
        local yield = coroutine.yield
        local function walk(n)
          local sum = yield(0)
          for i = 1, n do
            for j = 0.5, i do
              if j > 1 then sum = sum + yield(j) else sum = sum * 2 end
              local k = 0
              repeat k = k + yield(k) until k > 2
            end
            for key, value in function(_, key) if key < 2 then return key + 1, yield(key) end end, nil, 0 do
              sum = sum + key * value + yield(sum)
            end
            ::again:: if yield(i) % 3 == 0 then goto again end
          end
          return sum, 'done'
        end
        local resume, step = coroutine.wrap(walk), 0
        print(resume(4))
        repeat step = step + 1 local value, done = resume(step % 4) print(value) until done";
    let expected = Folder::with(&[("app.lua", program)]).interpret("lua-stock.wasm", &["app.lua"]).ok();
    assert_eq!(compile(program, &[]).1, expected);
}

#[test]
fn a_local_function_is_inlined_in_a_loop_and_nowhere_else() {
    let sizes = |call: &str| {
        let program = format!("local function twice(x) return x + x end local x = #arg {call} print(x)");
        [&[][..], &["--disable=expected-calls"]].map(|flags| size(&program, flags))
    };
    let ([looped, called], [once, plain]) = (sizes("for _ = 1, 9 do x = twice(x) end"), sizes("x = twice(x)"));
    assert!(looped > called && once == plain, "{looped} against {called}, and {once} against {plain}");
}

/// So many functions, whose innermost branches are rare by any estimate. The first is called with each argument.
fn branchy(functions: u32) -> String {
    let function = |number| {
        format!(
            "F{number} = function(t, k) if t.a then if t.b then if t.c then if t.d then
               t.e = {{ k, x = t[k] }} t[k] = #t.e t[1] = t.e[1] == k
               return select(2, t.s:find(k)), tostring(t.e.x), t:m(t[1], G{number})
             end end end end end\n"
        )
    };
    let calls = "local t = { a = 1, b = 1, c = 1, d = 1, s = 'xyz', m = coroutine.yield }
        local resume = coroutine.wrap(function() for _, k in ipairs { 'y', 'z', 'y', {} } do print(pcall(F0, t, k)) end end)
        for n = 1, 4 do print(select('#', resume(n, n))) end";
    (0..functions).map(function).collect::<String>() + calls
}

#[test]
fn rare_code_is_small_in_a_large_program_only() {
    let ((small, expected), (large, printed)) = (compile(&branchy(1), &[]), compile(&branchy(700), &[]));
    assert_eq!(printed, expected);
    let [small, large] = [small, large].map(|sizes| sizes.into_iter().find(|&size| size > 1000).unwrap());
    assert!(large * 3 < small * 2, "{large} against {small}");
}

#[test]
fn a_file_is_not_compiled_if_its_module_is_preloaded() {
    let module = "return function() return 'from the file' end";
    let all = "package.preload['part'] = function() return function() return 'preloaded' end end";
    let main = "if arg[1] then require 'all' end print(require 'part'())";
    let folder = Folder::with(&[("app.lua", main), ("all.lua", all), ("part.lua", module)]);
    folder.compile("lua.wasm", &["--stats", "stats.json"], &["app.lua"]).ok();
    let stats = folder.stats().to_string();
    assert!(stats.contains("all.lua") && !stats.contains("part.lua"), "{stats}");
    assert_eq!([folder.run(&["all"]).ok(), folder.run(&[]).ok()], ["preloaded\n", "from the file\n"]);
}

#[test]
fn an_edit_of_the_script_keeps_the_cache() {
    let function = |number| format!("function M.f{number}(t) return t.key{number} .. ('x'):find '^%s*{number}' end\n");
    let module = format!("local M = {{}} {} return M", (0..100).map(function).collect::<String>());
    let folder = Folder::with(&[("module.lua", &module)]);
    let lua = interpreter("lua.wasm");
    for edit in ["", "local names = { 'some', 'new', 'strings' } function Added() return names.first end\n"] {
        std::fs::write(folder.path("app.lua"), format!("{edit}print(require 'module')")).unwrap();
        let flags = ["--dir", ".", "--cache", "cache", "--stats", "stats.json", "-o", "app.wasm", "--", "app.lua"];
        folder.rufus(&[&["-w", &lua][..], &flags].concat()).ok();
    }
    assert!(folder.stats()["cached"].as_u64().unwrap() >= 195, "{}", folder.stats());
}
