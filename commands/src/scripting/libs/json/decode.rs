//! From JSON text to values.

use super::lexer::{Lexer, Token, unescape};
use super::settings::{Settings, Switch};
use crate::scripting::libs::data::{Builder, Scalar};

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(super) enum Error {
    #[error("JSON parser does not support UTF-16 or UTF-32")]
    WideEncoding,
    #[error("Expected {expected} but found {found} at character {position}")]
    Unexpected { expected: &'static str, found: &'static str, position: usize },
    #[error("Found too many nested data structures ({depth}) at character {position}")]
    TooDeep { depth: usize, position: usize },
}

/// Pushes the one value that `text` holds.
pub(super) fn decode(text: &[u8], settings: &Settings, builder: &impl Builder) -> Result<(), Error> {
    if matches!(text, [0, _, ..] | [_, 0, ..]) {
        return Err(Error::WideEncoding);
    }
    let mut lexer = Lexer::new(text, settings.decode_invalid_numbers == Switch::On);
    let mut parser = Parser {
        token: lexer.next(),
        lexer,
        builder,
        max_depth: settings.decode_depth(),
        marks_arrays: settings.mark_arrays == Switch::On,
    };
    parser.value(1)?;
    parser.expect(Token::End, "the end")
}

struct Parser<'a, B> {
    lexer: Lexer<'a>,
    /// The first token that has not been consumed.
    token: Token<'a>,
    builder: &'a B,
    max_depth: usize,
    marks_arrays: bool,
}

impl<B: Builder> Parser<'_, B> {
    fn value(&mut self, depth: usize) -> Result<(), Error> {
        match self.token {
            Token::ObjectBegin | Token::ArrayBegin if depth > self.max_depth => {
                return Err(Error::TooDeep { depth, position: self.lexer.start + 1 });
            }
            Token::ObjectBegin => return self.object(depth),
            Token::ArrayBegin => return self.array(depth),
            Token::Null => self.builder.scalar(Scalar::Null),
            Token::Boolean(truth) => self.builder.scalar(truth.into()),
            Token::Number(number) => self.builder.scalar(number.into()),
            Token::String { raw, escaped: false } => self.builder.scalar(raw.into()),
            Token::String { raw, escaped: true } => self.escaped_string(raw),
            _ => return Err(self.unexpected("value")),
        }
        self.advance();
        Ok(())
    }

    /// Kept out of line, so that its buffer is not in every frame of the recursion.
    #[inline(never)]
    fn escaped_string(&self, raw: &[u8]) {
        self.builder.string(|out| unescape(raw, out));
    }

    fn object(&mut self, depth: usize) -> Result<(), Error> {
        self.builder.table();
        self.advance();
        let mut more = self.token != Token::ObjectEnd;
        while more {
            if !matches!(self.token, Token::String { .. }) {
                return Err(self.unexpected("object key string"));
            }
            self.value(depth)?;
            self.expect(Token::Colon, "colon")?;
            self.value(depth + 1)?;
            self.builder.field();
            more = self.accept(Token::Comma);
        }
        self.expect(Token::ObjectEnd, "comma or object end")
    }

    fn array(&mut self, depth: usize) -> Result<(), Error> {
        self.builder.table();
        if self.marks_arrays {
            self.builder.mark_array();
        }
        self.advance();
        let (mut more, mut len) = (self.token != Token::ArrayEnd, 0);
        while more {
            self.value(depth + 1)?;
            len += 1;
            self.builder.element(len);
            more = self.accept(Token::Comma);
        }
        self.expect(Token::ArrayEnd, "comma or array end")
    }

    fn advance(&mut self) {
        self.token = self.lexer.next();
    }

    fn accept(&mut self, token: Token) -> bool {
        let found = self.token == token;
        if found {
            self.advance();
        }
        found
    }

    fn expect(&mut self, token: Token, expected: &'static str) -> Result<(), Error> {
        if self.accept(token) { Ok(()) } else { Err(self.unexpected(expected)) }
    }

    fn unexpected(&self, expected: &'static str) -> Error {
        Error::Unexpected { expected, found: self.token.name(), position: self.lexer.start + 1 }
    }
}
