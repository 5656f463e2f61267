//! How the value that a script returns becomes a reply.

use std::ffi::c_int;

use tenon_core::prelude::*;
use tenon_core::protocol::{Boolean, Protocol};

use super::libs::data::{truncate, until_nul};
use super::machine::{Flow, Stack, Value};
use super::run::{Failure, Run};
use super::to_lua::{COUNTED, raise};

/// How deep the tables of a reply may nest. One that holds itself is cut off here.
const MAX_DEPTH: usize = 1000;
/// Tables can share their parts, so a small one can stand for an endless reply. After this many values, the time
/// and the size are checked.
const CHECK_INTERVAL: usize = 256;

/// Replies with the value on top.
#[inline]
pub(super) fn reply(stack: &mut Stack, run: &mut Run) -> Flow<()> {
    Writer { end: run.cx.reply.unsent().len().saturating_add(run.limit), written: 0, stack, run }.write(0)
}

/// As much of a text as Redis would send as an error.
pub(super) fn error_line(text: &[u8]) -> &[u8] {
    let text = until_nul(text);
    &text[..text.iter().rposition(|byte| !b"\r\n".contains(byte)).map_or(0, |last| last + 1)]
}

struct Writer<'w, 's, 'a, 'c> {
    stack: &'w mut Stack<'s>,
    run: &'w mut Run<'a, 'c>,
    /// The size that the client's output may not pass.
    end: usize,
    written: usize,
}

impl Writer<'_, '_, '_, '_> {
    /// Writes the value on top, and pops it.
    fn write(&mut self, depth: usize) -> Flow<()> {
        let reply = &mut *self.run.cx.reply;
        match self.stack.get(-1) {
            Value::Number(number) => _ = reply.add(truncate(number)),
            Value::String(bytes) => _ = reply.add(bytes),
            Value::Boolean(truth) if self.run.buffers.answer.protocol() == Protocol::Resp3 => {
                reply.add(Boolean(truth));
            }
            Value::Boolean(true) => _ = reply.add(1),
            Value::Table if depth >= MAX_DEPTH => _ = reply.add(&Error::fixed("ERR reached lua stack limit")),
            Value::Table => self.write_table(depth)?,
            Value::Boolean(false) | Value::Nil | Value::Other => _ = reply.add(Null),
        }
        self.stack.pop(1);
        self.written += 1;
        if self.written.is_multiple_of(CHECK_INTERVAL) {
            self.run.check_time(self.stack)?;
        }
        let reply = &self.run.cx.reply;
        if reply.unsent().len() > self.end || reply.has_overflowed() {
            return raise(self.stack, "ERR the script's reply is larger than lua-memory-limit");
        }
        Ok(())
    }

    fn write_table(&mut self, depth: usize) -> Flow<()> {
        let table = self.stack.height();
        if !self.write_scalar(table, depth) {
            self.stack.truncate(table);
            self.write_aggregate(table, depth + 1)?;
        }
        self.stack.truncate(table);
        Ok(())
    }

    /// Writes a table that stands for a single value, if it is one.
    fn write_scalar(&mut self, table: c_int, depth: usize) -> bool {
        let (stack, reply) = (&mut *self.stack, &mut *self.run.cx.reply);
        if let Value::String(_) = stack.push_field(table, "err") {
            self.write_error(table, depth);
        } else if let Value::String(text) = stack.push_field(table, "ok") {
            reply.add(Status(until_nul(text)));
        } else if let Value::Number(number) = stack.push_field(table, "double") {
            reply.add(number);
        } else if let Value::String(digits) = stack.push_field(table, "big_number") {
            write_big_number(reply, digits);
        } else {
            return matches!(stack.push_field(table, "verbatim_string"), Value::Table)
                && write_verbatim(stack, reply);
        }
        true
    }

    /// Writes the text on top as an error. If it is the whole reply, the script has failed.
    fn write_error(&mut self, table: c_int, depth: usize) {
        let counted = matches!(self.stack.push_field(table, COUNTED), Value::Boolean(true));
        let error = Error::new(error_line(self.stack.text(-2).unwrap_or_default()));
        if depth == 0 {
            self.run.failure = Some(Failure { error, counted });
            return;
        }
        if !counted {
            self.run.cx.server.stats.count_error(&error);
        }
        self.run.cx.reply.add(&error);
    }

    fn write_aggregate(&mut self, table: c_int, depth: usize) -> Flow<()> {
        let (header, mut len) = (self.run.cx.reply.defer(), 0);
        for (name, is_map) in [("map", true), ("set", false)] {
            if let Value::Table = self.stack.push_field(table, name) {
                self.stack.push_nil();
                while self.stack.advance(table + 1) {
                    self.stack.push_copy(-2);
                    self.write(depth)?;
                    if is_map {
                        self.write(depth)?
                    } else {
                        self.stack.pop(1)
                    }
                    len += 1;
                }
                self.run.cx.reply.resolve(header, if is_map { Reply::map } else { Reply::set }, len);
                return Ok(());
            }
            self.stack.pop(1);
        }
        // An array ends at its first nil. It is counted first, so that no header need be moved into place.
        while self.has_item(table, len + 1) {
            len += 1;
        }
        self.run.cx.reply.array(len);
        (1..=len as c_int).try_for_each(|index| {
            self.stack.push_item(table, index);
            self.write(depth)
        })
    }

    fn has_item(&mut self, table: c_int, index: usize) -> bool {
        self.stack.push_item(table, index as c_int);
        let found = !matches!(self.stack.get(-1), Value::Nil);
        self.stack.pop(1);
        found
    }
}

fn write_big_number(reply: &mut Reply, digits: &[u8]) {
    let line: Vec<_> = digits.iter().map(|&byte| if b"\r\n".contains(&byte) { b' ' } else { byte }).collect();
    match reply.protocol() {
        Protocol::Resp2 => _ = reply.add(line),
        Protocol::Resp3 => reply.encoded(&[b"(", &line[..], b"\r\n"].concat()),
    }
}

/// Writes the table on top, if it has a `format` and a `string`.
fn write_verbatim(stack: &mut Stack, reply: &mut Reply) -> bool {
    let (table, mut prefix) = (stack.height(), *b"   :");
    let Value::String(format) = stack.push_field(table, "format") else { return false };
    prefix.iter_mut().zip(format).take(3).for_each(|(place, &byte)| *place = byte);
    let Value::String(text) = stack.push_field(table, "string") else { return false };
    match reply.protocol() {
        Protocol::Resp2 => _ = reply.add(text),
        Protocol::Resp3 => {
            let header = format!("={}\r\n", prefix.len() + text.len());
            [header.as_bytes(), &prefix, text, b"\r\n"].into_iter().for_each(|part| reply.encoded(part));
        }
    }
    true
}
