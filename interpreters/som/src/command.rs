//! The command line, for a run and for a snapshot.

use crate::memory::{Object, Value, heap, stack};
use crate::symbol::Symbol;
use crate::{Global, class, loader, primitives, requests, send, wasi};
use std::cell::OnceCell;

const USAGE: &str = "usage: som [-cp FOLDER:FOLDER..] Main.som [ARGS]";

/// wasmtime gives Wasm 512 KiB of stack. The rest is for primitives and for loading a class.
const DEFAULT_STACK_KIB: i32 = 420;
const MAX_STACK_KIB: i32 = 32 << 10;

/// Once the program is loaded, the name of its class.
static MAIN: Global<OnceCell<String>> = Global(OnceCell::new());

/// Loads the core classes and the main one, and returns the arguments that are the program's.
fn load(mut arguments: &[String]) -> Result<&[String], String> {
    let mut class_path = Vec::new();
    while let [flag, folders, rest @ ..] = arguments
        && flag == "-cp"
    {
        class_path.extend(folders.split(':').filter(|folder| !folder.is_empty()));
        arguments = rest;
    }
    let (main, rest) = arguments.split_first().filter(|(main, _)| !main.starts_with('-')).ok_or(USAGE)?;
    let (folder, file) = main.rsplit_once('/').unwrap_or((".", main));
    let name = file.strip_suffix(".som").unwrap_or(file);
    loader::start(&[&[folder], &class_path[..]].concat())?;
    let advice = || format!("cannot find {main}; the host must open its folder, as `--dir .` does");
    loader::compile(name, loader::WHOLE_STACK)?.ok_or_else(advice)?;
    MAIN.get_or_init(|| name.to_owned());
    Ok(rest)
}

fn stack_bytes() -> Result<i32, String> {
    let kib = wasi::variable("SOM_STACK_KIB").map_or(Ok(DEFAULT_STACK_KIB), |text| text.parse());
    let kib = kib.ok().filter(|kib| (1..=MAX_STACK_KIB).contains(kib));
    Ok(1024 * kib.ok_or_else(|| format!("SOM_STACK_KIB must be a number from 1 to {MAX_STACK_KIB}"))?)
}

fn run() -> Result<(), String> {
    let arguments = wasi::arguments();
    let arguments = if MAIN.get().is_some() { &arguments } else { load(&arguments)? };
    let (frame, budget) = stack::create(stack_bytes()?);
    if wasi::variable("SOM_COLLECT_ALWAYS").is_some() {
        heap::collect_always();
    }
    primitives::start_clock();
    requests::start_tiering();

    let texts: Vec<Value> =
        MAIN.get().into_iter().chain(arguments).map(|it| Object::literal_string(it).into()).collect();
    frame.set(0, Symbol::new("system").global.get());
    frame.set(1, heap::permanent(&class::ARRAY, &texts).into());
    send::lookup(&class::SYSTEM, Symbol::new("initialize:")).call(frame, budget);
    Ok(())
}

#[unsafe(export_name = "_start")]
extern "C" fn start() {
    run().unwrap_or_else(|message| wasi::fail(&message));
    wasi::exit(0);
}

/// `rufus -w` calls this before it takes the snapshot.
#[unsafe(export_name = "wizer-initialize")]
extern "C" fn initialize() {
    let classes = load(&wasi::arguments()).and_then(|rest| match rest {
        [] => loader::compile_class_path(),
        _ => Err("the program's arguments are given when it runs, not when it is built".to_owned()),
    });
    requests::request_all(&classes.unwrap_or_else(|message| wasi::fail(&message)));
}
