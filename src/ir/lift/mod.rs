//! Lifts a Wasm function into the SSA IR, by running its operand stack symbolically. `Variables` turns its locals into
//! SSA values. The validator runs alongside, and supplies the types of opaque operators.

mod control;

use super::{
    Access, AccessKind, Block, Call, Callee, Effect, Function, Op, Origin, TerminatorKind, ValType, Value, Values,
    Variables, numeric, op,
};
use crate::config::Meter;
use crate::diagnostics::{Attempt, Fallback};
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::wasm::Module;
use control::Scope;
use smallvec::SmallVec;
use wasm_encoder::{Encode, Instruction};
use wasmparser::{BinaryReader, FuncValidator, Operator, OperatorsReader, ValidatorResources};

/// The IR of a function, in reverse postorder and not yet cleaned up.
pub fn lift(module: &Module, index: u32, meter: &mut Meter) -> Attempt<Function> {
    if module.code(index).is_none() {
        return Err(Fallback::because("the function is imported, so there is no code to specialize"));
    }
    let signature = module.function_type(index);
    let mut validator = module.validator(index);
    let mut reader = module.body(index).get_binary_reader();
    validator.read_locals(&mut reader)?;
    let locals = validator.len_locals() as usize;
    let mut lifter = Lifter {
        module,
        function: Function::new(signature.params(), signature.results()),
        validator,
        variables: Variables::default(),
        locals: vec![(Block::NONE, Value::NONE); locals],
        head: Block::ENTRY,
        current: Some(Block::ENTRY),
        stack: Vec::new(),
        scopes: vec![Scope::function(signature.results())],
        handlers: Vec::new(),
        skipped_depth: 0,
        origin: Origin::default(),
        plain_memory: module.memory(0).is_some_and(|memory| !memory.memory64),
    };

    let mut reader = OperatorsReader::new(reader);
    while !reader.eof() {
        let (operator, start) = reader.read_with_offset()?;
        let before = lifter.function.value_count() + 2 * lifter.function.blocks.len();
        lifter.origin.offset = start as u32;
        lifter.operator(&operator, &module.bytes[start..reader.original_position()])?;
        meter.spend(5 * (lifter.function.value_count() + 2 * lifter.function.blocks.len() - before))?;
    }

    let Lifter { mut function, variables, .. } = lifter;
    variables.resolve(&mut function, locals, meter, initial_value)?;
    function.renumber_rpo();
    Ok(function)
}

fn initial_value(function: &mut Function, local: u32, ty: ValType) -> Value {
    let zero = match (function[Block::ENTRY].params.get(local as usize), wasm_encoder::ValType::try_from(ty)) {
        (Some(&param), _) => return param,
        (_, Ok(wasm_encoder::ValType::V128)) => Instruction::V128Const(0),
        (_, Ok(wasm_encoder::ValType::Ref(ty))) => Instruction::RefNull(ty.heap_type),
        _ => return function.constant(ty, 0),
    };
    let op = function.opaque(&encode(&zero), Effect::Pure);
    let value = function.new_inst(op, &[], &[ty], Origin::default());
    function[Block::ENTRY].insts.insert(0, value);
    value
}

fn encode(instruction: &Instruction) -> Vec<u8> {
    let mut bytes = Vec::new();
    instruction.encode(&mut bytes);
    bytes
}

struct Lifter<'a> {
    module: &'a Module<'a>,
    function: Function,
    validator: FuncValidator<&'a ValidatorResources>,
    variables: Variables,
    /// The current value of each local. An entry is valid only while its block is `head`.
    locals: Vec<(Block, Value)>,
    /// The first block of the current extended basic block: each block since then has a single predecessor.
    head: Block,
    /// `None` in unreachable code.
    current: Option<Block>,
    stack: Vec<Value>,
    scopes: Vec<Scope>,
    /// The handlers in force, innermost last, each with the scope that it branches to.
    handlers: Vec<(super::CatchClause, usize)>,
    /// How many blocks were opened in unreachable code.
    skipped_depth: u32,
    origin: Origin,
    plain_memory: bool,
}

impl Lifter<'_> {
    fn operator(&mut self, operator: &Operator, bytes: &[u8]) -> Attempt<()> {
        use Operator::*;
        if matches!(operator, Try { .. }) {
            return Err(Fallback::because(
                "the function uses the legacy form of try and catch; compile it with -mllvm -wasm-use-legacy-eh=false",
            ));
        }
        let arity = operator.operator_arity(&self.validator);
        self.validator.op(self.origin.offset as usize, operator)?;
        if self.control(operator)? {
            return Ok(());
        }

        let plain = |memarg: &[u8]| self.plain_memory.then(|| plain_offset(memarg)).flatten();
        let op = match *operator {
            Nop | Drop => {
                self.pop(usize::from(matches!(operator, Drop)));
                return Ok(());
            }
            LocalGet { local_index } => {
                self.local_get(local_index);
                return Ok(());
            }
            LocalSet { local_index } | LocalTee { local_index } => {
                let value = self.pop(1)[0];
                self.locals[local_index as usize] = (self.head, value);
                self.variables.write(local_index, self.block(), value);
                self.stack.extend(matches!(operator, LocalTee { .. }).then_some(value));
                return Ok(());
            }
            I32Const { value } => return self.constant(ValType::I32, (value as u32).into()),
            I64Const { value } => return self.constant(ValType::I64, value as u64),
            F32Const { value } => return self.constant(ValType::F32, value.bits().into()),
            F64Const { value } => return self.constant(ValType::F64, value.bits()),
            Call { function_index } => return self.call(Callee::Direct(function_index), false),
            ReturnCall { function_index } => return self.call(Callee::Direct(function_index), true),
            CallIndirect { type_index: ty, table_index: table } => {
                return self.call(Callee::Indirect { ty, table: table as u8 }, false);
            }
            ReturnCallIndirect { type_index: ty, table_index: table } => {
                return self.call(Callee::Indirect { ty, table: table as u8 }, true);
            }
            CallRef { type_index: ty } => return self.call(Callee::Reference { ty }, false),
            ReturnCallRef { type_index: ty } => return self.call(Callee::Reference { ty }, true),
            Throw { .. } | ThrowRef => {
                let op = self.function.opaque(bytes, Effect::Writes);
                let count =
                    if let Throw { tag_index } = *operator { self.module.tag_params(tag_index).len() } else { 1 };
                self.apply(op, count, &[]);
                let terminator = if self.catch() { TerminatorKind::Trap } else { TerminatorKind::NoReturn };
                self.end_block(terminator, &[]);
                return Ok(());
            }
            Select | TypedSelect { .. } => Op::Select,
            GlobalGet { global_index } => Op::GlobalGet(global_index),
            GlobalSet { global_index } => Op::GlobalSet(global_index),
            RefFunc { function_index } => return self.constant(self.operand_type(0)?, function_index.into()),
            _ => {
                let suffix = if bytes[0] >= 0xfb { BinaryReader::new(&bytes[1..], 0).read_var_u32()? } else { 0 };
                match AccessKind::decode(bytes[0]).and_then(|kind| Some((kind, plain(&bytes[1..])?))) {
                    Some(((kind, true), offset)) => Op::Store(Access::new(kind, offset)),
                    Some(((kind, false), offset)) => Op::Load(Access::new(kind, offset)),
                    None => numeric::decode(bytes[0], suffix)
                        .unwrap_or_else(|| self.function.opaque(bytes, op::opaque_effect(bytes[0], suffix))),
                }
            }
        };
        let (operands, results) = arity.ok_or_else(|| Fallback::internal(format_args!("no arity for {operator:?}")))?;
        let types = (0..results as usize).rev().map(|depth| self.operand_type(depth));
        let types = types.collect::<Attempt<SmallVec<[ValType; 2]>>>()?;
        self.apply(op, operands as usize, &types);
        Ok(())
    }

    /// The type of an operand after the current instruction.
    fn operand_type(&self, depth: usize) -> Attempt<ValType> {
        let ty = self.validator.get_operand_type(depth).flatten();
        Ok(self.module.declared(ty.ok_or_else(|| Fallback::internal("an operand has no type"))?))
    }

    fn block(&self) -> Block {
        self.current.expect("unreachable code is skipped")
    }

    fn pop(&mut self, count: usize) -> Values {
        self.stack.drain(self.stack.len() - count..).collect()
    }

    /// Adds an instruction that takes its operands from the stack, and leaves its results there.
    fn apply(&mut self, op: Op, operands: usize, results: &[ValType]) {
        let (block, rest) = (self.block(), self.stack.len() - operands);
        let inst = self.function.append(block, op, &self.stack[rest..], results, self.origin);
        self.stack.truncate(rest);
        self.stack.extend(self.function.results_of(inst));
    }

    fn constant(&mut self, ty: ValType, bits: u64) -> Attempt<()> {
        self.stack.push(self.function.constant(ty, bits));
        Ok(())
    }

    fn local_get(&mut self, local: u32) {
        if self.locals[local as usize].0 != self.head {
            let ty = self.module.declared(self.validator.get_local_type(local).expect("the local was validated"));
            self.locals[local as usize] = (self.head, self.variables.read(&mut self.function, local, ty, self.head));
        }
        self.stack.push(self.locals[local as usize].1);
    }

    fn call(&mut self, callee: Callee, tail: bool) -> Attempt<()> {
        let signature = match callee {
            Callee::Direct(index) => self.module.function_type(index),
            Callee::Indirect { ty, .. } | Callee::Reference { ty } => self.module.signature(ty),
            Callee::Extern(_) => unreachable!("the input has none"),
        };
        let operands = signature.params().len() + usize::from(callee.is_dynamic());
        let intrinsic = if let Callee::Direct(index) = callee { self.module.intrinsic(index) } else { None };
        if let Some(intrinsic) = intrinsic.filter(|intrinsic| !intrinsic.calls_host()) {
            let op = self.intrinsic(intrinsic)?;
            self.apply(op, operands, signature.results());
            if tail {
                let results = self.pop(signature.results().len());
                self.end_block(TerminatorKind::Return, &results);
            }
        } else if tail {
            self.apply(Op::Call(Call { tail, ..Call::of(callee) }), operands, &[]);
            self.end_block(TerminatorKind::NoReturn, &[]);
        } else {
            self.apply(Op::Call(Call::of(callee)), operands, signature.results());
            self.catch();
        }
        Ok(())
    }

    fn intrinsic(&self, intrinsic: Intrinsic) -> Attempt<Op> {
        let added = self.module.global_count();
        let lacks_memory = self.module.memory(0).is_none_or(|memory| memory.memory64);
        Ok(match intrinsic {
            Intrinsic::ReadGlobal0 => Op::GlobalGet(added),
            Intrinsic::ReadGlobal1 => Op::GlobalGet(added + 1),
            Intrinsic::WriteGlobal0 => Op::GlobalSet(added),
            Intrinsic::WriteGlobal1 => Op::GlobalSet(added + 1),
            _ if Intrinsics::STACK.contains(intrinsic) && lacks_memory => {
                return Err(Fallback::because("the virtual stack needs memory 0 to be a 32-bit memory"));
            }
            _ if Intrinsics::COUNTS.contains(intrinsic) && lacks_memory => {
                return Err(Fallback::because("reference counts need memory 0 to be a 32-bit memory"));
            }
            Intrinsic::Retain => Op::Retain(Access::COUNT),
            Intrinsic::Release => Op::Release(Access::COUNT),
            _ => Op::Intrinsic(intrinsic),
        })
    }
}

/// The offset of a memory argument, if that names memory 0.
fn plain_offset(memarg: &[u8]) -> Option<u32> {
    const HAS_MEMORY_INDEX: u32 = 1 << 6;
    let mut reader = BinaryReader::new(memarg, 0);
    let flags = reader.read_var_u32().ok()?;
    if flags & HAS_MEMORY_INDEX != 0 && reader.read_var_u32().ok()? != 0 {
        return None;
    }
    reader.read_var_u64().ok()?.try_into().ok()
}
