//! Runs bytecode. This is the function that rufus specializes to each method and block.

use crate::bytecode::{Branch, Code, Message, Op, Operand, Operation, Outcome, Pc, Register, Test};
use crate::class::{self, CLOSURES};
use crate::function::Function;
use crate::memory::kind::{CAPTURE, CELL, FIELD, GLOBAL};
use crate::memory::stack::{self, Budget, Frame};
use crate::memory::{Slot, Value, heap, of_kind};
use crate::requests::{self, HotLoop, PROVISIONAL_TURNS};
use crate::{Global, operators, send};
use rufus_guest as rufus;
use std::cell::Cell;

/// The entry of every function that has bytecode.
pub unsafe extern "C" fn call(function: &'static Function, frame: Frame, budget: Budget) -> Value {
    if !rufus::in_specialized() {
        requests::count_call(function);
    }
    run(function, frame, budget, 0, false)
}

/// Goes on with a call that the interpreter has begun, at the head of a loop. Provisional code will be replaced, so
/// after some turns it gives [`Value::ABSENT`], with the frame ready for the next one.
pub unsafe extern "C" fn resume(
    function: &'static Function,
    frame: Frame,
    budget: Budget,
    head: Pc,
    is_provisional: bool,
) -> Value {
    run(function, frame, budget, head, is_provisional)
}

#[inline(always)]
fn run(function: &'static Function, frame: Frame, budget: Budget, start: Pc, is_provisional: bool) -> Value {
    // SAFETY: code never changes, and the registers are reached only through `activation`.
    let (instructions, mut activation) = unsafe {
        let code = rufus::constant(&function.code);
        let budget = budget.charge_for(frame, code.frame_size, code.instructions.len());
        let constants = rufus::const_memory(code.constants);
        let registers = rufus::shared_frame(frame.slots(code.frame_size));
        (rufus::const_memory(code.instructions), Activation { function, code, constants, registers, top: 0, budget })
    };
    Value::declare_tag();
    let (mut pc, mut turns) = (start, 0);
    rufus::push_context(pc);
    let result = loop {
        let instruction = &instructions[pc as usize];
        activation.top = instruction.top;
        // SAFETY: a register is written as it comes into use, and no closure points into a frame.
        unsafe { rufus::frame_live(instruction.top.into(), 0) };
        pc = match activation.step(&instruction.op) {
            Ok(Next::Instruction) => pc + 1,
            Ok(Next::At(target)) => target,
            Ok(Next::Turn(head)) if is_provisional && head == start => {
                turns += 1;
                if turns == PROVISIONAL_TURNS {
                    return Value::ABSENT;
                }
                head
            }
            Ok(Next::Turn(head)) => head,
            Ok(Next::Return(result)) => break result,
            Err(Unwinding) => break activation.unwind(),
        };
        rufus::update_context(pc);
    };
    // SAFETY: the call is over.
    unsafe { rufus::frame_live(0, 0) };
    rufus::pop_context();
    result
}

enum Next {
    Instruction,
    At(Pc),
    /// The head of a loop.
    Turn(Pc),
    Return(Value),
}

/// A block is returning from its home. [`NON_LOCAL_RETURN`] has the cell of that call, and the result.
struct Unwinding;

/// Nothing allocates on the way, so the collector need not know of these.
static NON_LOCAL_RETURN: Global<Cell<(Value, Value)>> = Global(Cell::new((Value::NIL, Value::NIL)));

type Step = Result<Next, Unwinding>;

#[inline(always)]
fn returned(result: Value) -> Result<Value, Unwinding> {
    if result == Value::UNWINDING {
        rufus::cold();
        return Err(Unwinding);
    }
    Ok(result)
}

/// One call. Its methods are all inlined, so that it lives in Wasm's locals.
struct Activation {
    function: &'static Function,
    code: &'static Code,
    constants: &'static [Value],
    registers: &'static [Slot],
    top: Register,
    budget: Budget,
}

impl Activation {
    #[inline(always)]
    fn step(&self, op: &Op) -> Step {
        match *op {
            Op::Move { to, from } => self.put(to, self.get(from)),
            Op::Mark { to } => self.put(to, self.function.into()),
            Op::LoadGlobal { to, name, receiver } => match of_kind::<GLOBAL, _>(&name.global).get() {
                Value::ABSENT => {
                    rufus::cold();
                    self.put(to, returned(send::unknown_global(name, self.get(receiver), self.free(), self.budget))?)
                }
                value => self.put(to, value),
            },
            Op::LoadField { to, object, index } => self.put(to, self.slot::<FIELD>(object, index).get()),
            Op::StoreField { object, index, from } => self.store(self.slot::<FIELD>(object, index), from),

            Op::NewCell { to, from } => {
                let cell = heap::allocate::<Slot>(&class::CELL, 1, self.free());
                cell.slot::<CELL>(0).set(self.get(from));
                self.put(to, cell.into())
            }
            Op::LoadCell { to, cell } => self.put(to, self.slot::<CELL>(cell, 0).get()),
            Op::StoreCell { cell, from } => self.store(self.slot::<CELL>(cell, 0), from),
            Op::NewClosure { to, function, arity, slots } => {
                let closure = heap::allocate::<Slot>(&CLOSURES[usize::from(arity)], slots, self.free());
                closure.slot::<CAPTURE>(0).set(function.into());
                self.put(to, closure.into())
            }
            Op::StoreCapture { closure, index, from } => {
                self.store(self.slot::<CAPTURE>(Operand::Register(closure), index), from)
            }
            Op::LoadCapture { to, index } => self.put(to, self.slot::<CAPTURE>(Operand::Register(0), index).get()),

            Op::Send(message) => self.send(message),
            Op::Evaluate(message) => self.evaluate(message),
            Op::Call { to, base, method } => self.call(to, base, method, Some(method)),

            Op::Add(it) => self.operate(it, operators::add),
            Op::Subtract(it) => self.operate(it, operators::subtract),
            Op::Multiply(it) => self.operate(it, operators::multiply),
            Op::Divide(it) => self.operate(it, operators::divide),
            Op::Quotient(it) => self.operate(it, operators::quotient),
            Op::Modulo(it) => self.operate(it, operators::modulo),
            Op::BitAnd(it) => self.operate(it, operators::bit_and),
            Op::BitXor(it) => self.operate(it, operators::bit_xor),
            Op::ShiftLeft(it) => self.operate(it, operators::shift_left),
            Op::ShiftRight(it) => self.operate(it, operators::shift_right),
            Op::Length(it) => self.operate(it, operators::length),
            Op::At(it) => self.operate(it, operators::at),
            Op::AtPut(it, value) => match operators::element(self.get(it.left), self.get(it.right)) {
                Some(element) => {
                    element.set(self.get(value));
                    self.put(it.to, self.get(it.left))
                }
                None => self.put(it.to, self.send_slowly(it, self.get(value))?),
            },

            Op::Less(it) => self.test(it, operators::less),
            Op::LessOrEqual(it) => self.test(it, operators::less_or_equal),
            Op::Greater(it) => self.test(it, operators::greater),
            Op::GreaterOrEqual(it) => self.test(it, operators::greater_or_equal),
            Op::Equal(it) => self.test(it, operators::equal),
            Op::Unequal(it) => self.test(it, operators::unequal),
            Op::Identical(it) => self.test(it, operators::identical),
            Op::Distinct(it) => self.test(it, operators::distinct),
            Op::Not(it) => self.test(it, operators::not),
            Op::And(it) => self.test(it, operators::and),
            Op::Or(it) => self.test(it, operators::or),

            Op::Jump(target) => Ok(Next::At(target)),
            Op::JumpOnBoolean(condition, branch) => Ok(branch.on(self.truth(self.get(condition)))),
            Op::JumpOnNil(value, branch) => Ok(branch.on(self.get(value) == Value::NIL)),
            Op::Loop(head, hot_loop) => Ok(self.turn(head, hot_loop)),
            Op::Return(result) => Ok(Next::Return(self.get(result))),
            Op::ReturnFromHome { home, result } => {
                if self.slot::<CELL>(home, 0).get() != Value::TRUE {
                    rufus::cold();
                    return Ok(Next::Instruction);
                }
                NON_LOCAL_RETURN.set((self.get(home), self.get(result)));
                Ok(Next::Return(Value::UNWINDING))
            }
        }
    }

    #[inline(always)]
    fn get(&self, operand: Operand) -> Value {
        match operand {
            Operand::Register(register) => self.registers[usize::from(register)].get(),
            Operand::Constant(index) => self.constants[usize::from(index)],
        }
    }

    #[inline(always)]
    fn put(&self, register: Register, value: Value) -> Step {
        self.registers[usize::from(register)].set(value);
        Ok(Next::Instruction)
    }

    #[inline(always)]
    fn slot<const KIND: u8>(&self, object: Operand, index: u32) -> &Slot {
        self.get(object).object().slot::<KIND>(index)
    }

    #[inline(always)]
    fn store(&self, slot: &Slot, from: Operand) -> Step {
        slot.set(self.get(from));
        Ok(Next::Instruction)
    }

    #[inline(always)]
    fn frame_at(&self, register: Register) -> Frame {
        Frame::of(self.registers).offset(register.into())
    }

    /// The first slot that is not in use.
    #[inline(always)]
    fn free(&self) -> Frame {
        self.frame_at(self.top)
    }

    #[inline(always)]
    fn call(&self, to: Register, base: Register, callee: &'static Function, likely: Option<&Function>) -> Step {
        let entry = callee.entry.get_expecting(likely.map(|likely| &likely.entry));
        // SAFETY: an entry gets the function that it was requested for.
        self.put(to, returned(unsafe { entry(callee, self.frame_at(base), self.budget) })?)
    }

    #[inline(always)]
    fn send(&self, Message { to, base, site }: Message) -> Step {
        let (receiver, arity) = (self.get(Operand::Register(base)), self.top - base - 1);
        let class = receiver.class();
        if arity <= 1
            && let Some(index) = site.accessed_field(class)
        {
            let field = receiver.object().slot::<FIELD>(index);
            if arity == 0 {
                return self.put(to, field.get());
            }
            field.set(self.get(Operand::Register(base + 1)));
            return self.put(to, receiver);
        }
        // SAFETY: it is set before any request is made.
        self.call(to, base, site.method(class), unsafe { rufus::constant(&site.likely) }.get())
    }

    #[inline(always)]
    fn evaluate(&self, message @ Message { to, base, .. }: Message) -> Step {
        let (argument, arity) = (|n| self.get(Operand::Register(base + n)), self.top - base - 1);
        match argument(0).as_instance_of(&CLOSURES[usize::from(arity)]) {
            Some(closure) => self.call(to, base, closure.slot::<CAPTURE>(0).get().function(), None),
            // Any object has a `value`, but few others take arguments for it.
            None if arity == 0 => self.send(message),
            None => {
                rufus::cold();
                let (frame, operands) = (self.frame_at(base), [argument(0), argument(1), argument(arity)]);
                self.put(to, returned(message.site.send(frame, self.budget, operands[0], operands[1], operands[2]))?)
            }
        }
    }

    #[inline(always)]
    fn send_slowly<Then>(&self, it: Operation<Then>, third: Value) -> Result<Value, Unwinding> {
        rufus::cold();
        returned(it.site.send(self.free(), self.budget, self.get(it.left), self.get(it.right), third))
    }

    #[inline(always)]
    fn operate(&self, it: Operation, operator: impl Fn(Value, Value) -> Option<Value>) -> Step {
        match operator(self.get(it.left), self.get(it.right)) {
            Some(result) => self.put(it.to, result),
            None => self.put(it.to, self.send_slowly(it, Value::NIL)?),
        }
    }

    #[inline(always)]
    fn test(&self, it: Test, operator: impl Fn(Value, Value) -> Option<bool>) -> Step {
        match (operator(self.get(it.left), self.get(it.right)), it.to) {
            (Some(truth), Outcome::Store(to)) => self.put(to, truth.into()),
            (Some(truth), Outcome::Branch(branch)) => Ok(branch.on(truth)),
            (None, Outcome::Store(to)) => self.put(to, self.send_slowly(it, Value::NIL)?),
            (None, Outcome::Branch(branch)) => Ok(branch.on(self.truth(self.send_slowly(it, Value::NIL)?))),
        }
    }

    #[inline(always)]
    fn truth(&self, condition: Value) -> bool {
        match condition {
            Value::TRUE => true,
            Value::FALSE => false,
            _ => not_a_boolean(condition, self.free()),
        }
    }

    #[inline(always)]
    fn turn(&self, head: Pc, hot_loop: &'static HotLoop) -> Next {
        if !rufus::in_specialized()
            && let Some(result) = hot_loop.try_compiled(self.function, self.frame_at(0), self.budget, head)
        {
            return Next::Return(result);
        }
        Next::Turn(head)
    }

    /// The result of a call through which a block returns.
    #[inline(always)]
    fn unwind(&self) -> Value {
        let Some(home) = self.code.home.map(Operand::Register) else { return Value::UNWINDING };
        self.slot::<CELL>(home, 0).set(Value::FALSE);
        let (destination, result) = NON_LOCAL_RETURN.get();
        if destination == self.get(home) { result } else { Value::UNWINDING }
    }
}

impl Branch {
    #[inline(always)]
    fn on(self, truth: bool) -> Next {
        if truth == self.when { Next::At(self.target) } else { Next::Instruction }
    }
}

#[cold]
#[inline(never)]
fn not_a_boolean(condition: Value, top: Frame) -> ! {
    stack::fail(top, &format!("a condition is an instance of {}, not true or false", condition.class().name().text))
}
