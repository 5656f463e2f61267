//! The request parser. It copies nothing: an argument is a [`Span`] of the input.

use super::{Argv, Error, Result, Span, inline};
use crate::text::parse_integer;

/// The longest inline command, and the longest line that can announce a count or a length.
const MAX_LINE: usize = 64 * 1024;
const MAX_ARGUMENTS: i64 = i32::MAX as i64;
/// A client that has yet to authenticate may send only what `AUTH` and `HELLO` need.
const MAX_ANONYMOUS_ARGUMENTS: i64 = 10;
const MAX_ANONYMOUS_BULK: i64 = 16 * 1024;

/// What this client may send.
#[derive(Clone, Copy)]
pub(crate) struct RequestLimits {
    pub(crate) max_bulk: usize,
    pub(crate) anonymous: bool,
}

/// The outcome of parsing at the start of a command.
#[derive(Debug, PartialEq)]
pub(crate) enum Parsed {
    /// A command ends at this offset. It may have no words at all.
    Command(usize),
    /// More bytes are needed.
    Incomplete,
}

/// Remembers how far an incomplete command has been checked, so that each byte is passed at most twice:
/// once as it arrives, and once to collect the arguments when the last has come.
#[derive(Default)]
pub(crate) struct Parser {
    /// The offset, from the command's start, of the first argument that is not all there.
    checked: usize,
    /// The arguments still missing, or zero between commands.
    missing: usize,
}

impl Parser {
    /// Parses the array of bulk strings at `start`, whose first byte is `*`, and appends its arguments.
    #[inline(always)]
    pub(crate) fn parse(
        &mut self,
        input: &[u8],
        start: usize,
        limits: RequestLimits,
        spans: &mut Vec<Span>,
    ) -> Result<Parsed> {
        let first = spans.len();
        if self.missing == 0
            && let Some(end) = short_command(input, start, limits, spans)
        {
            return Ok(Parsed::Command(end));
        }
        spans.truncate(first);
        self.parse_any(input, start, limits, spans)
    }

    #[inline(never)]
    fn parse_any(
        &mut self,
        input: &[u8],
        start: usize,
        limits: RequestLimits,
        spans: &mut Vec<Span>,
    ) -> Result<Parsed> {
        if self.missing > 0 && !self.catch_up(input, start, limits)? {
            return Ok(Parsed::Incomplete);
        }
        let Some((count, mut at)) = array_header(input, start, limits)? else {
            return Ok(Parsed::Incomplete);
        };
        for missing in (1..=count).rev() {
            let Some(span) = bulk(input, at, limits)? else {
                spans.truncate(spans.len() - (count - missing));
                *self = Self { checked: at - start, missing };
                return Ok(Parsed::Incomplete);
            };
            at = span.end + 2;
            spans.push(span);
        }
        Ok(Parsed::Command(at))
    }

    /// Parses the line at `start` into `argv`.
    pub(crate) fn parse_inline(&mut self, input: &[u8], start: usize, argv: &mut Argv) -> Result<Parsed> {
        let rest = &input[start..];
        let Some(found) = memchr::memchr(b'\n', &rest[self.checked..]) else {
            self.checked = rest.len();
            return if rest.len() > MAX_LINE {
                Err(violation("too big inline request"))
            } else {
                Ok(Parsed::Incomplete)
            };
        };
        let len = std::mem::take(&mut self.checked) + found;
        inline::split(&rest[..len], argv).ok_or_else(|| violation("unbalanced quotes in request"))?;
        Ok(Parsed::Command(start + len + 1))
    }

    /// Forgets an incomplete command, which will then be parsed from its start.
    pub(crate) fn reset(&mut self) {
        *self = Self::default();
    }

    /// Passes over newly arrived arguments, and says whether the command is now whole.
    #[cold]
    fn catch_up(&mut self, input: &[u8], start: usize, limits: RequestLimits) -> Result<bool> {
        while self.missing > 0 {
            let Some(span) = bulk(input, start + self.checked, limits)? else { return Ok(false) };
            *self = Self { checked: span.end + 2 - start, missing: self.missing - 1 };
        }
        self.reset();
        Ok(true)
    }
}

/// Parses the usual command, which is whole, well formed, and too small for any limit to apply.
#[inline(always)]
fn short_command(input: &[u8], start: usize, limits: RequestLimits, spans: &mut Vec<Span>) -> Option<usize> {
    let digit = |byte: u8| usize::from(byte - b'0');
    let (count, mut rest) = match *input.get(start..)? {
        [_, a @ b'1'..=b'9', b'\r', _, ref rest @ ..] => (digit(a), rest),
        [_, a @ b'1'..=b'9', b @ b'0'..=b'9', b'\r', _, ref rest @ ..] if !limits.anonymous => {
            (digit(a) * 10 + digit(b), rest)
        }
        _ => return None,
    };
    for _ in 0..count {
        let (len, body) = match *rest {
            [b'$', a @ b'0'..=b'9', b'\r', _, ref body @ ..] => (digit(a), body),
            [b'$', a @ b'1'..=b'9', b @ b'0'..=b'9', b'\r', _, ref body @ ..] => {
                (digit(a) * 10 + digit(b), body)
            }
            [b'$', a @ b'1'..=b'9', b @ b'0'..=b'9', c @ b'0'..=b'9', b'\r', _, ref body @ ..] => {
                (digit(a) * 100 + digit(b) * 10 + digit(c), body)
            }
            _ => return None,
        };
        let start = input.len() - body.len();
        rest = body.get(len + 2..)?;
        spans.push(Span { start, end: start + len, hash: 0 });
    }
    Some(input.len() - rest.len())
}

#[cold]
fn violation(what: &str) -> Error {
    Error::new(format!("ERR Protocol error: {what}"))
}

/// The number of arguments, and the offset of the first.
#[inline(always)]
fn array_header(input: &[u8], at: usize, limits: RequestLimits) -> Result<Option<(usize, usize)>> {
    let Some((count, next)) = number_line(input, at, "too big mbulk count string")? else { return Ok(None) };
    match count {
        Some(count @ ..=MAX_ANONYMOUS_ARGUMENTS) => Ok(Some((count.max(0) as usize, next))),
        Some(..=MAX_ARGUMENTS) if limits.anonymous => Err(violation("unauthenticated multibulk length")),
        Some(count @ ..=MAX_ARGUMENTS) => Ok(Some((count as usize, next))),
        _ => Err(violation("invalid multibulk length")),
    }
}

/// The bulk string at `at`, once it has arrived with the line end after it.
#[inline(always)]
fn bulk(input: &[u8], at: usize, limits: RequestLimits) -> Result<Option<Span>> {
    let Some((len, start)) = number_line(input, at, "too big bulk count string")? else { return Ok(None) };
    if input[at] != b'$' {
        return Err(Error::quoting("ERR Protocol error: expected '$', got '", &input[at..=at], "'"));
    }
    let len = match len {
        Some(len @ 0..=MAX_ANONYMOUS_BULK) => len as usize,
        Some(len @ 0..) if len as usize <= limits.max_bulk && !limits.anonymous => len as usize,
        Some(len @ 0..) if len as usize <= limits.max_bulk => {
            return Err(violation("unauthenticated bulk length"));
        }
        _ => return Err(violation("invalid bulk length")),
    };
    Ok((input.len() - start >= len + 2).then_some(Span { start, end: start + len, hash: 0 }))
}

/// Reads a line of one type byte and a number. Returns the number, if it is one, and the next line's offset.
#[inline(always)]
fn number_line(input: &[u8], at: usize, too_long: &str) -> Result<Option<(Option<i64>, usize)>> {
    let digit = |byte: u8| i64::from(byte - b'0');
    match input[at..] {
        [_, ones @ b'0'..=b'9', b'\r', _, ..] => Ok(Some((Some(digit(ones)), at + 4))),
        [_, tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', _, ..] => {
            Ok(Some((Some(digit(tens) * 10 + digit(ones)), at + 5)))
        }
        _ => long_number_line(input, at, too_long),
    }
}

fn long_number_line(input: &[u8], at: usize, too_long: &str) -> Result<Option<(Option<i64>, usize)>> {
    let rest = &input[at..];
    match memchr::memchr(b'\r', rest) {
        Some(end) if end + 2 <= rest.len() => {
            Ok(Some((rest.get(1..end).and_then(parse_integer), at + end + 2)))
        }
        None if rest.len() > MAX_LINE => Err(violation(too_long)),
        _ => Ok(None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OPEN: RequestLimits = RequestLimits { max_bulk: 1 << 20, anonymous: false };

    fn refusal(input: &str, limits: RequestLimits) -> String {
        let error = Parser::default().parse(input.as_bytes(), 0, limits, &mut Vec::new()).unwrap_err();
        String::from_utf8(error.text().to_vec()).unwrap().replace("ERR Protocol error: ", "")
    }

    #[test]
    fn a_command_is_found_however_it_is_split() {
        let long = "x".repeat(123);
        let input = format!("--*4\r\n$3\r\nSET\r\n$0\r\n\r\n$12\r\n\r\n$1\r\n345678\r\n$123\r\n{long}\r\n");
        for step in 1..input.len() {
            let (mut parser, mut spans) = (Parser::default(), Vec::new());
            for end in (3..input.len()).step_by(step) {
                assert_eq!(
                    parser.parse(&input.as_bytes()[..end], 2, OPEN, &mut spans),
                    Ok(Parsed::Incomplete)
                );
            }
            assert_eq!(parser.parse(input.as_bytes(), 2, OPEN, &mut spans), Ok(Parsed::Command(input.len())));
            let words: Vec<_> = spans.iter().map(|span| &input[span.start..span.end]).collect();
            assert_eq!(words, ["SET", "", "\r\n$1\r\n345678", &long]);
        }
    }

    #[test]
    fn violations_are_named() {
        assert_eq!(refusal("*x\r\n", OPEN), "invalid multibulk length");
        assert_eq!(refusal("*2147483648\r\n", OPEN), "invalid multibulk length");
        assert_eq!(refusal("*1\r\n:1\r\n", OPEN), "expected '$', got ':'");
        assert_eq!(refusal("*1\r\n$-1\r\n", OPEN), "invalid bulk length");
        assert_eq!(refusal("*1\r\n$1048577\r\n", OPEN), "invalid bulk length");
        assert_eq!(refusal(&format!("*1\r\n${}", "1".repeat(70_000)), OPEN), "too big bulk count string");
        let anonymous = RequestLimits { anonymous: true, ..OPEN };
        for words in [0, 11] {
            let request = format!("*11\r\n{}", "$1\r\na\r\n".repeat(words));
            assert_eq!(refusal(&request, anonymous), "unauthenticated multibulk length");
        }
        assert_eq!(refusal("*1\r\n$16385\r\n", anonymous), "unauthenticated bulk length");
    }
}
