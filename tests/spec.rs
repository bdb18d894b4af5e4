//! The WebAssembly specification's tests, three ways: untouched, with every function rebuilt, and with each call
//! specialized on its arguments. A file counts if wasmtime passes it untouched.
//!
//! Needs: spec

#[path = "support/engine.rs"]
mod engine;
#[path = "support/wast_values.rs"]
mod values;

use anyhow::{Context, Result, bail, ensure};
use rayon::prelude::*;
use rufus::{Options, Request, Specializer};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use wasmtime::{Engine, Instance, Linker, Module, Store, ThrownException, Trap, Val};
use wast::parser::{self, ParseBuffer};
use wast::{QuoteWat, Wast, WastDirective, WastExecute, WastInvoke, WastRet};

const SPECTEST: &str = r#"(module
  (func (export "print")) (func (export "print_i32") (param i32)) (func (export "print_i64") (param i64))
  (func (export "print_f32") (param f32)) (func (export "print_f64") (param f64))
  (func (export "print_i32_f32") (param i32 f32)) (func (export "print_f64_f64") (param f64 f64))
  (global (export "global_i32") i32 (i32.const 666)) (global (export "global_i64") i64 (i64.const 666))
  (global (export "global_f32") f32 (f32.const 666.6)) (global (export "global_f64") f64 (f64.const 666.6))
  (table (export "table") 10 20 funcref) (table (export "table64") i64 10 20 funcref)
  (memory (export "memory") 1 2) (memory (export "shared_memory") 1 2 shared))"#;

#[derive(Clone, Copy, PartialEq, Debug)]
enum Way {
    Untouched,
    Rebuilt,
    Specialized,
}

#[derive(Default)]
struct Counts {
    assertions: usize,
    /// Functions rebuilt, or calls specialized.
    compiled: usize,
}

/// A call that a script makes, with the name under which its specialized function is exported.
struct Call {
    export: String,
    function: String,
    arguments: Vec<rufus::Argument>,
}

fn export_name(invoke: &WastInvoke) -> String {
    format!("specialized at {}", invoke.span.offset())
}

/// The calls that go to each module, by the number of the directive that defines it.
fn calls(directives: &[WastDirective]) -> HashMap<usize, Vec<Call>> {
    let (mut calls, mut named, mut latest) = (HashMap::<_, Vec<_>>::new(), HashMap::new(), 0);
    for (number, directive) in directives.iter().enumerate() {
        match directive {
            WastDirective::Module(module) | WastDirective::ModuleDefinition(module) => {
                latest = number;
                named.extend(module.name().map(|id| (id.name(), number)));
            }
            WastDirective::ModuleInstance { instance, module, .. } => {
                latest = module.map_or(latest, |id| named[id.name()]);
                named.extend(instance.map(|id| (id.name(), latest)));
            }
            WastDirective::Invoke(invoke)
            | WastDirective::AssertReturn { exec: WastExecute::Invoke(invoke), .. }
            | WastDirective::AssertTrap { exec: WastExecute::Invoke(invoke), .. }
            | WastDirective::AssertException { exec: WastExecute::Invoke(invoke), .. } => {
                let arguments = invoke.args.iter().map(values::argument).collect();
                let call = Call { export: export_name(invoke), function: invoke.name.to_owned(), arguments };
                calls.entry(invoke.module.map_or(latest, |id| named[id.name()])).or_default().push(call);
            }
            _ => {}
        }
    }
    calls
}

struct Script {
    way: Way,
    store: Store<()>,
    linker: Linker<()>,
    definitions: HashMap<String, Module>,
    /// The latest one is also under the empty name.
    instances: HashMap<String, Instance>,
    counts: Counts,
}

impl Script {
    fn run(engine: &Engine, path: &Path, way: Way) -> Result<Counts> {
        let text = std::fs::read_to_string(path)?;
        let mut lexer = wast::lexer::Lexer::new(&text);
        lexer.allow_confusing_unicode(true);
        let buffer = ParseBuffer::new_with_lexer(lexer)?;
        let directives = parser::parse::<Wast>(&buffer)?.directives;
        let mut calls = if way == Way::Specialized { calls(&directives) } else { HashMap::new() };

        let (mut store, mut linker) = (Store::new(engine, ()), Linker::new(engine));
        let spectest = Instance::new(&mut store, &Module::new(engine, wat::parse_str(SPECTEST)?)?, &[])?;
        linker.allow_shadowing(true).instance(&mut store, "spectest", spectest)?;
        let (definitions, instances, counts) = Default::default();
        let mut script = Self { way, store, linker, definitions, instances, counts };
        for (number, directive) in directives.into_iter().enumerate() {
            let span = directive.span();
            let done = script.directive(directive, calls.remove(&number).unwrap_or_default());
            done.with_context(|| format!("line {}", span.linecol_in(&text).0 + 1))?;
        }
        Ok(script.counts)
    }

    fn transform(&mut self, wasm: Vec<u8>, calls: Vec<Call>) -> Result<Vec<u8>> {
        if self.way == Way::Untouched {
            return Ok(wasm);
        }
        let mut options = Options::default();
        (options.verify, options.strict) = (true, true);
        options.rebuild_all = self.way == Way::Rebuilt;
        let mut specializer = Specializer::new(options);
        let functions = engine::defined_exports(&wasm);
        for Call { export, function, arguments } in calls {
            // An export of an imported function has no code here.
            if let Some((_, index)) = functions.iter().find(|(name, _)| *name == function) {
                specializer = specializer.export(export, Request::new(*index, arguments));
            }
        }
        let output = specializer.run(&wasm)?;
        if let Some(warning) = output.report.warnings().find(|warning| !warning.reason.starts_with("nothing was")) {
            bail!("{warning}");
        }
        self.counts.compiled += output.report.rebuilt + output.report.count(rufus::Outcome::Specialized);
        engine::needs_no_new_feature(&wasm, &output.wasm)?;
        Ok(output.wasm)
    }

    fn compile(&mut self, mut module: QuoteWat, calls: Vec<Call>) -> Result<Module> {
        let wasm = self.transform(module.encode()?, calls)?;
        Ok(Module::new(self.store.engine(), wasm)?)
    }

    fn instantiate(&mut self, name: Option<&str>, module: &Module) -> Result<()> {
        let instance = self.linker.instantiate(&mut self.store, module)?;
        self.instances.extend(name.into_iter().chain([""]).map(|name| (name.to_owned(), instance)));
        Ok(())
    }

    fn instance(&self, id: Option<wast::token::Id>) -> Result<Instance> {
        self.instances.get(id.map_or("", |id| id.name())).copied().context("no such instance")
    }

    fn directive(&mut self, directive: WastDirective, calls: Vec<Call>) -> Result<()> {
        use WastDirective::*;
        let sets_up = matches!(directive, Module(_) | ModuleDefinition(_) | ModuleInstance { .. } | Register { .. });
        self.counts.assertions += usize::from(!sets_up);
        match directive {
            Module(module) => {
                let name = module.name().map(|id| id.name());
                let module = self.compile(module, calls)?;
                self.instantiate(name, &module)?;
            }
            ModuleDefinition(module) => {
                let name = module.name().map_or("", |id| id.name());
                let module = self.compile(module, calls)?;
                self.definitions.insert(name.to_owned(), module);
            }
            ModuleInstance { instance, module, .. } => {
                let module = self.definitions[module.map_or("", |id| id.name())].clone();
                self.instantiate(instance.map(|id| id.name()), &module)?;
            }
            Register { name, module, .. } => {
                let instance = self.instance(module)?;
                self.linker.instance(&mut self.store, name, instance)?;
            }
            Invoke(invoke) => _ = self.invoke(invoke)??,
            AssertReturn { exec, results, .. } => {
                let actual = self.execute(exec)??;
                let fits = |(actual, expected): (&Val, &WastRet)| match expected {
                    WastRet::Core(expected) => values::matches(&self.store, actual, expected),
                    _ => false,
                };
                let all_fit = actual.len() == results.len() && actual.iter().zip(&results).all(fits);
                ensure!(all_fit, "expected {results:?}, got {actual:?}");
            }
            AssertTrap { exec, message, .. } => expect_trap(self.execute(exec)?, message)?,
            AssertExhaustion { call, message, .. } => expect_trap(self.invoke(call)?, message)?,
            AssertException { exec, .. } => {
                let outcome = self.execute(exec)?;
                ensure!(outcome.as_ref().is_err_and(|error| error.is::<ThrownException>()), "got {outcome:?}");
                self.store.take_pending_exception();
            }
            AssertUnlinkable { module, .. } => {
                ensure!(self.execute(WastExecute::Wat(module))?.is_err(), "the module was linked");
            }
            AssertInvalid { mut module, message, .. } | AssertMalformed { mut module, message, .. } => {
                if let Ok(wasm) = module.encode() {
                    let is_refused = match self.way {
                        Way::Untouched => wasmtime::Module::validate(self.store.engine(), &wasm).is_err(),
                        _ => Specializer::new(Options::default()).run(&wasm).is_err(),
                    };
                    ensure!(is_refused, "a module was accepted despite: {message}");
                }
            }
            _ => bail!("a directive that this runner does not know"),
        }
        Ok(())
    }

    /// The outer error is the test's, and the inner one the guest's.
    fn execute(&mut self, exec: WastExecute) -> Result<wasmtime::Result<Vec<Val>>> {
        match exec {
            WastExecute::Invoke(invoke) => self.invoke(invoke),
            WastExecute::Wat(module) => {
                let module = self.compile(QuoteWat::Wat(module), Vec::new())?;
                Ok(self.linker.instantiate(&mut self.store, &module).map(|_| Vec::new()))
            }
            WastExecute::Get { module, global, .. } => {
                let global = self.instance(module)?.get_global(&mut self.store, global).context("no such global")?;
                Ok(Ok(vec![global.get(&mut self.store)]))
            }
        }
    }

    fn invoke(&mut self, invoke: WastInvoke) -> Result<wasmtime::Result<Vec<Val>>> {
        let instance = self.instance(invoke.module)?;
        let mut args: Vec<Val> =
            invoke.args.iter().map(|arg| values::value(&mut self.store, arg)).collect::<Result<_>>()?;
        let function = match instance.get_func(&mut self.store, &export_name(&invoke)) {
            Some(specialized) => {
                args.iter_mut().for_each(engine::spoil);
                specialized
            }
            None => instance.get_func(&mut self.store, invoke.name).context("no such function")?,
        };
        let mut results = vec![Val::I32(0); function.ty(&self.store).results().len()];
        Ok(function.call(&mut self.store, &args, &mut results).map(|()| results))
    }
}

fn expect_trap(outcome: wasmtime::Result<Vec<Val>>, message: &str) -> Result<()> {
    let Some(trap) = outcome.as_ref().err().and_then(|error| error.downcast_ref::<Trap>()) else {
        bail!("expected the trap `{message}`, got {outcome:?}");
    };
    // wasmtime has one wording for all null references, and names no index.
    let wording =
        if message.starts_with("null") { "null" } else { message.trim_end_matches(|c: char| !c.is_alphabetic()) };
    ensure!(trap.to_string().contains(wording), "expected the trap `{message}`, got `{trap}`");
    Ok(())
}

#[test]
fn every_file_passes_rebuilt_and_specialized() {
    let folder = PathBuf::from(std::env::var_os("RUFUS_SPEC_DIR").expect("RUFUS_SPEC_DIR names the test suite"));
    let entries = std::fs::read_dir(&folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let mut files: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    files.retain(|path| path.extension().is_some_and(|extension| extension == "wast"));
    files.sort();

    let engine = Engine::new(&engine::config()).unwrap();
    let (total, mut failures) = (files.len(), 0);
    for way in [Way::Untouched, Way::Rebuilt, Way::Specialized] {
        let results: Vec<_> = files.par_iter().map(|path| Script::run(&engine, path, way)).collect();
        let (mut sum, mut passed) = (Counts::default(), Vec::new());
        for (path, result) in files.iter().zip(results) {
            match result {
                Ok(counts) => {
                    sum.assertions += counts.assertions;
                    sum.compiled += counts.compiled;
                    passed.push(path.clone());
                }
                Err(error) => engine::show(&format!("spec, {way:?}: {}: {error:#}", path.display())),
            }
        }
        let Counts { assertions, compiled } = sum;
        let counts = format!("{} of {} files, {assertions} assertions", passed.len(), files.len());
        engine::show(&format!("spec, {way:?}: {counts}, {compiled} functions made by rufus"));
        if way == Way::Untouched {
            assert!(passed.len() > total / 2, "the baseline is broken");
            files = passed;
        } else {
            failures += files.len() - passed.len();
        }
    }
    assert_eq!(failures, 0);
}
