//! The figures in the page of `--report`. The suite `browser` tests the page itself.

use crate::guests::{ABORT, Guest, SUM};
use crate::support::Folder;
use serde_json::{Value, json};

fn data(folder: &Folder) -> Value {
    let page = String::from_utf8(folder.read("report.html")).unwrap();
    let (_, rest) = page.split_once(r#"id="data">"#).unwrap();
    serde_json::from_str(rest.split_once("</script>").unwrap().0).unwrap()
}

#[test]
fn it_changes_neither_the_output_nor_the_steps() {
    let folder = Folder::with(Guest::of(&[SUM, ABORT, SUM]).text());
    let (plain, output) = (folder.stats("in.wat -o out.wasm"), folder.read("out.wasm"));
    let reported = folder.stats("in.wat -o out.wasm --report report.html");
    assert_eq!((&reported["functions"], folder.read("out.wasm")), (&plain["functions"], output));
    for (number, outcome) in ["specialized", "fell back", "specialized"].into_iter().enumerate() {
        let (request, expected) = (&data(&folder)["requests"][number], &plain["functions"][number]);
        assert_eq!((&request["outcome"], &request["bytes"]), (&json!(outcome), &expected["code_size"]));
    }
}

#[test]
fn it_counts_what_was_folded_elided_and_left() {
    let body = "(i32.store (local.get $x) (i32.load8_u (local.get $code)))
        (if (i32.load8_u offset=1 (local.get $code)) (then (local.set $sum (i32.load (local.get $x)))))
        (i32.add (local.get $sum) (i32.load offset=4 (local.get $x)))";
    let folder = Folder::with(Guest::of(&[body]).text());
    folder.rufus("in.wat --report report.html").succeeds();
    let data = data(&folder);
    let tally = |kind: &str| {
        &data["requests"][0]["tallies"][data["kinds"].as_array().unwrap().iter().position(|it| it == kind).unwrap()]
    };
    // Two loads are from the bytecode, and one finds the constant that was just stored.
    assert_eq!(
        [tally("branches"), tally("loads"), tally("stores")],
        [&json!([1, 0, 0]), &json!([3, 0, 1]), &json!([0, 0, 1])]
    );
}

#[test]
fn it_is_written_even_if_warnings_are_denied_and_for_weval_too() {
    let folder = Folder::with(Guest::of(&[ABORT; 3]).text());
    folder.rufus("weval -i in.wat -o out.wasm --report report.html --deny-warnings").exits(1);
    assert_eq!(data(&folder)["findings"][0]["requests"], json!([0, 1, 2]));
}

#[test]
fn a_page_that_cannot_be_written_is_an_error() {
    Folder::with(Guest::of(&[SUM]).text()).refuses("in.wat -o out.wasm --report absent/report.html", "cannot write");
}
