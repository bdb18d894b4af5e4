//! The instances of side modules in a guest's store.

use super::batch::COUNTER_MEMORY;
use super::block_on;
use super::message::{Delivery, Placement, Stage};
use super::session::Guest;
use crate::ir::ValType;
use crate::wasm::side::{MAIN, global_name};
use rustc_hash::FxHashMap;
use wasmtime::error::Context;
use wasmtime::{Caller, Extern, Func, Instance, Module, Result, Val};

/// By the numbers that deliveries give them.
#[derive(Default)]
pub struct SideInstances(FxHashMap<usize, Instance>);

impl SideInstances {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// One function of a delivery, ready to be called: its counter block exists, and its globals are set.
    pub fn function<T: Send>(
        &mut self,
        guest: Guest,
        caller: &mut Caller<T>,
        delivery: &Delivery,
        Placement { stage, export, globals, counters, .. }: &Placement,
    ) -> Result<Func> {
        let pages = u64::from(counters.end).div_ceil(guest.counters.page_size(&caller));
        let missing = pages.saturating_sub(guest.counters.size(&caller));
        if missing > 0 && *stage != Stage::Baseline {
            block_on(guest.counters.grow_async(&mut *caller, missing))?;
        }
        let instance = match self.0.get(&delivery.instance) {
            Some(&instance) => instance,
            None => instantiate(guest, caller, &delivery.module)?,
        };
        self.0.insert(delivery.instance, instance);
        for (number, &(ty, bits)) in (export.first_global..).zip(globals) {
            let global = instance.get_global(&mut *caller, &global_name(number)).context("a global is missing")?;
            global.set(&mut *caller, if ty == ValType::I32 { Val::I32(bits as i32) } else { Val::I64(bits as i64) })?;
        }
        instance.get_func(caller, &export.function.to_string()).context("a function is missing")
    }
}

fn instantiate<T: Send>(guest: Guest, caller: &mut Caller<T>, module: &Module) -> Result<Instance> {
    let imports = module.imports().map(|import| match (import.module(), import.name()) {
        (MAIN, name) => guest.instance.get_export(&mut *caller, name).context("the main module lacks an export"),
        (_, COUNTER_MEMORY) => Ok(Extern::from(guest.counters)),
        _ => Ok(Extern::from(guest.refuel)),
    });
    let imports = imports.collect::<Result<Vec<_>>>()?;
    block_on(Instance::new_async(caller, module, &imports))
}
