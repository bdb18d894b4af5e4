//! Splits source into tokens.

use super::{Error, Literal, Result};
use std::fmt;

#[derive(Clone, PartialEq)]
pub enum Token<'a> {
    Identifier(&'a str),
    /// With its colon.
    Keyword(&'a str),
    Operator(&'a str),
    Literal(Literal),
    /// One of `( ) [ ] : := ^ . #( ----`.
    Mark(&'static str),
    End,
}

impl fmt::Display for Token<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Identifier(text) | Self::Keyword(text) | Self::Operator(text) => write!(formatter, "`{text}`"),
            Self::Mark(text) => write!(formatter, "`{text}`"),
            Self::Literal(_) => formatter.write_str("a literal"),
            Self::End => formatter.write_str("the end of the file"),
        }
    }
}

/// Each token with its line. The last is [`Token::End`].
pub fn tokenize(source: &str) -> Result<Vec<(Token<'_>, u32)>> {
    let (mut lexer, mut tokens) = (Lexer { rest: source.trim_start_matches('\u{feff}'), line: 1 }, Vec::new());
    while !matches!(tokens.last(), Some((Token::End, _))) {
        lexer.take_while(char::is_whitespace);
        let line = lexer.line;
        tokens.extend(lexer.token().map_err(|message| Error { line, message })?.map(|token| (token, line)));
    }
    Ok(tokens)
}

fn is_operator(character: char) -> bool {
    "~&|*/\\+=><,@%-".contains(character)
}

fn is_in_name(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

struct Lexer<'a> {
    rest: &'a str,
    line: u32,
}

impl<'a> Lexer<'a> {
    fn take(&mut self, length: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(length);
        self.line += taken.matches('\n').count() as u32;
        taken
    }

    fn length_while(&self, start: usize, test: impl Fn(char) -> bool) -> usize {
        self.rest.len() - self.rest[start..].trim_start_matches(test).len()
    }

    fn take_while(&mut self, test: impl Fn(char) -> bool) -> &'a str {
        self.take(self.length_while(0, test))
    }

    fn next(&mut self) -> Option<char> {
        self.rest.chars().next().inspect(|character| _ = self.take(character.len_utf8()))
    }

    /// Nothing, for a comment.
    fn token(&mut self) -> std::result::Result<Option<Token<'a>>, String> {
        if self.rest.starts_with("----") {
            self.take_while(|character| character == '-');
            return Ok(Some(Token::Mark("----")));
        }
        if let Some(mark) = [":=", "#(", "(", ")", "[", "]", ":", "^", "."].iter().find(|it| self.rest.starts_with(*it))
        {
            self.take(mark.len());
            return Ok(Some(Token::Mark(mark)));
        }
        Ok(Some(match self.rest.chars().next() {
            None => Token::End,
            Some('"') => {
                self.take(self.rest[1..].find('"').ok_or("this comment does not end")? + 2);
                return Ok(None);
            }
            Some('\'') => Token::Literal(Literal::String(self.string()?)),
            Some('#') => Token::Literal(Literal::Symbol(self.symbol()?)),
            Some('0'..='9') => Token::Literal(self.number()),
            Some(first) if is_operator(first) => Token::Operator(self.take_while(is_operator)),
            Some(first) if first.is_alphabetic() => {
                let length = self.length_while(0, is_in_name);
                let after = &self.rest[length..];
                if after.starts_with(':') && !after.starts_with(":=") {
                    Token::Keyword(self.take(length + 1))
                } else {
                    Token::Identifier(self.take(length))
                }
            }
            Some(other) => return Err(format!("unexpected character {other:?}")),
        }))
    }

    fn number(&mut self) -> Literal {
        let is_digit = |character: char| character.is_ascii_digit();
        let length = self.length_while(0, is_digit);
        if self.rest[length..].strip_prefix('.').is_some_and(|fraction| fraction.starts_with(is_digit)) {
            Literal::Double(self.take(self.length_while(length + 1, is_digit)).parse().expect("it has that form"))
        } else {
            Literal::Integer(self.take(length).parse().expect("it has only digits"))
        }
    }

    fn string(&mut self) -> std::result::Result<String, String> {
        let mut text = String::new();
        self.next();
        loop {
            text.push(match self.next().ok_or("this string does not end")? {
                '\'' => return Ok(text),
                '\r' if self.rest.starts_with('\n') => continue,
                '\\' => match self.next().ok_or("this string does not end")? {
                    't' => '\t',
                    'b' => '\x08',
                    'n' => '\n',
                    'r' => '\r',
                    'f' => '\x0c',
                    '0' => '\0',
                    same @ ('\'' | '\\') => same,
                    other => return Err(format!("this string has the unknown escape `\\{other}`")),
                },
                other => other,
            });
        }
    }

    fn symbol(&mut self) -> std::result::Result<String, String> {
        self.next();
        match self.rest.chars().next() {
            Some('\'') => self.string(),
            Some(first) if is_operator(first) => Ok(self.take_while(is_operator).to_owned()),
            Some(first) if first.is_alphabetic() => Ok(self.take_while(|it| is_in_name(it) || it == ':').to_owned()),
            _ => Err("expected a selector, a string or `(` after `#`".to_owned()),
        }
    }
}
