//! Where a side exit leads: the rest of a call, in generic code.
//!
//! Wasm cannot enter a function in its middle. So the generic code from that point on becomes a function of its own,
//! whose parameters are the live values and then the [`VirtualParams`]. All requests share it.
//!
//! Its intrinsics are polyfilled, with two exceptions. A specialization global is read from its parameter. Registers
//! start from theirs, and their intrinsics stay for the emitter, since the IR has nothing to index at run time.

use super::eval::{Control, Evaluator, JoinPolicy, Semantics, solve};
use super::{Compilation, Generic};
use crate::diagnostics::Attempt;
use crate::intrinsics::{Intrinsic, Polyfill};
use crate::ir::ValType::I64;
use crate::ir::Width::{W32, W64};
use crate::ir::{
    AbstractValue, Access, AccessKind, Block, Builder, Continuation, Function, IntOp, Op, TerminatorKind, Value,
    VirtualParams,
};

const ZERO: AbstractValue = AbstractValue::constant(I64, 0);

/// `generic` is the continuation's function. The result is not yet in reverse postorder.
pub fn continuation(generic: &Generic, continuation: Continuation, compilation: &mut Compilation) -> Attempt<Function> {
    let VirtualParams { globals, direct, searched } = continuation.virtual_params;
    let mut eval = Evaluator::new(&generic.code, continuation.block, compilation);
    let (values, builder) = (eval.params(), &mut eval.builder);
    let [globals, direct, searched] = [globals, direct, 2 * searched].map(|count| add_params(builder, count));
    // A register that holds zero must take up none of the searched ones, as generic code may never have written it.
    for &[index, value] in searched.as_chunks().0 {
        let is_held = builder.int(IntOp::Ne, W64, value, ZERO);
        let index = builder.select(I64, index, ZERO, is_held);
        write_register(builder, index, value);
    }
    for (index, value) in (0..).zip(direct) {
        write_register(builder, AbstractValue::constant(I64, index), value);
    }
    solve(&mut Polyfills { globals }, &mut eval, values)?;
    Ok(eval.finish())
}

fn add_params(builder: &mut Builder, count: u16) -> Vec<AbstractValue> {
    let add = |_| {
        let param = builder.new_param(I64);
        builder.function[Block::ENTRY].params.push(param);
        builder.abstract_value(param)
    };
    (0..count).map(add).collect()
}

fn write_register(builder: &mut Builder, index: AbstractValue, value: AbstractValue) {
    let args = [index, value].map(|arg| builder.value(arg));
    builder.inst(Op::Intrinsic(Intrinsic::WriteReg), &args, &[]);
}

struct Polyfills {
    globals: Vec<AbstractValue>,
}

impl Polyfills {
    /// The index may come from the bytecode, which is not constant here.
    fn read_global(&self, eval: &mut Evaluator, index: AbstractValue) -> AbstractValue {
        eval.meter.add(self.globals.len());
        let builder = &mut eval.builder;
        let exists = builder.int(IntOp::LtU, W32, index, AbstractValue::i32(self.globals.len() as u32));
        builder.trap_unless(exists);
        (0..).zip(&self.globals).fold(ZERO, |earlier, (number, &global)| {
            let is_this = builder.int(IntOp::Eq, W32, index, AbstractValue::i32(number));
            builder.select(I64, global, earlier, is_this)
        })
    }
}

impl JoinPolicy for Polyfills {}

impl<'a> Semantics<'a> for Polyfills {
    fn intrinsic(&mut self, eval: &mut Evaluator<'a>, inst: Value, intrinsic: Intrinsic) -> Attempt<Control> {
        let (args, word) = (eval.input().args(inst), Access::new(AccessKind::I64, 0));
        let [first] = eval.operands(inst);
        let mut result = first;
        match intrinsic.polyfill() {
            Polyfill::Identity => {}
            Polyfill::Zero => result = AbstractValue::i32(0),
            Polyfill::Load => result = eval.load(word, first),
            Polyfill::Store => eval.store(word, first, eval.get(args[args.len() - 1])),
            Polyfill::ReadRegister | Polyfill::WriteRegister => {
                eval.residualize(inst, Op::Intrinsic(intrinsic), args);
                return Ok(Control::Next);
            }
            Polyfill::ReadGlobal(_) | Polyfill::WriteGlobal(_) | Polyfill::Count(_) => {
                unreachable!("lifting makes operators of these")
            }
            Polyfill::Trap if intrinsic == Intrinsic::ReadSpecializationGlobal && !self.globals.is_empty() => {
                result = self.read_global(eval, first);
            }
            Polyfill::Trap => return Ok(eval.end_path(TerminatorKind::Trap, &[])),
        }
        eval.set(inst, result);
        Ok(Control::Next)
    }
}
