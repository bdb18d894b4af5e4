//! The protocol, step by step, through the library.

use rufus::host::wasmtime::{
    Config, Engine, Instance, Linker, Module, Result, Store, StoreLimits, StoreLimitsBuilder, Val,
};
use rufus::host::{CacheFolder, TierSettings, TieredModule, Tiers};
use rufus::{Argument, Options, Request, Specializer};

const GUEST: &str = include_str!("guest.wat");
/// Slots, and the guest's function pointers.
const A: i32 = 128;
const B: i32 = 256;
const ANSWER: i32 = 1;
const THROW: i32 = 2;
/// Where `$answer` leaves the threshold that it was told.
const TOLD: usize = 20;

fn engine() -> Engine {
    Engine::new(Config::new().wasm_exceptions(true)).unwrap()
}

fn tiered(wat: &str, change: impl FnOnce(&mut TierSettings)) -> anyhow::Result<TieredModule> {
    let mut settings = TierSettings::default();
    (settings.wait, settings.options.verify) = (true, true);
    change(&mut settings);
    TieredModule::new(&engine(), &wat::parse_str(wat).unwrap(), settings, &CacheFolder::none())
}

struct Guest {
    store: Store<StoreLimits>,
    instance: Instance,
    tiers: Tiers,
}

impl Guest {
    fn new(change: impl FnOnce(&mut TierSettings)) -> Self {
        Self::of(&tiered(GUEST, change).unwrap())
    }

    fn of(main: &TieredModule) -> Self {
        let engine = main.module().engine();
        let mut store = Store::new(engine, StoreLimits::default());
        let (instance, tiers) = main.instantiate(&mut store, &Linker::new(engine)).unwrap();
        Self { store, instance, tiers }
    }

    fn attempt(&mut self, name: &str, args: &[i32]) -> Result<i32> {
        let function = self.instance.get_func(&mut self.store, name).unwrap();
        let mut results = vec![Val::I32(0); function.ty(&self.store).results().len()];
        function.call(&mut self.store, &args.iter().map(|&arg| Val::I32(arg)).collect::<Vec<_>>(), &mut results)?;
        Ok(results.first().map_or(0, Val::unwrap_i32))
    }

    #[track_caller]
    fn call(&mut self, name: &str, args: &[i32]) -> i32 {
        self.attempt(name, args).unwrap()
    }

    fn memory(&mut self) -> &mut [u8] {
        self.instance.get_memory(&mut self.store, "memory").unwrap().data_mut(&mut self.store)
    }

    fn warnings(&self) -> String {
        self.tiers.report().warnings.iter().map(|warning| format!("{warning}\n")).collect()
    }
}

#[test]
fn a_request_goes_through_both_tiers() {
    let mut guest = Guest::new(|settings| (settings.first_threshold, settings.second_threshold) = (7, 3000));
    assert_eq!(guest.call("threshold", &[]), 7);
    guest.call("request", &[A, ANSWER, 4]);
    assert_eq!(guest.call("call", &[A]), 0, "only a poll fills a slot");
    guest.call("poll", &[]);
    assert_eq!(guest.memory()[16..20], [0; 4], "the request is off the list");
    let answers: Vec<i32> = (0..3002).map(|_| guest.call("call", &[A])).collect();
    assert_eq!(answers, [vec![411; 3000], vec![401; 2]].concat());
    let report = guest.tiers.report();
    assert_eq!((report.requests, report.installed, report.modules, &*guest.warnings()), (1, [1, 1], 2, ""));
}

#[test]
fn new_code_shares_the_memory_globals_tags_and_imports() {
    let mut guest = Guest::new(|settings| settings.first_threshold = 7);
    guest.call("request", &[A, ANSWER, 4]);
    guest.call("request", &[B, THROW, 9]);
    guest.call("poll", &[]);
    assert_eq!((guest.call("call", &[A]), guest.call("call", &[B])), (411, 9));
    let calls = guest.instance.get_global(&mut guest.store, "calls").unwrap().get(&mut guest.store);
    assert_eq!((calls.unwrap_i32(), guest.memory()[TOLD]), (1, 7));
}

#[test]
fn instances_have_their_own_code() {
    let main = tiered(GUEST, |_| {}).unwrap();
    let mut guests = [3, 5].map(|k| (k, Guest::of(&main)));
    for (k, guest) in &mut guests {
        guest.call("request", &[A, ANSWER, *k]);
        guest.call("poll", &[]);
    }
    assert_eq!(guests.map(|(_, mut guest)| guest.call("call", &[A])), [311, 511]);
}

/// The compiler takes its jobs in order, so the first is over when the second has its code.
#[test]
fn a_forgotten_slot_is_never_written() {
    let mut guest = Guest::new(|settings| settings.wait = false);
    guest.call("request", &[A, ANSWER, 4]);
    guest.call("poll", &[]);
    guest.call("forget", &[A]);
    guest.memory()[A as usize..][..72].fill(0xee);
    guest.call("request", &[B, ANSWER, 5]);
    while guest.call("call", &[B]) == 0 {
        assert_eq!(guest.warnings(), "");
        guest.call("poll", &[]);
    }
    assert_eq!(guest.memory()[A as usize..][..72], [0xee; 72]);
}

#[test]
fn a_later_request_for_a_slot_replaces_the_earlier() {
    let mut guest = Guest::new(|settings| settings.second_threshold = 1);
    for k in [4, 5] {
        guest.call("request", &[A, ANSWER, k]);
        guest.call("poll", &[]);
        assert_eq!([(); 2].map(|()| guest.call("call", &[A])), [100 * k + 11, 100 * k + 1]);
    }
}

#[test]
fn past_the_budget_new_code_stays_generic() {
    let mut guest = Guest::new(|settings| (settings.code_budget, settings.second_threshold) = (1, 1));
    for slot in [A, B] {
        guest.call("request", &[slot, ANSWER, 4]);
        guest.call("poll", &[]);
    }
    assert_eq!([A, A, B].map(|slot| guest.call("call", &[slot])), [411, 401, 0]);
    assert_eq!(guest.call("threshold", &[]), 0);
    assert_eq!(guest.warnings(), "the code budget is spent, so new functions stay interpreted\n");
}

#[test]
fn a_store_that_takes_no_more_instances_ends_tiering() {
    let mut guest = Guest::new(|_| {});
    *guest.store.data_mut() = StoreLimitsBuilder::new().instances(1).build();
    guest.store.limiter(|limits| limits);
    guest.call("request", &[A, ANSWER, 4]);
    guest.call("poll", &[]);
    assert_eq!((guest.call("call", &[A]), guest.call("threshold", &[])), (0, 0));
    assert!(guest.warnings().starts_with("the store refused new code"), "{}", guest.warnings());
}

#[test]
fn a_request_that_fails_leaves_its_slot_and_the_others_alone() {
    let mut guest = Guest::new(|_| {});
    guest.call("request", &[A, 99, 4]);
    guest.call("request", &[B, ANSWER, 5]);
    guest.call("poll", &[]);
    assert_eq!([A, B].map(|slot| guest.call("call", &[slot])), [0, 511]);
    assert!(guest.warnings().contains("`func` is 99, an empty slot"), "{}", guest.warnings());

    let mut guest = Guest::new(|settings| settings.options.limits[rufus::Limit::FunctionSize] = 1);
    guest.call("request", &[A, ANSWER, 4]);
    guest.call("poll", &[]);
    assert_eq!(guest.call("call", &[A]), 0);
    assert!(guest.warnings().contains("max-function-size"), "{}", guest.warnings());
}

#[test]
fn a_broken_list_is_a_trap_that_says_why() {
    let mut guest = Guest::new(|_| {});
    guest.call("request", &[A, ANSWER, 4]);
    guest.call("request", &[A, ANSWER, 4]);
    let error = format!("{:#}", guest.attempt("poll", &[]).unwrap_err());
    assert!(error.contains("the `next` fields form a loop"), "{error}");
}

#[test]
fn a_module_that_cannot_be_tiered_is_refused() {
    let poll = r#"(import "rufus" "tier.poll" (func))"#;
    let head = r#"(func (export "rufus.pending.head") (result i32) (i32.const 0))"#;
    for (wat, why) in [
        ("(component)".to_owned(), "this is a component"),
        ("(module)".to_owned(), "does not import `rufus.tier.poll`"),
        (format!("(module {poll})"), "does not export `rufus.pending.head`"),
        (format!("(module {poll} {head})"), "it has no memory"),
        (format!("(module {poll} {head} (memory 1))"), "it has no table"),
        (format!("(module {poll} {head} (memory 1 1 shared) (table 1 funcref))"), "memory 0 is shared"),
    ] {
        let error = format!("{:#}", tiered(&wat, |_| {}).err().unwrap());
        assert!(error.contains(why), "{wat}: {error}");
    }
}

#[test]
fn ahead_of_time_the_calls_to_the_host_are_polyfilled_in_specialized_code_too() {
    const FUNCTION: u32 = 5;
    let specializer =
        Specializer::new(Options::default()).export("four", Request::new(FUNCTION, vec![Argument::I32(4)]));
    let module = Module::new(&engine(), specializer.run(GUEST.as_bytes()).unwrap().wasm).unwrap();
    let mut store = Store::new(module.engine(), ());
    let instance = Instance::new(&mut store, &module, &[]).unwrap();
    let memory = instance.get_memory(&mut store, "memory").unwrap();
    for (name, answer) in [("four", 401), ("answer", 0)] {
        memory.data_mut(&mut store)[TOLD] = 1;
        let function = instance.get_typed_func::<(i32, i32), i32>(&mut store, name).unwrap();
        assert_eq!((function.call(&mut store, (0, 0)).unwrap(), memory.data(&store)[TOLD]), (answer, 0));
    }
}
