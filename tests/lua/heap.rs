//! The allocator: how much memory it needs as sizes shift, and what it does when there is no more.

use crate::support::{Folder, Ran, interpreter};
use wasm_encoder::{MemorySection, MemoryType, Module, RawSection};
use wasmparser::{Parser, Payload};

const PAGES_IN_A_MIB: u64 = 16;

/// Runs a script on an interpreter whose memory cannot grow past a limit.
fn run_within(mebibytes: u64, name: &str, script: &str) -> Ran {
    let (wasm, mut limited) = (std::fs::read(interpreter(name)).unwrap(), Module::new());
    for payload in Parser::new(0).parse_all(&wasm).map(Result::unwrap) {
        if let Payload::MemorySection(memories) = payload {
            let minimum = memories.into_iter().next().unwrap().unwrap().initial;
            let maximum = Some(mebibytes * PAGES_IN_A_MIB);
            let memory = MemoryType { minimum, maximum, memory64: false, shared: false, page_size_log2: None };
            limited.section(MemorySection::new().memory(memory));
        } else if let Some((id, range)) = payload.as_section() {
            limited.section(&RawSection { id, data: &wasm[range] });
        }
    }
    let folder = Folder::with(&[("app.lua", script)]);
    std::fs::write(folder.path("limited.wasm"), limited.finish()).unwrap();
    folder.rufus(&["run", "--dir", ".", "limited.wasm", "app.lua"])
}

/// `phase(kind, size, one_in)` fills 8 MB with objects of about `size` bytes, and drops all but one in `one_in`.
/// At the end, each survivor must still hold what it was made with.
const PHASES: &str = r#"
    local kinds, kept = {}, {}
    function kinds.text(size, i) return ("x"):rep(size - 30) .. 1000000 + i end
    function kinds.list(size, i) return table.move({i}, 1, size // 16, 1, {table.unpack({}, 1, size // 16)}) end
    function kinds.record(_, i) return {i, x = i, y = i} end
    local function phase(kind, size, one_in)
        local all = {}
        for i = 1, 8000000 // size do
            all[i] = kinds[kind](size, i)
            if i % one_in == 0 then kept[#kept + 1] = {kind, size, i, all[i]} end
        end
        all = nil
        collectgarbage()
    end
    PROGRAM
    for _, it in ipairs(kept) do
        local kind, size, i, object = table.unpack(it)
        assert(kind == "text" and object == kinds.text(size, i) or object[1] == i)
    end
    print "intact"
"#;

/// The limit is twice one that is too small for stock Lua.
#[track_caller]
fn needs_at_most_twice_the_memory_of_stock(too_few_mebibytes: u64, program: &str) {
    let script = PHASES.replace("PROGRAM", program);
    run_within(too_few_mebibytes, "lua-stock.wasm", &script).fails_with("not enough memory");
    assert_eq!(run_within(2 * too_few_mebibytes, "lua.wasm", &script).ok(), "intact\n");
}

#[test]
fn the_holes_between_survivors_are_used_for_larger_sizes() {
    needs_at_most_twice_the_memory_of_stock(12, "for size = 64, 512, 32 do phase('text', size, 100) end");
}

#[test]
fn the_holes_between_survivors_are_used_for_smaller_sizes() {
    needs_at_most_twice_the_memory_of_stock(15, "for size = 4000, 100, -300 do phase('text', size, 30) end");
}

#[test]
fn the_holes_between_tables_are_used_too() {
    let program = "for size = 200, 3200, 500 do phase('record', 104, 200); phase('list', size, 50) end";
    needs_at_most_twice_the_memory_of_stock(15, program);
}

#[test]
fn small_and_large_objects_share_memory() {
    let program = "for _, size in ipairs {100, 20000, 200, 100000, 300, 6000} do phase('text', size, 2000) end";
    needs_at_most_twice_the_memory_of_stock(12, program);
}

#[test]
fn memory_that_ran_out_can_be_used_again_for_any_size() {
    let script = r#"
        local kept = {}
        for i = 1, 4000 do kept[i] = false end
        local function exhaust(one_in)
            local list, count = nil, 0
            while true do
                list, count = {list}, count + 1
                if count % one_in == 0 then kept[count // one_in] = {count} end
            end
        end
        local function fill(size)
            local list
            for _ = 1, 4000000 // size do list = {list, ("x"):rep(size)} end
        end
        print(pcall(exhaust, math.maxinteger))
        collectgarbage()
        print(pcall(fill, 100000), pcall(fill, 2000), pcall(fill, 100))
        print(pcall(exhaust, 200))
        collectgarbage()
        print(pcall(fill, 3000), pcall(fill, 1000), kept[100][1])
    "#;
    let expected = "false\tnot enough memory\ntrue\ttrue\ttrue\nfalse\tnot enough memory\ntrue\ttrue\t20000\n";
    assert_eq!(run_within(20, "lua.wasm", script).ok(), expected);
}

/// Only compiled constructors put a table's nodes and array in its own block.
#[test]
fn tables_in_mixed_pages_outgrow_their_own_blocks() {
    let script = r#"
        local kinds = {
            function(i) return {i, x = i} end,
            function(i) return {i, i, i, x = i, y = i, z = i} end,
            function(i) return {i, i, i, i, i, i, i, i, x = i} end,
            function(i) return {i, x = i, a = i, b = i, c = i, d = i, e = i} end,
        }
        local kept, sum = {}, 0
        for round = 1, 12 do
            local all = {}
            for i = 1, 30000 do all[i] = kinds[round % #kinds + 1](i) end
            for i = round, #all, 50 do kept[#kept + 1] = all[i] end
            all = nil
            collectgarbage()
            for i = round, #kept, 7 do kept[i][#kept[i] + 1], kept[i]["k" .. round] = i, round end
            for i = #kept - round, 1, -11 do kept[i] = kinds[i % #kinds + 1](i) end
        end
        for _, t in ipairs(kept) do
            assert(t[1] == t.x)
            for _, value in pairs(t) do sum = sum + value end
        end
        print(#kept, sum)
    "#;
    let folder = Folder::with(&[("app.lua", script)]);
    folder.compile("lua.wasm", &[], &["app.lua"]).ok();
    assert_eq!(folder.run(&[]).ok(), folder.interpret("lua-stock.wasm", &["app.lua"]).ok());
}
