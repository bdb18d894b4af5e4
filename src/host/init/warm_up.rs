//! The warm-up calls: before a snapshot, so that what the guest makes lazily is in it; and afterwards, to take a
//! profile.

use super::Init;
use super::core_call::CoreCall;
use crate::host::cache::CodeCache;
use crate::host::invoke::{Call, ComponentCall};
use crate::host::wasi::ComponentState;
use crate::host::{CacheFolder, engine, run, wasi};
use crate::profile::{Profile, Recorder};
use crate::wasm::component::is_component;
use anyhow::{Context, Result, ensure};
use wasmtime::component::{self, Component};
use wasmtime::{Instance, Module, Store};
use wasmtime_wasi::p1::WasiP1Ctx;

impl Init {
    /// Makes the warm-up calls on the snapshot once more, and gives their profile. `instrumented` is that snapshot,
    /// specialized with [`Options::instrument`](crate::Options::instrument). The calls leave no trace in it.
    pub fn train(&self, instrumented: &[u8], cache: &CacheFolder) -> Result<Profile> {
        ensure!(!self.warm_up.is_empty(), "there is no warm-up call to train on");
        let recorder = Recorder::new(instrumented)?;
        let counts = if is_component(instrumented) {
            let component = self.compile(|engine| CodeCache::new(engine, cache).component(recorder.wasm()))?;
            engine::block_on(self.count_in_component(&component))?
        } else {
            let module = self.compile(|engine| CodeCache::new(engine, cache).module(recorder.wasm()))?;
            engine::block_on(self.count_in_module(&module))?
        };
        recorder.profile(&counts)
    }

    async fn count_in_module(&self, module: &Module) -> Result<Vec<u8>> {
        let mut store = Store::new(module.engine(), self.sandbox.context(self.timeout.is_none())?.build_p1());
        store.set_epoch_deadline(1);
        let mut linker = wasi::module_linker(module.engine())?;
        linker.define_unknown_imports_as_traps(module)?;
        let instance = linker.instantiate_async(&mut store, module).await?;
        self.warm_up_module(&mut store, instance).await?;
        Ok(instance.get_memory(&mut store, Recorder::EXPORT).context("it has no counts")?.data(&store).to_vec())
    }

    async fn count_in_component(&self, component: &Component) -> Result<Vec<u8>> {
        let mut store = wasi::component_store(component.engine(), self.sandbox.context(self.timeout.is_none())?);
        store.set_epoch_deadline(1);
        let instance = wasi::link_component(component, self.sandbox.interfaces)?.instantiate_async(&mut store).await?;
        self.warm_up_component(&self.warm_up_calls(component)?, &mut store, &instance).await?;
        store.set_epoch_deadline(2);
        run::counts_of_component(&mut store, &instance).await?.context("it has no counts")
    }

    pub(super) async fn warm_up_module(&self, store: &mut Store<WasiP1Ctx>, instance: Instance) -> Result<()> {
        for text in &self.warm_up {
            let (engine, what) = (store.engine().clone(), describe(text));
            let call = CoreCall::new(text, store, instance).with_context(|| what.clone())?;
            self.supervise(&engine, &what, call.make(store, instance)).await?;
        }
        Ok(())
    }

    pub(super) fn warm_up_calls(&self, component: &Component) -> Result<Vec<ComponentCall>> {
        let resolve = |text: &String| Call::parse(text, &[]).in_component(component).with_context(|| describe(text));
        self.warm_up.iter().map(resolve).collect()
    }

    pub(super) async fn warm_up_component(
        &self,
        calls: &[ComponentCall],
        store: &mut Store<ComponentState>,
        instance: &component::Instance,
    ) -> Result<()> {
        for (text, call) in self.warm_up.iter().zip(calls) {
            self.supervise(&store.engine().clone(), &describe(text), call.make(store, instance)).await?;
        }
        Ok(())
    }
}

fn describe(call: &str) -> String {
    format!("the warm-up call `{call}`")
}
