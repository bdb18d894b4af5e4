//! The baseline compiler's corners. The differential tests have its random cases.

use crate::{call, options};
use rufus::{Argument, Cache, Output, Request, Specializer};
use std::collections::HashMap;
use std::sync::Mutex;
use wasmtime::Val;

const IMPORTS: &str = r#"
    (import "rufus" "push.context" (func $push (param i32)))
    (import "rufus" "update.context" (func $update (param i32)))
    (import "rufus" "const.memory" (func $const (param i32 i32) (result i32)))
    (import "rufus" "in.specialized" (func $in_specialized (result i32)))
    (memory 1)"#;
const FIRST_FUNCTION: u32 = 4;

/// The first function is exported as `generic`, and under its number for each argument. One thread keeps their order.
fn quickly(fields: &str, arguments: &[Argument]) -> Output {
    let text = format!("(module {IMPORTS} {fields} (export \"generic\" (func {FIRST_FUNCTION})))");
    let build = || {
        let mut specializer = Specializer::new(options(|options| options.quick = true));
        for (number, argument) in arguments.iter().enumerate() {
            specializer = specializer.export(number.to_string(), Request::new(FIRST_FUNCTION, vec![argument.clone()]));
        }
        specializer.run(text.as_bytes()).unwrap()
    };
    rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(build)
}

#[track_caller]
fn assert_as_generic(output: &Output, number: usize, argument: Val) {
    assert!(output.report.requests[number].baseline, "{:?}", output.report.notes);
    assert_eq!(call(&output.wasm, &number.to_string(), &[argument]), call(&output.wasm, "generic", &[argument]));
}

#[test]
fn a_load_before_a_promise_stays_dynamic_in_every_stencil() {
    let fields = r#"
        (func (param $p i32) (result i32) (local $x i32)
          (call $push (local.get $p))
          (local.set $x (i32.load8_u offset=1 (local.get $p)))
          (drop (call $const (local.get $p) (i32.const 2)))
          (if (i32.load8_u (local.get $p)) (then (return (local.get $x))))
          (i32.const 7))
        (data (i32.const 16) "\00\0b\01\16\01\21")"#;
    let output = quickly(fields, &[16, 18, 20].map(Argument::I32));
    (0..3).for_each(|number| assert_as_generic(&output, number, Val::I32(16 + 2 * number as i32)));
}

#[test]
fn a_wide_pointer_loses_its_upper_bits_in_an_i32() {
    let fields =
        "(func (param i64) (result i64) (call $push (i32.const 0)) (i64.extend_i32_u (i32.wrap_i64 (local.get 0))))";
    assert_as_generic(&quickly(fields, &[Argument::Buffer(vec![0; 8])]), 0, Val::I64(0x7_0000_1000));
}

#[test]
fn what_it_cannot_handle_goes_to_the_partial_evaluator() {
    let endless = "(func (param i32) (loop (call $update (local.tee 0 (i32.add (local.get 0) (i32.const 1))))
        (br_if 0 (i32.and (i32.load (i32.const 0)) (i32.ne (local.get 0) (i32.const 3000))))))";
    let staged = "(func (param i32) (call $push (local.get 0)) (call $quicken))
        (func $quicken (if (i32.and (call $in_specialized) (i32.load (i32.const 0))) (then (call $quicken))))";
    for (fields, reason) in
        [("(func (param i32))", "sets no context"), (endless, "do not repeat"), (staged, "needs it to be inlined")]
    {
        let report = quickly(fields, &[Argument::I32(0)]).report;
        assert!(report.notes.iter().any(|note| note.contains(reason)), "{:?}", report.notes);
        assert!(report.requests[0].outcome == rufus::Outcome::Specialized && !report.requests[0].baseline, "{reason}");
    }
}

/// Every handler has its own call of `update.context`, as when a C compiler has copied the end of the loop.
#[test]
fn a_bytecode_is_compiled_once_however_many_ways_lead_to_it() {
    let fields = r#"
        (func (param $pc i32) (result i32) (local $sum i32)
          (call $push (local.get $pc))
          (loop $next
            (if (i32.eqz (i32.load8_u (local.get $pc))) (then (return (local.get $sum))))
            (if (i32.load (i32.const 100)) (then
              (local.set $sum (i32.mul (local.get $sum) (i32.const 0x5a5a)))
              (call $update (local.tee $pc (i32.add (local.get $pc) (i32.const 1))))
              (br $next)))
            (local.set $sum (i32.add (local.get $sum) (i32.load8_u (local.get $pc))))
            (call $update (local.tee $pc (i32.add (local.get $pc) (i32.const 1))))
            (br $next))
          (unreachable))
        (data (i32.const 16) "\01\02\03\00")"#;
    let output = quickly(fields, &[Argument::Memory(16, vec![1, 2, 3, 0])]);
    assert_as_generic(&output, 0, Val::I32(16));
    let copies = wasmprinter::print_bytes(&output.wasm).unwrap().matches("i32.const 23130").count();
    assert_eq!(copies, 1 + 3, "one in the interpreter, and one for each bytecode");
}

#[test]
fn a_condition_may_be_either_operand_of_the_next_pc() {
    let (pc, condition) = ("(local.get $pc)", "(i32.eqz (i32.load (i32.const 100)))");
    for sum in [format!("{pc} {condition}"), format!("{condition} {pc}")] {
        let fields = format!(
            r#"(func (param $pc i32) (result i32) (call $push {pc})
                 (call $update (local.tee $pc (i32.add {sum})))
                 (i32.load8_u {pc}))
               (data (i32.const 16) "\05\06")"#
        );
        assert_as_generic(&quickly(&fields, &[Argument::Memory(16, vec![5, 6])]), 0, Val::I32(16));
    }
}

/// Its entries, and how often one was put.
#[derive(Default)]
struct Counting(Mutex<(Entries, usize)>);
type Entries = HashMap<[u8; 32], Vec<u8>>;

impl Cache for Counting {
    fn get(&self, key: &[u8; 32]) -> Option<Vec<u8>> {
        self.0.lock().unwrap().0.get(key).cloned()
    }

    fn put(&self, key: &[u8; 32], entry: &[u8]) {
        let (entries, puts) = &mut *self.0.lock().unwrap();
        entries.insert(*key, entry.to_vec());
        *puts += 1;
    }
}

#[test]
fn stencils_do_not_outlast_a_change_in_the_table_of_handlers() {
    let cache = Counting::default();
    for (handlers, result) in [("$one $two", 1), ("$two $one", 2)] {
        let text = format!(
            "(module {IMPORTS} (type $handler (func (param i32) (result i32))) (table funcref (elem {handlers}))
               (func (type $handler) (call $push (local.get 0))
                 (call_indirect (type $handler) (local.get 0) (i32.load8_u (local.get 0))))
               (func $one (type $handler) (call $update (i32.add (local.get 0) (i32.const 1))) (i32.const 1))
               (func $two (type $handler) (call $update (i32.add (local.get 0) (i32.const 1))) (i32.const 2)))"
        );
        let request = Request::new(FIRST_FUNCTION, vec![Argument::Buffer(vec![0, 0])]);
        let specializer = Specializer::new(options(|options| options.quick = true)).export("f", request);
        let output = specializer.cache(&cache).run(text.as_bytes()).unwrap();
        assert!(output.report.requests[0].baseline, "{:?}", output.report.notes);
        let constant = format!("(module (func (export \"f\") (param i32) (result i32) (i32.const {result})))");
        let constant = rufus::read_input(constant.as_bytes()).unwrap();
        assert_eq!(call(&output.wasm, "f", &[Val::I32(0)]), call(&constant, "f", &[Val::I32(0)]));
    }
}

#[test]
fn stencils_from_a_cache_give_the_same_code() {
    let text = format!(
        "(module {IMPORTS} (func (param $pc i32) (result i32) (call $push (local.get $pc))
           (if (i32.load8_u (local.get $pc)) (then (return (i32.load (i32.load8_u offset=1 (local.get $pc))))))
           (i32.const 7)))"
    );
    let build = |cache: &Counting, bytecode: [u8; 2]| {
        let request = Request::new(FIRST_FUNCTION, vec![Argument::Buffer(bytecode.into())]);
        let specializer = Specializer::new(options(|options| options.quick = true)).export("f", request);
        specializer.cache(cache).run(text.as_bytes()).unwrap().wasm
    };
    let cache = Counting::default();
    for (bytecode, puts) in [([1, 8], 1), ([1, 12], 1), ([0, 0], 2), ([2, 4], 2)] {
        assert_eq!(build(&cache, bytecode), build(&Counting::default(), bytecode));
        assert_eq!(cache.0.lock().unwrap().1, puts, "only new stencils are saved: {bytecode:?}");
    }
}
