//! Takes the snapshot of a component.

use super::{Init, obstacles};
use crate::host::cache::CodeCache;
use crate::host::invoke::{Call, ComponentCall};
use crate::host::{CacheFolder, wasi};
use crate::wasm::component::map_modules;
use crate::wasm::sections::Sections;
use anyhow::{Context, Result, bail};
use std::collections::VecDeque;
use wasm_encoder::SectionId;
use wasmparser::{ComponentExternalKind, Parser, Payload};
use wasmtime::component::{Component, Val};
use wasmtime_wasi::WasiCtxBuilder;
use wasmtime_wizer::{ComponentContext, WasmtimeWizerComponent, Wizer};

pub(super) struct Guest<'a> {
    original: &'a [u8],
    function: String,
    call: ComponentCall,
    warm_up: Vec<ComponentCall>,
    wizer: Wizer,
    context: ComponentContext<'a>,
    component: Component,
    uses_data: bool,
}

impl<'a> Guest<'a> {
    pub fn new(wasm: &'a [u8], init: &Init, cache: &CacheFolder) -> Result<Self> {
        let named = init.function.as_deref().map(|text| Call::parse(text, &[]));
        let exported = exported_functions(wasm)?;
        let call = match named {
            // What an interface holds is not known until the component is compiled.
            Some(call) if call.name.contains('#') => call,
            Some(call) => Init::choose(Some(call.name), &exported).map(|_| call)?,
            None => Call::parse(Init::choose(None, &exported)?, &[]),
        };
        obstacles::check_declarations(wasm)?;
        let uses_data = obstacles::check_code(wasm)?;

        let wizer = init.wizer(call.name);
        let (context, instrumented) =
            wizer.instrument_component(wasm).map_err(anyhow::Error::from).context("cannot take a snapshot (-w)")?;
        let instrumented = init.with_keys(&instrumented)?;
        let component = init.compile(|engine| CodeCache::new(engine, cache).component(&instrumented));
        let component = component.context("cannot compile it")?;
        let (function, call) = (call.name.to_owned(), call.in_component(&component)?);
        let warm_up = init.warm_up_calls(&component)?;
        Ok(Self { original: wasm, function, call, warm_up, wizer, context, component, uses_data })
    }

    pub async fn snapshot(self, init: &Init, wasi: WasiCtxBuilder) -> Result<Vec<u8>> {
        let engine = self.component.engine();
        let mut store = wasi::component_store(engine, wasi);
        store.set_epoch_deadline(1);
        let linked = wasi::link_component(&self.component, init.sandbox.interfaces)?;
        let run = async {
            let instance = linked.instantiate_async(&mut store).await?;
            Ok((instance, self.call.make(&mut store, &instance).await?))
        };
        let what = init.describe(&self.function);
        let (instance, results) = init.supervise(engine, &what, run).await?;
        if let [error @ Val::Result(Err(_))] = results.as_slice() {
            bail!("{what} returned {}", crate::host::invoke::show_component(error));
        }
        init.warm_up_component(&self.warm_up, &mut store, &instance).await?;

        // Wizer reads the state by calling into the guest, which must not be interrupted any more.
        store.set_epoch_deadline(2);
        let mut state = WasmtimeWizerComponent { store: &mut store, instance };
        let snapshot = self.wizer.snapshot_component(&self.context, &mut state).await?;
        mend(&snapshot, self.original, self.uses_data)
    }
}

/// Wizer also removes a core module's export that is named as the init function is, though the component still refers
/// to it. So each module gets its own exports back.
fn mend(snapshot: &[u8], original: &[u8], uses_data: bool) -> Result<Vec<u8>> {
    let mut exports = VecDeque::new();
    map_modules(original, &mut |module| {
        exports.push_back(Sections::of(module)?.get(SectionId::Export).unwrap_or_default().to_vec());
        Ok(None)
    })?;
    map_modules(snapshot, &mut |module| {
        let mut sections = Sections::of(module)?;
        sections.replace(SectionId::Export, exports.pop_front().context("the snapshot has a module too many")?);
        if !uses_data {
            sections.remove_passive_data()?;
        }
        Ok(Some(sections.finish()))
    })
}

/// The names of the functions that the outermost component exports.
fn exported_functions(wasm: &[u8]) -> Result<Vec<&str>> {
    let (mut names, mut depth) = (Vec::new(), 0);
    for payload in Parser::new(0).parse_all(wasm) {
        match payload? {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ComponentExportSection(exports) if depth == 1 => {
                for export in exports {
                    let export = export?;
                    if export.kind == ComponentExternalKind::Func {
                        names.push(export.name.name);
                    }
                }
            }
            _ => {}
        }
    }
    Ok(names)
}
