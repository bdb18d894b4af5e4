//! Finds each request's *script*, the engine's record of a JavaScript function, in the snapshot. That gives its name,
//! and tells whether it can ever run specialized.
//!
//! The offsets are those of SpiderMonkey on wasm32. A script counts as found only if it points to the request's slot
//! and has its bytecode. In an engine with another layout none is found, and every request stays as it is.

use super::memory::Memory;
use rufus::{Argument, Request, RequestNote};
use rustc_hash::FxHashMap;

/// Which argument of a function's request is its bytecode.
const BYTECODE_ARGUMENT: usize = 6;

mod script {
    pub const ALIGNMENT: usize = 8;
    pub const FUNCTION: u32 = 8;
    pub const SOURCE_OBJECT: u32 = 12;
    pub const LINE: u32 = 32;
    pub const COLUMN: u32 = 36;
    pub const FLAGS: u32 = 40;
    /// The way to the bytecode: two loads, and its place in what they lead to.
    pub const DATA: [u32; 2] = [52, 8];
    pub const BYTECODE: u32 = 33;
    pub const SLOT: u32 = 56;

    pub const IS_SELF_HOSTED: u32 = 1 << 3;
    /// Async functions and generators, which only the engine's first interpreter runs.
    pub const CAN_SUSPEND: u32 = 3 << 14;
}

const NAME_IN_FUNCTION: u32 = 40;
/// From a source object to the address and length of its file's name.
const FILE_IN_SOURCE_OBJECT: [u32; 2] = [24, 60];

mod string {
    pub const LENGTH: u32 = 4;
    pub const DATA: u32 = 8;
    pub const IS_INLINE: u32 = 1 << 6;
    pub const IS_LATIN_1: u32 = 1 << 10;
}

/// The most characters of a function's name, and of its file's.
const MAX_NAME: u32 = 200;

/// One of the inline caches that componentize-js's engine starts with. Its handler reads past the end of this code, so
/// the request could only fall back.
const MALFORMED_STUB: &[u8] =
    &[0x68, 0, 1, 2, 1, 0, 1, 0x3a, 0, 1, 0, 1, 0x68, 0, 2, 0, 1, 0, 2, 0x2f, 0, 2, 0x84, 0, 2, 2, 0, 0];

pub fn notes(memory: Memory, requests: &[(u32, &Request)]) -> Vec<RequestNote> {
    let bytecodes = requests.iter().filter_map(|&(slot, request)| Some((slot, bytecode(request)?))).collect();
    let (scripts, malformed) = (memory.find_scripts(&bytecodes), Argument::Buffer(MALFORMED_STUB.to_vec()));
    let inspect = |&(slot, request): &(u32, &Request)| match scripts.get(&slot) {
        Some(&script) => memory.inspect(script).unwrap_or(RequestNote::Unknown),
        // The garbage collector has taken it, as it does with a module's top level.
        None if bytecodes.contains_key(&slot) && !scripts.is_empty() => RequestNote::Useless,
        None if request.globals.contains(&malformed) => RequestNote::Useless,
        None => RequestNote::Unknown,
    };
    requests.iter().map(inspect).collect()
}

fn bytecode(request: &Request) -> Option<&[u8]> {
    if let Argument::Buffer(bytes) = request.arguments.get(BYTECODE_ARGUMENT)? { Some(bytes) } else { None }
}

impl Memory<'_> {
    /// The script of each slot that has one.
    fn find_scripts(self, bytecodes: &FxHashMap<u32, &[u8]>) -> FxHashMap<u32, u32> {
        let with_slot = |script: u32| {
            let slot = self.field(script, script::SLOT).filter(|&slot| slot != 0)?;
            let bytecode = *bytecodes.get(&slot)?;
            let start = self.follow(script, script::DATA)?.checked_add(script::BYTECODE)?;
            (self.bytes(start, bytecode.len())? == bytecode).then_some((slot, script))
        };
        self.addresses(script::ALIGNMENT).filter_map(with_slot).collect()
    }

    fn inspect(self, script: u32) -> Option<RequestNote> {
        let flags = self.field(script, script::FLAGS)?;
        if flags & script::CAN_SUSPEND != 0 {
            return Some(RequestNote::Useless);
        }
        let function = Some(self.field(script, script::FUNCTION)?).filter(|&function| function != 0);
        let name = function.and_then(|function| self.string(self.field(function, NAME_IN_FUNCTION)?));
        let name = name.filter(|name| !name.is_empty()).unwrap_or_else(|| "(anonymous)".into());
        let file = if flags & script::IS_SELF_HOSTED != 0 { Some("self-hosted".into()) } else { self.file(script) };
        let (line, column) = (self.field(script, script::LINE)?, self.field(script, script::COLUMN)?);
        Some(RequestNote::Named(format!("{}:{line}:{column} {name}", file.unwrap_or_default())))
    }

    /// Without its folder, so that a name is the same wherever the program is built.
    fn file(self, script: u32) -> Option<String> {
        let text = self.follow(self.field(script, script::SOURCE_OBJECT)?, FILE_IN_SOURCE_OBJECT)?;
        let path = self.bytes(self.field(text, 0)?, self.field(text, 4)? as usize)?;
        let path = path.split(|&byte| byte == 0).next()?.rsplit(|byte| b"/\\".contains(byte)).next()?;
        Some(String::from_utf8_lossy(path).chars().take(MAX_NAME as usize).collect())
    }

    fn string(self, address: u32) -> Option<String> {
        let flags = self.field(address, 0).filter(|_| address != 0)?;
        let length = self.field(address, string::LENGTH)?.min(MAX_NAME) as usize;
        let data = match flags & string::IS_INLINE {
            0 => self.field(address, string::DATA)?,
            _ => address.checked_add(string::DATA)?,
        };
        if flags & string::IS_LATIN_1 != 0 {
            return Some(self.bytes(data, length)?.iter().map(|&byte| char::from(byte)).collect());
        }
        let units = self.bytes(data, 2 * length)?.as_chunks().0.iter().map(|&unit| u16::from_le_bytes(unit));
        Some(String::from_utf16_lossy(&units.collect::<Vec<_>>()))
    }
}
