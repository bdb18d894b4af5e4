//! Reads the warnings that a guest left in its snapshot, about the program that it loaded. See `docs/abi.md`.

use super::guest::{self, Guest};
use crate::intrinsics::requests::words;
use crate::module::{Image, Module};
use crate::specialize::Program;
use crate::{Options, Warning};
use anyhow::{Context, Result, anyhow, ensure};
use rustc_hash::FxHashSet;

const NODE_SIZE: u32 = 20;
/// Warnings may point at the same text again and again, so the memory's size does not bound what they add up to.
const MAX_TOTAL_BYTES: u64 = 16 << 20;

/// The guest's warnings, oldest first. Where its requests are handled too, the output's list is left empty.
pub fn take(module: &Module, guest: Option<&mut Guest>) -> Result<Vec<Warning>> {
    let Some(export) = module.abi_exports(&["warnings.head"]).next() else { return Ok(Vec::new()) };
    let head = guest::address(&Program::new(module, None, &Options::default()), export)?;
    match guest {
        Some(guest) => read(&guest.image, head).inspect(|_| guest.image.write(head, &[0; 4])),
        // An imported memory has no snapshot, and so no warnings.
        None => module.image().map_or(Ok(Vec::new()), |image| read(&image, head)),
    }
}

fn read(image: &Image, head: u32) -> Result<Vec<Warning>> {
    let mut reader = Reader { image, total: 0 };
    let [mut node] = words(&reader.bytes("the head of the guest's warnings", head, 4)?);
    let (mut warnings, mut seen) = (Vec::new(), FxHashSet::default());
    while node != 0 {
        let name = || format!("the guest's warning at {node:#x}");
        ensure!(seen.insert(node), "{}: the `next` fields form a loop", name());
        let (warning, next) = reader.node(node).with_context(name)?;
        warnings.push(warning);
        node = next;
    }
    warnings.reverse();
    Ok(warnings)
}

struct Reader<'a> {
    image: &'a Image,
    total: u64,
}

impl Reader<'_> {
    /// A warning, and the address of the next.
    fn node(&mut self, address: u32) -> Result<(Warning, u32)> {
        let [next, message, message_len, place, place_len] = words(&self.bytes("it", address, NODE_SIZE)?);
        let mut text = |what, address, len| {
            self.bytes(what, address, len).map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
        };
        let (message, place) = (text("`message`", message, message_len)?, text("`place`", place, place_len)?);
        ensure!(!message.is_empty(), "`message` is empty");
        Ok((Warning::new(message).at(place), next))
    }

    fn bytes(&mut self, what: &str, address: u32, len: u32) -> Result<Vec<u8>> {
        let outside = || anyhow!("{what} is outside the memory, at {address:#x}");
        ensure!(self.image.contains(address, len), outside());
        self.total += u64::from(len);
        ensure!(self.total <= MAX_TOTAL_BYTES, "{what} takes the warnings past {} MiB", MAX_TOTAL_BYTES >> 20);
        self.image.read(address, len).ok_or_else(outside)
    }
}
