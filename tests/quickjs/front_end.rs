//! What a program has of its host.

use crate::STOCK;
use crate::support::{Folder, Ran};
use std::process::Command;

#[test]
fn the_console_has_both_streams_and_the_arguments_are_those_of_the_run() {
    let folder =
        Folder::compiled("console.log(scriptArgs.join('|'), Symbol('s'), Object.create(null)); console.error(1n)");
    let ran = folder.run(&["a b", "é"]);
    assert_eq!(ran, Ran { code: 0, stdout: "app.js|a b|é Symbol(s) [object Object]\n".into(), stderr: "1\n".into() });
    assert_eq!(folder.interpret(STOCK, &["app.js", "a b", "é"]), ran);
}

#[test]
fn standard_input_can_be_read_both_ways() {
    for source in [
        "std.out.puts(std.in.readAsString())",
        "const b = new Uint8Array(99); Javy.IO.writeSync(1, b.subarray(0, Javy.IO.readSync(0, b)))",
    ] {
        let folder = Folder::compiled(source);
        std::fs::write(folder.path("input"), "één\n").unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_rufus"));
        command.arg("run").arg(folder.path("app.wasm")).env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR"));
        assert_eq!(Ran::of(command.stdin(std::fs::File::open(folder.path("input")).unwrap())).ok(), "één\n");
    }
}

#[test]
fn jobs_and_timers_run_to_the_end() {
    let source = "setTimeout(() => print(4), 1); (async () => { await 0; print(2); await 0; print(3); })(); print(1);";
    assert_eq!(Folder::compiled(source).run(&[]).ok(), "1\n2\n3\n4\n");
}

#[test]
fn an_error_that_nothing_handles_fails_the_run() {
    Folder::compiled("\nfunction f() { null.x; }\nf();").run(&[]).fails_with("at f (app.js:2:");
    Folder::compiled("await 0; throw new Error('late');").run(&[]).fails_with("Error: late");
    Folder::compiled("Promise.reject(new Error('lost'));").run(&[]).fails_with("Error: lost");
    Folder::compiled("await new Promise(() => {});").run(&[]).fails_with("nothing will settle");
    assert_eq!(Folder::compiled("std.exit(3)").run(&[]).code, 3);
}

#[test]
fn each_run_has_its_own_random_numbers_and_clock() {
    let folder = Folder::compiled("print(Math.random(), performance.now(), Date.now())");
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as f64;
    let [first, second] = [(); 2].map(|()| {
        let (start, output, end) = (now(), folder.run(&[]).ok(), now());
        let numbers: Vec<f64> = output.split_whitespace().map(|word| word.parse().unwrap()).collect();
        assert!((0.0..=end - start + 1.0).contains(&numbers[1]) && (start..=end).contains(&numbers[2]), "{output}");
        numbers[0]
    });
    assert_ne!(first, second);
}

#[test]
fn text_is_encoded_and_decoded_as_utf8() {
    let source = r#"
        const encoder = new TextEncoder(), bytes = encoder.encode("\ufeffa€😀\ud800"), room = new Uint8Array(5);
        print(bytes.join(), encoder.encode().length, JSON.stringify(encoder.encodeInto("a€😀", room)));
        const decoder = new TextDecoder("UTF-8");
        print(decoder.decode(bytes), decoder.decode(new DataView(bytes.buffer, 4, 3)),
              decoder.decode(new ArrayBuffer(0)));
        const pieces = [...bytes].map((byte) => decoder.decode(Uint8Array.of(byte), { stream: true }));
        print(pieces.join("|") + decoder.decode());
        print(decoder.decode(Uint8Array.of(97, 0xff, 0xe2)),
              new TextDecoder("utf8", { ignoreBOM: true }).decode(bytes).length);
        print(decoder.decode(Uint8Array.of(0xed, 0xa0, 0xbd, 0xed, 0xb8, 0x80)) === "\ufffd".repeat(6));
        for (const wrong of [() => new TextDecoder("utf-8", { fatal: true }).decode(Uint8Array.of(0xc0)),
                             () => new TextDecoder("latin1"), () => decoder.decode("text")])
            try { wrong(); } catch (error) { print(error.name); }"#;
    let expected = "239,187,191,97,226,130,172,240,159,152,128,239,191,189 0 {\"read\":2,\"written\":4}\n\
                    a€😀\u{fffd} € \n|||a|||€||||😀|||\u{fffd}\na\u{fffd}\u{fffd} 6\n\
                    true\nTypeError\nRangeError\nTypeError\n";
    assert_eq!(Folder::compiled(source).run(&[]).ok(), expected);
}
