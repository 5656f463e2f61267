//! A cursor over a command's arguments.

use std::time::Duration;

use crate::keyspace::Key;
use crate::protocol::{Argv, Error, Parsed, Parser, RequestLimits, Result, Span};
use crate::text::{parse_double, parse_integer};
use crate::time::Millis;

pub(crate) const WRONG_SUBCOMMAND: &str = "ERR unknown subcommand or wrong number of arguments for '";
const NEGATIVE_TIMEOUT: Error = Error::fixed("ERR timeout is negative");
const TIMEOUT_TOO_LONG: Error = Error::fixed("ERR timeout is out of range");

/// The arguments that a handler has yet to read. They borrow from the read buffer; a clone is a bookmark.
///
/// Asking for an argument that is not there is a syntax error. As an iterator it yields the rest as bytes.
#[derive(Clone)]
pub struct Args<'a> {
    bytes: &'a [u8],
    /// All the words, the command's name first.
    spans: &'a [Span],
    next: usize,
}

impl<'a> From<&'a Argv> for Args<'a> {
    fn from(argv: &'a Argv) -> Self {
        Self::new(&argv.bytes, &argv.spans)
    }
}

impl Args<'_> {
    /// Shows `visit` the whole commands at the start of a client's input, for as long as it returns true.
    pub fn look_ahead(input: &[u8], mut visit: impl FnMut(Args<'_>) -> bool) {
        let limits = RequestLimits { max_bulk: input.len(), anonymous: false };
        let (mut start, mut spans) = (0, Vec::new());
        while input.get(start) == Some(&b'*')
            && let Ok(Parsed::Command(end)) = Parser::default().parse(input, start, limits, &mut spans)
            && visit(Args::new(input, &spans))
        {
            start = end;
            spans.clear();
        }
    }
}

impl<'a> Args<'a> {
    #[inline(always)]
    pub(crate) fn new(bytes: &'a [u8], spans: &'a [Span]) -> Self {
        Self { bytes, spans, next: 0 }
    }

    /// The same command from its word number `position` on. The command's name is word 0.
    #[inline(always)]
    pub fn at(&self, position: usize) -> Self {
        Self { next: position.min(self.spans.len()), ..*self }
    }

    /// The unread words as a command of their own, whose name is the next word.
    pub fn rest_as_command(&self) -> Self {
        Self::new(self.bytes, &self.spans[self.next..])
    }

    /// The number of the next word.
    pub fn position(&self) -> usize {
        self.next
    }

    /// The bytes of the whole command in RESP.
    pub fn encoded_size(&self) -> usize {
        let header = |number: usize| number.max(1).ilog10() as usize + "$0\r\n".len();
        header(self.spans.len()) + self.at(0).map(|word| header(word.len()) + word.len() + 2).sum::<usize>()
    }

    /// No less than that, and known without a look at the words.
    #[inline]
    pub(crate) fn size_bound(&self) -> usize {
        const MAX_FRAMING: usize = 16;
        self.bytes.len() + MAX_FRAMING * (self.spans.len() + 1)
    }

    /// Whether every argument has been read.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.next == self.spans.len()
    }

    /// The next argument, which stays unread.
    #[inline]
    pub fn peek(&self) -> Option<&'a [u8]> {
        self.clone().next()
    }

    /// Reads any argument.
    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        self.next().ok_or(Error::SYNTAX)
    }

    /// Reads a key.
    #[inline]
    pub fn key(&mut self) -> Result<Key<'a>> {
        self.next_key().ok_or(Error::SYNTAX)
    }

    /// The rest, as keys.
    pub fn keys(self) -> impl ExactSizeIterator<Item = Key<'a>> + Clone {
        let bytes = self.bytes;
        self.spans[self.next..].iter().map(move |span| Key::hashed(&bytes[span.start..span.end], span.hash))
    }

    /// The rest, two at a time. An odd one at the end is left out.
    pub fn pairs(self) -> impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {
        let word = move |span: &Span| &self.bytes[span.start..span.end];
        self.spans[self.next..].as_chunks().0.iter().map(move |[first, second]| (word(first), word(second)))
    }

    /// Reads the next `count` arguments, as a cursor of their own.
    pub fn split_off(&mut self, count: usize) -> Result<Self> {
        if count > self.len() {
            return Err(Error::SYNTAX);
        }
        self.next += count;
        Ok(Self { bytes: self.bytes, spans: &self.spans[..self.next], next: self.next - count })
    }

    /// Reads the next argument if it is `keyword`, in any letter case.
    #[inline]
    pub fn flag(&mut self, keyword: &str) -> bool {
        let found = self.peek().is_some_and(|word| word.eq_ignore_ascii_case(keyword.as_bytes()));
        self.next += usize::from(found);
        found
    }

    /// Reads the next argument if it is one of these keywords, and returns what that stands for.
    #[inline]
    pub fn option<T: Copy>(&mut self, keywords: &[(&str, T)]) -> Option<T> {
        keywords.iter().find(|(keyword, _)| self.flag(keyword)).map(|&(_, meaning)| meaning)
    }

    /// Reads an argument that must be one of these keywords.
    #[inline]
    pub fn choice<T: Copy>(&mut self, keywords: &[(&str, T)]) -> Result<T> {
        self.option(keywords).ok_or(Error::SYNTAX)
    }

    /// Reads an integer.
    #[inline]
    pub fn integer(&mut self) -> Result<i64> {
        parse_integer(self.bytes()?).ok_or(Error::NOT_INTEGER)
    }

    /// Reads a count of at least `least`. Anything else, a non-number too, is `error`.
    pub fn count_from(&mut self, least: usize, error: Error) -> Result<usize> {
        let count = parse_integer(self.bytes()?).and_then(|count| usize::try_from(count).ok());
        count.filter(|&count| count >= least).ok_or(error)
    }

    /// Reads an integer from `min` to `max`.
    pub fn integer_between(&mut self, min: i64, max: i64) -> Result<i64> {
        Some(self.integer()?).filter(|number| (min..=max).contains(number)).ok_or_else(|| {
            Error::new(format!("ERR value is out of range, value must between {min} and {max}"))
        })
    }

    /// Reads a double, which may be infinite.
    #[inline]
    pub fn double(&mut self) -> Result<f64> {
        parse_double(self.bytes()?).ok_or(Error::NOT_FLOAT)
    }

    /// Reads the timeout of a blocking command, in seconds with a fraction. Zero means none.
    pub fn timeout(&mut self, now: Millis) -> Result<Option<Duration>> {
        let seconds =
            parse_double(self.bytes()?).ok_or(Error::fixed("ERR timeout is not a float or out of range"))?;
        match (seconds * 1000.0).ceil() {
            millis if millis < 0.0 => Err(NEGATIVE_TIMEOUT),
            millis if millis >= (Millis::MAX - now) as f64 => Err(TIMEOUT_TOO_LONG),
            millis => Ok((millis > 0.0).then(|| Duration::from_millis(millis as u64))),
        }
    }

    /// Like [`timeout`](Self::timeout), in whole milliseconds.
    pub fn timeout_millis(&mut self, now: Millis) -> Result<Option<Duration>> {
        match parse_integer(self.bytes()?) {
            None => Err(Error::fixed("ERR timeout is not an integer or out of range")),
            Some(..0) => Err(NEGATIVE_TIMEOUT),
            Some(millis) if millis.checked_add(now).is_none() => Err(TIMEOUT_TOO_LONG),
            Some(millis) => Ok((millis > 0).then(|| Duration::from_millis(millis.unsigned_abs()))),
        }
    }

    /// Checks that nothing is left.
    #[inline]
    pub fn finish(&self) -> Result {
        if self.is_empty() { Ok(()) } else { Err(Error::SYNTAX) }
    }

    /// Checks that a subcommand has at most this many arguments left, which an arity cannot express.
    pub fn at_most(&self, most: usize) -> Result {
        if self.len() <= most {
            return Ok(());
        }
        let (container, name) = (self.at(0).bytes()?.to_ascii_uppercase(), self.at(1).bytes()?);
        let advice = format!("'. Try {} HELP.", container.escape_ascii());
        Err(Error::quoting(WRONG_SUBCOMMAND, name, &advice))
    }

    #[inline(always)]
    fn next_key(&mut self) -> Option<Key<'a>> {
        let span = self.spans.get(self.next)?;
        self.next += 1;
        Some(Key::hashed(&self.bytes[span.start..span.end], span.hash))
    }
}

impl<'a> Iterator for Args<'a> {
    type Item = &'a [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [u8]> {
        self.next_key().map(Key::bytes)
    }

    #[inline(always)]
    fn size_hint(&self) -> (usize, Option<usize>) {
        let len = self.spans.len() - self.next;
        (len, Some(len))
    }
}

impl ExactSizeIterator for Args<'_> {}
