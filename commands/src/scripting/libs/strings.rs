//! The functions of `string` that could overflow the native stack, or run for hours out of the hook's reach.

use memchr::memmem;

use super::data::{Output, Scalar, until_nul};
use super::pattern::{Capture, Matcher};
use crate::scripting::machine::call::{Buffer, Call, Pinned};

pub(super) fn amend(call: &Call) {
    call.define(&[
        ("find", find),
        ("match", match_first),
        ("gmatch", match_each),
        ("gfind", match_each),
        ("gsub", substitute),
        ("rep", repeat),
    ]);
}

/// A matcher whose errors are raised and whose work is accounted for.
struct Search<'a> {
    call: &'a Call,
    subject: &'a [u8],
    matcher: Matcher<'a>,
    /// Whether only the first position may match.
    anchored: bool,
}

impl<'a> Search<'a> {
    fn new(call: &'a Call, subject: &'a [u8], pattern: &'a [u8]) -> Self {
        let rest = pattern.strip_prefix(b"^");
        Self { anchored: rest.is_some(), ..Self::unanchored(call, subject, rest.unwrap_or(pattern)) }
    }

    fn unanchored(call: &'a Call, subject: &'a [u8], pattern: &'a [u8]) -> Self {
        call.spend_bytes(pattern.len());
        Self { call, subject, matcher: Matcher::new(subject, until_nul(pattern)), anchored: false }
    }

    /// The start and end of the first match at or after `from`.
    fn next(&mut self, from: usize) -> Option<(usize, usize)> {
        let call = self.call;
        let last = if self.anchored { from } else { self.subject.len() };
        (from..=last).find_map(|start| {
            let outcome = self.matcher.match_at(start, &|steps| call.spend(steps));
            Some((start, outcome.unwrap_or_else(|error| call.raise(error))?))
        })
    }

    fn capture(&self, index: usize) -> Scalar<'a> {
        match self.matcher.capture(index).unwrap_or_else(|error| self.call.raise(error)) {
            Capture::Text(text) => text.into(),
            Capture::Position(offset) => (offset + 1).into(),
        }
    }

    /// Pushes the captures, or the whole match if the pattern has none.
    fn push_captures(&self, at_least: usize) -> usize {
        let count = self.matcher.capture_count().max(at_least);
        (0..count).for_each(|index| self.call.push(self.capture(index)));
        count
    }
}

/// The subject, the pattern, and the offset to start at.
fn search_arguments(call: &Call) -> (&[u8], &[u8], usize) {
    let (subject, pattern) = (call.arg(1).bytes(), call.arg(2).bytes());
    let len = subject.len() as i64;
    let position = call.arg(3).given().map_or(1, Pinned::integer);
    let offset = if position < 0 { len + position } else { position - 1 };
    (subject, pattern, offset.clamp(0, len) as usize)
}

fn no_match(call: &Call) -> usize {
    call.push(Scalar::Nil);
    1
}

fn find(call: &mut Call) -> usize {
    let (subject, pattern, from) = search_arguments(call);
    let push_span = |start: usize, end: usize| {
        call.push(start + 1);
        call.push(end);
        2
    };
    if call.arg(4).is_true() || !until_nul(pattern).iter().any(|byte| b"^$*+?.([%-".contains(byte)) {
        let found = memmem::find(&subject[from..], pattern);
        call.spend_bytes(pattern.len() + found.unwrap_or(subject.len() - from));
        let Some(offset) = found else { return no_match(call) };
        return push_span(from + offset, from + offset + pattern.len());
    }
    let mut search = Search::new(call, subject, pattern);
    let Some((start, end)) = search.next(from) else { return no_match(call) };
    push_span(start, end) + search.push_captures(0)
}

fn match_first(call: &mut Call) -> usize {
    let (subject, pattern, from) = search_arguments(call);
    let mut search = Search::new(call, subject, pattern);
    if search.next(from).is_some() { search.push_captures(1) } else { no_match(call) }
}

fn match_each(call: &mut Call) -> usize {
    for position in [1, 2] {
        call.arg(position).bytes();
        call.arg(position).push();
    }
    call.push(0);
    call.push_function(match_next, 3);
    1
}

/// The iterator of `gmatch`, which has captured the subject, the pattern and the offset to go on from.
fn match_next(call: &mut Call) -> usize {
    let mut search = Search::unanchored(call, call.captured(0).bytes(), call.captured(1).bytes());
    let Some((start, end)) = search.next(call.captured(2).number() as usize) else { return 0 };
    let results = search.push_captures(1);
    call.push(end.max(start + 1));
    call.recapture(2);
    results
}

fn substitute(call: &mut Call) -> usize {
    let (subject, pattern, replacement) = (call.arg(1).bytes(), call.arg(2).bytes(), call.arg(3));
    let limit = call.arg(4).given().map_or(i32::MAX, Pinned::int);
    let template = replacement.as_bytes();
    if template.is_none() && !replacement.is_function() && replacement.as_table().is_none() {
        replacement.refuse("string/function/table expected");
    }
    let mut search = Search::new(call, subject, pattern);
    let limit = if search.anchored { limit.min(1) } else { limit };
    let mut count = 0;
    call.build(|out| {
        let (mut copied, mut from) = (0, 0);
        while count < limit
            && let Some((start, end)) = search.next(from)
        {
            out.put(&subject[copied..start]);
            match template {
                Some(template) => expand(&search, template, &subject[start..end], out),
                None => compute(&search, replacement, &subject[start..end], out),
            }
            (copied, from, count) = (end, end.max(start + 1), count + 1);
        }
        out.put(&subject[copied..]);
    });
    call.push(count);
    2
}

/// Writes a replacement string, in which `%0` is the match and `%1` to `%9` are its captures.
fn expand(search: &Search, mut template: &[u8], matched: &[u8], out: &mut Buffer) {
    while let Some(escape) = memchr::memchr(b'%', template) {
        out.put(&template[..escape]);
        // After a final `%`, Lua reads the NUL that ends the string.
        match template.get(escape + 1).copied().unwrap_or(0) {
            b'0' => out.put(matched),
            digit @ b'1'..=b'9' => match search.capture((digit - b'1').into()) {
                Scalar::String(text) => out.put(text),
                position => {
                    search.call.push(position);
                    search.call.with_top(|position| out.put(position.bytes()));
                }
            },
            byte => out.put(&[byte]),
        }
        template = template.get(escape + 2..).unwrap_or_default();
    }
    out.put(template);
}

/// Writes the replacement that a table or a function gives. Nil and false keep the match.
fn compute(search: &Search, source: Pinned, matched: &[u8], out: &mut Buffer) {
    let call = search.call;
    if let Some(table) = source.as_table() {
        call.push(search.capture(0));
        table.look_up();
    } else {
        source.push();
        call.invoke(search.push_captures(1));
    }
    call.with_top(|value| match value.as_bytes() {
        Some(text) => out.put(text),
        None if !value.is_true() => out.put(matched),
        None => call.raise(format_args!("invalid replacement value (a {})", value.type_name())),
    });
}

fn repeat(call: &mut Call) -> usize {
    let (piece, count) = (call.arg(1).bytes(), call.arg(2).int());
    let count = if piece.is_empty() { 0 } else { count.max(0) as usize };
    call.build(|out| {
        out.reserve(piece.len().saturating_mul(count));
        match *piece {
            [byte] => out.fill(byte, count),
            _ => (0..count).for_each(|_| out.put(piece)),
        }
    });
    1
}
