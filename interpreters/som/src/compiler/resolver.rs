//! Resolves names, and finds which variables blocks capture.

use super::Context;
use super::tree::{HOME, Node, Routine, SELF, Send, Variable, VariableId};
use crate::class;
use crate::memory::{Object, Value, heap};
use crate::primitives::Number;
use crate::symbol::Symbol;
use crate::syntax::{Block, Error, Expression, Literal, Message, Result, TOO_DEEP};

pub fn resolve(context: &Context, method: &Block, max_depth: u32) -> Result<(Routine, Vec<Variable>)> {
    let mut resolver = Resolver {
        context,
        variables: vec![Variable::default(), Variable { is_assigned_late: true, ..Variable::default() }],
        in_scope: Vec::new(),
        captures: Vec::new(),
        loop_depth: 0,
        assignments: 0,
        depth_left: max_depth,
        line: method.line,
    };
    let (parameters, mut body) = resolver.block(method)?;
    if let Node::Scope(_, statements) = &mut body
        && !matches!(statements.last(), Some(Node::Return(_)))
    {
        statements.push(Node::Variable(SELF));
    }
    Ok((Routine { is_block: false, parameters, captures: Vec::new(), body, line: method.line }, resolver.variables))
}

pub struct Resolver<'a> {
    context: &'a Context<'a>,
    pub variables: Vec<Variable>,
    in_scope: Vec<(&'a str, VariableId)>,
    /// For each block that is open, the variables from outside that it uses.
    captures: Vec<Vec<VariableId>>,
    pub loop_depth: usize,
    assignments: usize,
    depth_left: u32,
    line: u32,
}

impl<'a> Resolver<'a> {
    /// A variable with no name.
    pub fn temporary(&mut self) -> VariableId {
        let (block_depth, loop_depth) = (self.captures.len(), self.loop_depth);
        self.variables.push(Variable { block_depth, loop_depth, ..Variable::default() });
        self.variables.len() - 1
    }

    fn declare(&mut self, name: &'a str) -> VariableId {
        let id = self.temporary();
        self.in_scope.push((name, id));
        id
    }

    fn find(&self, name: &str) -> Option<VariableId> {
        self.in_scope.iter().rev().find(|(known, _)| *known == name).map(|&(_, id)| id)
    }

    fn find_field(&mut self, name: &str) -> Option<u32> {
        let index = self.context.holder.fields().iter().rposition(|field| field == name)?;
        self.note_use(SELF);
        Some(index as u32)
    }

    fn note_use(&mut self, id: VariableId) -> VariableId {
        for captures in &mut self.captures[self.variables[id].block_depth..] {
            self.variables[id].is_captured = true;
            captures.extend((!captures.contains(&id)).then_some(id));
        }
        id
    }

    fn nested(&mut self, resolve: impl FnOnce(&mut Self) -> Result<Node>) -> Result<Node> {
        let too_deep = Error { line: self.line, message: TOO_DEEP.to_owned() };
        self.depth_left = self.depth_left.checked_sub(1).ok_or(too_deep)?;
        resolve(self).inspect(|_| self.depth_left += 1)
    }

    /// Its parameters, and the scope of its locals and statements.
    pub fn block(&mut self, block: &'a Block) -> Result<(Vec<VariableId>, Node)> {
        let outer = self.in_scope.len();
        let parameters = block.parameters.iter().map(|name| self.declare(name)).collect();
        let locals = block.locals.iter().map(|name| (self.declare(name), Node::Constant(Value::NIL))).collect();
        let statements = block.statements.iter().map(|it| self.expression(it)).collect::<Result<_>>()?;
        self.in_scope.truncate(outer);
        Ok((parameters, Node::Scope(locals, statements)))
    }

    pub fn expression(&mut self, expression: &'a Expression) -> Result<Node> {
        match expression {
            Expression::Literal(literal) => Ok(Node::Constant(constant(literal))),
            Expression::Variable(name) => Ok(self.variable(name)),
            Expression::Assignment { name, value, line } => self.nested(|it| it.assignment(name, value, *line)),
            Expression::Messages(receiver, messages) => self.messages(receiver, messages),
            Expression::Block(block) => self.nested(|it| it.closure(block)),
            Expression::Return(result) if self.captures.is_empty() => Ok(Node::Return(self.expression(result)?.into())),
            Expression::Return(result) => {
                self.note_use(HOME);
                self.note_use(SELF);
                Ok(Node::ReturnFromHome(self.expression(result)?.into()))
            }
        }
    }

    fn variable(&mut self, name: &str) -> Node {
        match (name, self.find(name)) {
            ("self" | "super", _) => Node::Variable(self.note_use(SELF)),
            (_, Some(id)) => Node::Variable(self.note_use(id)),
            ("nil", _) => Node::Constant(Value::NIL),
            ("true", _) => Node::Constant(Value::TRUE),
            ("false", _) => Node::Constant(Value::FALSE),
            _ => self.find_field(name).map(Node::Field).unwrap_or_else(|| {
                self.note_use(SELF);
                Node::Global(Symbol::new(name))
            }),
        }
    }

    fn assignment(&mut self, name: &str, value: &'a Expression, line: u32) -> Result<Node> {
        let value = Box::new(self.expression(value)?);
        let Some(id) = self.find(name) else {
            let message = format!("cannot assign to `{name}`, which is neither a variable nor a field");
            return Ok(Node::AssignField(self.find_field(name).ok_or(Error { line, message })?, value));
        };
        self.note_use(id);
        self.assignments += 1;
        let variable = &mut self.variables[id];
        variable.is_assigned = true;
        variable.is_assigned_late |= variable.is_captured || self.loop_depth > variable.loop_depth;
        Ok(Node::Assign(id, value))
    }

    fn closure(&mut self, block: &'a Block) -> Result<Node> {
        self.captures.push(Vec::new());
        let (parameters, body) = self.block(block)?;
        let captures = self.captures.pop().unwrap_or_default();
        Ok(Node::Closure(Box::new(Routine { is_block: true, parameters, captures, body, line: block.line })))
    }

    /// The value of `first` after these messages.
    pub fn messages(&mut self, first: &'a Expression, messages: &'a [Message]) -> Result<Node> {
        let Some((message, before)) = messages.split_last() else { return self.expression(first) };
        self.line = message.line;
        // Only these classes have the inlined messages. Another that sends one to itself has a method of its own.
        let is_control = matches!(self.context.holder.name().text, "Integer" | "Double" | "Boolean");
        let is_own = before.is_empty()
            && matches!(first, Expression::Variable(name) if name == "super" || name == "self" && !is_control);
        self.nested(|resolver| {
            let inlined = if is_own { None } else { resolver.inline_control(first, before, message)? };
            inlined.map_or_else(|| resolver.send(first, before, message), Ok)
        })
    }

    fn send(&mut self, first: &'a Expression, before: &'a [Message], message: &'a Message) -> Result<Node> {
        let goes_to = |name| before.is_empty() && matches!(first, Expression::Variable(it) if it == name);
        let is_in_block_class = self.captures.is_empty() && self.context.holder.name().text == "Block";
        if message.selector == "restart" && goes_to("self") && is_in_block_class {
            return Ok(Node::Restart);
        }
        let mut operands = vec![self.messages(first, before)?];
        let assignments = self.assignments;
        for argument in &message.arguments {
            operands.push(self.expression(argument)?);
        }
        let send = Send { selector: Symbol::new(&message.selector), operands, assigns: self.assignments > assignments };
        Ok(if goes_to("super") { Node::SuperSend(send) } else { Node::Send(send) })
    }
}

fn constant(literal: &Literal) -> Value {
    match literal {
        Literal::Integer(number) => Number::Large(number.clone()).into_value(heap::permanent_words),
        Literal::Double(number) => Number::Double(*number).into_value(heap::permanent_words),
        Literal::String(text) => Object::literal_string(text).into(),
        Literal::Symbol(text) => Symbol::new(text).object,
        Literal::Array(items) => heap::permanent(&class::ARRAY, &Vec::from_iter(items.iter().map(constant))).into(),
    }
}
