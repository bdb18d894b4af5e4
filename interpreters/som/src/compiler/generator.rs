//! Generates bytecode from the tree, by destination-driven code generation (Dybvig, Hieb and Butler).
//!
//! A node writes its [`Destination`] as the last thing that it does. So that may be a variable which the node reads, or
//! the first free register, which it uses for its own temporaries until then.

use super::Context;
use super::assembler::{Assembler, Label};
use super::tree::{HOME, Node, Routine, SELF, Send, Variable, VariableId};
use crate::bytecode::{Branch, Message, Op, Operand, Operation, Outcome, Register, Test};
use crate::function::Function;
use crate::leak;
use crate::memory::Value;
use crate::send::{self, Site};
use crate::symbol::Symbol;
use crate::syntax::{Error, Result};
use std::collections::BTreeMap;

pub fn generate(context: &Context, variables: &[Variable], routine: &Routine) -> Result<&'static Function> {
    let mut code = Assembler::default();
    let start = code.label();
    let mut generator = Generator { context, variables, code, places: BTreeMap::new(), home: None, start };
    generator.prologue(routine);
    generator.node(&routine.body, Destination::Return)?;

    let too_large = Error { line: routine.line, message: "this method has too many variables or literals".to_owned() };
    let code = generator.code.finish(generator.home).ok_or(too_large)?;
    let (holder, selector, prefix) = (context.holder, context.selector, if routine.is_block { "[] in " } else { "" });
    let name = format!("{prefix}{}>>{} ({}:{})", holder.name().text, selector.text, context.file, routine.line);
    Ok(leak(Function { accessed_field: accessed_field(routine), ..Function::new(holder, selector, name, code) }))
}

/// For `x = ( ^x )` and `x: value = ( x := value )`.
fn accessed_field(routine: &Routine) -> Option<u32> {
    let Node::Scope(_, statements) = &routine.body else { return None };
    match (&routine.parameters[..], &statements[..]) {
        ([], [Node::Return(result)]) => {
            if let Node::Field(index) = **result {
                Some(index)
            } else {
                None
            }
        }
        ([parameter], [Node::AssignField(index, value), Node::Variable(SELF)]) => {
            matches!(**value, Node::Variable(id) if id == *parameter).then_some(*index)
        }
        _ => None,
    }
}

#[derive(Clone, Copy)]
enum Destination {
    Nowhere,
    Register(Register),
    Branch(Branch),
    Return,
}

/// Where a variable is, or its cell if it has one.
#[derive(Clone, Copy)]
enum Place {
    Operand(Operand),
    Capture(u32),
}

/// The instruction for a message that has one of its own.
enum Shortcut {
    Operation(fn(Operation) -> Op),
    Test(fn(Test) -> Op),
    AtPut,
}

fn shortcut(selector: &str) -> Option<Shortcut> {
    Some(match selector {
        "+" => Shortcut::Operation(Op::Add),
        "-" => Shortcut::Operation(Op::Subtract),
        "*" => Shortcut::Operation(Op::Multiply),
        "//" => Shortcut::Operation(Op::Divide),
        "/" => Shortcut::Operation(Op::Quotient),
        "%" => Shortcut::Operation(Op::Modulo),
        "&" => Shortcut::Operation(Op::BitAnd),
        "bitXor:" => Shortcut::Operation(Op::BitXor),
        "<<" => Shortcut::Operation(Op::ShiftLeft),
        ">>>" => Shortcut::Operation(Op::ShiftRight),
        "length" => Shortcut::Operation(Op::Length),
        "at:" => Shortcut::Operation(Op::At),
        "at:put:" => Shortcut::AtPut,
        "<" => Shortcut::Test(Op::Less),
        "<=" => Shortcut::Test(Op::LessOrEqual),
        ">" => Shortcut::Test(Op::Greater),
        ">=" => Shortcut::Test(Op::GreaterOrEqual),
        "=" => Shortcut::Test(Op::Equal),
        "<>" => Shortcut::Test(Op::Unequal),
        "==" | "isNil" => Shortcut::Test(Op::Identical),
        "~=" | "notNil" => Shortcut::Test(Op::Distinct),
        "not" => Shortcut::Test(Op::Not),
        "&&" | "and:" => Shortcut::Test(Op::And),
        "||" | "or:" => Shortcut::Test(Op::Or),
        _ => return None,
    })
}

struct Generator<'a> {
    context: &'a Context<'a>,
    variables: &'a [Variable],
    code: Assembler,
    places: BTreeMap<VariableId, Place>,
    home: Option<Register>,
    start: Label,
}

impl Generator<'_> {
    fn prologue(&mut self, routine: &Routine) {
        self.places.insert(SELF, Place::Operand(Operand::Register(self.code.keep())));
        self.places.extend((1..).zip(&routine.captures).map(|(index, &id)| (id, Place::Capture(index))));
        let parameters: Vec<_> = routine.parameters.iter().map(|&id| (id, self.code.keep())).collect();
        self.code.emit(Op::Mark { to: self.code.next_register() });
        self.code.keep();
        parameters.into_iter().for_each(|(id, register)| self.settle(id, register));
        if !routine.is_block && self.variables[HOME].is_captured {
            let from = self.code.constant(Value::TRUE);
            self.code.emit(Op::Move { to: self.code.next_register(), from });
            let home = self.code.keep();
            self.settle(HOME, home);
            self.home = Some(home);
        }
        self.code.place(self.start);
    }

    /// Gives a variable the register that has its first value.
    fn settle(&mut self, id: VariableId, register: Register) {
        if self.variables[id].needs_cell() {
            self.code.emit(Op::NewCell { to: register, from: Operand::Register(register) });
        }
        self.places.insert(id, Place::Operand(Operand::Register(register)));
    }

    /// A variable that never changes needs no register, if its value does not change where it is either.
    fn declare(&mut self, id: VariableId, value: &Node) -> Result<()> {
        let is_steady = match *value {
            Node::Variable(source) => !self.variables[source].is_assigned || self.variables[source].is_counter,
            _ => true,
        };
        if !self.variables[id].is_assigned
            && is_steady
            && let Some(operand) = self.in_place(value)
        {
            self.places.insert(id, Place::Operand(operand));
        } else {
            let register = self.push(value)?;
            self.settle(id, register);
        }
        Ok(())
    }

    /// The value of a node that needs no code.
    fn in_place(&mut self, node: &Node) -> Option<Operand> {
        match *node {
            Node::Constant(value) => Some(self.code.constant(value)),
            Node::Variable(id) if !self.variables[id].needs_cell() => match self.places[&id] {
                Place::Operand(operand) => Some(operand),
                Place::Capture(_) => None,
            },
            _ => None,
        }
    }

    fn push(&mut self, node: &Node) -> Result<Register> {
        self.node(node, Destination::Register(self.code.next_register()))?;
        Ok(self.code.keep())
    }

    fn operand(&mut self, node: &Node) -> Result<Operand> {
        self.in_place(node).map_or_else(|| self.push(node).map(Operand::Register), Ok)
    }

    /// What a variable's place holds.
    fn contents(&mut self, id: VariableId) -> Operand {
        match self.places[&id] {
            Place::Operand(operand) => operand,
            Place::Capture(index) => {
                self.code.emit(Op::LoadCapture { to: self.code.next_register(), index });
                Operand::Register(self.code.keep())
            }
        }
    }

    fn deliver(&mut self, from: Operand, destination: Destination) {
        match destination {
            Destination::Register(to) if from != Operand::Register(to) => self.code.emit(Op::Move { to, from }),
            Destination::Nowhere | Destination::Register(_) => {}
            Destination::Branch(branch) => self.code.emit(Op::JumpOnBoolean(from, branch)),
            Destination::Return => {
                if let Some(home) = self.home {
                    let from = self.code.constant(Value::FALSE);
                    self.code.emit(Op::StoreCell { cell: Operand::Register(home), from });
                }
                self.code.emit(Op::Return(from));
            }
        }
    }

    /// Emits an instruction that has a result. The registers from `free` on are its operands, and end with it.
    fn produce(&mut self, free: usize, destination: Destination, op: impl FnOnce(Register) -> Op) {
        if let Destination::Register(to) = destination {
            return self.code.emit(op(to));
        }
        self.code.emit(op(free as Register));
        self.code.top = free;
        let result = Operand::Register(self.code.keep());
        self.deliver(result, destination);
    }

    fn node(&mut self, node: &Node, destination: Destination) -> Result<()> {
        let free = self.code.top;
        match *node {
            Node::Constant(value) => self.constant(value, destination),
            Node::Variable(_) | Node::Field(_) | Node::Closure(_) if matches!(destination, Destination::Nowhere) => {}
            Node::Variable(id) if self.variables[id].needs_cell() => {
                let cell = self.contents(id);
                self.produce(free, destination, |to| Op::LoadCell { to, cell });
            }
            Node::Variable(id) => match self.places[&id] {
                Place::Operand(operand) => self.deliver(operand, destination),
                Place::Capture(index) => self.produce(free, destination, |to| Op::LoadCapture { to, index }),
            },
            Node::Assign(id, ref value) => self.assign(id, value, destination)?,
            Node::Field(index) => {
                let object = self.contents(SELF);
                self.produce(free, destination, |to| Op::LoadField { to, object, index });
            }
            Node::AssignField(index, ref value) => {
                let (from, object) = (self.operand(value)?, self.contents(SELF));
                self.code.emit(Op::StoreField { object, index, from });
                self.deliver(from, destination);
            }
            Node::Global(name) => {
                let receiver = self.contents(SELF);
                self.produce(free, destination, |to| Op::LoadGlobal { to, name, receiver });
            }
            Node::Closure(ref routine) => self.closure(routine, destination)?,
            Node::Send(ref send) => self.send(send, destination)?,
            Node::SuperSend(ref send) => self.super_send(send, destination)?,
            Node::Scope(ref variables, ref statements) => self.scope(variables, statements, destination)?,
            Node::If(ref parts) => self.conditional(parts, destination)?,
            Node::IsNil(id) => {
                let Destination::Branch(branch) = destination else { unreachable!("it is only a condition") };
                let value = self.contents(id);
                self.code.emit(Op::JumpOnNil(value, branch));
            }
            Node::While { ref condition, goes_on_if, ref body } => {
                self.repeat(condition, goes_on_if, body)?;
                self.constant(Value::NIL, destination);
            }
            Node::Return(ref result) => self.node(result, Destination::Return)?,
            Node::ReturnFromHome(ref result) => self.return_from_home(result)?,
            Node::Restart => self.code.emit(Op::Loop(self.start, leak(Default::default()))),
        }
        self.code.top = free;
        Ok(())
    }

    fn constant(&mut self, value: Value, destination: Destination) {
        match (destination, value.as_boolean()) {
            (Destination::Branch(branch), Some(truth)) if truth == branch.when => {
                self.code.emit(Op::Jump(branch.target))
            }
            (Destination::Branch(_), Some(_)) | (Destination::Nowhere, _) => {}
            _ => {
                let operand = self.code.constant(value);
                self.deliver(operand, destination);
            }
        }
    }

    fn assign(&mut self, id: VariableId, value: &Node, destination: Destination) -> Result<()> {
        let from = match self.places[&id] {
            Place::Operand(variable @ Operand::Register(register)) if !self.variables[id].needs_cell() => {
                self.node(value, Destination::Register(register))?;
                variable
            }
            _ => {
                let (from, cell) = (self.operand(value)?, self.contents(id));
                self.code.emit(Op::StoreCell { cell, from });
                from
            }
        };
        self.deliver(from, destination);
        Ok(())
    }

    fn closure(&mut self, routine: &Routine, destination: Destination) -> Result<()> {
        let function = generate(self.context, self.variables, routine)?;
        let (arity, slots) = (routine.parameters.len() as u8, routine.captures.len() as u32 + 1);
        self.code.emit(Op::NewClosure { to: self.code.next_register(), function, arity, slots });
        let (closure, free) = (self.code.keep(), self.code.top);
        for (index, &id) in (1..).zip(&routine.captures) {
            let from = self.contents(id);
            self.code.emit(Op::StoreCapture { closure, index, from });
            self.code.top = free;
        }
        self.deliver(Operand::Register(closure), destination);
        Ok(())
    }

    fn site(&self, send: &Send) -> &'static Site {
        let sender = matches!(send.operands[0], Node::Variable(SELF)).then_some(self.context.holder);
        leak(Site::new(send.selector, sender))
    }

    fn push_operands(&mut self, send: &Send) -> Result<Register> {
        let base = self.code.next_register();
        send.operands.iter().try_for_each(|operand| self.push(operand).map(drop)).map(|()| base)
    }

    fn send(&mut self, send: &Send, destination: Destination) -> Result<()> {
        let (free, site) = (self.code.top, self.site(send));
        let Some(shortcut) = shortcut(send.selector.text) else {
            let op =
                if matches!(send.selector.text, "value" | "value:" | "value:with:") { Op::Evaluate } else { Op::Send };
            let base = self.push_operands(send)?;
            self.produce(free, destination, |to| op(Message { to, base, site }));
            return Ok(());
        };
        let mut operands = [self.code.constant(Value::NIL); 3];
        for (operand, node) in operands.iter_mut().zip(&send.operands) {
            *operand = if send.assigns { Operand::Register(self.push(node)?) } else { self.operand(node)? };
        }
        let [left, right, third] = operands;
        match (shortcut, destination) {
            (Shortcut::Test(op), Destination::Branch(branch)) => {
                self.code.emit(op(Test { to: Outcome::Branch(branch), left, right, site }));
            }
            (shortcut, _) => self.produce(free, destination, |to| match shortcut {
                Shortcut::Test(op) => op(Test { to: Outcome::Store(to), left, right, site }),
                Shortcut::Operation(op) => op(Operation { to, left, right, site }),
                Shortcut::AtPut => Op::AtPut(Operation { to, left, right, site }, third),
            }),
        }
        Ok(())
    }

    fn super_send(&mut self, send: &Send, destination: Destination) -> Result<()> {
        let inherited = self.context.holder.superclass.get().and_then(|class| class.find_method(send.selector));
        let method = inherited.unwrap_or_else(|| send::not_understood(send.selector));
        let (free, base) = (self.code.top, self.push_operands(send)?);
        self.produce(free, destination, |to| Op::Call { to, base, method });
        Ok(())
    }

    fn scope(&mut self, variables: &[(VariableId, Node)], statements: &[Node], destination: Destination) -> Result<()> {
        variables.iter().try_for_each(|(id, value)| self.declare(*id, value))?;
        let (last, others) = statements.split_last().unwrap_or((&Node::Constant(Value::NIL), &[]));
        others.iter().try_for_each(|statement| self.node(statement, Destination::Nowhere))?;
        self.node(last, destination)
    }

    fn conditional(&mut self, [condition, yes, no]: &[Node; 3], destination: Destination) -> Result<()> {
        let (otherwise, end, free) = (self.code.label(), self.code.label(), self.code.top);
        self.node(condition, Destination::Branch(Branch { when: false, target: otherwise }))?;
        self.node(yes, destination)?;
        match (destination, no) {
            (Destination::Return, _) | (Destination::Nowhere, Node::Constant(_)) => {}
            (Destination::Register(result), _) => {
                // The result is in use from here on.
                self.code.top = free.max(usize::from(result) + 1);
                self.code.emit(Op::Jump(end));
                self.code.top = free;
            }
            _ => self.code.emit(Op::Jump(end)),
        }
        self.code.place(otherwise);
        self.node(no, destination)?;
        self.code.place(end);
        Ok(())
    }

    fn repeat(&mut self, condition: &Node, goes_on_if: bool, body: &Node) -> Result<()> {
        let (head, end) = (self.code.label(), self.code.label());
        self.code.place(head);
        self.node(condition, Destination::Branch(Branch { when: !goes_on_if, target: end }))?;
        self.node(body, Destination::Nowhere)?;
        self.code.emit(Op::Loop(head, leak(Default::default())));
        self.code.place(end);
        Ok(())
    }

    /// If the home has returned already, the block's result is that of `self escapedBlock: block`.
    fn return_from_home(&mut self, result: &Node) -> Result<()> {
        let (result, home) = (self.operand(result)?, self.contents(HOME));
        self.code.emit(Op::ReturnFromHome { home, result });
        let (free, base) = (self.code.top, self.push(&Node::Variable(SELF))?);
        self.code.emit(Op::Move { to: self.code.next_register(), from: Operand::Register(0) });
        self.code.keep();
        let site = leak(Site::new(Symbol::new("escapedBlock:"), None));
        self.produce(free, Destination::Return, |to| Op::Send(Message { to, base, site }));
        Ok(())
    }
}
