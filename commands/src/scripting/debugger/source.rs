//! The script's lines, and the breakpoints on them. Lines count from 1.

use std::collections::BTreeSet;

use tenon_core::prelude::*;
use tenon_core::text::parse_integer;

use super::log::Log;

const MAX_BREAKPOINTS: usize = 64;

pub(super) struct Source {
    text: Box<[u8]>,
    breakpoints: BTreeSet<usize>,
    /// The line that is running, or about to.
    pub(super) current: usize,
}

impl Source {
    pub(super) fn new(text: &[u8]) -> Self {
        Self { text: text.trim_ascii_end().into(), breakpoints: BTreeSet::new(), current: 0 }
    }

    pub(super) fn is_at_breakpoint(&self) -> bool {
        self.breakpoints.contains(&self.current)
    }

    fn lines(&self) -> impl Iterator<Item = &[u8]> {
        self.text.split(|&byte| byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line))
    }

    /// A line with its number and its marks.
    pub(super) fn line(&self, number: usize) -> Vec<u8> {
        let text = number.checked_sub(1).and_then(|index| self.lines().nth(index));
        self.mark(number, text.unwrap_or(b"<no such line>"))
    }

    fn mark(&self, number: usize, text: &[u8]) -> Vec<u8> {
        let arrow = if number == self.current { "->" } else { "  " };
        let breakpoint = if self.breakpoints.contains(&number) { '#' } else { ' ' };
        [format!("{arrow}{breakpoint}{number:<3} ").as_bytes(), text].concat()
    }

    /// Lists the lines that are at most `reach` away from one.
    pub(super) fn list(&self, log: &mut Log, around: usize, reach: usize) {
        let lines = (1..=around.saturating_add(reach)).zip(self.lines());
        for (number, text) in lines.skip(around.saturating_sub(reach).saturating_sub(1)) {
            log.add(self.mark(number, text));
        }
    }

    pub(super) fn list_breakpoints(&self, log: &mut Log) {
        match self.breakpoints.len() {
            0 => log.add("No breakpoints set. Use 'b <line>' to add one."),
            count => log.add(format!("{count} breakpoints set:")),
        }
        self.breakpoints.iter().for_each(|&number| log.add(self.line(number)));
    }

    pub(super) fn change_breakpoints(&mut self, log: &mut Log, changes: Args) {
        let line_count = self.lines().count();
        for word in changes {
            match parse_integer(word).map(|number| (number.signum(), number.unsigned_abs() as usize)) {
                None => log.add([b"Invalid argument:'", word, b"'"].concat()),
                Some((0, _)) => {
                    self.breakpoints.clear();
                    log.add("All breakpoints removed.");
                }
                Some((-1, number)) if self.breakpoints.remove(&number) => log.add("Breakpoint removed."),
                Some((-1, _)) => log.add("No breakpoint in the specified line."),
                Some((_, number)) if number > line_count => log.add("Wrong line number."),
                Some(_) if self.breakpoints.len() == MAX_BREAKPOINTS => log.add("Too many breakpoints set."),
                Some((_, number)) => {
                    self.breakpoints.insert(number);
                    self.list(log, number, 1);
                }
            }
        }
    }
}
