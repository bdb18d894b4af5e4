//! Modules from wasm-smith, with all of Wasm 3.0: rebuilt, or with each function specialized on some arguments.

use crate::choices::{Choices, only_warns_of};
use crate::engine;
use crate::observe::{AtTrap, Guest, compile};
use crate::profiles::WrongProfile;
use anyhow::{Context, Result};
use rufus::{Argument, Request, Specializer};
use wasm_smith::{Config, InstructionKind, InstructionKinds, MemoryOffsetChoices};
use wasmtime::{Val, ValType};

const FUEL: u32 = 300;

fn generate(choices: &mut Choices) -> Option<Vec<u8>> {
    use InstructionKind::*;
    // With every feature on, few instructions are of the kinds that rufus reasons about.
    let mut on = || choices.one_in(2);
    let (simd, gc, references) = (on(), on(), on());
    let mut config = Config {
        simd_enabled: simd,
        relaxed_simd_enabled: simd,
        gc_enabled: gc,
        reference_types_enabled: references || gc,
        bulk_memory_enabled: references || gc || on(),
        exceptions_enabled: on(),
        tail_call_enabled: on(),
        multi_value_enabled: on(),
        sign_extension_ops_enabled: on(),
        saturating_float_to_int_enabled: on(),
        memory64_enabled: on(),
        disallow_traps: on(),
        max_memories: 1 + usize::from(on()),
        max_tables: if references { 2 } else { 1 },
        // `memory.atomic.wait` could block for ever. The specification's tests cover atomics.
        threads_enabled: false,
        export_everything: true,
        allow_start_export: false,
        limit_arrays_in_const_exprs: true,
        memory_offset_choices: MemoryOffsetChoices(98, 1, 1),
        ..Config::default()
    };
    (config.min_types, config.max_types, config.min_funcs, config.max_funcs) = (3, 8, 2, 5);
    (config.max_imports, config.max_globals, config.max_tags, config.max_instructions) = (0, 5, 2, 400);
    (config.max_data_segments, config.max_element_segments, config.max_elements) = (2, 2, 8);
    (config.min_memories, config.max_memory32_bytes, config.max_memory64_bytes) = (1, 2 << 16, 2 << 16);
    config.max_table_elements = 50;
    if on() {
        config.allowed_instructions = InstructionKinds::new(&[Numeric, Parametric, Variable, Memory, Control]);
    }
    let mut module = wasm_smith::Module::new(config, &mut arbitrary::Unstructured::new(choices.0)).ok()?;
    module.ensure_termination(FUEL).ok()?;
    Some(module.to_bytes())
}

/// A value of this type, and the promise that it is that value. `None` for a reference that cannot be null.
fn argument(ty: &ValType, choices: &mut Choices) -> Option<(Val, Argument)> {
    let bits = choices.number();
    Some(match ty {
        ValType::I32 => (Val::I32(bits as i32), Argument::I32(bits as u32)),
        ValType::I64 => (Val::I64(bits as i64), Argument::I64(bits)),
        ValType::F32 => (Val::F32((bits >> 32) as u32), Argument::F32((bits >> 32) as u32)),
        ValType::F64 => (Val::F64(bits), Argument::F64(bits)),
        _ => (Val::default_for_ty(ty)?, Argument::Runtime),
    })
}

pub fn check(choices: &mut Choices) -> Result<()> {
    let mut options = choices.options();
    options.rebuild_all = choices.one_in(3);
    options.strict |= options.rebuild_all;
    let mut for_arguments = Choices::new(choices.0.split_off(..200).unwrap_or_default());
    let Some(wasm) = generate(choices) else { return Ok(()) };
    compare(&wasm, options.clone(), &mut for_arguments)
        .with_context(|| format!("{}\n{options:?}\n", wasmprinter::print_bytes(&wasm).unwrap()))
}

fn compare(wasm: &[u8], options: rufus::Options, choices: &mut Choices) -> Result<()> {
    let original = compile(wasm)?;
    let at_trap = if options.strict { AtTrap::Everything } else { AtTrap::TheTrap };
    let (profile, mut requests, mut calls) = (WrongProfile::new(choices), Vec::new(), Vec::new());
    for (name, index) in engine::defined_exports(wasm) {
        let ty = original.get_export(&name).context("no export")?;
        let pairs: Option<Vec<_>> = ty.unwrap_func().params().map(|ty| argument(&ty, choices)).collect();
        let Some(pairs) = pairs else { continue };
        let (args, mut promises): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
        promises.iter_mut().filter(|_| choices.one_in(3)).for_each(|promise| *promise = Argument::Runtime);
        let specialized = format!("specialized {}", calls.len());
        requests.push((specialized.clone(), Request::new(index, promises.clone())));
        calls.push((name, specialized, args, promises));
    }
    let build = |options| {
        let export = |specializer, (name, request)| Specializer::export(specializer, name, request);
        requests.iter().cloned().fold(Specializer::new(options), export).run(wasm)
    };
    let output = if requests.is_empty() { build(options) } else { profile.build(&options, build) }?;
    only_warns_of(&output.report, &[&WrongProfile::WARNINGS[..], &["nothing was requested"]].concat())?;
    engine::needs_no_new_feature(wasm, &output.wasm)?;

    // A profile has the input's own functions optimized too.
    let at_own_trap = if output.report.optimized == 0 { AtTrap::Everything } else { at_trap };
    let changed = compile(&output.wasm)?;
    for (name, specialized, mut args, promises) in calls {
        // A segment may lie out of bounds.
        let Ok(guest) = Guest::new(&original) else { break };
        let (expected, call) = (guest.observe(&name, &args)?, format!("calling {name:?} with {args:?}, {promises:?}"));
        expected.compare(&Guest::new(&changed)?.observe(&name, &args)?, at_own_trap).context(call.clone())?;
        let promised = args.iter_mut().zip(&promises).filter(|(_, promise)| **promise != Argument::Runtime);
        promised.for_each(|(arg, _)| engine::spoil(arg));
        expected.compare(&Guest::new(&changed)?.observe(&specialized, &args)?, at_trap).context(call)?;
    }
    Ok(())
}
