//! The *preset* for SpiderMonkey, as componentize-js and js-compute ship it: what its authors could have told rufus,
//! and did not. Only general options of the library are set here.

mod memory;
mod prelude;
mod scripts;
mod stubs;
mod value_stack;

use anyhow::{Context, Result};
use memchr::memmem;
use memory::Memory;
use rufus::host::{Init, ScratchFolder};
use rufus::{Inspection, Options, Request};
use std::sync::Arc;

/// `cargo xtask engine-profile` makes it.
const PROFILE: &str = include_str!("engine.profile");

/// With this variable, a function runs specialized from its first call, and not from its eleventh.
const AT_ONCE: &str = "ENABLE_PBL";

/// The engine has the variable's name, and exports the second of its interpreters.
const MARKS: [&str; 2] = ["weval.func.2", AT_ONCE];

/// What must last until the snapshot is taken.
pub struct Preset {
    _prelude: Option<ScratchFolder>,
}

/// Changes nothing unless this is the engine, and nothing that the user has set.
pub fn apply(wasm: &[u8], options: &mut Options, init: Option<&mut Init>) -> Result<Option<Preset>> {
    let has = |mark: &str| memmem::find(wasm, mark.as_bytes()).is_some();
    if !MARKS.into_iter().all(has) {
        return Ok(None);
    }
    options.inspector = Some(if options.shadow_stack.is_some() { inspect_with_stack } else { inspect });
    if options.engine_profile.is_none() && !options.instrument {
        options.engine_profile = Some(Arc::new(PROFILE.parse().context("cannot read the engine's profile")?));
    }
    let Some(Init { sandbox, .. }) = init else { return Ok(Some(Preset { _prelude: None })) };
    if sandbox.env.iter().all(|(name, _)| name != AT_ONCE) {
        sandbox.env.push((AT_ONCE.into(), "1".into()));
    }
    let prelude = if has(prelude::REALM) { prelude::add(sandbox).context("cannot add the prelude")? } else { None };
    Ok(Some(Preset { _prelude: prelude }))
}

fn inspect(memory: &[u8], requests: &[(u32, &Request)]) -> Inspection {
    let mut inspection = Inspection::default();
    inspection.requests = scripts::notes(Memory(memory), requests);
    inspection.slot_copies = stubs::attached(Memory(memory), &requests.iter().map(|&(slot, _)| slot).collect());
    inspection
}

fn inspect_with_stack(memory: &[u8], requests: &[(u32, &Request)]) -> Inspection {
    let mut inspection = inspect(memory, requests);
    inspection.value_stack = value_stack::bounds(Memory(memory));
    inspection
}
