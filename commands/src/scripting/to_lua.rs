//! How arguments, replies and errors become Lua values.

use std::ffi::c_int;

use tenon_core::prelude::*;
use tenon_core::text::parse_integer;

use super::machine::{Flow, Raise, Stack};

/// The field that marks an error as counted already. Its name is Redis's, since scripts can see it.
pub(super) const COUNTED: &str = "ignore_error_stats_update";

/// Pushes `{err = text}`. A text of one word is taken to lack a code.
pub(super) fn push_error(stack: &mut Stack, text: &[u8]) {
    stack.push_record("err", |stack| {
        stack.push_string(if text.contains(&b' ') { b"" } else { b"ERR " });
        stack.push_string(text);
        stack.concatenate();
    });
}

#[cold]
pub(super) fn raise<T>(stack: &mut Stack, text: &str) -> Flow<T> {
    push_error(stack, text.as_bytes());
    Err(Raise)
}

/// A cursor over RESP that the server itself wrote.
pub(super) struct Answer<'a> {
    rest: &'a [u8],
}

impl<'a> Answer<'a> {
    pub(super) fn new(reply: &'a Reply) -> Self {
        Self { rest: reply.unsent() }
    }

    /// Pushes the next reply.
    pub(super) fn push(&mut self, stack: &mut Stack) {
        if stack.has_failed() {
            return;
        }
        let line = self.take(self.rest.iter().position(|&byte| byte == b'\r').unwrap_or_default());
        let Some((&kind, text)) = line.split_first() else { return stack.push_nil() };
        match (kind, parse_integer(text).unwrap_or_default()) {
            (b':', number) => stack.push_number(number as f64),
            (b'$' | b'*', ..0) => stack.push_boolean(false),
            (b'$', len) => stack.push_string(self.take(len as usize)),
            (b'+', _) => stack.push_record("ok", |stack| stack.push_string(text)),
            (b'*' | b'>', len) => self.push_array(stack, len as usize),
            (b'-', _) => {
                push_error(stack, text);
                stack.push_string(COUNTED.as_bytes());
                stack.push_boolean(true);
                stack.set(-3);
            }
            (_, len) => self.push_resp3(stack, kind, text, len as usize),
        }
    }

    fn push_resp3(&mut self, stack: &mut Stack, kind: u8, text: &[u8], len: usize) {
        match kind {
            b'#' => stack.push_boolean(text == b"t"),
            b',' => {
                let number = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
                stack.push_record("double", |stack| stack.push_number(number.unwrap_or(f64::NAN)));
            }
            b'(' => stack.push_record("big_number", |stack| stack.push_string(text)),
            b'%' => stack.push_record("map", |stack| self.push_map(stack, len, Self::push)),
            b'~' => stack
                .push_record("set", |stack| self.push_map(stack, len, |_, stack| stack.push_boolean(true))),
            b'=' => stack.push_record("verbatim_string", |stack| {
                let text = self.take(len);
                stack.push_record("string", |stack| stack.push_string(&text[4..]));
                stack.push_string(b"format");
                stack.push_string(&text[..3]);
                stack.set(-3);
            }),
            // Scripts do not see attributes.
            b'|' => {
                self.push_map(stack, len, Self::push);
                stack.pop(1);
                self.push(stack);
            }
            _ => stack.push_nil(),
        }
    }

    fn push_array(&mut self, stack: &mut Stack, len: usize) {
        stack.push_table(len, 0);
        for index in 1..=len as c_int {
            self.push(stack);
            stack.set_item(-2, index);
        }
    }

    fn push_map(&mut self, stack: &mut Stack, len: usize, push_value: fn(&mut Self, &mut Stack)) {
        stack.push_table(0, len);
        for _ in 0..len {
            self.push(stack);
            push_value(self, stack);
            stack.set(-3);
        }
    }

    /// Takes `len` bytes, and the line end after them.
    #[inline]
    fn take(&mut self, len: usize) -> &'a [u8] {
        let (bytes, rest) = self.rest.split_at(len);
        self.rest = rest.get(2..).unwrap_or_default();
        bytes
    }
}
