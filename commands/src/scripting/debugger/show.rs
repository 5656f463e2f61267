//! Lua values and replies as text. A text ends soon after it has outgrown its room.

use std::ffi::c_int;

use tenon_core::text::{DoubleText, parse_integer};

use crate::scripting::machine::{Stack, Value};

/// A table within this many others is not opened, for it may be one of them.
const MAX_DEPTH: usize = 10;

pub(super) struct Text {
    pub(super) bytes: Vec<u8>,
    room: usize,
}

impl Text {
    pub(super) fn new(room: usize) -> Self {
        Self { bytes: Vec::new(), room }
    }

    fn is_full(&self) -> bool {
        self.bytes.len() > self.room
    }

    pub(super) fn add(&mut self, bytes: impl AsRef<[u8]>) {
        self.bytes.extend(self.fitting(bytes.as_ref()));
    }

    /// All that there is room for, and a byte more to show that it is not all.
    fn fitting<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[..bytes.len().min((self.room + 1).saturating_sub(self.bytes.len()))]
    }

    fn add_quoted(&mut self, bytes: &[u8]) {
        self.add("\"");
        for &byte in self.fitting(bytes) {
            if byte == b'\'' { self.bytes.push(byte) } else { self.bytes.extend(byte.escape_ascii()) }
        }
        self.add("\"");
    }

    /// Adds the value at `place`, which counts from the bottom.
    pub(super) fn add_value(&mut self, stack: &mut Stack, place: c_int) {
        self.add_nested(stack, place, 0);
    }

    fn add_nested(&mut self, stack: &mut Stack, place: c_int, depth: usize) {
        match stack.get(place) {
            Value::Nil => self.add("nil"),
            Value::Boolean(truth) => self.add(truth.to_string()),
            Value::Number(number) => self.add(DoubleText::new(number)),
            Value::String(bytes) => self.add_quoted(bytes),
            Value::Table if depth == MAX_DEPTH => self.add("{...}"),
            Value::Table => self.add_table(stack, place, depth + 1),
            Value::Other => self.add_quoted(stack.identity(place).as_bytes()),
        }
    }

    /// As in a constructor, the keys 1, 2, 3 and so on are left out.
    fn add_table(&mut self, stack: &mut Stack, table: c_int, depth: usize) {
        let (height, mut index, mut separator) = (stack.height(), 1.0, "");
        self.add("{");
        stack.push_nil();
        while !self.is_full() && stack.advance(table) {
            self.add(separator);
            separator = "; ";
            if matches!(stack.get(height + 1), Value::Number(key) if key == index) {
                index += 1.0;
            } else {
                self.add("[");
                self.add_nested(stack, height + 1, depth);
                self.add("]=");
            }
            self.add_nested(stack, height + 2, depth);
            stack.pop(1);
        }
        stack.truncate(height);
        self.add("}");
    }

    /// Adds the reply at the start of `resp`, which the server itself wrote, and moves past it.
    pub(super) fn add_reply(&mut self, resp: &mut &[u8]) {
        let line = take(resp, resp.iter().position(|&byte| byte == b'\r').unwrap_or_default());
        let Some((&kind, text)) = line.split_first() else { return };
        match (kind, parse_integer(text).unwrap_or_default()) {
            (b'_', _) | (b'$' | b'*', ..0) => self.add("NULL"),
            (b'$' | b'=', len) => self.add_quoted(take(resp, len as usize)),
            (b'+' | b'-', _) => self.add_quoted(line),
            (b'#', _) => self.add(if text == b"t" { "#true" } else { "#false" }),
            (b'*' | b'>', len) => self.add_replies(resp, len, ["[", ",", ",", "]"]),
            (b'~', len) => self.add_replies(resp, len, ["~(", ",", ",", ")"]),
            (b'%', len) => self.add_replies(resp, 2 * len, ["{", " => ", ",", "}"]),
            (b'|', len) => {
                self.add_replies(resp, 2 * len, ["|{", " => ", ",", "} "]);
                if !self.is_full() {
                    self.add_reply(resp);
                }
            }
            _ => self.add(text),
        }
    }

    /// `odd` and `even` go before the replies at such positions, counted from 0.
    fn add_replies(&mut self, resp: &mut &[u8], count: i64, [open, odd, even, close]: [&str; 4]) {
        self.add(open);
        for position in 0..count {
            if self.is_full() {
                return;
            }
            if position > 0 {
                self.add(if position % 2 == 1 { odd } else { even });
            }
            self.add_reply(resp);
        }
        self.add(close);
    }
}

/// Takes `len` bytes, and the line end after them.
fn take<'a>(resp: &mut &'a [u8], len: usize) -> &'a [u8] {
    let (bytes, rest) = resp.split_at(len);
    *resp = rest.get(2..).unwrap_or_default();
    bytes
}
