//! Random bytecode on C interpreters of several shapes, each built three ways.

use crate::bytecode;
use crate::choices::{Choices, LOSSES, only_warns_of};
use crate::observe::{End, Guest, compile};
use crate::profiles::WrongProfile;
use anyhow::{Context, Result, ensure};
use rufus::Mechanism::{self, Baseline, ImplicitContexts, Inlining, SlowPaths, Staging};
use rufus::{Argument, Options, Request, Specializer};
use std::path::Path;
use std::process::Command;
use std::sync::OnceLock;
use wasm_encoder::{CodeSection, RawSection, SectionId};
use wasmparser::{BinaryReader, CodeSectionReader, Parser};
use wasmtime::{Module, Val};

/// Each file of `interpreters/`, with the mechanisms that erasing its bytecode takes.
const SHAPES: [(&str, &[Mechanism]); 11] = [
    ("registers", &[]),
    ("stack", &[]),
    ("nested", &[Inlining]),
    ("byte_tags", &[]),
    ("nan_boxes", &[]),
    ("low_bits", &[]),
    ("tag_words", &[]),
    ("boxes", &[]),
    ("tail_calls", &[Inlining, Staging]),
    ("plain", &[ImplicitContexts]),
    ("tree", &[Inlining, ImplicitContexts]),
];
const LEVELS: [&str; 4] = ["-O2", "-Os", "-O2", "-O0"];
/// Past the interpreters' data and stack, and in their two pages.
pub const CODE_ADDRESS: u32 = 0x1_0000;
pub const FUEL: i32 = 200;
/// As `registers.c` expects them.
const GLOBALS: [Argument; 2] = [Argument::I64(1000), Argument::I32(1001)];
/// Bits of the record in `exits.h`.
const REACHED: i32 = 1;
const FROM_SPECIALIZED: i32 = 2;

pub struct Interpreter {
    pub wasm: Vec<u8>,
    oracle: Module,
}

fn build(shape: &str, level: &str) -> Result<Interpreter> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let compiler = std::fs::read_to_string(root.join("target/interpreters/cc"));
    let compiler = compiler.context("no C compiler is set up: run `cargo xtask build`")?;
    let (mut words, folder) = (compiler.lines(), tempfile::tempdir()?);
    let mut command = Command::new(words.next().context("no compiler")?);
    command.args(words).args([level, "-Wall", "-Wextra", "-Werror", "-g0", "-fno-sanitize=undefined", "-mtail-call"]);
    command.args(["-nostdlib", "-fno-stack-protector", "-Wl,--no-entry,-z,stack-size=16384,--initial-memory=131072"]);
    let (source, output) =
        (root.join(format!("tests/differential/interpreters/{shape}.c")), folder.path().join("out.wasm"));
    ensure!(command.arg(source).arg("-o").arg(&output).status()?.success(), "{shape}.c does not compile");
    let wasm = std::fs::read(output)?;
    Ok(Interpreter { oracle: compile(&rufus::polyfill(&wasm)?)?, wasm })
}

pub struct Case {
    pub interpreter: &'static Interpreter,
    pub code: Vec<u8>,
    pub inputs: [[i64; 2]; 4],
    pub description: String,
    options: Options,
    profile: WrongProfile,
    argument: Argument,
    /// Whether the specialized function must not read its bytecode, short of a side exit.
    erases: bool,
    has_exits: bool,
    must_be_baseline: bool,
}

impl Case {
    pub fn new(choices: &mut Choices) -> Self {
        static BUILT: [OnceLock<Interpreter>; SHAPES.len() * LEVELS.len()] = [const { OnceLock::new() }; _];
        let (shape, level) = (choices.below(SHAPES.len()), choices.pick(&LEVELS));
        let (number, (shape, needs)) = (shape * LEVELS.len(), SHAPES[shape]);
        let built = &BUILT[number + LEVELS.iter().position(|&other| other == level).unwrap()];
        let interpreter = built.get_or_init(|| build(shape, level).unwrap());

        let (options, is_fixed) = (choices.options(), choices.one_in(3));
        let profile = WrongProfile::new(choices);
        let inputs = [(); 4].map(|()| [(); 2].map(|()| choices.number() as i64));
        let mut program = if shape == "tree" { bytecode::tree(choices, 5) } else { bytecode::linear(choices) };
        let has_exits = !needs.contains(&ImplicitContexts) && choices.one_in(3);
        if has_exits {
            bytecode::add_exits(&mut program, choices);
        }
        let code = bytecode::encode(&program);
        let argument =
            if is_fixed { Argument::Memory(CODE_ADDRESS, code.clone()) } else { Argument::Buffer(code.clone()) };
        // Unoptimized code keeps its pc in memory, and the callees of baseline code read the bytecode.
        let lacks = |needed: &Mechanism| options.disabled.contains(needed) || options.quick && *needed == Inlining;
        let erases = level != "-O0" && !needs.iter().any(lacks);
        let description =
            format!("{shape}.c {level}, at a fixed address: {is_fixed}\n{options:?}\n{profile:?}\n{program:?}\n");
        // The baseline compiler takes no recursion.
        let is_on = [Staging, Baseline].iter().chain(needs).all(|mechanism| !options.disabled.contains(mechanism));
        let must_be_baseline = options.quick && level != "-O0" && shape != "tree" && profile.is_none() && is_on;
        Self { interpreter, code, inputs, description, options, profile, argument, erases, has_exits, must_be_baseline }
    }

    /// The interpreter with the export `specialized`, and what its bytecode is overwritten with.
    pub fn specialize(&self) -> Result<(Vec<u8>, Vec<u8>)> {
        let wasm = &self.interpreter.wasm;
        let mut request = Request::new(index_of_run(wasm)?, vec![self.argument.clone()]);
        request.globals = GLOBALS.to_vec();
        let build = |options| Specializer::new(options).export("specialized", request.clone()).run(wasm);
        let output = self.profile.build(&self.options, build)?;
        let allowed: &[_] = if self.erases { &[] } else { &LOSSES };
        only_warns_of(&output.report, &[allowed, &WrongProfile::WARNINGS].concat())?;
        let (notes, is_baseline) = (&output.report.notes, output.report.requests[0].baseline);
        let has_high_register = notes.iter().any(|note| note.contains("a register's index is over 255"));
        let has_helper =
            self.options.disabled.contains(&Inlining) && notes.iter().any(|it| it.contains("a helper uses"));
        ensure!(!self.must_be_baseline || is_baseline || has_high_register || has_helper, "{notes:?}");
        Ok((output.wasm, if self.erases && !self.has_exits { vec![0xee; self.code.len()] } else { self.code.clone() }))
    }

    /// Whether each `leave` must be a side exit, and the guest can tell.
    fn must_exit(&self) -> bool {
        let is_on = |mechanism| !self.options.disabled.contains(mechanism);
        self.has_exits && self.erases && !self.options.quick && [SlowPaths, Inlining, Staging].iter().all(is_on)
    }

    fn compare(&self) -> Result<()> {
        let (wasm, code) = self.specialize()?;
        let exports = crate::engine::defined_exports(&wasm);
        let run_index = index_of_run(&wasm)?;
        if exports.contains(&("specialized".into(), run_index)) {
            // It fell back, with a warning that is allowed.
            return Ok(());
        }
        let changed = compile(&without_body(&wasm, run_index)?)?;
        for [x, y] in self.inputs {
            let args = [Val::I32(CODE_ADDRESS as i32), x.into(), y.into(), FUEL.into()];
            let (expected, mut oracle) = run(&self.interpreter.oracle, "run", &self.code, &args)?;
            let (actual, mut guest) = run(&changed, "specialized", &code, &args)?;
            ensure!(expected == actual, "with {x} and {y}, expected {expected:?}, got {actual:?}");
            if self.must_exit() && expected.1.is_some() {
                let expected = if exit_record(&mut oracle)? == REACHED { REACHED | FROM_SPECIALIZED } else { 0 };
                let actual = exit_record(&mut guest)?;
                ensure!(expected == actual, "with {x} and {y}, expected the exits {expected}, got {actual}");
            }
        }
        Ok(())
    }
}

fn index_of_run(wasm: &[u8]) -> Result<u32> {
    Ok(crate::engine::defined_exports(wasm).into_iter().find(|(name, _)| name == "run").context("no `run`")?.1)
}

/// Makes a function trap. The generic one must not be needed, and with polyfilled registers it is slow to compile.
fn without_body(wasm: &[u8], function: u32) -> Result<Vec<u8>> {
    const ONLY_A_TRAP: &[u8] = &[0, 0, 0x0b];
    let mut module = wasm_encoder::Module::new();
    for payload in Parser::new(0).parse_all(wasm) {
        let Some((id, range)) = payload?.as_section().filter(|&(id, _)| id != 0) else { continue };
        if id != u8::from(SectionId::Code) {
            module.section(&RawSection { id, data: &wasm[range] });
            continue;
        }
        let mut code = CodeSection::new();
        for (index, body) in (0..).zip(CodeSectionReader::new(BinaryReader::new(&wasm[range], 0))?) {
            code.raw(if index == function { ONLY_A_TRAP } else { body?.as_bytes() });
        }
        module.section(&code);
    }
    Ok(module.finish())
}

/// How a run ended, and unless it trapped, a digest of the state that it left.
type Outcome = (End, Option<End>);

fn run(module: &Module, name: &str, code: &[u8], args: &[Val]) -> Result<(Outcome, Guest)> {
    let mut guest = Guest::new(module)?;
    let memory = guest.instance.get_memory(&mut guest.store, "memory").context("no memory")?;
    memory.write(&mut guest.store, CODE_ADDRESS as usize, code)?;
    let end = guest.call(name, args)?;
    let digest = matches!(end, End::Returned(_)).then(|| guest.call("digest", &[])).transpose()?;
    Ok(((end, digest), guest))
}

fn exit_record(guest: &mut Guest) -> Result<i32> {
    Ok(guest.instance.get_typed_func(&mut guest.store, "exits")?.call(&mut guest.store, ())?)
}

pub fn check(choices: &mut Choices) -> Result<()> {
    let case = Case::new(choices);
    case.compare().context(case.description)
}
