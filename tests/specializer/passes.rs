//! Each `passes/NAME.wat` has the IR that it should become beside it. `cargo xtask bless` writes those files.
//!
//! A file holds the fields of a module, with a function `$f` that takes integers. It gets a memory, and an import for
//! each intrinsic that it names, under both prefixes in turn. `$f` is also run, generic and specialized, and the two
//! must behave alike. Comments at its head say more:
//!
//! | Comment | Meaning |
//! |---|---|
//! | `;; request: [1 2] _ 7` | The arguments: a buffer, a run-time value, a constant. `@[1 2]` has a fixed address. |
//! | `;; globals: 7` | The same for specialization globals. |
//! | `;; without: facts` | Also show the IR with this mechanism off, or with `strict` on. It must differ. |
//! | `;; prefixes: differ` | Also show the IR under `weval`. Without this line it must be the same. |
//! | `;; show: polyfill` | Also show the Wasm of the generic function; or with `wasm`, of the specialized one. |

use crate::observe::{AtTrap, Guest, compile};
use anyhow::{Context, Result, ensure};
use rufus::Mechanism::*;
use rufus::{Argument, Mechanism, Output, Request, Specializer};
use std::fmt::Write;
use std::path::Path;
use wasmtime::{Val, ValType};

const BUFFER_ADDRESS: u32 = 0x40;
const INPUTS: [i64; 6] = [0, 1, 3, 4, 0x100, 2];

/// As `docs/abi.md` has them: a name, then a letter for each parameter and result, `i` for i32 and `l` for i64.
const SHARED: &str = "push.context:i: update.context:i: pop.context:: context.bucket:i: specialize.value:iii:i \
    read.reg:l:l write.reg:ll: read.specialization.global:i:l push.stack:il: pop.stack:i:l read.stack:ii:l \
    write.stack:iil: read.local:ii:l write.local:iil: sync.stack:: assert.const32:ii: assert.specialized:i: \
    trace.line:i: abort.specialization:ii: print:iii: read.global.0::l read.global.1::l write.global.0:l: \
    write.global.1:l: assume.const.memory:i:i assume.const.memory.transitive:i:i assert.const.memory:ii:";
const RUFUS_ONLY: &str = "in.specialized::i is.constant:l:i const.memory:ii:i cold:: leave:: frame:iii:i \
    frame.sync:: frame.private:i: profile.value:i:i object:ii:i tag:iiiii: frame.live:ii: discard:ii: \
    allocation:ii:i deallocation:i:i retain:ii: release:ii:i profile.recording::i profile.count:ii: \
    profile.usual:i:i profile.trusted::i expect.callee:ii:i";

struct Test {
    source: String,
}

fn arguments(list: &str) -> Vec<Argument> {
    let bytes = |text: &str| text.split_whitespace().map(|byte| byte.parse().unwrap()).collect();
    let (mut arguments, mut rest) = (Vec::new(), list.trim());
    while !rest.is_empty() {
        let (word, after) = rest.split_once(if rest.starts_with(['[', '@']) { ']' } else { ' ' }).unwrap_or((rest, ""));
        arguments.push(match word.split_once('[') {
            Some(("@", inside)) => Argument::Memory(BUFFER_ADDRESS, bytes(inside)),
            Some((_, inside)) => Argument::Buffer(bytes(inside)),
            None => word.parse().map_or(Argument::Runtime, Argument::I32),
        });
        rest = after.trim_start();
    }
    arguments
}

impl Test {
    fn setting(&self, name: &str) -> &str {
        self.source.lines().find_map(|line| line.strip_prefix(&format!(";; {name}: "))).unwrap_or("")
    }

    fn imports(&self, prefix: &str, intrinsics: &str) -> String {
        let types = |letters: &str| letters.replace('i', " i32").replace('l', " i64");
        let import = |intrinsic: &str| {
            let [name, params, results] = intrinsic.split(':').collect::<Vec<_>>()[..] else { panic!("{intrinsic}") };
            let ty = format!("(param{}) (result{})", types(params), types(results));
            let is_used = self.source.split([' ', ')', '\n']).any(|word| word.strip_prefix('$') == Some(name));
            is_used.then(|| format!(r#"(import "{prefix}" "{name}" (func ${name} {ty}))"#))
        };
        intrinsics.split(' ').filter_map(import).collect()
    }

    fn module(&self, prefix: &str) -> Result<Vec<u8>> {
        let imports = self.imports(prefix, SHARED) + &self.imports("rufus", RUFUS_ONLY);
        let buffer = arguments(self.setting("request")).into_iter().find_map(|argument| match argument {
            Argument::Buffer(bytes) | Argument::Memory(_, bytes) => Some(bytes),
            _ => None,
        });
        let data: String = buffer.iter().flatten().map(|byte| format!("\\{byte:02x}")).collect();
        Ok(wat::parse_str(format!(
            r#"(module {imports} {}
               (export "f" (func $f)) (memory (export "memory") 1) (data (i32.const {BUFFER_ADDRESS}) "{data}")
               (func (export "{prefix}.pending.head") (result i32) (i32.const 0xfffc)))"#,
            self.source
        ))?)
    }

    fn specialize(&self, wasm: &[u8], without: &str) -> Result<Output> {
        let options = crate::options(|options| {
            (options.keep_ir, options.strict) = (true, without == "strict");
            options.disabled.extend(Mechanism::ALL.iter().filter(|mechanism| mechanism.name() == without));
        });
        let exports = crate::engine::defined_exports(wasm);
        let function = exports.iter().find(|(name, _)| name == "f").context("no `$f`")?.1;
        let mut request = Request::new(function, arguments(self.setting("request")));
        request.globals = arguments(self.setting("globals"));
        let output = Specializer::new(options).export("specialized", request.clone()).run(wasm)?;
        // Generic code has no specialization globals.
        if request.globals.is_empty() {
            let at_trap = if without == "strict" { AtTrap::Everything } else { AtTrap::TheTrap };
            compare(&output.wasm, &request.arguments, at_trap)?;
        }
        Ok(output)
    }

    fn actual(&self, prefix: &str) -> Result<String> {
        let wasm = self.module(prefix)?;
        let output = self.specialize(&wasm, "")?;
        let mut text = describe(&output);
        let without = self.setting("without");
        if !without.is_empty() {
            let other = describe(&self.specialize(&wasm, without)?);
            ensure!(other != text, "`{without}` makes no difference to\n{text}");
            write!(text, "\n;; {}{without}\n{other}", if without == "strict" { "" } else { "without " })?;
        }
        for shown in self.setting("show").split_whitespace() {
            let all = wasmprinter::print_bytes(&output.wasm)?;
            let start = if shown == "wasm" { "  (func $specialized " } else { "  (func $f " };
            let body =
                all.lines().skip_while(|line| !line.starts_with(start)).skip(1).take_while(|&line| line != "  )");
            write!(text, "\n;; {shown}\n{}", body.map(|line| format!("{}\n", &line[2..])).collect::<String>())?;
        }
        Ok(text)
    }
}

fn describe(output: &Output) -> String {
    let warnings = output.report.warnings().map(|warning| format!("warning: {warning}\n"));
    let notes = output.report.notes.iter().map(|note| format!("note: {note}\n"));
    warnings.chain(notes).chain(output.report.requests[0].ir.clone()).collect()
}

fn compare(wasm: &[u8], promises: &[Argument], at_trap: AtTrap) -> Result<()> {
    let module = compile(wasm)?;
    let ty = module.get_export("f").context("no `$f`")?;
    for first in 0..INPUTS.len() {
        let argument =
            |(number, ty): (usize, ValType)| match (promises.get(number), INPUTS[(first + number) % INPUTS.len()]) {
                (Some(Argument::I32(value)), _) => Val::I32(*value as i32),
                (Some(Argument::Buffer(_) | Argument::Memory(..)), _) => Val::I32(BUFFER_ADDRESS as i32),
                (_, input) if ty.is_i32() => Val::I32(input as i32),
                (_, input) => Val::I64(input),
            };
        let args: Vec<Val> = ty.unwrap_func().params().enumerate().map(argument).collect();
        let [expected, actual] = ["f", "specialized"].map(|name| Guest::new(&module)?.observe(name, &args));
        expected?.compare(&actual?, at_trap).with_context(|| format!("with {args:?}"))?;
    }
    Ok(())
}

fn check(path: &Path) -> Result<()> {
    let test = Test { source: std::fs::read_to_string(path)? };
    let (mut actual, under_weval) = (test.actual("rufus")?, test.actual("weval")?);
    ensure!((actual != under_weval) == (test.setting("prefixes") == "differ"), "under weval it is\n{under_weval}");
    if actual != under_weval {
        write!(actual, "\n;; under weval\n{under_weval}")?;
    }
    if std::env::var_os("RUFUS_BLESS").is_some() {
        std::fs::write(path.with_extension("ir"), &actual)?;
    }
    let expected = std::fs::read_to_string(path.with_extension("ir")).unwrap_or_default();
    ensure!(actual == expected, "if this is right, run `cargo xtask bless`:\n{actual}");
    Ok(())
}

fn files() -> impl Iterator<Item = std::path::PathBuf> {
    let entries = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/specializer/passes")).unwrap();
    entries
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|extension| extension == "wat"))
}

#[test]
fn each_file_becomes_its_ir() {
    let failures: String =
        files().filter_map(|path| Some(format!("{}: {:#}\n", path.display(), check(&path).err()?))).collect();
    assert!(failures.is_empty(), "{failures}");
}

#[test]
fn each_intrinsic_and_mechanism_has_a_file() {
    let all = Test { source: files().map(|path| std::fs::read_to_string(path).unwrap()).collect() };
    for intrinsic in SHARED.split(' ').chain(RUFUS_ONLY.split(' ')) {
        assert!(!all.imports("rufus", intrinsic).is_empty(), "{intrinsic}");
    }
    // These need a profile or a guest's own requests, so `tests/profiles` and the file tests cover them.
    let elsewhere = [SideExits, Feedback, ExpectedCalls, StoreSinking, Rollback, Peeling, FallbackLoops];
    let also = [Handlers, LikelyCallees, CallSites, PrivateFrames, HotRuntime, Baseline];
    for mechanism in Mechanism::ALL.iter().filter(|it| !elsewhere.contains(it) && !also.contains(it)) {
        assert!(all.source.contains(&format!(";; without: {}\n", mechanism.name())), "{mechanism:?}");
    }
}
