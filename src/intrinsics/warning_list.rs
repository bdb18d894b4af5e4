//! Reads the warnings that a guest left in its snapshot, about the program that it loaded. See `docs/abi.md`.

use super::GuestMemory;
use super::memory::{Reader, words};
use crate::diagnostics::Warning;
use anyhow::{Context, Result, ensure};
use rustc_hash::FxHashSet;

const NODE_SIZE: u32 = 20;
const MAX_TOTAL_BYTES: u64 = 16 << 20;

/// The warnings of the list whose first node the word at `head` points to, oldest first.
pub fn read_warnings(memory: &dyn GuestMemory, head: u32) -> Result<Vec<Warning>> {
    let mut reader = Reader::new(memory, "warnings", MAX_TOTAL_BYTES);
    let [mut node] = words(&reader.bytes("the head of the guest's warnings", head, 4)?);
    let (mut warnings, mut seen) = (Vec::new(), FxHashSet::default());
    while node != 0 {
        let name = || format!("the guest's warning at {node:#x}");
        ensure!(seen.insert(node), "{}: the `next` fields form a loop", name());
        let (warning, next) = read_node(&mut reader, node).with_context(name)?;
        warnings.push(warning);
        node = next;
    }
    warnings.reverse();
    Ok(warnings)
}

/// A warning, and the address of the next.
fn read_node(reader: &mut Reader, address: u32) -> Result<(Warning, u32)> {
    let [next, message, message_len, place, place_len] = words(&reader.bytes("it", address, NODE_SIZE)?);
    let mut text =
        |what, address, len| reader.bytes(what, address, len).map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    let (message, place) = (text("`message`", message, message_len)?, text("`place`", place, place_len)?);
    ensure!(!message.is_empty(), "`message` is empty");
    Ok((Warning::new(message).at(place), next))
}
