//! A parser by recursive descent.

use super::lexer::{Token, tokenize};
use super::{Block, ClassDefinition, Error, Expression, Literal, Message, Method, Result, Side, TOO_DEEP};
use crate::class::CLOSURES;
use crate::memory::stack::MAX_ARITY;

/// Expressions may nest to `max_depth`.
pub fn parse(source: &str, max_depth: u32) -> Result<ClassDefinition> {
    let mut parser = Parser { tokens: tokenize(source)?, position: 0, depth_left: max_depth };
    let class = parser.class()?;
    parser.expect(Token::End).map(|()| class)
}

const BAR: Token = Token::Operator("|");
const EQUALS: Token = Token::Operator("=");

struct Parser<'a> {
    tokens: Vec<(Token<'a>, u32)>,
    position: usize,
    depth_left: u32,
}

impl<'a> Parser<'a> {
    fn peek(&self, ahead: usize) -> &Token<'a> {
        self.tokens.get(self.position + ahead).map_or(&Token::End, |(token, _)| token)
    }

    fn line(&self) -> u32 {
        self.tokens[self.position.min(self.tokens.len() - 1)].1
    }

    fn error<T>(&self, message: impl Into<String>) -> Result<T> {
        Err(Error { line: self.line(), message: message.into() })
    }

    fn expected<T>(&self, what: impl std::fmt::Display) -> Result<T> {
        self.error(format!("expected {what}, found {}", self.peek(0)))
    }

    fn accept(&mut self, token: Token) -> bool {
        let is_next = *self.peek(0) == token;
        self.position += usize::from(is_next);
        is_next
    }

    fn expect(&mut self, token: Token) -> Result<()> {
        if self.accept(token.clone()) { Ok(()) } else { self.expected(token) }
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let Some(less) = self.depth_left.checked_sub(1) else { return self.error(TOO_DEEP) };
        self.depth_left = less;
        parse(self).inspect(|_| self.depth_left += 1)
    }

    fn name(&mut self) -> Result<String> {
        let Token::Identifier(name) = *self.peek(0) else { return self.expected("a name") };
        self.position += 1;
        Ok(name.to_owned())
    }

    fn declared_name(&mut self) -> Result<String> {
        match self.peek(0) {
            Token::Identifier("self" | "super") => self.error(format!("{} cannot be declared", self.peek(0))),
            _ => self.name(),
        }
    }

    /// The names up to a closing bar.
    fn names(&mut self) -> Result<Vec<String>> {
        let mut names = Vec::new();
        while !self.accept(BAR) {
            names.push(self.declared_name()?);
        }
        Ok(names)
    }

    fn class(&mut self) -> Result<ClassDefinition> {
        let (line, name) = (self.line(), self.name()?);
        self.expect(EQUALS)?;
        let superclass = Some(self.name().unwrap_or_else(|_| "Object".to_owned())).filter(|name| name != "nil");
        self.expect(Token::Mark("("))?;
        let instance_side = self.side()?;
        let class_side = if self.accept(Token::Mark("----")) { self.side()? } else { Side::default() };
        self.expect(Token::Mark(")"))?;
        Ok(ClassDefinition { name, line, superclass, instance_side, class_side })
    }

    fn side(&mut self) -> Result<Side> {
        let mut side = Side::default();
        // `| other =` starts a method.
        if (*self.peek(1) == BAR || *self.peek(2) != EQUALS) && self.accept(BAR) {
            side.fields = self.names()?;
        }
        while matches!(self.peek(0), Token::Identifier(_) | Token::Keyword(_) | Token::Operator(_)) {
            side.methods.push(self.method()?);
        }
        Ok(side)
    }

    fn method(&mut self) -> Result<Method> {
        let line = self.line();
        let (selector, parameters) = match *self.peek(0) {
            Token::Keyword(_) => self.keywords(Self::declared_name)?,
            Token::Operator(operator) => {
                self.position += 1;
                (operator.to_owned(), vec![self.declared_name()?])
            }
            _ => (self.name()?, Vec::new()),
        };
        self.expect(EQUALS)?;
        if self.accept(Token::Identifier("primitive")) {
            return Ok(Method { selector, body: None });
        }
        self.expect(Token::Mark("("))?;
        Ok(Method { selector, body: Some(self.body(parameters, line, ")")?) })
    }

    fn keywords<T>(&mut self, item: fn(&mut Self) -> Result<T>) -> Result<(String, Vec<T>)> {
        let (mut selector, mut items) = (String::new(), Vec::new());
        while let Token::Keyword(keyword) = *self.peek(0) {
            if items.len() == MAX_ARITY {
                return self.error(format!("a message has at most {MAX_ARITY} arguments"));
            }
            self.position += 1;
            selector += keyword;
            items.push(item(self)?);
        }
        Ok((selector, items))
    }

    fn body(&mut self, parameters: Vec<String>, line: u32, end: &'static str) -> Result<Block> {
        let locals = if !self.accept(Token::Operator("||")) && self.accept(BAR) { self.names()? } else { Vec::new() };
        let mut statements = Vec::new();
        while *self.peek(0) != Token::Mark(end) {
            let returns = self.accept(Token::Mark("^"));
            let expression = self.expression()?;
            statements.push(if returns { Expression::Return(Box::new(expression)) } else { expression });
            if !self.accept(Token::Mark(".")) || returns {
                break;
            }
        }
        self.expect(Token::Mark(end))?;
        Ok(Block { parameters, locals, statements, line })
    }

    /// After its opening bracket.
    fn block(&mut self) -> Result<Block> {
        let (line, mut parameters) = (self.line(), Vec::new());
        while self.accept(Token::Mark(":")) {
            parameters.push(self.declared_name()?);
        }
        if parameters.len() >= CLOSURES.len() {
            return self.error("a block has at most two parameters");
        }
        if !parameters.is_empty() {
            // In `[:a || b | ..]`, the second bar starts the locals.
            if *self.peek(0) == Token::Operator("||") {
                self.tokens[self.position].0 = BAR;
            } else {
                self.expect(BAR)?;
            }
        }
        self.body(parameters, line, "]")
    }

    fn expression(&mut self) -> Result<Expression> {
        self.nested(|parser| {
            let line = parser.line();
            if *parser.peek(1) == Token::Mark(":=") {
                let name = parser.name()?;
                parser.position += 1;
                return Ok(Expression::Assignment { name, value: Box::new(parser.expression()?), line });
            }
            let receiver = parser.binary()?;
            let (line, (selector, arguments)) = (parser.line(), parser.keywords(Self::binary)?);
            Ok(if arguments.is_empty() { receiver } else { send(receiver, Message { selector, arguments, line }) })
        })
    }

    fn binary(&mut self) -> Result<Expression> {
        let mut result = self.unary()?;
        while let (Token::Operator(operator), line) = (self.peek(0).clone(), self.line()) {
            self.position += 1;
            result = send(result, Message { selector: operator.to_owned(), arguments: vec![self.unary()?], line });
        }
        Ok(result)
    }

    fn unary(&mut self) -> Result<Expression> {
        let mut result = self.primary()?;
        while let (Token::Identifier(_), line) = (self.peek(0), self.line()) {
            result = send(result, Message { selector: self.name()?, arguments: Vec::new(), line });
        }
        Ok(result)
    }

    fn primary(&mut self) -> Result<Expression> {
        if let Token::Identifier(_) = self.peek(0) {
            self.name().map(Expression::Variable)
        } else if self.accept(Token::Mark("(")) {
            let inner = self.expression()?;
            self.expect(Token::Mark(")")).map(|()| inner)
        } else if self.accept(Token::Mark("[")) {
            self.block().map(Expression::Block)
        } else {
            self.literal("an expression").map(Expression::Literal)
        }
    }

    fn literal(&mut self, what: &str) -> Result<Literal> {
        if self.accept(Token::Mark("#(")) {
            let mut items = Vec::new();
            while !self.accept(Token::Mark(")")) {
                items.push(self.nested(|parser| parser.literal("a literal or `)`"))?);
            }
            return Ok(Literal::Array(items));
        }
        let (literal, length) = match (self.peek(0), self.peek(1)) {
            (Token::Literal(literal), _) => (literal.clone(), 1),
            (Token::Operator("-"), Token::Literal(Literal::Integer(number))) => (Literal::Integer(-number), 2),
            (Token::Operator("-"), Token::Literal(Literal::Double(number))) => (Literal::Double(-number), 2),
            _ => return self.expected(what),
        };
        self.position += length;
        Ok(literal)
    }
}

/// A chain of messages is a list, so that the syntax tree is no deeper than the parser has gone.
fn send(receiver: Expression, message: Message) -> Expression {
    match receiver {
        Expression::Messages(first, mut messages) => {
            messages.push(message);
            Expression::Messages(first, messages)
        }
        _ => Expression::Messages(Box::new(receiver), vec![message]),
    }
}
