//! The lines that wait to be sent to the client.

use std::mem;

/// How much of a value or a reply is shown, until the client chooses.
const FIRST_MAX_LEN: usize = 256;
/// The most that is ever shown of one.
const LONGEST: usize = 1 << 20;
/// Lines are dropped while this many bytes wait.
const MAX_SIZE: usize = 16 << 20;

pub(super) struct Log {
    /// Each line, as a status reply.
    lines: Vec<u8>,
    count: usize,
    /// What `maxlen` has set. Zero is for no limit of the client's.
    pub(super) max_len: usize,
    has_explained_cut: bool,
    has_dropped: bool,
}

impl Log {
    pub(super) fn new() -> Self {
        Self {
            lines: Vec::new(),
            count: 0,
            max_len: FIRST_MAX_LEN,
            has_explained_cut: false,
            has_dropped: false,
        }
    }

    /// The length past which [`add_cut`](Self::add_cut) shows nothing.
    pub(super) fn room(&self) -> usize {
        if self.max_len == 0 { LONGEST } else { self.max_len.min(LONGEST) }
    }

    fn is_full(&self) -> bool {
        self.lines.len() >= MAX_SIZE
    }

    pub(super) fn add(&mut self, line: impl AsRef<[u8]>) {
        if !self.is_full() {
            self.insist(line);
        } else if !mem::replace(&mut self.has_dropped, true) {
            self.insist("<hint> There is too much output, so some is left out here.");
        }
    }

    /// Adds a line however many are waiting.
    pub(super) fn insist(&mut self, line: impl AsRef<[u8]>) {
        self.lines.push(b'+');
        self.lines
            .extend(line.as_ref().iter().map(|&byte| if b"\r\n".contains(&byte) { b' ' } else { byte }));
        self.lines.extend(b"\r\n");
        self.count += 1;
    }

    /// Adds a label and as much of `text` as the client wants to see.
    pub(super) fn add_cut(&mut self, label: &str, text: &[u8]) {
        if text.len() <= self.room() {
            return self.add([label.as_bytes(), text].concat());
        }
        self.add([label.as_bytes(), &text[..self.room()], b" ..."].concat());
        if self.room() < LONGEST && !mem::replace(&mut self.has_explained_cut, true) {
            self.add("<hint> That line was cut short. 'maxlen 0' shows more.");
        }
    }

    /// Takes the lines, as one array.
    pub(super) fn take(&mut self) -> Vec<u8> {
        self.has_dropped = false;
        [format!("*{}\r\n", mem::take(&mut self.count)).into_bytes(), mem::take(&mut self.lines)].concat()
    }
}
