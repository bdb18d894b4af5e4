//! What makes baseline code fit for a first tier. It uses fuel, so that its host learns how hot it is. And it is
//! position-independent, so that its machine code serves every run, wherever the guest's objects then lie.
//!
//! Both take globals that the function has to itself, and which the host sets. A large hole, such as an address, is
//! read from one of them: they are the function's *constant pool*.

use crate::wasm::{Added, Code, Helper, Symbol};
use rustc_hash::FxHashMap;
use wasm_encoder::BlockType;
use wasmparser::ValType;

/// Holes up to this size are offsets, counts and tags, which depend on the bytecode alone.
const MAX_IMMEDIATE: u64 = 1 << 12;
/// Engines limit a module's exports. Further holes are immediates, so the code is less likely to serve again.
const MAX_GLOBALS: usize = 20_000;

const GLOBAL_GET: u8 = 0x23;
const GLOBAL_SET: u8 = 0x24;

pub struct Pool {
    /// The type and the bits of each global.
    pub globals: Vec<(ValType, u64)>,
    numbers: FxHashMap<(ValType, u64), u32>,
}

impl Default for Pool {
    fn default() -> Self {
        Self { globals: vec![(ValType::I32, 0); 2], numbers: FxHashMap::default() }
    }
}

impl Pool {
    const FUEL: u32 = 0;
    /// The global with what the function passes to [`Helper::Refuel`].
    pub const HANDLE: u32 = 1;

    /// Reads a constant from the pool, if it belongs there.
    pub(super) fn read(&mut self, ty: ValType, value: i64, code: &mut Code) -> bool {
        let is_pooled = value.unsigned_abs() > MAX_IMMEDIATE && self.globals.len() < MAX_GLOBALS;
        if is_pooled {
            let number = *self.numbers.entry((ty, value as u64)).or_insert_with_key(|&global| {
                self.globals.push(global);
                self.globals.len() as u32 - 1
            });
            access(GLOBAL_GET, number, code);
        }
        is_pooled
    }

    /// Takes one unit of fuel. If none is left, it first asks the host for more.
    pub(super) fn tick(code: &mut Code) {
        access(GLOBAL_GET, Self::FUEL, code);
        code.sink().i32_eqz();
        code.refer(Symbol::Hint(false));
        code.sink().if_(BlockType::Empty);
        access(GLOBAL_GET, Self::HANDLE, code);
        code.call(Symbol::Added(Added::Helper(Helper::Refuel)), false);
        access(GLOBAL_SET, Self::FUEL, code);
        code.sink().end();
        access(GLOBAL_GET, Self::FUEL, code);
        code.sink().i32_const(1).i32_sub();
        access(GLOBAL_SET, Self::FUEL, code);
    }
}

fn access(opcode: u8, global: u32, code: &mut Code) {
    code.bytes.push(opcode);
    code.refer(Symbol::Global(global));
}
