//! Writes each intrinsic's [`Polyfill`] into generic (unspecialized) code. A call is replaced in place by Wasm 1.0
//! instructions, so the output does not need the import.

use crate::intrinsics::{Intrinsic, Polyfill};
use crate::wasm::{Body, Code, Module, Signature, Symbol};
use anyhow::Result;
use wasm_encoder::{BlockType, Encode, InstructionSink, MemArg, ValType};
use wasmparser::Operator;

/// Generic code keeps registers in locals. Each index below this has its own.
const DIRECT_REGISTERS: u32 = 256;
/// The number of further locals for registers with larger indices, which are found by linear search. Each adds about 25
/// bytes to every call of `read.reg` and `write.reg`. An activation traps if it writes more distinct large indices.
const SEARCHED_REGISTERS: u32 = 64;
const REGISTERS: u32 = DIRECT_REGISTERS + SEARCHED_REGISTERS;

/// The body of a defined function, with its calls to intrinsics replaced.
pub fn function(module: &Module, index: u32, tiering: bool) -> Result<Body> {
    let body = module.body(index);
    let mut locals = Vec::new();
    let mut count = module.function_type(index).params().len() as u32;
    for group in body.get_locals_reader()? {
        let (n, ty) = group?;
        locals.push((n, ValType::try_from(ty)?));
        count += n;
    }

    let mut writer = Writer::new(module, count);
    let mut reader = body.get_operators_reader()?;
    // `Some` in the unreachable code after a polyfill that traps, with the nesting depth since then. That code is
    // dropped, which saves hundreds of register polyfills in an interpreter that never runs its annotated function
    // generically.
    let mut dead: Option<u32> = None;
    while !reader.eof() {
        let (operator, start) = reader.read_with_offset()?;
        if let Some(depth) = dead {
            use Operator::*;
            dead = match operator {
                Block { .. } | Loop { .. } | If { .. } | Try { .. } | TryTable { .. } => Some(depth + 1),
                End | Delegate { .. } => depth.checked_sub(1),
                Else | Catch { .. } | CatchAll if depth == 0 => None,
                _ => dead,
            };
            if dead.is_some() {
                continue;
            }
        }
        let (Operator::Call { function_index }
        | Operator::ReturnCall { function_index }
        | Operator::RefFunc { function_index }) = operator
        else {
            writer.code.bytes.extend(&module.bytes[start..reader.original_position()]);
            continue;
        };
        match module.intrinsic(function_index).filter(|intrinsic| !intrinsic.stays(tiering)) {
            Some(intrinsic) if !matches!(operator, Operator::RefFunc { .. }) => {
                writer.polyfill(intrinsic);
                if intrinsic.polyfill() == Polyfill::Trap {
                    dead = Some(0);
                } else if matches!(operator, Operator::ReturnCall { .. }) {
                    writer.code.sink().return_();
                }
            }
            _ => {
                writer.code.bytes.push(module.bytes[start]);
                writer.code.refer(Symbol::Function(function_index));
            }
        }
    }
    Ok(writer.finish(index, locals))
}

/// A stub that replaces an imported intrinsic that the module takes a reference to.
pub fn stand_in(module: &Module, index: u32, intrinsic: Intrinsic) -> Body {
    let params = intrinsic.params().len() as u32;
    let mut writer = Writer::new(module, params);
    for param in 0..params {
        writer.code.sink().local_get(param);
    }
    writer.polyfill(intrinsic);
    writer.code.sink().end();
    writer.finish(index, Vec::new())
}

struct Writer<'a> {
    module: &'a Module<'a>,
    code: Code,
    /// The first of the i64 locals that polyfills add: two temporaries, the registers, then the searched registers'
    /// keys.
    first_local: u32,
    added_locals: u32,
}

impl<'a> Writer<'a> {
    fn new(module: &'a Module<'a>, first_local: u32) -> Self {
        Self { module, code: Code::default(), first_local, added_locals: 0 }
    }

    fn local(&mut self, number: u32) -> u32 {
        self.added_locals = self.added_locals.max(number + 1);
        self.first_local + number
    }

    fn polyfill(&mut self, intrinsic: Intrinsic) {
        let (params, first_added) = (intrinsic.params().len(), self.module.global_count());
        match intrinsic.polyfill() {
            Polyfill::Identity => self.drop(params - intrinsic.results().len()),
            Polyfill::Zero => {
                self.drop(params);
                self.code.sink().i32_const(0);
            }
            Polyfill::Load => self.access(params - 1, false),
            Polyfill::Store => self.access(params - 2, true),
            Polyfill::ReadRegister => self.register(false),
            Polyfill::WriteRegister => self.register(true),
            Polyfill::ReadGlobal(number) => _ = self.code.sink().global_get(first_added + number),
            Polyfill::WriteGlobal(number) => _ = self.code.sink().global_set(first_added + number),
            Polyfill::Trap => _ = self.code.sink().unreachable(),
        }
    }

    fn drop(&mut self, count: usize) {
        for _ in 0..count {
            self.code.sink().drop();
        }
    }

    /// Writes a load or store. The operand stack holds the address, then `indices` operands to drop, then a store's
    /// value.
    fn access(&mut self, indices: usize, store: bool) {
        let Some(memory) = self.module.memory(0) else {
            self.code.sink().unreachable();
            return;
        };
        let held = (store && (indices > 0 || memory.memory64)).then(|| self.local(0));
        if let Some(value) = held {
            self.code.sink().local_set(value);
        }
        self.drop(indices);
        let mut sink = self.code.sink();
        if memory.memory64 {
            sink.i64_extend_i32_u();
        }
        if let Some(value) = held {
            sink.local_get(value);
        }
        let at = MemArg { offset: 0, align: 3, memory_index: 0 };
        _ = if store { sink.i64_store(at) } else { sink.i64_load(at) };
    }

    /// Reads or writes a register. Locals cannot be indexed dynamically, so this is a `br_table` with an arm for each.
    fn register(&mut self, write: bool) {
        let (value, index, first) = (self.local(0), self.local(1), self.local(2));
        let keys: Vec<u32> = (0..SEARCHED_REGISTERS).map(|number| self.local(2 + REGISTERS + number)).collect();
        let mut sink = self.code.sink();
        if !write {
            sink.i64_const(0);
        }
        sink.local_set(value).local_tee(index).i64_const(DIRECT_REGISTERS.into()).i64_ge_u().if_(BlockType::Empty);
        search_register(&mut sink, index, &keys, write);
        sink.end();

        for _ in 0..=REGISTERS {
            sink.block(BlockType::Empty);
        }
        sink.local_get(index).i32_wrap_i64().br_table(0..REGISTERS, REGISTERS);
        for register in 0..REGISTERS {
            let (from, to) = if write { (value, first + register) } else { (first + register, value) };
            sink.end().local_get(from).local_set(to).br(REGISTERS - 1 - register);
        }
        sink.end();
        if !write {
            sink.local_get(value);
        }
    }

    fn finish(self, function: u32, mut locals: Vec<(u32, ValType)>) -> Body {
        if self.added_locals > 0 {
            locals.push((self.added_locals, ValType::I64));
        }
        let mut code = Code::default();
        locals.len().encode(&mut code.bytes);
        for (count, ty) in locals {
            count.encode(&mut code.bytes);
            ty.encode(&mut code.bytes);
        }
        code.append(&self.code, &self.code.whole());
        Body { signature: Signature::Declared(self.module.type_index(function)), code }
    }
}

/// Replaces the large index in the local `index` by the number of the register that has it as its key. A write claims
/// the first free register, whose key is 0. A read that finds none gets `REGISTERS`, which has no arm and so gives 0.
fn search_register(sink: &mut InstructionSink, index: u32, keys: &[u32], write: bool) {
    sink.block(BlockType::Result(ValType::I64));
    for (register, &key) in (DIRECT_REGISTERS..).zip(keys) {
        sink.i64_const(register.into());
        if write {
            sink.local_get(index).local_get(key).local_get(key).i64_eqz().select().local_tee(key);
        } else {
            sink.local_get(key);
        }
        sink.local_get(index).i64_eq().br_if(0).drop();
    }
    _ = if write { sink.unreachable() } else { sink.i64_const(REGISTERS.into()) };
    sink.end().local_set(index);
}
