//! The *preset* for SpiderMonkey, as componentize-js and js-compute ship it: what its authors could have told rufus,
//! and did not. Only general options of the library are set here.

mod prelude;
mod scripts;
mod stubs;

use anyhow::{Context, Result};
use memchr::memmem;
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
    options.inspector = Some(inspect);
    if options.engine_profile.is_none() {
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
    (inspection.requests, inspection.value_stack) = (scripts::notes(memory, requests), value_stack(memory));
    inspection.slot_copies = stubs::attached(memory, &requests.iter().map(|&(slot, _)| slot).collect());
    inspection
}

/// The engine allocates its stack of values once, at a fixed size. So its bounds are two words that lie that far apart,
/// of which the first is the address of a block that the C library has allocated with that size. Copies
/// of them linger on the shadow stack, which the memory starts with.
fn value_stack(memory: &[u8]) -> Option<u32> {
    const SIZE: u32 = 512 << 10;
    const SHADOW_STACK_SIZE: usize = 1 << 20;
    const MAX_OVERHEAD: u32 = 32;
    let words = memory.as_chunks().0;
    let word = |index: usize| words.get(index).copied().map(u32::from_le_bytes);
    let is_stack = |index: usize| {
        let base = word(index).filter(|&base| word(index + 1) == base.checked_add(SIZE))?;
        let block_size = word((base as usize / 4).checked_sub(1)?)?;
        (SIZE..SIZE + MAX_OVERHEAD).contains(&block_size).then_some(4 * index as u32)
    };
    let mut found = (SHADOW_STACK_SIZE / 4..words.len()).filter_map(is_stack);
    found.next().filter(|_| found.next().is_none())
}
