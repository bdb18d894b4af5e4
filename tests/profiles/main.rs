//! Recording profiles and building with them, from the command line. The differential tests try wrong ones.
#![allow(dead_code, reason = "the other tests of the command line use the rest of that module")]

mod engine;
mod inlined_sites;
mod keys;
#[path = "../cli/support.rs"]
mod support;
mod unrequested;

use rufus::Profile;
use support::Folder;

const LUA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/interpreters/lua.wasm");

/// Three unnamed requests on one generic function, whose buffer is an opcode and an operand. `run(n, which)` has the
/// first call `n` times through slot `which`: the second request, `$negate` or the third.
/// `shift` moves every address and index.
fn guest(shift: u32) -> String {
    let (at, padding) = (0x100 + 0x40 * shift, "$negate ".repeat(shift as usize));
    let request = |number: u32, next, previous, code: u32| {
        let start = at + 0x20 + 0x40 * number;
        let slot = at + [4, 8, 16][number as usize];
        [next, previous, 0, 0, 1 + shift, start + 32, 16, slot, 1, 6, start + 48, 4, code, 0, 0, 0]
    };
    let words = [at + 0x20, 1 + shift, 1 + shift, shift, 1 + shift, 0, 0, 0].into_iter();
    let words = words.chain(request(0, at + 0x60, 0, 0)).chain(request(1, at + 0xa0, at + 0x20, 0x4d01));
    let words = words.chain(request(2, 0, at + 0x60, 0x4e01));
    let data: String = words.flat_map(u32::to_le_bytes).map(|byte| format!("\\{byte:02x}")).collect();
    format!(
        r#"(module
  (import "rufus" "push.context" (func $push.context (param i32)))
  (import "rufus" "profile.value" (func $profile.value (param i32) (result i32)))
  (type $entry (func (param i32 i32 i32) (result i32)))
  (memory 1) (data (i32.const {at}) "{data}") (table funcref (elem {padding} $negate $interpret))
  (func $negate (type $entry) (i32.sub (i32.const 5) (local.get 1)))
  (func $interpret (type $entry) (local $sum i32)
    (call $push.context (local.get 0))
    (if (i32.load8_u (local.get 0)) (then
      (return (i32.add (i32.mul (local.get 1) (i32.load8_u offset=1 (local.get 0)))
        (i32.div_u (i32.const 123456) (call $profile.value (i32.add (local.get 2) (i32.const 2))))))))
    (loop
      (local.set $sum (call_indirect (type $entry)
        (i32.add (i32.const {second}) (i32.shl (local.get 2) (i32.const 5))) (local.get $sum) (local.get 2)
        (i32.load offset={slots} (i32.shl (local.get 2) (i32.const 2)))))
      (br_if 0 (local.tee 1 (i32.sub (local.get 1) (i32.const 1)))))
    (local.get $sum))
  (func (export "rufus.pending.head") (result i32) (i32.const {at}))
  (func (export "run") (param i32 i32) (result i32)
    (call_indirect (type $entry) (i32.const {first}) (local.get 0) (local.get 1) (i32.load offset=4 (i32.const {at})))))"#,
        first = at + 0x50,
        second = at + 0x90,
        slots = at + 8,
    )
}

fn trained(input: &str, calls: &[&str]) -> Folder {
    let folder = Folder::with(input);
    folder.rufus("in.wat --instrument -o train.wasm").succeeds();
    for (number, call) in calls.iter().enumerate() {
        folder.rufus(&format!("run --record {number}.profile --invoke '{call}' train.wasm")).succeeds();
    }
    folder
}

fn text(folder: &Folder, name: &str) -> String {
    String::from_utf8(folder.read(name)).unwrap()
}

fn whole(body: &str) -> String {
    format!("{body}end {}\n", &blake3::hash(body.as_bytes()).to_hex()[..16])
}

/// The first profile, up to where the records of its requests end.
fn requests_only(folder: &Folder) -> String {
    let profile = text(folder, "0.profile");
    let is_other = |line: &str| ["runtime ", "handlers ", "end "].iter().any(|start| line.starts_with(start));
    profile.split_inclusive('\n').take_while(|line| !is_other(line)).collect()
}

/// The IR of the calling request. The output must give the results of the plain module, whatever it was trained on.
fn caller_built_with(folder: &Folder, flags: &str) -> String {
    let ir = folder.rufus(&format!("in.wat {flags} --deny-warnings --emit ir -o out.wasm")).succeeds().stdout();
    for call in ["run(7, 0)", "run(7, 1)", "run(7, 2)"] {
        assert_eq!(folder.invoke(call), folder.rufus(&format!("run --invoke '{call}' in.wat")).stdout().trim_end());
    }
    ir.split(";; request 1").next().unwrap().to_owned()
}

#[test]
fn a_profile_has_entries_branches_targets_and_values() {
    let profile = requests_only(&trained(&guest(0), &["run(100, 0)"]));
    let counts = |kind: &str| -> Vec<String> {
        let sites = profile.lines().filter_map(|line| line.strip_prefix(kind));
        sites.map(|site| site.split_whitespace().skip(2).collect::<Vec<_>>().join(" ")).collect()
    };
    assert_eq!(counts("entry"), ["0 0:1", "0 0:100"], "{profile}");
    assert_eq!([counts("branch"), counts("call"), counts("value")], [["0 1:99 0:1"], ["0 1:100"], ["0 2:100"]]);
}

#[test]
fn the_usual_target_is_inlined_and_specialized_to_the_usual_value() {
    let folder = trained(&guest(0), &["run(100, 0)"]);
    assert!(!caller_built_with(&folder, "").contains("77"));
    let ir = caller_built_with(&folder, "--profile 0.profile --disable sharing");
    assert!(ir.contains("77") && ir.contains("61728") && ir.contains("call_indirect"), "{ir}");
    let ir = caller_built_with(&folder, "--profile 0.profile --disable inlining");
    assert!(!ir.contains("77") && ir.contains("call specialized"), "{ir}");
}

#[test]
fn a_rare_path_does_not_rejoin_hot_code() {
    let folder = trained(&guest(0), &["run(1000, 0)"]);
    // Hot code and general code each have their own way back to the loop's header, beside the way in.
    let edges = |flags| caller_built_with(&folder, flags).matches("b1(").count() - 1;
    assert_eq!(
        [edges("--profile 0.profile --disable peeling"), edges("--profile 0.profile --disable side-exits")],
        [3, 2]
    );
}

/// Without its sites the target is not guided, so it reads its operand at run time and has the third request's body.
#[test]
fn a_guard_does_not_pass_for_a_request_that_only_looks_like_its_target() {
    let byte = "(func $byte (param i32) (result i32) (i32.load8_u offset=1 (local.get 0))) (func $negate";
    let input = guest(0).replace("(i32.load8_u offset=1 (local.get 0))", "(call $byte (local.get 0))");
    let folder = trained(&input.replace("(func $negate", byte), &["run(100, 0)"]);
    let profile = requests_only(&folder);
    folder.write("0.profile", whole(&profile[..profile.rfind("entry ").unwrap()]));
    assert!(caller_built_with(&folder, "--profile 0.profile").contains("77"));
}

const SPECULATED: &str = "(call $profile.value (i32.add (local.get 2) (i32.const 2)))";

/// Trained on a guest that may call `const.memory`, with another divisor in place of the speculated one.
fn trained_with_divisor(divisor: &str) -> Folder {
    let import =
        r#"(import "rufus" "const.memory" (func $const.memory (param i32 i32) (result i32))) (type $entry (func"#;
    trained(&guest(0).replace(SPECULATED, divisor).replace("(type $entry (func", import), &["run(100, 0)"])
}

#[test]
fn a_guess_makes_no_memory_constant() {
    let load = format!("(i32.load (call $const.memory {SPECULATED} (i32.const 4)))");
    let folder = trained_with_divisor(&format!("(i32.add {load} (i32.const 1))"));
    let ran = folder.rufus("in.wat --profile 0.profile --emit ir -o out.wasm");
    let ir = ran.succeeds().says("a const.memory does nothing").stdout();
    assert!(ir.contains("i32.load +2 0"), "{ir}");
}

#[test]
fn constant_memory_folds_after_a_guess() {
    let load = "(i32.load (call $const.memory (i32.const 8) (i32.const 4)))";
    let ir = caller_built_with(&trained_with_divisor(&format!("(i32.add {SPECULATED} {load})")), "--profile 0.profile");
    assert!(ir.contains("61728") && !ir.contains("i32.load +8 0"), "{ir}");
}

#[test]
fn a_store_that_inlining_makes_dead_is_removed() {
    let stores = "(i32.store (i32.const 16) (i32.const 4111))
        (if (local.get 2) (then (i32.store (i32.const 32) (i32.load (local.get 1)))))
        (i32.store (i32.const 16) (i32.const 4222)) (return (i32.add";
    let input = guest(0).replace("(return (i32.add", stores);
    let input = input.replace("(local.get $sum) (local.get 2)", "(local.get $sum) (i32.const 0)");
    let ir = caller_built_with(&trained(&input, &["run(100, 0)"]), "--profile 0.profile");
    assert!(ir.contains("4222") && !ir.contains("4111"), "{ir}");
}

#[test]
fn a_profile_fits_whichever_requests_are_chosen() {
    let folder = trained(&guest(0), &["run(100, 0)"]);
    for flags in ["--only 0", "--only 1", "--only 2", "--skip 0", "--skip 1"] {
        folder.rufus(&format!("in.wat --profile 0.profile {flags} --deny-warnings -o out.wasm")).succeeds();
    }
    assert!(caller_built_with(&folder, "--profile 0.profile --skip 2").contains("77"));
    let guided = folder.rufus("in.wat --profile 0.profile --only 1 --emit ir").succeeds();
    assert!(guided.stdout().contains("61728"), "{}", guided.stdout());
    let cut = folder.rufus("in.wat --profile 0.profile --size-budget 100 -o out.wasm").succeeds().says("size budget");
    assert!(!cut.stderr.contains("does not fit"), "{}", cut.stderr);
}

#[test]
fn profiles_add_up() {
    let folder = trained(&guest(0), &["run(100, 0)", "run(100, 1)"]);
    let speculations =
        |flags| Some(caller_built_with(&folder, flags)).map(|ir| (ir.contains("77"), ir.contains("call f2")));
    assert_eq!(speculations("--profile 1.profile"), Some((false, true)));
    assert_eq!(speculations("--profile 0.profile --profile 1.profile"), Some((true, true)));
}

#[test]
fn a_profile_holds_no_address_or_index() {
    let [here, there] = [0, 3].map(|shift| trained(&guest(shift), &["run(100, 0)"]));
    assert_eq!(requests_only(&here), requests_only(&there));
}

#[test]
fn a_component_is_recorded_as_its_module_is() {
    let module = guest(0).replacen("(module", "(core module $m", 1);
    let component = format!(
        r#"(component
  (core module $stubs (func (export "push.context") (param i32))
    (func (export "profile.value") (param i32) (result i32) (local.get 0)))
  {module}
  (core instance $stubs (instantiate $stubs)) (core instance $i (instantiate $m (with "rufus" (instance $stubs))))
  (func (export "run") (param "n" u32) (param "which" u32) (result u32) (canon lift (core func $i "run"))))"#
    );
    let [outer, inner] = [component, guest(0)].map(|input| trained(&input, &["run(100, 0)"]));
    assert_eq!(text(&outer, "0.profile"), text(&inner, "0.profile"));
}

#[test]
fn a_damaged_profile_is_an_error() {
    let folder = trained(&guest(0), &["run(100, 0)"]);
    let good = text(&folder, "0.profile");
    for (bad, words) in [
        (String::new(), "is not a profile"),
        (good.replace("profile 3", "profile 4"), "version 4"),
        (good[..good.len() / 2].to_owned(), "its end is missing"),
        (good.replace(":100", ":101"), "checksum"),
    ] {
        folder.write("bad.profile", bad);
        folder.refuses("in.wat --profile bad.profile -o out.wasm", words);
    }
    folder.refuses("in.wat --profile none.profile -o out.wasm", "none.profile");
    folder.refuses("run --record x.profile --invoke 'run(1, 0)' in.wat", "--instrument");
    folder.rufus("in.wat --instrument --profile 0.profile -o out.wasm").exits(2);
}

#[test]
fn a_profile_survives_an_editor() {
    let good = text(&trained(&guest(0), &["run(100, 0)"]), "0.profile");
    let expected: Profile = good.parse().unwrap();
    let with_line_ends = ["\r\n", " \n", "\t \r\n", "\n\n", "\n  "].map(|end| good.replace('\n', end));
    let others = [format!("\u{feff}{good}"), format!("\n{good}"), good.trim_end().to_owned()];
    for edited in with_line_ends.iter().chain(&others) {
        assert_eq!(edited.parse::<Profile>().unwrap(), expected, "{edited:?}");
    }

    // A name keeps the space at its end, and is written so that no editor can strip it.
    let [plain, escaped] =
        ["a ", "a%20"].map(|name| whole(&format!("rufus-profile 1\nfunction 00000000000000ff {name}\n")));
    assert_eq!(plain.parse::<Profile>().unwrap().to_string(), escaped);
}

/// Users keep profiles, so every later rufus must read this one whole.
#[test]
fn version_1_is_read() {
    let body = "rufus-profile 1\nfunction 00000000000000ff a %25%c3%a9\nentry 0 0 0 0:3\nbranch 4 9 0 1:2 0:1\n\
                call 4 20 1 1:2\nswitch 8 30 5 7:9\nvalue 8 40 0 3:3\ninterpret 8 50 0 2:5\n\
                function 0123456789abcdef\nfunction 0000000000000001\nbytecode 00 fe\n";
    assert_eq!(whole(body).parse::<Profile>().unwrap().to_string(), whole(body));
    for (from, to) in [("1 1:2\n", "1 3:2\n"), ("entry", "exit"), ("7:9", "7"), ("%25", "%2"), ("ff a", "fg a")] {
        let error = whole(&body.replace(from, to)).parse::<Profile>().unwrap_err();
        assert!(error.to_string().contains("damaged"), "{error}");
    }
}

const SCRIPT: &str = "\
local function cold(n) local s = 0 for i = 1, n do for j = 1, n do s = s + i * j end end return s end
local function square(x) return x * x end
local function hot(n) local s = 0 for i = 1, n do s = s + square(i) end return s end
print(hot(1000), arg[1] and cold(3))
";

fn trained_lua() -> Folder {
    assert!(std::path::Path::new(LUA).exists(), "run `cargo xtask build` first");
    let folder = Folder::new();
    folder.write("app.lua", SCRIPT);
    folder.rufus(&format!("-w {LUA} --dir . --instrument -o train.wasm -- app.lua")).succeeds();
    assert_eq!(folder.rufus("run --record app.profile train.wasm").succeeds().stdout(), "333833500\tnil\n");
    folder
}

#[test]
fn an_edit_keeps_the_rest_of_the_profile_and_a_budget_goes_to_what_ran() {
    let folder = trained_lua();
    let build = format!("-w {LUA} --dir . --profile app.profile -o out.wasm");
    let sizes = |flags: &str| -> Vec<(String, u64)> {
        folder.rufus(&format!("{build} {flags} --stats stats.json -- app.lua")).succeeds();
        let stats: serde_json::Value = serde_json::from_slice(&folder.read("stats.json")).unwrap();
        let size = |f: &serde_json::Value| (f["name"].as_str().unwrap().to_owned(), f["code_size"].as_u64().unwrap());
        stats["functions"].as_array().unwrap().iter().map(size).filter(|(_, size)| *size > 0).collect()
    };
    let all: u64 = sizes("").iter().map(|(_, size)| size).sum();
    let chosen = format!("{:?}", sizes(&format!("--size-budget {}", all - 1)));
    assert!(chosen.contains("hot") && chosen.contains("square") && !chosen.contains("cold"), "{chosen}");

    folder.write("app.lua", format!("-- Every line moves.\n{}", SCRIPT.replace("x * x", "x + x")));
    folder.rufus(&format!("{build} --deny-warnings -- app.lua")).succeeds();
    assert_eq!(folder.rufus("run out.wasm 1").succeeds().stdout(), "1001000\t36\n");
    folder.write("app.lua", SCRIPT.replace("square", "cube").replace("x * x", "x * x * x"));
    folder.rufus(&format!("{build} -- app.lua")).succeeds().says("2 of its 3 functions matched");
}

/// The guest's divisor is `which + 2`. It takes the usual one as a constant, once it has checked that.
#[test]
fn a_counted_value_comes_back_as_a_constant() {
    let imports = r#"(import "rufus" "profile.recording" (func $recording (result i32)))
        (import "rufus" "profile.count" (func $count (param i32 i32)))
        (import "rufus" "profile.usual" (func $usual (param i32) (result i32))) (type $entry (func"#;
    let divisor = "(i32.add (local.get 2) (i32.const 2))";
    let quotient = format!(
        "(if (call $recording) (then (call $count (i32.const 1) {divisor}) (call $count (i32.const 2) (local.get 1))))
         (if (result i32) (select (i32.eq (call $usual (i32.const 1)) {divisor}) (i32.const 0) (call $usual (i32.const 1)))
           (then (i32.add (call $usual (i32.const 2)) (i32.div_u (i32.const 123456) (call $usual (i32.const 1)))))
           (else (i32.div_u (i32.const 123456) {divisor})))"
    );
    let input = guest(0).replace(&format!("(i32.div_u (i32.const 123456) {SPECULATED})"), &quotient);
    let folder = trained(&input.replace("(type $entry (func", imports), &["run(100, 0)"]);
    let ir = caller_built_with(&folder, "--profile 0.profile");
    assert!(ir.contains("61728"), "{ir}");
    assert!(!caller_built_with(&folder, "--profile 0.profile --disable feedback").contains("61728"));
}

/// Where the guest trusts the profile, it doubles both sides of its division.
#[test]
fn only_a_build_with_a_profile_trusts_it() {
    let import = r#"(import "rufus" "profile.trusted" (func $trusted (result i32))) (type $entry (func"#;
    let choice = "(if (result i32) (call $trusted)
        (then (i32.div_u (i32.const 24690) (i32.add (i32.shl (local.get 2) (i32.const 1)) (i32.const 4))))
        (else (i32.div_u (i32.const 12345) (i32.add (local.get 2) (i32.const 2)))))";
    let input = guest(0).replace(&format!("(i32.div_u (i32.const 123456) {SPECULATED})"), choice);
    let folder = trained(&input.replace("(type $entry (func", import), &["run(100, 0)"]);
    assert!(caller_built_with(&folder, "--profile 0.profile").contains("24690"));
    assert!(!caller_built_with(&folder, "--profile 0.profile --disable side-exits").contains("12345"));
    assert!(!caller_built_with(&folder, "").contains("24690"));
}

/// The guest expects the second request, also where it calls `$negate` or the third.
#[test]
fn with_no_profile_an_expected_callee_is_inlined_and_the_cache_follows_it() {
    let import = r#"(import "rufus" "expect.callee" (func $expect (param i32 i32) (result i32))) (type $entry (func"#;
    let index = "(i32.load offset=264 (i32.shl (local.get 2) (i32.const 2)))";
    let input = guest(0).replace(index, &format!("(call $expect {index} (i32.const 264))"));
    let input = input.replace("(type $entry (func", import);
    let folder = Folder::with(&input);
    assert!(caller_built_with(&folder, "").contains("77"));
    assert!(caller_built_with(&folder, "--disable inlining").contains("call specialized"));
    assert!(!caller_built_with(&folder, "--disable expected-calls").contains("call specialized"));

    for operand in ["\\01\\4d", "\\01\\4f"] {
        folder.write("in.wat", input.replace("\\01\\4d", operand));
        folder.rufus("in.wat --cache cache -o out.wasm").succeeds();
        let expected = folder.rufus("run --invoke 'run(7, 0)' in.wat").stdout();
        assert_eq!(folder.invoke("run(7, 0)"), expected.trim_end());
    }
}
