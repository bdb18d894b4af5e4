//! The cache changes how long a run takes, and nothing else.

use crate::{assert_warns, edited, options, programs, specialize};
use rufus::{Cache, Limit, Options, Output, Specializer};
use std::collections::HashMap;
use std::sync::Mutex;

#[derive(Default)]
struct Memory(Mutex<HashMap<[u8; 32], Vec<u8>>>);

impl Cache for Memory {
    fn get(&self, key: &[u8; 32]) -> Option<Vec<u8>> {
        self.0.lock().unwrap().get(key).cloned()
    }

    fn put(&self, key: &[u8; 32], entry: &[u8]) {
        self.0.lock().unwrap().insert(*key, entry.to_vec());
    }
}

impl Memory {
    fn filled(text: &str) -> Self {
        let cache = Self::default();
        assert_eq!(cache.hits(text), 0);
        cache
    }

    /// The output must be what it is with no cache.
    fn run(&self, text: &str, change: impl Fn(&mut Options)) -> Output {
        let (output, plain) =
            (Specializer::new(options(&change)).cache(self).run(text.as_bytes()).unwrap(), specialize(text, change));
        assert!(output.wasm == plain.wasm && output.report.warnings().eq(plain.report.warnings()));
        output
    }

    fn hits(&self, text: &str) -> usize {
        hits(&self.run(text, |_| {}))
    }
}

fn hits(output: &Output) -> usize {
    output.report.requests.iter().filter(|request| request.cached).count()
}

#[test]
fn it_hits_for_the_requests_that_it_has_seen() {
    let cache = Memory::filled(&programs(3));
    assert_eq!((cache.hits(&programs(3)), cache.hits(&programs(4))), (3, 3));
}

#[test]
fn it_misses_when_the_interpreter_a_followed_callee_or_an_option_changes() {
    let text = programs(2);
    assert_eq!(Memory::filled(&text).hits(&edited(&text, "(i32.const 1000)", "(i32.const 1001)")), 0);
    assert_eq!(Memory::filled(&text).hits(&edited(&text, "0x9e3779b97f4a7c15", "0x9e3779b97f4a7c17")), 0);
    assert_eq!(hits(&Memory::filled(&text).run(&text, |options| options.strict = true)), 0);
}

#[test]
fn it_misses_when_constant_memory_or_a_table_entry_changes() {
    let import = r#"(module (import "rufus" "const.memory" (func $const (param i32 i32) (result i32)))"#;
    let call = "(call_indirect (result i32) (i32.load (call $const (i32.const 0x80) (i32.const 4))))";
    let fields = r#"(table 4 funcref) (elem (i32.const 2) $few $many) (data (i32.const 0x80) "\02")
        (func $few (result i32) (i32.const 9)) (func $many (result i32) (i32.const 99))"#;
    let text = edited(&edited(&programs(1), "(module", import), "(i32.const 1000)", call);
    let text = edited(&text, "(table 2 funcref)", fields);
    assert_eq!(Memory::filled(&text).hits(&text), 1);
    assert_eq!(Memory::filled(&text).hits(&edited(&text, r#"0x80) "\02""#, r#"0x80) "\03""#)), 0);
    assert_eq!(Memory::filled(&text).hits(&edited(&text, "$few $many", "$many $few")), 0);
}

#[test]
fn it_misses_only_when_an_edit_changes_the_effects_of_a_call() {
    let fields =
        "(table 2 funcref) (func $outer (result i32) (call $inner)) (func $inner (result i32) (i32.const 999))";
    let text = edited(&edited(&programs(1), "(i32.const 1000)", "(call $outer)"), "(table 2 funcref)", fields);
    let hits_with = |body: &str| Memory::filled(&text).hits(&edited(&text, "(i32.const 999)", body));
    assert_eq!(hits_with("(i32.const 998)"), 1);
    assert_eq!(hits_with("(i32.store (i32.const 8) (i32.const 1)) (i32.const 999)"), 0);
}

#[test]
fn it_hits_when_an_unrelated_function_changes() {
    let text = programs(2);
    assert_eq!(Memory::filled(&text).hits(&edited(&text, "(i32.const 0x200)", "(i32.const 0x200) nop")), 2);
}

#[test]
fn a_damaged_entry_is_a_miss() {
    let (text, damages) = (programs(1), 40);
    let cache = Memory::filled(&text);
    for n in 0..damages {
        for entry in cache.0.lock().unwrap().values_mut() {
            let at = entry.len() * n / damages;
            if n % 2 == 0 { entry.truncate(at) } else { entry[at] ^= 4 }
        }
        assert_eq!(cache.hits(&text), 0);
    }
}

#[test]
fn a_hit_repeats_the_warnings() {
    let (cache, text, few_blocks) =
        (Memory::default(), programs(2), |options: &mut Options| options.limits[Limit::Blocks] = 3);
    cache.run(&text, few_blocks);
    let again = cache.run(&text, few_blocks);
    assert_eq!(hits(&again), 2);
    assert_warns(&again, "max-blocks");
}
