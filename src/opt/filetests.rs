//! Runs the file tests in `tests/filetests/`: IR in, one pass, IR out. That folder's `README.md` has the format.

use super::{Counters, Interpreter, Outlined, Pass, SpeculatedTarget};
use crate::config::{Config, Mechanism, Promise};
use crate::diagnostics::Attempt;
use crate::ir::{Callee, Function, Origin, lift, parse, verify};
use crate::profile::{FunctionProfile, Key, Record, Subject, Target, parse_sites};
use crate::specialize::{Compilation, ModRef};
use crate::wasm::Module;
use anyhow::{Context, Result, bail, ensure};
use rustc_hash::FxHashMap;
use std::fmt::Write;
use std::path::{Path, PathBuf};

/// The passes that are not in [`Pass`], since they take more than the function.
const OTHER_PASSES: &[&str] = &[
    "apply-handlers",
    "apply-profile",
    "count-exits",
    "call-effects",
    "expected-calls",
    "expose-bytecode",
    "fast-path",
    "fuse",
    "guard-bytecode",
    "inline",
    "instrument",
    "likely-callees",
    "lower-probes",
    "outline",
];
const MIN_CASES: usize = 3;
const OUTPUT: &str = "--- output\n";

/// One case of a file.
struct Case<'a> {
    /// The file's name, which is that of its pass.
    pass: &'a str,
    /// What comes before the output.
    text: &'a str,
}

impl Case<'_> {
    fn section(&self, name: &str) -> Option<&str> {
        self.text.split("\n--- ").find_map(|section| section.strip_prefix(name)?.strip_prefix('\n'))
    }

    /// The words of a line such as `options: strict`, before the first section.
    fn setting(&self, name: &str) -> Vec<&str> {
        let mut lines = self.text.lines().take_while(|line| !line.starts_with("--- "));
        lines
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
            .unwrap_or_default()
            .split_whitespace()
            .collect()
    }

    fn config(&self) -> Result<Config> {
        let mut config = Config::default();
        for option in self.setting("options") {
            match Mechanism::ALL.iter().find(|it| option.strip_prefix("no-") == Some(it.name())) {
                Some(&mechanism) => config.disabled.push(mechanism),
                None if option == "strict" => config.preserves = crate::config::Preserved::ALL,
                None if option == "audit-frame" => config.audit = Some(Promise::Frame),
                None => bail!("an unknown option `{option}`"),
            }
        }
        Ok(config)
    }

    /// The offsets of its origins count from the start of the module's last function.
    fn function(&self, section: &str, module: &Module) -> Result<Function> {
        let mut function = parse(self.section(section).with_context(|| format!("no `--- {section}`"))?, module)?;
        let start = module.body(module.function_count() - 1).range().start as u32;
        let moved = |origin: &mut Origin| origin.offset += if origin.offset == 0 { 0 } else { start };
        function.insts().collect::<Vec<_>>().into_iter().for_each(|inst| moved(&mut function[inst].origin));
        function.blocks.values_mut().for_each(|block| moved(&mut block.terminator.origin));
        Ok(function)
    }

    fn output(&self) -> Result<String> {
        // The last function is there for origins to lie in.
        let fields = self.section("module").unwrap_or_default();
        let wasm = wat::parse_str(format!("(module {fields} (memory 1) (func {}))", "nop ".repeat(200)))?;
        let (module, config) = (Module::read(&wasm)?, self.config()?);
        let mut function = self.function("input", &module)?;
        if self.pass == "verify" {
            return Ok(
                verify(&function, &module).map_or_else(|error| format!("error: {error:#}\n"), |()| "ok\n".into())
            );
        }
        verify(&function, &module).context("the input")?;

        let mut notes = String::new();
        for pass in [self.pass].into_iter().chain(self.setting("then")) {
            if let Err(fallback) = self.run(pass, &mut function, &mut Compilation::new(&module, &config), &mut notes)? {
                return Ok(format!("error: {}\n", fallback.cause().reason));
            }
            verify(&function, &module).with_context(|| format!("after {pass}:\n{function}"))?;
        }
        let text = function.to_string();
        ensure!(parse(&text, &module)?.to_string() == text, "this does not survive parsing:\n{text}");
        Ok(text + &notes)
    }

    /// What a pass gives beside the function is added to `notes`.
    fn run(
        &self,
        name: &str,
        function: &mut Function,
        compilation: &mut Compilation,
        notes: &mut String,
    ) -> Result<Attempt<()>> {
        if let Some(pass) = Pass::ALL.iter().find(|pass| pass.name() == name) {
            return Ok(pass.run(function, compilation).map(drop));
        }
        // Each context is at the position of its number.
        let (module, positions) = (compilation.module, Vec::from_iter((0..100).map(Some)));
        let record = parse_sites(self.section("profile").unwrap_or_default())?;
        match name {
            "apply-profile" => {
                // A call's targets are slots of the table. An empty one stands for a request on function 0.
                let target = |slot: u32| match module.table_entry(0, slot.into()) {
                    Some(function) => Target::Input { slot, function },
                    None => Target::Specialized { slot, generic: 0 },
                };
                let targets = (0..100).map(|slot| (slot, target(slot))).collect();
                let profile = FunctionProfile::new(module, &record, &targets, 0);
                let counts = super::apply_profile(function, profile, &positions);
                for inst in function.insts() {
                    counts.get(&function[inst].origin).map(|count| writeln!(notes, "; a call runs {count} times"));
                }
            }
            "apply-handlers" => {
                let record = Record { key: Key { subject: Subject::Handlers, ..Key::default() }, ..record };
                super::apply_handlers(function, FunctionProfile::new(module, &record, &FxHashMap::default(), 0));
            }
            "fast-path" => super::keep_fast_path(function, Callee::Direct(0), module.stack_pointer()),
            "likely-callees" => {
                let (fast_path, others_are_rare) = (self.function("f0", module)?, self.setting("others") == ["rare"]);
                let target = Target::Input { slot: 1, function: 0 };
                super::inline_fast_paths(function, |_, _| {
                    Some((SpeculatedTarget { target, others_are_rare }, &fast_path))
                });
            }
            "call-effects" => {
                let config = compilation.config;
                let body = |callee| {
                    let compilation = &mut Compilation::new(module, config);
                    let mut body = lift(module, callee, &mut compilation.meter)?;
                    for pass in [Pass::TrivialParams, Pass::Fields] {
                        pass.run(&mut body, compilation)?;
                    }
                    Ok(body)
                };
                let analysis = ModRef::new(module, config);
                super::narrow_call_effects(function, compilation, |callee| analysis.effects(callee, body));
            }
            "expected-calls" => {
                // A slot's address is its table index too, and it stands for a request on function 0.
                let target = |slot, ty| module.has_type(0, ty).then_some(Target::Specialized { slot, generic: 0 });
                let hot = if self.setting("hot") == ["all"] { super::HotCalls::All } else { super::HotCalls::InLoops };
                super::promote_expected_calls(function, hot, target);
            }
            "expose-bytecode" => {
                *notes +=
                    if Interpreter::expose_bytecode(function, 0, 1).is_some() { "" } else { "; no interpreter\n" };
            }
            "guard-bytecode" => {
                let bytes = self.setting("bytes").into_iter().map(str::parse).collect::<Result<Vec<u8>, _>>()?;
                return Ok(super::guard_bytecode(function, &self.interpreter(module)?, &bytes));
            }
            "inline" => {
                let mut callees = FxHashMap::default();
                for section in
                    self.text.lines().filter_map(|line| line.strip_prefix("--- ").filter(|it| it.starts_with('f')))
                {
                    callees.insert(Callee::Direct(section[1..].parse()?), self.function(section, module)?);
                }
                callees.values().try_for_each(|callee| verify(callee, module)).context("a callee")?;
                super::inline_calls(function, |_, callee, _| callees.get(&callee));
            }
            "instrument" => {
                let interpreters =
                    Vec::from_iter(self.section("interpreter").map(|_| self.interpreter(module)).transpose()?);
                for (number, site) in super::instrument(function, &positions, module, &interpreters).iter().enumerate()
                {
                    writeln!(notes, "; site{number}: {:?} {} {}", site.kind, site.position, site.offset)?;
                }
            }
            "lower-probes" => {
                let counters = match self.setting("counters")[..] {
                    ["recorder", number] => Counters::Recorder(number.parse()?),
                    ["block", address] => Counters::Block(address.parse()?),
                    _ => bail!("expected `counters: recorder NUMBER` or `counters: block ADDRESS`"),
                };
                super::lower_probes(function, &Vec::from_iter(record.sites.into_keys()), counters, module);
            }
            "fuse" => _ = super::fuse(function, module, |callee| lift(module, callee, &mut compilation.meter)),
            "count-exits" => super::count_exits(function, 64),
            "outline" => {
                let scope = match self.setting("regions")[..] {
                    ["cold"] => super::Scope::Cold,
                    ["profiled"] => super::Scope::ColdByProfile,
                    _ => super::Scope::Anywhere,
                };
                let outlined = super::outline(function, module.first_scratch_global(), scope, super::Filling::ByCalls);
                for (number, Outlined { template, constants, .. }) in outlined.iter().enumerate() {
                    verify(template, module).context("a template")?;
                    write!(notes, "; template{number}, with the constants {constants:?}\n{template}")?;
                }
            }
            _ => bail!("an unknown pass `{name}`"),
        }
        Ok(Ok(()))
    }

    /// It stands for function 0, at slot 1.
    fn interpreter(&self, module: &Module) -> Result<Interpreter> {
        Interpreter::expose_bytecode(&mut self.function("interpreter", module)?, 0, 1).context("that is no interpreter")
    }
}

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/filetests")
}

/// The file with each case's output as it is now, and the titles of those where that differs.
fn rerun(pass: &str, file: &str) -> Result<(String, Vec<String>)> {
    let mut cases = file.split("\n=== ");
    let (mut new, mut changed) = (cases.next().unwrap_or_default().to_owned(), Vec::new());
    for case in cases {
        let (text, expected) = case.split_once(OUTPUT).unwrap_or((case, ""));
        let title = text.lines().next().unwrap_or_default();
        let actual = Case { pass, text }.output().with_context(|| format!("in `{title}`"))?;
        if actual != expected {
            changed.push(format!("{pass}: {title}:\n{actual}"));
        }
        write!(new, "\n=== {}\n{OUTPUT}{actual}", text.trim_end())?;
    }
    Ok((new, changed))
}

#[test]
fn each_case_becomes_its_output() {
    let mut failures = Vec::new();
    for path in std::fs::read_dir(folder()).unwrap().map(|entry| entry.unwrap().path()) {
        let Some(pass) = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".rir")) else { continue };
        match rerun(pass, &std::fs::read_to_string(&path).unwrap()) {
            Ok((_, changed)) if changed.is_empty() => {}
            Ok((new, _)) if std::env::var_os("RUFUS_BLESS").is_some() => std::fs::write(&path, new).unwrap(),
            Ok((_, changed)) => failures.extend(changed),
            Err(error) => failures.push(format!("{pass}: {error:#}\n")),
        }
    }
    assert!(failures.is_empty(), "{}\nIf a new output is right, run `cargo xtask bless`.", failures.join("\n"));
}

#[test]
fn each_pass_has_several_cases() {
    let cases = |pass: &str| {
        std::fs::read_to_string(folder().join(format!("{pass}.rir"))).unwrap_or_default().matches("\n=== ").count()
    };
    let passes = Pass::ALL.iter().map(|pass| pass.name()).chain(OTHER_PASSES.iter().copied());
    let lacking: Vec<_> = passes.filter(|pass| cases(pass) < MIN_CASES).collect();
    assert!(lacking.is_empty(), "these need {MIN_CASES} cases in tests/filetests: {lacking:?}");
}
