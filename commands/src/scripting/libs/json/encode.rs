//! From Lua values to JSON text.

use super::settings::{Settings, Switch};
use super::{ARRAY_MARK, number};
use crate::scripting::libs::ARRAY_METATABLE;
use crate::scripting::libs::data::{Output, Scalar, array_index};
use crate::scripting::machine::call::{Buffer, Call, Pinned, Table};

pub(super) fn encode(call: &Call, value: Pinned, out: &mut Buffer) {
    Encoder { call, settings: call.state().json.get(), out, depth: 0 }.value(value);
}

struct Encoder<'a, 'b> {
    call: &'a Call,
    settings: Settings,
    out: &'a mut Buffer<'b>,
    depth: usize,
}

impl Encoder<'_, '_> {
    fn value(&mut self, value: Pinned) {
        match value.as_table() {
            Some(table) => self.table(table),
            None => self.scalar(value),
        }
    }

    fn scalar(&mut self, value: Pinned) {
        match value.as_scalar() {
            Some(Scalar::Nil | Scalar::Null) => self.out.put(b"null"),
            Some(Scalar::Boolean(truth)) => self.out.put(if truth { b"true" } else { b"false" }),
            Some(Scalar::Number(number)) => self.number(number),
            Some(Scalar::String(text)) => quote(text, self.out),
            None => self.refuse(value.type_name(), "type not supported"),
        }
    }

    fn number(&mut self, number: f64) {
        match self.settings.encode_invalid_numbers {
            Switch::Off if !number.is_finite() => self.refuse("number", "must not be NaN or Inf"),
            Switch::Null if !number.is_finite() => self.out.put(b"null"),
            _ => number::write(number, self.settings.precision, self.out),
        }
    }

    fn table(&mut self, table: Table) {
        self.depth += 1;
        if self.depth > self.settings.encode_depth() {
            self.call.raise(format_args!("Cannot serialise, excessive nesting ({})", self.depth));
        }
        match self.array_len(table) {
            Some(len) => self.array(table, len),
            None => self.object(table),
        }
        self.depth -= 1;
    }

    /// The last index of a table that is to be an array. An empty table is an object, unless it is marked.
    fn array_len(&self, table: Table) -> Option<i32> {
        if table.push_metatable() && self.call.with_top(|metatable| self.marks_arrays(metatable.table())) {
            return Some(table.len());
        }
        let (mut last, mut count) = (0, 0);
        let only_indices = table.all(|key, _| {
            let index = array_index(key.as_scalar());
            (last, count) = (last.max(index.unwrap_or(0)), count + 1);
            index.is_some()
        });
        if !only_indices || count == 0 {
            return None;
        }
        let Settings { sparse_convert, sparse_ratio, sparse_safe, .. } = self.settings;
        let sparse =
            sparse_ratio > 0 && last > sparse_safe && i64::from(last) > count * i64::from(sparse_ratio);
        if sparse && sparse_convert == Switch::Off {
            self.refuse("table", "excessively sparse array");
        }
        (!sparse).then_some(last)
    }

    /// No metamethod is run, since one that encodes in its turn would get around the limit on depth. So the library's
    /// own metatable, which is frozen and looks empty, is known by its identity.
    fn marks_arrays(&self, metatable: Table) -> bool {
        metatable.get_field(ARRAY_MARK);
        self.call.with_top(|mark| mark.is_true()) || {
            self.call.push_registered(ARRAY_METATABLE);
            self.call.with_top(|own| metatable.is(own))
        }
    }

    fn array(&mut self, table: Table, len: i32) {
        self.out.put(b"[");
        for index in 1..=len {
            if index > 1 {
                self.out.put(b",");
            }
            table.get(index);
            self.call.with_top(|element| self.value(element));
        }
        self.out.put(b"]");
    }

    fn object(&mut self, table: Table) {
        self.out.put(b"{");
        let start = self.out.len();
        table.for_each(|key, value| {
            if self.out.len() > start {
                self.out.put(b",");
            }
            self.key(key);
            self.value(value);
        });
        self.out.put(b"}");
    }

    fn key(&mut self, key: Pinned) {
        match key.as_scalar() {
            Some(Scalar::String(text)) => quote(text, self.out),
            Some(Scalar::Number(number)) => {
                self.out.put(b"\"");
                self.number(number);
                self.out.put(b"\"");
            }
            _ => self.refuse(key.type_name(), "table key must be a number or string"),
        }
        self.out.put(b":");
    }

    fn refuse(&self, kind: &str, reason: &str) -> ! {
        self.call.raise(format_args!("Cannot serialise {kind}: {reason}"))
    }
}

fn quote(mut text: &[u8], out: &mut impl Output) {
    const HEX: &[u8; 16] = b"0123456789abcdef";
    out.put(b"\"");
    while let Some(at) = text.iter().position(|byte| matches!(byte, ..0x20 | b'"' | b'/' | b'\\' | 0x7f)) {
        out.put(&text[..at]);
        match text[at] {
            byte @ (b'"' | b'/' | b'\\') => out.put(&[b'\\', byte]),
            0x08 => out.put(b"\\b"),
            0x0c => out.put(b"\\f"),
            b'\n' => out.put(b"\\n"),
            b'\r' => out.put(b"\\r"),
            b'\t' => out.put(b"\\t"),
            byte => {
                out.put(&[b'\\', b'u', b'0', b'0', HEX[usize::from(byte >> 4)], HEX[usize::from(byte & 15)]])
            }
        }
        text = &text[at + 1..];
    }
    out.put(text);
    out.put(b"\"");
}
