//! The tokens of JSON. As in Redis, NUL ends the text and strings need not be UTF-8.

use super::number::{self, starts_with_word};
use crate::scripting::libs::data::Output;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    ObjectBegin,
    ObjectEnd,
    ArrayBegin,
    ArrayEnd,
    Colon,
    Comma,
    Null,
    Boolean(bool),
    Number(f64),
    /// What is between the quotes. Its escapes are valid.
    String {
        raw: &'a [u8],
        escaped: bool,
    },
    End,
    Invalid(&'static str),
}

impl Token<'_> {
    /// What an error calls it.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::ObjectBegin => "T_OBJ_BEGIN",
            Self::ObjectEnd => "T_OBJ_END",
            Self::ArrayBegin => "T_ARR_BEGIN",
            Self::ArrayEnd => "T_ARR_END",
            Self::Colon => "T_COLON",
            Self::Comma => "T_COMMA",
            Self::Null => "T_NULL",
            Self::Boolean(_) => "T_BOOLEAN",
            Self::Number(_) => "T_NUMBER",
            Self::String { .. } => "T_STRING",
            Self::End => "T_END",
            Self::Invalid(reason) => reason,
        }
    }
}

pub(super) struct Lexer<'a> {
    text: &'a [u8],
    /// Whether to take the numbers that C knows and JSON does not.
    lenient: bool,
    /// Where the last token starts, or where it goes wrong.
    pub(super) start: usize,
    end: usize,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(text: &'a [u8], lenient: bool) -> Self {
        Self { text, lenient, start: 0, end: 0 }
    }

    pub(super) fn next(&mut self) -> Token<'a> {
        let blanks =
            self.text[self.end..].iter().take_while(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'));
        self.start = self.end + blanks.count();
        let rest = &self.text[self.start..];
        let (token, len) = match rest {
            [] | [0, ..] => (Token::End, 0),
            [b'{', ..] => (Token::ObjectBegin, 1),
            [b'}', ..] => (Token::ObjectEnd, 1),
            [b'[', ..] => (Token::ArrayBegin, 1),
            [b']', ..] => (Token::ArrayEnd, 1),
            [b':', ..] => (Token::Colon, 1),
            [b',', ..] => (Token::Comma, 1),
            [b'"', body @ ..] => string(body).unwrap_or_else(|(reason, offset)| {
                self.start += 1 + offset;
                (Token::Invalid(reason), 0)
            }),
            [b'-' | b'0'..=b'9', ..] if !self.lenient && is_beyond_json(rest) => INVALID_NUMBER,
            [b'-' | b'0'..=b'9', ..] => number(rest),
            _ if rest.starts_with(b"true") => (Token::Boolean(true), 4),
            _ if rest.starts_with(b"false") => (Token::Boolean(false), 5),
            _ if rest.starts_with(b"null") => (Token::Null, 4),
            _ if self.lenient && is_beyond_json(rest) => number(rest),
            _ => (Token::Invalid("invalid token"), 0),
        };
        self.end = self.start + len;
        token
    }
}

const INVALID_NUMBER: (Token, usize) = (Token::Invalid("invalid number"), 0);

fn number(text: &[u8]) -> (Token<'static>, usize) {
    number::read(text).map_or(INVALID_NUMBER, |(number, len)| (Token::Number(number), len))
}

/// Whether the text starts with a plus, a leading zero, hexadecimal, an infinity or NaN.
fn is_beyond_json(text: &[u8]) -> bool {
    let size = text.strip_prefix(b"-").unwrap_or(text);
    text.starts_with(b"+")
        || matches!(size, [b'0', b'x' | b'X' | b'0'..=b'9', ..])
        || starts_with_word(size, "inf")
        || starts_with_word(size, "nan")
}

/// Reads a string whose opening quote precedes `body`. An error comes with its offset in `body`.
fn string(body: &[u8]) -> Result<(Token<'_>, usize), (&'static str, usize)> {
    let (mut at, mut escaped) = (0, false);
    loop {
        at += memchr::memchr3(b'"', b'\\', 0, &body[at..]).unwrap_or(body.len() - at);
        match body.get(at) {
            Some(b'"') => return Ok((Token::String { raw: &body[..at], escaped }, at + 2)),
            Some(b'\\') => at += escape(&body[at..]).map_err(|reason| (reason, at))?.1,
            _ => return Err(("unexpected end of string", at)),
        }
        escaped = true;
    }
}

/// Writes out the contents of a string token.
pub(super) fn unescape(mut raw: &[u8], out: &mut dyn Output) {
    while let Some(at) = memchr::memchr(b'\\', raw)
        && let Ok((character, len)) = escape(&raw[at..])
    {
        out.put(&raw[..at]);
        out.put(character.encode_utf8(&mut [0; 4]).as_bytes());
        raw = &raw[at + len..];
    }
    out.put(raw);
}

/// The character that the escape at the start of `text` stands for, and the escape's length.
fn escape(text: &[u8]) -> Result<(char, usize), &'static str> {
    let character = match text.get(1) {
        Some(&byte @ (b'"' | b'\\' | b'/')) => byte.into(),
        Some(b'b') => '\x08',
        Some(b'f') => '\x0c',
        Some(b'n') => '\n',
        Some(b'r') => '\r',
        Some(b't') => '\t',
        Some(b'u') => {
            let units = text.chunks_exact(6).map_while(code_unit);
            let character = char::decode_utf16(units).next().and_then(Result::ok);
            return character.map(|c| (c, 6 * c.len_utf16())).ok_or("invalid unicode escape code");
        }
        _ => return Err("invalid escape code"),
    };
    Ok((character, 2))
}

fn code_unit(escape: &[u8]) -> Option<u16> {
    let mut digits = escape.strip_prefix(b"\\u")?.iter();
    digits.try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
}
