//! Reads the guest's list of requests out of its memory, and marks it as handled.

use crate::module::{Image, Module};
use crate::{Argument, Request};
use anyhow::{Context, Result, bail, ensure};
use rustc_hash::FxHashSet;
use std::ops::Range;
use wasmparser::ValType;

const NODE_SIZE: u32 = 32;
const ARGUMENT_SIZE: u32 = 16;
/// Requests may point at the same bytes again and again, so the memory's size does not bound what they add up to.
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

/// What requests are read from: an image, or the memory of a running module.
pub trait Memory {
    fn contains(&self, address: u32, len: u32) -> bool;
    fn read(&self, address: u32, len: u32) -> Option<Vec<u8>>;
}

impl Memory for Image {
    fn contains(&self, address: u32, len: u32) -> bool {
        self.contains(address, len)
    }

    fn read(&self, address: u32, len: u32) -> Option<Vec<u8>> {
        self.read(address, len)
    }
}

/// The guest's list.
#[derive(Default)]
pub struct List {
    pub pending: Vec<Pending>,
    heads: Vec<u32>,
    /// Each node, with its arguments.
    nodes: Vec<(u32, Range<u32>)>,
}

impl List {
    /// Reads the lists whose first nodes are pointed to by the words at `heads`: a guest may have one for each prefix.
    pub fn read(module: &Module, image: &Image, heads: Vec<u32>) -> Result<Self> {
        Self::parse(image, heads, |request| resolve(module, request))
    }

    /// The same with no module at hand. Each `function` is an index into the table until [`resolve`] has seen it.
    pub fn parse(
        memory: &dyn Memory,
        mut heads: Vec<u32>,
        finish: impl Fn(&mut Request) -> Result<()>,
    ) -> Result<Self> {
        heads.dedup();
        let mut list = Self::default();
        let mut reader = Reader { memory, total: 0 };
        let (mut seen, mut slots) = (FxHashSet::default(), FxHashSet::default());
        for &head in &heads {
            let [mut node] = words(&reader.bytes("the request list's head", head, 4)?);
            while node != 0 {
                let name = || format!("request {} (at {node:#x})", list.nodes.len());
                ensure!(seen.insert(node), "{}: the `next` fields form a loop", name());
                let (mut pending, next, arguments) = reader.node(node).with_context(name)?;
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

    /// Unlinks every node, and clears the arguments so that they take no room in the output.
    pub fn retire(&self, image: &mut Image) {
        self.nodes.iter().for_each(|(_, arguments)| image.clear(arguments.clone()));
        self.links().for_each(|link| image.write(link, &[0; 4]));
    }

    /// The address of each pointer that holds the lists together.
    pub fn links(&self) -> impl Iterator<Item = u32> {
        self.nodes.iter().flat_map(|&(node, _)| [node, node + 4]).chain(self.heads.iter().copied())
    }
}

fn outside(what: &str, address: u32) -> String {
    format!("{what} is outside the memory, at {address:#x}")
}

struct Reader<'a> {
    memory: &'a dyn Memory,
    total: u64,
}

enum Item {
    Argument(Argument),
    /// It is no argument of the function.
    Name(String),
    Provisional,
}

impl Reader<'_> {
    fn bytes(&mut self, what: &str, address: u32, len: u32) -> Result<Vec<u8>> {
        ensure!(self.memory.contains(address, len), outside(what, address));
        self.total += u64::from(len);
        ensure!(self.total <= MAX_TOTAL_BYTES, "{what} takes the requests past {} MiB", MAX_TOTAL_BYTES >> 20);
        self.memory.read(address, len).context("unreadable memory")
    }

    fn node(&mut self, address: u32) -> Result<(Pending, u32, Range<u32>)> {
        let [next, _prev, _user_id, globals, function, argbuf, arglen, slot] =
            words(&self.bytes("the request", address, NODE_SIZE)?);
        ensure!(self.memory.contains(slot, 4), outside("`specialized`", slot));

        let bytes = self.bytes("`argbuf`", argbuf, arglen)?;
        let (mut rest, mut arguments, mut name) = (&bytes[..], Vec::new(), None);
        let mut provisional = Vec::new();
        while !rest.is_empty() {
            let number = arguments.len();
            match self.argument(&mut rest).with_context(|| format!("argument {number}"))? {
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
    fn argument(&mut self, rest: &mut &[u8]) -> Result<Item> {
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
            5 => Argument::Memory(low, self.bytes("its range", low, high)?),
            6 => Argument::Buffer(self.bytes("its range", low, high)?),
            7 => return Ok(Item::Name(String::from_utf8_lossy(&self.bytes("its name", low, high)?).into_owned())),
            8 => return Ok(Item::Provisional),
            255 => Argument::Runtime,
            _ => bail!("its `type` {ty} is unknown"),
        }))
    }
}

/// The first `N` little-endian words of `bytes`.
pub fn words<const N: usize>(bytes: &[u8]) -> [u32; N] {
    std::array::from_fn(|i| u32::from_le_bytes(bytes.as_chunks().0[i]))
}

/// Turns the function pointer that the guest gave into a function, and checks the request.
pub fn resolve(module: &Module, request: &mut Request) -> Result<()> {
    let pointer = request.function;
    let function = module.table_entry(0, pointer.into());
    request.function = function.with_context(|| format!("`func` is {pointer}, an empty slot of the table"))?;
    check(module, request)
}

/// Checks a request's arguments against the parameters of its function.
pub fn check(module: &Module, request: &Request) -> Result<()> {
    ensure!(request.function < module.function_count(), "there is no function {}", request.function);
    let params = module.function_type(request.function).params();
    let count = request.arguments.len();
    ensure!(count <= params.len(), "too many arguments: {count}, for {} parameters", params.len());
    for (number, (argument, &param)) in request.arguments.iter().zip(params).enumerate() {
        let (kind, fits) = match argument {
            Argument::Runtime => continue,
            Argument::I32(_) => ("an i32", param == ValType::I32),
            Argument::I64(_) => ("an i64", param == ValType::I64),
            Argument::F32(_) => ("an f32", param == ValType::F32),
            Argument::F64(_) => ("an f64", param == ValType::F64),
            Argument::Buffer(_) | Argument::Memory(..) => ("a buffer", matches!(param, ValType::I32 | ValType::I64)),
        };
        let number = number + request.globals.len();
        ensure!(fits, "argument {number} has the wrong `type`: it is {kind}, and the parameter is {param}");
    }
    Ok(())
}
