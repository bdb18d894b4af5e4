//! A limit gives a warning and the generic code, and below the limits no input is too large or too deep.

use crate::snapshot::{endless, program, snapshot};
use crate::{assert_runs_alike, assert_warns, call, outcomes, programs, specialize};
use rufus::Outcome::{FellBack, Skipped, Specialized};
use rufus::{Limit, Request, Specializer};

fn on_threads<T: Send>(count: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(count).stack_size(1 << 20).build().unwrap().install(work)
}

#[test]
fn each_limit_stops_only_the_request_that_reaches_it() {
    let text = snapshot(&[program(1, 0), program(200, 0)]);
    let values = [(Limit::Blocks, 40), (Limit::Steps, 10_000), (Limit::FunctionSize, 200), (Limit::Locals, 5)];
    for (limit, value) in values {
        let output = specialize(&text, |options| options.limits[limit] = value);
        assert_eq!(outcomes(&output), [Specialized, FellBack], "{limit:?}");
        assert_warns(&output, &format!("limit --{} {value}", limit.name()));
        assert_runs_alike(&text, &output);
    }
}

#[test]
fn the_size_limit_counts_the_constants_that_calls_to_shared_code_pass() {
    let stores = |n: u64| {
        (1..10)
            .map(|k| format!("(i64.store offset={} (local.get 0) (i64.const {}))", 8 * k, (n * k) << 50))
            .collect::<String>()
    };
    let arms: String = (1..30)
        .map(|n| format!("(if (i32.load offset={n} (local.get 0)) (then (call $cold) {}))", stores(n)))
        .collect();
    let text = format!(r#"(module (import "rufus" "cold" (func $cold)) (memory 1) (func (param i32) {arms}))"#);
    let report = |limit| {
        let options = crate::options(|options| options.limits[Limit::FunctionSize] = limit);
        Specializer::new(options).export("g", Request::new(1, vec![])).run(text.as_bytes()).unwrap().report
    };
    let unlimited = report(u64::MAX);
    assert!(unlimited.shared_size > 0);
    assert_eq!(report(unlimited.requests[0].code_size as u64 - 1).requests[0].outcome, FellBack);
}

#[test]
fn a_very_long_function_shares_the_statements_that_it_repeats() {
    let statement = |n: u32| {
        let step = format!("(local.set 1 (i32.xor (i32.mul (local.get 1) (local.get 0)) (i32.const {n})))");
        format!(
            "(call $update (i32.const {n}))
             (if (i32.eq (local.get 1) (i32.const {n})) (then (call $cold) (return (i32.const -{n}))))
             (if (i32.gt_u (local.get 0) (i32.const {n})) (then {step}{step}{step})
               (else (local.set 1 (call_indirect (param i32) (result i32) (local.get 1) (local.get 2)))))"
        )
    };
    let text = format!(
        r#"(module (import "rufus" "push.context" (func $push (param i32))) (import "rufus" "cold" (func $cold))
        (import "rufus" "update.context" (func $update (param i32))) (table funcref (elem $next))
        (func (export "f") (param i32 i32 i32) (result i32) (call $push (i32.const 0)) {} (local.get 1))
        (func $next (param i32) (result i32) (i32.add (local.get 0) (i32.const 2))))"#,
        (1000..4000).map(statement).collect::<String>()
    );
    let specializer = Specializer::new(crate::options(|_| ()));
    let output = specializer.export("g", Request::new(3, vec![])).run(text.as_bytes()).unwrap();
    assert_eq!(outcomes(&output), [Specialized]);
    assert!(output.report.requests[0].code_size + output.report.shared_size < 3000 * 16, "{:?}", output.report);
    for [x, sum] in [[0, 5], [0, 0], [3, -777], [2501, 1], [9999, 7]] {
        let args = [x.into(), sum.into(), 0.into()];
        assert_eq!(call(&output.wasm, "g", &args), call(&output.wasm, "f", &args));
    }
}

#[test]
fn a_split_may_be_as_wide_as_its_limit() {
    let text = r#"(module (import "rufus" "specialize.value" (func $split (param i32 i32 i32) (result i32)))
        (func (export "f") (param i32) (result i32) (call $split (local.get 0) (i32.const 1) (i32.const 10))))"#;
    for (limit, outcome) in [(10, Specialized), (9, FellBack)] {
        let options = crate::options(|options| options.limits[Limit::Split] = limit);
        let output = Specializer::new(options).export("g", Request::new(1, vec![])).run(text.as_bytes()).unwrap();
        assert_eq!(outcomes(&output), [outcome]);
        assert_eq!(call(&output.wasm, "g", &[7.into()]), call(&output.wasm, "f", &[7.into()]));
        if outcome == FellBack {
            assert_warns(&output, "limit --max-split 9");
        }
    }
}

#[test]
fn the_widest_split_is_served() {
    let text = r#"(module (import "rufus" "specialize.value" (func $split (param i32 i32 i32) (result i32)))
        (func (param i32) (result i32) (call $split (local.get 0) (i32.const 1) (i32.const 65520))))"#;
    let specializer = Specializer::new(crate::options(|_| {})).export("g", Request::new(1, vec![]));
    assert_eq!(outcomes(&on_threads(1, || specializer.run(text.as_bytes()).unwrap())), [Specialized]);
}

#[test]
fn a_context_that_never_repeats_ends_at_a_default_limit() {
    let output = specialize(&endless(), |_| {});
    assert_eq!(outcomes(&output), [FellBack]);
    assert_warns(&output, "a context that never repeats");
}

#[test]
fn fifty_thousand_bytecodes_compile_on_a_small_stack() {
    let output = on_threads(1, || specialize(&snapshot(&[program(50_000, 1)]), |_| {}));
    assert_eq!((outcomes(&output), output.report.warnings().count()), (vec![Specialized], 0));
}

#[test]
fn a_large_irreducible_function_runs_alike() {
    let text = snapshot(&[program(1500, 2)]);
    let output = specialize(&text, |_| {});
    assert_eq!(outcomes(&output), [Specialized]);
    assert_runs_alike(&text, &output);
}

#[test]
fn deep_nesting_and_long_expressions_are_rebuilt_on_a_small_stack() {
    const DEPTH: usize = 20_000;
    let nested = |open: &str, close: &str| format!("{} {} local.get 0", open.repeat(DEPTH), close.repeat(DEPTH));
    let step = "local.get 0 i32.const 3 i32.mul local.tee 0 br_if 0 end ";
    let bodies = [
        nested("block local.get 0 i32.load br_if 0 ", step),
        nested("local.get 0 i32.load if ", "call $other local.set 0 end "),
        format!("local.get 0 {}", "i32.load local.get 0 i32.xor ".repeat(DEPTH)),
    ];
    for body in bodies {
        let text = format!(
            "(module (memory 1) (func $other (result i32) i32.const 1) (func (param i32) (result i32) {body}))"
        );
        let output = on_threads(1, || specialize(&text, |options| options.rebuild_all = true));
        assert_eq!(output.report.rebuilt, 2, "{:?}", output.report.module_warnings);
    }
}

#[test]
fn work_and_output_grow_with_the_bytecode() {
    let cost = |length| {
        let request = specialize(&snapshot(&[program(length, 3)]), |_| {}).report.requests.remove(0);
        [request.steps as usize, request.code_size]
    };
    let (small, large) = (cost(1000), cost(10_000));
    assert!(large[0] <= 15 * small[0] && large[1] <= 15 * small[1], "{small:?} became {large:?}");
}

#[test]
fn the_output_does_not_depend_on_the_threads() {
    let text = programs(24);
    let run = |threads| {
        let output = on_threads(threads, || specialize(&text, |options| options.limits[Limit::FunctionSize] = 4000));
        (outcomes(&output), output.report.warnings().cloned().collect::<Vec<_>>(), output.wasm)
    };
    let first = run(1);
    assert!(first.0.contains(&Specialized) && first.0.contains(&FellBack));
    assert!(first == run(2) && first == run(7));
}

#[test]
fn a_size_budget_leaves_some_requests_generic() {
    let text = programs(6);
    let budget = specialize(&text, |_| {}).report.code_size / 2;
    let output = specialize(&text, |options| options.size_budget = Some(budget));
    assert!((1..=budget).contains(&output.report.code_size) && output.report.count(Skipped) > 0);
    assert_warns(&output, "size budget");
    assert_runs_alike(&text, &output);
}
