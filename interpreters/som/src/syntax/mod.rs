//! From the text of a class to its syntax tree.

mod lexer;
mod parser;

pub use parser::parse;

pub struct Error {
    pub line: u32,
    pub message: String,
}

pub type Result<T> = std::result::Result<T, Error>;

/// The parser and the compiler recurse on the host's stack.
pub const TOO_DEEP: &str = "this expression is nested too deeply, or has too long a chain of messages";

pub struct ClassDefinition {
    pub name: String,
    pub line: u32,
    /// Nothing for `nil`.
    pub superclass: Option<String>,
    pub instance_side: Side,
    pub class_side: Side,
}

#[derive(Default)]
pub struct Side {
    pub fields: Vec<String>,
    pub methods: Vec<Method>,
}

pub struct Method {
    pub selector: String,
    /// A primitive has none.
    pub body: Option<Block>,
}

pub struct Block {
    pub parameters: Vec<String>,
    pub locals: Vec<String>,
    pub statements: Vec<Expression>,
    pub line: u32,
}

pub enum Expression {
    Literal(Literal),
    Variable(String),
    Assignment {
        name: String,
        value: Box<Expression>,
        line: u32,
    },
    /// Each message goes to the result of the one before.
    Messages(Box<Expression>, Vec<Message>),
    Block(Block),
    Return(Box<Expression>),
}

pub struct Message {
    pub selector: String,
    pub arguments: Vec<Expression>,
    pub line: u32,
}

#[derive(Clone, PartialEq)]
pub enum Literal {
    Integer(num_bigint::BigInt),
    Double(f64),
    String(String),
    Symbol(String),
    Array(Vec<Literal>),
}
