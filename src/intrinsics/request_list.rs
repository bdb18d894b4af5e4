//! Reads the guest's list of requests out of its memory.

use super::memory::{Reader, words};
use super::{Argument, GuestMemory, Request};
use anyhow::{Context, Result, bail, ensure};
use rustc_hash::FxHashSet;
use std::ops::Range;

const NODE_SIZE: u32 = 32;
const ARGUMENT_SIZE: u32 = 16;
const MAX_TOTAL_BYTES: u64 = 1 << 29;

/// A request in the guest's memory.
pub struct Pending {
    pub request: Request,
    pub name: Option<String>,
    /// Where the table index of the result goes.
    pub slot: u32,
    /// The arguments, counting the globals, that are 1 instead of 0 in code that a later tier will replace.
    #[cfg_attr(not(feature = "host"), allow(dead_code))]
    pub provisional: Vec<usize>,
}

/// The guest's list.
#[derive(Default)]
pub struct RequestList {
    pub pending: Vec<Pending>,
    heads: Vec<u32>,
    /// Each node, with its arguments.
    nodes: Vec<(u32, Range<u32>)>,
}

impl RequestList {
    /// Reads the lists whose first nodes are pointed to by the words at `heads`: a guest may have one for each prefix.
    /// A request's `function` is an index into the table, for `finish` to resolve.
    pub fn parse(
        memory: &dyn GuestMemory,
        mut heads: Vec<u32>,
        finish: impl Fn(&mut Request) -> Result<()>,
    ) -> Result<Self> {
        heads.dedup();
        let mut list = Self::default();
        let mut reader = Reader::new(memory, "requests", MAX_TOTAL_BYTES);
        let (mut seen, mut slots) = (FxHashSet::default(), FxHashSet::default());
        for &head in &heads {
            let [mut node] = words(&reader.bytes("the request list's head", head, 4)?);
            while node != 0 {
                let name = || format!("request {} (at {node:#x})", list.nodes.len());
                ensure!(seen.insert(node), "{}: the `next` fields form a loop", name());
                let (mut pending, next, arguments) = read_node(&mut reader, node).with_context(name)?;
                finish(&mut pending.request).with_context(name)?;
                if slots.insert(pending.slot) {
                    list.pending.push(pending);
                }
                list.nodes.push((node, arguments));
                node = next;
            }
        }
        Ok(Self { heads, ..list })
    }

    /// Where each request's arguments lie.
    pub fn argument_buffers(&self) -> impl Iterator<Item = Range<u32>> {
        self.nodes.iter().map(|(_, arguments)| arguments.clone())
    }

    /// The address of each pointer that holds the lists together.
    pub fn links(&self) -> impl Iterator<Item = u32> {
        self.nodes.iter().flat_map(|&(node, _)| [node, node + 4]).chain(self.heads.iter().copied())
    }
}

enum Item {
    Argument(Argument),
    /// The request's name, which corresponds to no parameter.
    Name(String),
    Provisional,
}

fn read_node(reader: &mut Reader, address: u32) -> Result<(Pending, u32, Range<u32>)> {
    let [next, _prev, _user_id, globals, function, argbuf, arglen, slot] =
        words(&reader.bytes("the request", address, NODE_SIZE)?);
    reader.check("`specialized`", slot, 4)?;

    let bytes = reader.bytes("`argbuf`", argbuf, arglen)?;
    let (mut rest, mut arguments, mut name) = (&bytes[..], Vec::new(), None);
    let mut provisional = Vec::new();
    while !rest.is_empty() {
        let number = arguments.len();
        match read_argument(reader, &mut rest).with_context(|| format!("argument {number}"))? {
            Item::Argument(argument) => arguments.push(argument),
            Item::Name(text) => name = Some(text),
            Item::Provisional => {
                provisional.push(number);
                arguments.push(Argument::I32(0));
            }
        }
    }
    ensure!(arguments.len() >= globals as usize, "`num_globals` is {globals}, with {} arguments", arguments.len());
    let parameters = arguments.split_off(globals as usize);
    let request = Request { function, globals: arguments, arguments: parameters };
    Ok((Pending { request, name, slot, provisional }, next, argbuf..argbuf.saturating_add(arglen)))
}

/// Takes one argument from `rest`.
fn read_argument(reader: &mut Reader, rest: &mut &[u8]) -> Result<Item> {
    let mut take = |len: u32| rest.split_off(..len as usize).context("it is cut short by `arglen`");
    let [specialize, ty, low, high] = words(take(ARGUMENT_SIZE)?);
    let wide = u64::from(low) | u64::from(high) << 32;
    Ok(Item::Argument(match ty {
        _ if specialize == 0 => Argument::Runtime,
        0 => Argument::I32(low),
        1 => Argument::I64(wide),
        2 => Argument::F32(low),
        3 => Argument::F64(wide),
        4 => {
            ensure!(low <= high, "its `len` {low} is more than its `padded_len` {high}");
            Argument::Buffer(take(high)?[..low as usize].to_vec())
        }
        5 => Argument::Memory(low, reader.bytes("its range", low, high)?),
        6 => Argument::Buffer(reader.bytes("its range", low, high)?),
        7 => return Ok(Item::Name(String::from_utf8_lossy(&reader.bytes("its name", low, high)?).into_owned())),
        8 => return Ok(Item::Provisional),
        255 => Argument::Runtime,
        _ => bail!("its `type` {ty} is unknown"),
    }))
}
