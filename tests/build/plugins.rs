//! `--wit`: one plug-in in each language, under a wasmtime host.

use crate::host::{Bucket, Host};
use crate::support::{Folder, project};
use std::sync::LazyLock;
use wasmtime::Engine;
use wasmtime::component::{Component, ResourceAny, Val};

const EVERYTHING: &str = r#"{
    small: (255, -128, 65535, -32768, 4294967295, -2147483648), wide: (18446744073709551615, -9223372036854775808),
    reals: (0.5, -1e300), is-true: true, letters: ['a', 'é', '☃', '😀', '\u{0}'], name: "n\u{0}😀", bytes: [0, 255],
    colour: dark-green, access: {write-back}, shapes: [empty, circle(1.5), poly-line([{x: 1, y: -2}]), poly-line([])],
    holes: [none, some([-1]), some([]), none], nested: [none, some(none), some(some(false))],
    outcomes: [ok({x: 3, y: 4}), err("")], bare: err}"#;

fn build(script: &str, flags: &str) -> Component {
    let (folder, sources) = (Folder::with(&[]), project("tests/build/plugin").display().to_string());
    folder.build(&format!("'{sources}/{script}' --wit '{sources}/wit' {flags}")).ok();
    Component::from_file(&Engine::default(), folder.path("app.wasm")).unwrap()
}

static LUA: LazyLock<Component> = LazyLock::new(|| build("plugin.lua", ""));
static JS: LazyLock<Component> = LazyLock::new(|| build("plugin.js", "--strip"));

fn both() -> [Host; 2] {
    [&LUA, &JS].map(|component| Host::new(component))
}

/// Each line has Lua, JavaScript, and how the text of the value or error of each must end.
#[track_caller]
fn assert_evaluations(hosts: &mut [Host; 2], cases: &[[&str; 4]]) {
    for [lua, js, in_lua, in_js] in cases {
        for (host, (code, expected)) in hosts.iter_mut().zip([(lua, in_lua), (js, in_js)]) {
            let found = host.evaluate(code);
            assert!(found.ends_with(expected), "`{code}` gives `{found}`, not `{expected}`");
        }
    }
}

#[test]
fn every_type_passes_in_both_directions_in_the_documented_form() {
    let mut hosts = both();
    for host in &mut hosts {
        let value = host.argument("round-trip", EVERYTHING);
        assert_eq!(host.call("round-trip", std::slice::from_ref(&value)), Ok(value));
        assert_eq!(host.call_with("total-radius", "[circle(1), circle(0.5)]"), "ok(1.5)");
        assert_eq!(host.call_with("total-radius", "[empty]"), r#"err("not round")"#);
    }
    assert_evaluations(
        &mut hosts,
        &[
            ["return last.is_true and last.access.write_back", "last.isTrue && last.access.writeBack", "true", "true"],
            [
                "return last.colour .. last.shapes[3].tag",
                "last.colour + last.shapes[2].tag",
                "dark_greenpoly_line",
                "dark-greenpoly-line",
            ],
            ["return last.wide[1]", "last.wide[0] + 1n", "-1", "18446744073709551616"],
            ["return last.bytes:byte(2)", "last.bytes.constructor.name", "255", "Uint8Array"],
            ["return last.holes.n .. last.nested[2].tag", "last.holes.length + last.nested[1].tag", "4some", "4some"],
            ["return last.outcomes[1].val.y", "last.outcomes[0].val.y", "4", "4"],
            [
                "last.access.raed = true mirror.echo(last)",
                "mirror.echo({...last, access: ['read']})",
                "no flag",
                "no flag",
            ],
            ["return #last.holes[2]", "last.holes[1].constructor.name", "1", "Int16Array"],
            ["mirror.draw({'empty'})", "mirror.draw(['empty'])", "nil", "undefined"],
        ],
    );
    hosts.iter().for_each(|host| assert_eq!(host.store.data().last_line, "([empty], none)"));
}

#[test]
fn a_wrong_argument_is_an_error_that_names_the_field() {
    let polyline = "draw: argument 1, field [1].val[1].y: expected an s32, got string";
    assert_evaluations(
        &mut both(),
        &[
            [
                "mirror.draw {{tag = 'poly_line', val = {{x = 1, y = '2'}}}}",
                "mirror.draw([{tag: 'poly-line', val: [{x: 1, y: '2'}]}])",
                polyline,
                &polyline.replace("[1]", "[0]"),
            ],
            ["mirror.draw({}, 'blue')", "mirror.draw([], 5)", "one of 'red', 'dark_green', got 'blue'", "got number"],
            ["mirror.draw()", "mirror.draw({})", "argument 1: expected a list, got nil", "expected a list, got object"],
            [
                "mirror.echo {small = {256}}",
                "mirror.echo({small: [0.5]})",
                "small[1]: expected a u8, got 256",
                "got 0.5",
            ],
            ["wit.log_line '\\xff'", "wit.logLine('\\ud800')", "text that is not Unicode", "text that is not Unicode"],
            [
                "mirror.echo(setmetatable({}, {__index = function() error 'inner' end}))",
                "mirror.echo({get small() { throw 'inner'; }})",
                "inner",
                "inner",
            ],
            ["mirror.draw {a = 1}", "mirror.draw('')", "expected a list, got table", "expected a list, got string"],
            ["coroutine.wrap(wit.log_line)(1)", "new store.Other()", "a string, got number", "has no constructor"],
        ],
    );
}

#[test]
fn a_rejection_that_nothing_handles_is_printed_once() {
    let mut host = Host::new(&JS);
    host.evaluate("Promise.reject('first'); Promise.reject('second').catch(() => {})");
    host.evaluate("");
    assert_eq!(host.stderr(), "Unhandled promise rejection: first\n");
}

#[test]
fn a_wrong_result_or_an_error_is_printed_and_traps() {
    for (component, code, message) in [
        (&LUA, "return {{x = 1}}", "make_points: result, field [1].y: expected an s32, got nil"),
        (&JS, "[{x: 1}]", "makePoints: result, field [0].y: expected an s32, got undefined"),
        (&LUA, "error 'oh'", "code:1: oh\nstack traceback:"),
        (&JS, "throw new Error('oh')", "Error: oh\n    at "),
    ] {
        let failure = Host::new(component).call("make-points", &[Val::String(code.into())]).unwrap_err();
        assert!(failure.contains(message), "{failure}");
    }
}

fn resource(value: Result<Val, String>) -> ResourceAny {
    let Val::Resource(resource) = value.unwrap() else { panic!("it is no resource") };
    resource
}

/// Makes three counters, of which the host drops two.
fn count(host: &mut Host) {
    let [first, second] = [1, 20].map(|start| resource(host.call("[constructor]counter", &[Val::U32(start)])));
    assert_eq!(host.call("[method]counter.add", &[Val::Resource(second), Val::U32(300)]), Ok(Val::U32(320)));
    let merged = resource(host.call("[static]counter.merge", &[first, second].map(Val::Resource)));
    assert_eq!(host.call("[method]counter.add", &[Val::Resource(merged), Val::U32(0)]), Ok(Val::U32(321)));
    [second, merged].into_iter().for_each(|counter| counter.resource_drop(&mut host.store).unwrap());
}

fn copy_bucket(host: &mut Host) {
    let source = host.store.data_mut().buckets.push(Bucket("b".into())).unwrap();
    let source = source.try_into_resource_any(&mut host.store).unwrap();
    let copy = resource(host.call("copy-bucket", &[Val::Resource(source)]));
    assert_eq!(host.store.data().last_line, "copying b");
    for bucket in [source, copy] {
        let bucket = bucket.try_into_resource::<Bucket>(&mut host.store).unwrap();
        assert_eq!(host.store.data_mut().buckets.delete(bucket).unwrap().0, "b");
    }
}

#[test]
fn resources_last_as_long_as_their_owner_says() {
    let mut hosts = both();
    for host in &mut hosts {
        count(host);
        assert_eq!(host.call("disposed", &[]), Ok(Val::U32(2)));
        copy_bucket(host);
    }
    let gone = "got one that was dropped, given away, or lent to an earlier call";
    assert_evaluations(
        &mut hosts,
        &[
            ["kept:get_name()", "kept.getName()", gone, gone],
            [
                "b = store.bucket.new 'x' return b:rename 'y'",
                "globalThis.b = new store.Bucket('x'); b.rename('y')",
                "true",
                "undefined",
            ],
            [
                "return select(2, b:rename '')",
                "try { b.rename('') } catch (error) { error.payload }",
                "no name",
                "no name",
            ],
            // A call that fails its check has given nothing away.
            ["store.consume(b, -1)", "store.consume(b, -1)", "expected a u8, got -1", "expected a u8, got -1"],
            ["return store.consume(b, 2)", "store.consume(b, 2)", "yy", "yy"],
            ["store.consume(b, 2)", "store.consume(b, 2)", gone, gone],
            [
                "local c <close> = store.bucket.new '' b = c",
                "b = new store.Bucket(''); b[Symbol.dispose]()",
                "nil",
                "undefined",
            ],
            // The host's table refuses to drop a parent before its child.
            [
                "b = store.bucket.new(''):child() collectgarbage()",
                "void (b = new store.Bucket('').child())",
                "nil",
                "undefined",
            ],
            ["b:drop()", "b[Symbol.dispose]()", "nil", "undefined"],
            ["store.bucket.new '' collectgarbage()", "void new store.Bucket('')", "nil", "undefined"],
        ],
    );
    hosts.iter().for_each(|host| assert!(host.store.data().buckets.is_empty()));
}

#[test]
fn nothing_leaks_in_a_hundred_thousand_calls() {
    for (mut host, mistake) in both().into_iter().zip(["mirror.draw {'empty', 1}", "mirror.draw(['empty', 1])"]) {
        let value = [host.argument("round-trip", EVERYTHING)];
        let mut rounds = |count_of_rounds| {
            for _ in 0..count_of_rounds {
                host.call("round-trip", &value).unwrap();
                assert!(host.evaluate(mistake).ends_with("got number"));
                assert_eq!(host.call_with("total-radius", "[empty]"), r#"err("not round")"#);
                count(&mut host);
                copy_bucket(&mut host);
            }
            host.store.data().memory_size
        };
        // A round has nine calls. One block of 16 bytes in each would show.
        let (warm, last) = (rounds(3_000), rounds(20_000));
        assert!(last <= warm + (128 << 10), "{warm} {last}");
    }
}

#[test]
fn a_plug_in_can_be_trained_and_invoked() {
    let wit = "package a:b; world w { export sum-to: func(last: u32) -> tuple<u64, string>; } world other {}";
    let lua = "return { sum_to = function(last) local s = 0 for n = 1, last do s = s + n end return { s, 'x' } end }";
    let folder = Folder::with(&[("w.wit", wit), ("app.lua", lua)]);
    folder.build("app.lua --wit w.wit").fails_with("--world");
    folder.build("app.lua --wit w.wit --world w --train 'sum-to(5000)'").ok();
    assert_eq!(folder.line("run --invoke 'sum-to(100000)' app.wasm").ok(), "(5000050000, \"x\")\n");
}

#[test]
fn what_does_not_fit_the_world_fails_the_build() {
    let early = ("early.lua", "require('wit').log_line 'x'");
    let folder =
        Folder::with(&[("app.lua", "return { counting = { counter = {} } }"), ("app.js", "export {};"), early]);
    let wit = format!("--wit '{}'", project("tests/build/plugin/wit").display());
    folder.build(&format!("app.lua {wit}")).fails_with("needs the function `counting.counter.new`");
    folder.build(&format!("app.js {wit}")).fails_with("needs the function `roundTrip`");
    folder.build(&format!("early.lua {wit}")).fails_with("early.lua:1: the top level runs in the build");
    for (item, message) in [
        ("export f: func() -> stream<u8>;", "a stream, which is not supported"),
        ("import f: async func();", "`f` is async"),
        ("import f: func(e: list<error-context>);", "error-context"),
        ("export f: func(", "w.wit:1:"),
    ] {
        std::fs::write(folder.path("w.wit"), format!("package a:b; world w {{ {item} }}")).unwrap();
        folder.build("app.lua --wit w.wit").fails_with(message);
    }
}
