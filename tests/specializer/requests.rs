//! The list of requests in a guest's memory, and what rufus leaves there.

use crate::observe::{End, Guest, compile};
use crate::{assert_warns, call, edited, options, outcomes, specialize};
use rufus::Outcome::{Skipped, Specialized};
use rufus::{Inspection, RequestNote, Specializer};

const FIRST: u32 = 0x100;
const SLOT: u32 = 0x10;
const FLAG: usize = 0x20;
const SEVEN: &[u32] = &[1, 0, 7, 0];

#[derive(Clone)]
struct Node {
    /// `next`, `prev`, `user_id`, `num_globals`, `func`, `argbuf`, `arglen`, `specialized`.
    fields: [u32; 8],
    arguments: Vec<u32>,
}

/// Requests lie 0x100 apart, each with its arguments after it and a slot of its own.
fn list(arguments: &[&[u32]]) -> Vec<Node> {
    let node = |(n, words): (u32, &&[u32])| {
        let at = FIRST * (n + 1);
        let next = if n as usize + 1 < arguments.len() { at + FIRST } else { 0 };
        Node {
            fields: [next, at - FIRST, 0xdead, 0, 1, at + 32, 4 * words.len() as u32, SLOT + 4 * n],
            arguments: words.to_vec(),
        }
    };
    (0..).zip(arguments).map(node).collect()
}

fn guest(list: &[Node]) -> String {
    let segment = |(n, node): (u32, &Node)| {
        let bytes = node.fields.iter().chain(&node.arguments).flat_map(|word| word.to_le_bytes());
        format!(
            r#"(data (i32.const {}) "{}")"#,
            FIRST * n,
            bytes.map(|byte| format!("\\{byte:02x}")).collect::<String>()
        )
    };
    format!(
        r#"(module (memory (export "memory") 1) (table (export "table") 3 3 funcref) (elem (i32.const 1) $generic)
  (data (i32.const 8) "\00\01") {}
  (func $generic (param i32 i32) (result i32) (i32.sub (local.get 0) (local.get 1)))
  (func (export "rufus.pending.head") (result i32) (i32.const 8))
  (func (export "rufus.is.specialized") (result i32) (i32.const {FLAG}))
  (func (export "run") (result i32)
    (call_indirect (param i32 i32) (result i32) (i32.const 100) (i32.const 2) (i32.load (i32.const {SLOT})))))"#,
        (1..).zip(list).map(segment).collect::<String>()
    )
}

fn returned(value: i32) -> End {
    End::Returned(vec![format!("I32({value:x})")])
}

/// The memory that a module starts with, and its table's limits.
fn start(wasm: &[u8]) -> (Vec<u8>, (u64, Option<u64>)) {
    let Guest { mut store, instance } = Guest::new(&compile(wasm).unwrap()).unwrap();
    let table = instance.get_table(&mut store, "table").unwrap().ty(&store);
    (instance.get_memory(&mut store, "memory").unwrap().data(&store).to_vec(), (table.minimum(), table.maximum()))
}

#[test]
fn handled_requests_are_unlinked_and_equal_ones_share_a_function() {
    let text = guest(&list(&[SEVEN, &[1, 0, 8, 0], SEVEN]));
    let weval = edited(&edited(&text, "rufus.pending", "weval.pending"), "rufus.is.specialized", "weval.is.wevaled");
    for text in [text, weval] {
        let (memory, table) = start(&specialize(&text, |_| {}).wasm);
        assert_eq!(memory[SLOT as usize..][..12], [3, 0, 0, 0, 4, 0, 0, 0, 3, 0, 0, 0]);
        assert_eq!((table, memory[FLAG]), ((5, Some(5)), 1));
        assert!([8, 0x100, 0x200, 0x300].iter().all(|&at| memory[at..at + 8] == [0; 8]));
    }
}

#[test]
fn an_inspector_names_and_drops_requests_and_has_copies_of_their_slots_filled() {
    const COPY: u32 = 0x40;
    let output = specialize(&guest(&list(&[SEVEN, &[1, 0, 8, 0]])), |options| {
        options.inspector = Some(|_, requests| {
            let (mut found, [kept, dropped]) = (Inspection::default(), [requests[0].0, requests[1].0]);
            found.requests = vec![RequestNote::Named("seven".into()), RequestNote::Useless];
            found.slot_copies = vec![(dropped, COPY + 4), (kept, COPY + 8), (kept, u32::MAX), (kept, COPY)];
            found
        });
    });
    assert_eq!(output.report.requests.iter().map(|request| &request.name).collect::<Vec<_>>(), ["seven"]);
    let (memory, _) = start(&output.wasm);
    assert_eq!(memory[SLOT as usize..][..8], [3, 0, 0, 0, 0, 0, 0, 0]);
    assert_eq!(memory[COPY as usize..][..12], [3, 0, 0, 0, 0, 0, 0, 0, 3, 0, 0, 0]);
}

#[test]
fn parameters_after_the_last_argument_are_run_time_values() {
    for (arguments, result) in [(SEVEN, 5), (&[], 98), (&[0, 99, 99, 99, 1, 0, 30, 0], 70)] {
        assert_eq!(call(&specialize(&guest(&list(&[arguments])), |_| {}).wasm, "run", &[]), returned(result));
    }
}

#[test]
fn two_requests_with_one_slot_count_once() {
    let mut list = list(&[SEVEN, &[1, 0, 8, 0]]);
    list[1].fields[7] = SLOT;
    assert_eq!(outcomes(&specialize(&guest(&list), |_| {})), [Specialized]);
}

#[test]
fn a_request_that_is_left_out_keeps_its_slot() {
    let text = guest(&list(&[SEVEN, &[1, 0, 8, 0]]));
    let output = specialize(&text, |options| options.skip = vec!["0".parse().unwrap()]);
    assert_eq!(outcomes(&output), [Skipped, Specialized]);
    assert_eq!(start(&output.wasm).0[SLOT as usize..][..5], [0, 0, 0, 0, 3]);
}

#[test]
fn a_bad_request_is_an_error_that_names_it_and_the_field() {
    let refuses = |list: &[Node], part: &str| {
        let error = format!("{:#}", Specializer::new(options(|_| {})).run(guest(list).as_bytes()).err().unwrap());
        assert!(error.starts_with("request ") && error.contains(part), "no `{part}` in `{error}`");
    };
    let fields = [
        (0, FIRST, "`next` fields form a loop"),
        (0, 0xfff0, "outside the memory"),
        (3, 2, "`num_globals`"),
        (4, 2, "`func` is 2, an empty slot"),
        (4, 99, "`func`"),
        (5, 0xfff8, "`argbuf`"),
        (6, 12, "cut short"),
        (6, u32::MAX, "`argbuf`"),
        (7, 0xfffe, "`specialized`"),
    ];
    for (field, value, part) in fields {
        let mut list = list(&[SEVEN]);
        list[0].fields[field] = value;
        refuses(&list, part);
    }
    refuses(&list(&[&[1, 1, 7, 0]]), "wrong `type`");
    refuses(&list(&[&[1, 9, 7, 0]]), "`type` 9");
    refuses(&list(&[&[1, 4, 8, 8, 0]]), "cut short");
    refuses(&list(&[&[1, 4, 8, 4, 0]]), "`padded_len`");
    refuses(&list(&[&[1, 5, 0xffff, 2]]), "outside the memory");
    refuses(&list(&[&SEVEN.repeat(3)]), "too many arguments");
}

#[test]
fn an_empty_list_or_none_earns_a_warning() {
    assert_warns(&specialize(&edited(&guest(&[]), r"\00\01", ""), |_| {}), "-w");
    assert_warns(&specialize("(module)", |_| {}), "-w");
}

#[test]
fn a_passive_segment_keeps_its_index_and_bytes() {
    let reader = r#"(data $text "abc") (func (export "read") (result i32)
        (memory.init $text (i32.const 0) (i32.const 1) (i32.const 2)) (i32.load (i32.const 0))) (func $generic"#;
    let output = specialize(&edited(&guest(&list(&[SEVEN])), "(func $generic", reader), |_| {});
    assert_eq!([call(&output.wasm, "read", &[]), call(&output.wasm, "run", &[])], [returned(0x6362), returned(5)]);
}
