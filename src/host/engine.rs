//! The wasmtime configurations: one for fast code, and two for fast compilation.

use super::RunSettings;
use anyhow::{Result, anyhow};
use wasmparser::{Operator, Parser, Payload};
use wasmtime::{Config, Engine, OptLevel, ProfilingStrategy, RegallocAlgorithm, Strategy, WasmFeatures};

/// The stack space for host functions, in addition to the guest's own limit.
const HOST_STACK: usize = 2 << 20;
/// The stack limit for init functions. It is large because unoptimized code has large frames.
const INIT_STACK: usize = 32 << 20;

/// For running programs.
pub(super) fn fast(settings: &RunSettings) -> Result<Engine> {
    let mut config = with_stack(settings.max_stack);
    enable_all_features(&mut config);
    if !settings.engine_defaults {
        // Eager tables spare each indirect call a test.
        config.table_lazy_init(false).wasm_branch_hinting(true);
    }
    if settings.perf_map {
        config.profiler(ProfilingStrategy::PerfMap);
    }
    Ok(Engine::new(&config)?)
}

/// For init functions. Winch compiles fastest, but does not support exceptions, tail calls, GC or every processor.
pub(super) fn baseline(interruptible: bool) -> Result<Engine> {
    let mut config = for_init(interruptible);
    config.strategy(Strategy::Winch);
    Ok(Engine::new(&config)?)
}

/// For the init functions that Winch cannot take.
pub(super) fn unoptimized(interruptible: bool) -> Result<Engine> {
    let mut config = for_init(interruptible);
    enable_all_features(&mut config);
    config.cranelift_opt_level(OptLevel::None).cranelift_regalloc_algorithm(RegallocAlgorithm::SinglePass);
    Ok(Engine::new(&config)?)
}

fn for_init(interruptible: bool) -> Config {
    let mut config = with_stack(INIT_STACK);
    config.epoch_interruption(interruptible).generate_address_map(false).memory_init_cow(false);
    config
}

fn with_stack(size: usize) -> Config {
    let mut config = Config::new();
    config.max_wasm_stack(size).async_stack_size(size.saturating_add(HOST_STACK)).wasm_component_model_async(true);
    if !cfg!(windows) {
        config.native_unwind_info(false);
    }
    config
}

fn enable_all_features(config: &mut Config) {
    let features = WasmFeatures::WASM3 | WasmFeatures::WIDE_ARITHMETIC | WasmFeatures::CUSTOM_PAGE_SIZES;
    config.wasm_features(features, true).shared_memory(true);
}

/// Turns a compilation error into one that says what to change, where rufus recognizes the cause.
pub(super) fn explain_refusal(wasm: &[u8], error: wasmtime::Error) -> anyhow::Error {
    if !uses_legacy_exceptions(wasm) {
        return error.into();
    }
    anyhow!(
        "it uses the legacy form of try and catch, which wasmtime does not run; \
         compile it, and the libraries that it links, with -mllvm -wasm-use-legacy-eh=false"
    )
}

fn uses_legacy_exceptions(wasm: &[u8]) -> bool {
    Parser::new(0).parse_all(wasm).map_while(Result::ok).any(|payload| {
        let Payload::CodeSectionEntry(body) = payload else { return false };
        let operators = body.get_operators_reader().into_iter().flatten();
        operators.map_while(Result::ok).any(|operator| matches!(operator, Operator::Try { .. }))
    })
}

/// Runs a guest's work to its end on this thread.
pub(super) fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(work);
    // A guest that was stopped may have left a read blocked.
    runtime.shutdown_background();
    result
}
