//! The text of `INFO`, to which every module can add.

use std::fmt::{Display, Write};

/// The sections of an `INFO` reply, in the order in which they were first named.
pub struct Info {
    wanted: Box<dyn Fn(&str) -> bool>,
    sections: Vec<(&'static str, String)>,
    current: usize,
}

impl Info {
    /// An empty reply that will hold the sections whose titles `wanted` accepts.
    pub fn new(wanted: impl Fn(&str) -> bool + 'static) -> Self {
        Self { wanted: Box::new(wanted), sections: Vec::new(), current: 0 }
    }

    /// Whether the client asked for the section with this title.
    pub fn wants(&self, title: &str) -> bool {
        (self.wanted)(title)
    }

    /// Starts or continues the section with this title, such as `Stats`, if the client asked for it.
    pub fn section(&mut self, title: &'static str) -> Option<&mut Self> {
        if !self.wants(title) {
            return None;
        }
        self.current = self.sections.iter().position(|(known, _)| *known == title).unwrap_or_else(|| {
            self.sections.push((title, String::new()));
            self.sections.len() - 1
        });
        Some(self)
    }

    /// Has `write` add sections and lines that go before all that is there.
    pub fn lead_with(&mut self, write: impl FnOnce(&mut Self)) {
        let others = std::mem::take(&mut self.sections);
        write(self);
        for (title, lines) in others {
            self.section(title);
            self.sections[self.current].1 += &lines;
        }
    }

    /// Adds a line to the current section. Control characters become `_`, so no value can forge a line.
    pub fn field(&mut self, name: impl Display, value: impl Display) -> &mut Self {
        let line = format!("{name}:{value}").replace(char::is_control, "_");
        _ = write!(self.sections[self.current].1, "{line}\r\n");
        self
    }

    /// Adds fields that count what never happens here, for the tools that expect them.
    pub fn zeros(&mut self, names: &[&str]) -> &mut Self {
        names.iter().fold(self, |info, name| info.field(name, 0))
    }

    /// Adds a number of bytes, and a second line that rounds it for people.
    pub fn size(&mut self, name: &str, bytes: usize) -> &mut Self {
        self.field(name, bytes).field(format_args!("{name}_human"), human_size(bytes))
    }

    /// The reply's text. Sections that stayed empty still show their title.
    pub fn text(&self) -> String {
        let sections: Vec<_> =
            self.sections.iter().map(|(title, lines)| format!("# {title}\r\n{lines}")).collect();
        sections.join("\r\n")
    }
}

fn human_size(bytes: usize) -> String {
    match bytes.max(1).ilog2() / 10 {
        0 => format!("{bytes}B"),
        power => format!(
            "{:.2}{}",
            bytes as f64 / (1u64 << (10 * power)) as f64,
            b"BKMGTPE"[power as usize] as char
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_shown_in_powers_of_1024() {
        let sizes = [0, 1023, 1024, 1536 << 10, 5 << 30, usize::MAX];
        assert_eq!(sizes.map(human_size), ["0B", "1023B", "1.00K", "1.50M", "5.00G", "16.00E"]);
    }
}
