//! Writes each intrinsic's [`Polyfill`] into generic (unspecialized) code. A call is replaced in place by Wasm 1.0
//! instructions, so the output does not need the import.

use crate::intrinsics::{Intrinsic, Intrinsics, Polyfill};
use crate::wasm::{Body, Code, Module, RegisterFile, Signature, Symbol};
use anyhow::Result;
use wasm_encoder::{BlockType, Encode, MemArg, ValType};
use wasmparser::Operator;

/// The body of a defined function, with its calls to the chosen intrinsics replaced.
pub fn function(module: &Module, index: u32, is_polyfilled: impl Fn(Intrinsic) -> bool) -> Result<Body> {
    let body = module.body(index);
    let mut locals = Vec::new();
    let mut count = module.function_type(index).params().len() as u32;
    for group in body.get_locals_reader()? {
        let (n, ty) = group?;
        locals.push((n, ValType::try_from(ty)?));
        count += n;
    }

    let mut writer = Writer::new(module, count, module.intrinsics_in(index));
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
        match module.intrinsic(function_index).filter(|&intrinsic| is_polyfilled(intrinsic)) {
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
    let mut writer = Writer::new(module, params, Intrinsics::of(&[intrinsic]));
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
    /// Two i32 locals that come before the others that polyfills add, if the function counts references.
    pair: Option<[u32; 2]>,
    /// The first of the i64 locals that polyfills add: a temporary, or a [`RegisterFile`], which starts with one.
    first_local: u32,
    added_locals: u32,
}

impl<'a> Writer<'a> {
    /// The function has `locals` locals and parameters, and calls the intrinsics `used`.
    fn new(module: &'a Module<'a>, locals: u32, used: Intrinsics) -> Self {
        let pair = used.meets(Intrinsics::COUNTS).then_some([locals, locals + 1]);
        let first_local = pair.map_or(locals, |[_, last]| last + 1);
        Self { module, code: Code::default(), pair, first_local, added_locals: 0 }
    }

    fn temporary(&mut self) -> u32 {
        self.added_locals = self.added_locals.max(1);
        self.first_local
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
            Polyfill::Count(change) => self.count(change, !intrinsic.results().is_empty()),
            Polyfill::ReadRegister => self.registers().read(&mut self.code.sink(), None),
            Polyfill::WriteRegister => self.registers().write(&mut self.code.sink(), None),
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
        let held = (store && (indices > 0 || memory.memory64)).then(|| self.temporary());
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

    /// The operand stack holds the count's address, then the condition.
    fn count(&mut self, change: i32, has_result: bool) {
        let (Some(memory), Some([address, held])) = (self.module.memory(0), self.pair) else {
            self.code.sink().unreachable();
            return;
        };
        let (mut sink, at) = (self.code.sink(), MemArg { offset: 0, align: 2, memory_index: 0 });
        sink.local_set(held).local_set(address).local_get(held).if_(BlockType::Empty);
        for _ in 0..2 {
            sink.local_get(address);
            if memory.memory64 {
                sink.i64_extend_i32_u();
            }
        }
        sink.i32_load(at).i32_const(change).i32_add();
        if has_result {
            sink.local_tee(held).i32_store(at).local_get(held).i32_eqz().local_set(held).end().local_get(held);
        } else {
            sink.i32_store(at).end();
        }
    }

    fn registers(&mut self) -> RegisterFile {
        self.added_locals = RegisterFile::LOCALS;
        RegisterFile { first_local: self.first_local }
    }

    fn finish(self, function: u32, mut locals: Vec<(u32, ValType)>) -> Body {
        locals.extend(self.pair.map(|_| (2, ValType::I32)));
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
