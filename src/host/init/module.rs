//! Takes the snapshot of a core module.

use super::split::Split;
use super::{Init, obstacles};
use crate::host::cache::CodeCache;
use crate::host::{CacheFolder, engine, wasi};
use crate::wasm::sections::Sections;
use anyhow::{Context, Result, ensure};
use wasm_encoder::SectionId;
use wasmparser::types::EntityType;
use wasmparser::{Validator, WasmFeatures};
use wasmtime::{Module, Store};
use wasmtime_wasi::WasiCtxBuilder;
use wasmtime_wizer::{WasmtimeWizer, Wizer};

const REACTOR_INIT: &str = "_initialize";
const RESUME: &str = "wizer.resume";

pub(super) struct Guest<'a> {
    original: Sections<'a>,
    /// The module with empty functions. Wizer gets this, since it reads all code twice and needs nothing from it.
    hollow: Vec<u8>,
    function: String,
    wizer: Wizer,
    code: Code,
    uses_data: bool,
}

enum Code {
    Whole(Module),
    Split(Split),
}

impl<'a> Guest<'a> {
    pub fn new(wasm: &'a [u8], init: &Init, cache: &CacheFolder) -> Result<Self> {
        let original = Sections::of(wasm)?;
        let mut hollow = Sections::of(wasm)?;
        hollow.hollow_out()?;
        let hollow = hollow.finish();
        let (function, wizer) = configure(&hollow, init)?;
        obstacles::check_declarations(&hollow)?;

        let instrumented = with_code(&wizer.instrument(&hollow)?.1, &original)?.finish();
        let instrumented = init.with_keys(&instrumented)?;
        let baseline = engine::baseline(init.timeout.is_some());
        let (code, uses_data) = match baseline.ok().and_then(|engine| Split::compile(&instrumented, &engine, cache)) {
            Some(split) => (Code::Split(split), false),
            None => {
                let uses_data = obstacles::check_code(wasm)?;
                let module = init.compile(|engine| CodeCache::new(engine, cache).module(&instrumented));
                (Code::Whole(module.context("cannot compile it")?), uses_data)
            }
        };
        Ok(Self { original, hollow, function, wizer, code, uses_data })
    }

    pub async fn snapshot(self, init: &Init, mut wasi: WasiCtxBuilder) -> Result<Vec<u8>> {
        let engine = match &self.code {
            Code::Whole(module) => module.engine(),
            Code::Split(split) => split.engine(),
        };
        let mut store = Store::new(engine, wasi.build_p1());
        store.set_epoch_deadline(1);
        let mut linker = wasi::module_linker(engine)?;
        let run = async {
            let instance = match &self.code {
                Code::Whole(module) => {
                    linker.define_unknown_imports_as_traps(module)?;
                    linker.instantiate_async(&mut store, module).await?
                }
                Code::Split(split) => split.instantiate(&mut store, &linker).await?,
            };
            let reactor_init = Some(REACTOR_INIT).filter(|name| *name != self.function);
            for name in reactor_init.into_iter().chain([&*self.function]) {
                if let Some(function) = instance.get_func(&mut store, name) {
                    function.call_async(&mut store, &[], &mut []).await?;
                }
            }
            Ok(instance)
        };
        let instance = init.supervise(engine, &init.describe(&self.function), run).await?;
        init.warm_up_module(&mut store, instance).await?;

        let (context, _) = self.wizer.instrument(&self.hollow)?;
        let snapshot = self.wizer.snapshot(&context, &mut WasmtimeWizer { store: &mut store, instance }).await?;
        drop(store);
        let mut snapshot = with_code(&snapshot, &self.original)?;
        if !self.uses_data {
            snapshot.remove_passive_data()?;
        }
        Ok(snapshot.finish())
    }
}

/// Finds the init function, and sets Wizer up for it.
fn configure(wasm: &[u8], init: &Init) -> Result<(String, Wizer)> {
    let types = Validator::new_with_features(WasmFeatures::all()).validate_all(wasm).context("invalid module")?;
    let exports = types.as_ref().core_exports().into_iter().flatten();
    let (names, ids): (Vec<_>, Vec<_>) = exports
        .filter_map(|(name, entity)| match entity {
            EntityType::Func(id) => Some((name, id)),
            _ => None,
        })
        .unzip();
    let function = Init::choose(init.function.as_deref(), &names)?;
    for (name, id) in names.iter().zip(ids).filter(|(name, _)| [function, REACTOR_INIT].contains(name)) {
        let ty = types[id].unwrap_func();
        ensure!(
            ty.params().is_empty() && ty.results().is_empty(),
            "the init function `{name}` must have no parameters and no results, but its type is {ty}"
        );
    }
    let mut wizer = init.wizer(function);
    // Without that export, the rename would only delete `_start`.
    if names.contains(&RESUME) {
        wizer.func_rename("_start", RESUME);
    }
    Ok((function.to_owned(), wizer))
}

fn with_code<'a>(hollow: &'a [u8], original: &'a Sections) -> Result<Sections<'a>> {
    let mut sections = Sections::of(hollow)?;
    sections.replace(SectionId::Code, original.get(SectionId::Code).unwrap_or_default());
    Ok(sections)
}
