//! The text of an entry, in the layouts of Redis and Valkey.

use std::process;

use chrono::Local;
use tenon_core::config::Settings;
use tenon_core::config::process::{
    HIDE_USER_DATA_FROM_LOG, LOG_FORMAT, LOG_TIMESTAMP_FORMAT, LogFormat, TimeFormat,
};
use tracing::Level;

/// The words with which messages lead up to users' data, each with the quote that follows it. The data is often deep in
/// an error that clients get too, so it is cut off here, and not where that is made.
const LEADS: [(&str, &str); 7] = [
    ("key ", "\""),
    ("key ", "'"),
    ("user ", "'"),
    ("library ", "\""),
    (" with ", "\""),
    ("can't be replayed: ", ""),
    ("panicked ", ""),
];

#[derive(Clone, Copy)]
pub(super) struct Layout {
    format: LogFormat,
    time_format: TimeFormat,
    hides_user_data: bool,
    pub(super) is_replica: bool,
}

impl Layout {
    pub(super) fn new(settings: &Settings, is_replica: bool) -> Self {
        Self {
            format: *settings.get(&LOG_FORMAT),
            time_format: *settings.get(&LOG_TIMESTAMP_FORMAT),
            hides_user_data: *settings.get(&HIDE_USER_DATA_FROM_LOG),
            is_replica,
        }
    }

    pub(super) fn redact(self, message: String) -> String {
        let starts = LEADS
            .iter()
            .filter_map(|(lead, quote)| Some(message.find(&format!("{lead}{quote}"))? + lead.len()));
        match starts.min().filter(|_| self.hides_user_data) {
            Some(start) => format!("{}*redacted*", &message[..start]),
            None => message,
        }
    }

    pub(super) fn entry(self, level: Level, message: &str) -> String {
        let (pid, message, now) = (process::id(), message.trim_end_matches('\n'), Local::now());
        let time = match self.time_format {
            TimeFormat::Legacy => now.format("%d %b %Y %H:%M:%S%.3f").to_string(),
            TimeFormat::Iso8601 => now.format("%Y-%m-%dT%H:%M:%S%.3f%:z").to_string(),
            TimeFormat::Milliseconds => now.timestamp_millis().to_string(),
        };
        let (letter, role) = if self.is_replica { ('S', "replica") } else { ('M', "primary") };
        let (mark, level) = match level {
            Level::TRACE => ('.', "debug"),
            Level::DEBUG => ('-', "info"),
            Level::INFO => ('*', "notice"),
            _ => ('#', "warning"),
        };
        // No other character is left that JSON would escape.
        let quoted = escape(message, "\n").replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n");
        let quoted = format!("\"{quoted}\"");
        match self.format {
            LogFormat::Legacy => format!("{pid}:{letter} {time} {mark} {}\n", escape(message, "\n  | ")),
            LogFormat::Logfmt => {
                format!("pid={pid} role={role} timestamp=\"{time}\" level={level} message={quoted}\n")
            }
            LogFormat::Json => {
                format!(
                    r#"{{"pid":{pid},"role":"{role}","timestamp":"{time}","level":"{level}","message":{quoted}}}"#
                ) + "\n"
            }
        }
    }
}

/// Marks a message's further lines and escapes what a terminal would act on, so no text can pass for an entry.
pub(super) fn escape(message: &str, line_break: &str) -> String {
    let mut text = String::new();
    for character in message.chars() {
        match character {
            '\n' => text += line_break,
            '"' | '\'' | '\\' => text.push(character),
            _ => text.extend(character.escape_debug()),
        }
    }
    text
}
