//! Keys: byte strings that a guest saves while it trains, and reads back in its init function. They name what it met
//! only at run time, such as a pattern or a piece of source text, so that it can request code for that too.
//!
//! Both ends are rewrites of the module, so they need no import and work inside a component. An instrumented module
//! calls an idle function for `profile.save.key`, to which a [`Recorder`](super::Recorder) gives a body. For the run of
//! the init function, `profile.saved.keys` becomes a function that copies a data segment.
//!
//! A *list* of keys has each one's length, as a u32, and then its bytes.

use super::Profile;
use super::site_counts::field;
use crate::intrinsics::Intrinsic;
use crate::wasm::sections::Sections;
use crate::wasm::{Body, Code, Edits, Module, Signature, component, link};
use anyhow::{Context, Result};
use std::borrow::Cow;
use std::collections::BTreeSet;
use wasm_encoder::{BlockType, Encode, MemArg, ValType};
use wasmparser::FuncType;

pub const SAVE_KEY_EXPORT: &str = "rufus.save.key";

/// The recorder's area has the size of the list, a direct-mapped table of the hashes that it has seen, and the list.
const HASH_BITS: u32 = 14;
const HASHES: usize = 8;
const LIST: usize = HASHES + (8 << HASH_BITS);
/// A run's further keys are dropped. That much source text takes a minute to compile.
const MAX_LIST_SIZE: usize = 4 << 20;
pub const AREA_SIZE: usize = LIST + MAX_LIST_SIZE;

fn signature(intrinsic: Intrinsic) -> Signature {
    Signature::New(FuncType::new(intrinsic.params().iter().copied(), intrinsic.results().iter().copied()))
}

/// Whether the module imports it, and has a memory that its pointer can lead into.
fn uses(module: &Module, intrinsic: Intrinsic) -> bool {
    module.imported_intrinsics().contains(intrinsic) && module.memory(0).is_some_and(|memory| !memory.memory64)
}

/// What stands for `profile.save.key` in an instrumented module, if that saves keys.
pub fn idle_saver(module: &Module) -> Option<Body> {
    let mut code = Code { bytes: vec![0], ..Code::default() };
    code.sink().end();
    uses(module, Intrinsic::ProfileSaveKey).then(|| Body { signature: signature(Intrinsic::ProfileSaveKey), code })
}

/// The body of `profile.save.key` for the area that starts at `area` in this memory.
pub fn saver(memory: u32, area: usize) -> Code {
    let (key, len, at, hash) = (0, 1, 2, 3);
    let [size, hashes, list] = [0, HASHES, LIST].map(|offset| field(memory, area + offset));
    let mut code = Code { bytes: vec![2], ..Code::default() };
    for ty in [ValType::I32, ValType::I64] {
        code.bytes.push(1);
        ty.encode(&mut code.bytes);
    }
    let mut sink = code.sink();
    sink.local_get(len).i64_extend_i32_u().i32_const(0).i64_load32_u(size).i64_add();
    sink.i64_const(MAX_LIST_SIZE as i64 - 4).i64_gt_u().br_if(0);

    // FNV-1a.
    sink.i64_const(0xcbf2_9ce4_8422_2325_u64 as i64).local_set(hash);
    sink.loop_(BlockType::Empty).local_get(at).local_get(len).i32_ne().if_(BlockType::Empty);
    sink.local_get(key).local_get(at).i32_add().i64_load8_u(MemArg { offset: 0, align: 0, memory_index: 0 });
    sink.local_get(hash).i64_xor().i64_const(0x100_0000_01b3).i64_mul().local_set(hash);
    sink.local_get(at).i32_const(1).i32_add().local_set(at).br(1).end().end();

    sink.local_get(hash).i32_wrap_i64().i32_const((1 << HASH_BITS) - 1).i32_and().i32_const(3).i32_shl().local_tee(at);
    sink.i64_load(hashes).local_get(hash).i64_eq().br_if(0);
    sink.local_get(at).local_get(hash).i64_store(hashes);

    sink.i32_const(0).i32_load(size).local_tee(at).local_get(len).i32_store(list);
    sink.local_get(at).i32_const(list.offset as i32 + 4).i32_add().local_get(key).local_get(len).memory_copy(memory, 0);
    sink.i32_const(0).local_get(at).local_get(len).i32_add().i32_const(4).i32_add().i32_store(size).end();
    code
}

/// The whole keys in a recorder's area. `None` if it is too short to be one.
pub fn saved(area: &[u8]) -> Option<BTreeSet<Vec<u8>>> {
    let size = u32::from_le_bytes(*area.first_chunk()?) as usize;
    let mut list = area.get(LIST..)?.get(..size)?;
    let next_key = || {
        let (len, rest) = list.split_first_chunk()?;
        let key;
        (key, list) = rest.split_at_checked(u32::from_le_bytes(*len) as usize)?;
        Some(key.to_vec())
    };
    Some(std::iter::from_fn(next_key).collect())
}

impl Profile {
    /// A binary module or component in which `profile.saved.keys` gives this profile's keys.
    #[cfg_attr(not(feature = "host"), allow(dead_code))]
    pub(crate) fn supply_keys<'a>(&self, wasm: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        let entries = self.keys.iter().map(|key| [&(key.len() as u32).to_le_bytes(), &key[..]].concat());
        let list = entries.collect::<Vec<_>>().concat();
        Ok(if list.is_empty() {
            wasm.into()
        } else if component::is_component(wasm) {
            component::map_modules(wasm, &mut |module| supply(module, &list))?.into()
        } else {
            supply(wasm, &list)?.map_or(wasm.into(), Cow::Owned)
        })
    }
}

/// `None` if the module does not ask for keys.
fn supply(wasm: &[u8], list: &[u8]) -> Result<Option<Vec<u8>>> {
    let module = Module::read(wasm)?;
    if !uses(&module, Intrinsic::ProfileSavedKeys) {
        return Ok(None);
    }
    let mut sections = Sections::of(wasm)?;
    let segment = sections.push_passive_data(list)?;
    let size = i32::try_from(list.len()).context("the profile has too many keys")?;

    let (buffer, capacity) = (0, 1);
    let mut code = Code { bytes: vec![0], ..Code::default() };
    let mut sink = code.sink();
    sink.local_get(capacity).i32_const(size).i32_ge_u().if_(BlockType::Empty);
    sink.local_get(buffer).i32_const(0).i32_const(size).memory_init(0, segment).end();
    sink.i32_const(size).end();
    let body = Body { signature: signature(Intrinsic::ProfileSavedKeys), code };
    let edits = Edits {
        added: vec![(&body, Intrinsic::ProfileSavedKeys.name().into())],
        implemented: [(Intrinsic::ProfileSavedKeys, module.function_count())].into_iter().collect(),
        ..Edits::default()
    };
    link(&Module::read(&sections.finish())?, &edits)?.into_valid().map(Some)
}
