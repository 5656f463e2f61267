//! Spelling values in TOML.

use std::fmt::Write;

use tenon_core::config::{AnySetting, Shape, with_unit};

use crate::load::Target;

/// A setting's default as a TOML value.
pub fn default_as_toml(setting: &dyn AnySetting) -> String {
    plain(setting.shape(), setting.directive().default)
}

/// A value as a user would write it. `items` are in the form that `CONFIG GET` shows.
pub(super) fn spell(target: Target, items: &[&str]) -> String {
    let text = items.concat();
    let takes = |text: &str| matches!(target, Target::Setting(setting) if setting.parse(None, text.as_bytes()).is_ok());
    match (target, target.shape()) {
        (Target::DisabledCommands, _) => list(items.iter().map(|item| quoted(item))),
        // It is a choice among words, one of which happens to be "no".
        (Target::Setting(_), Shape::Keyword) if !takes("yes") => quoted(&text),
        (_, Shape::Number) => {
            plain(Shape::Number, &with_unit(&text).filter(|size| takes(size)).unwrap_or(text))
        }
        (_, shape) => plain(shape, &text),
    }
}

fn plain(shape: Shape, text: &str) -> String {
    match (shape, text) {
        (Shape::Number | Shape::Scalar, _)
            if text.parse().is_ok_and(|number: i64| number.to_string() == text) =>
        {
            text.into()
        }
        (Shape::Keyword, "yes") => "true".into(),
        (Shape::Keyword, "no") => "false".into(),
        (Shape::List(width), _) => {
            let words: Vec<_> = text.split_ascii_whitespace().collect();
            list(words.chunks(width).map(|item| quoted(&item.join(" "))))
        }
        (Shape::Lines, "") => "[]".into(),
        (Shape::Lines, _) => {
            format!("[\n{}]", text.lines().map(|line| format!("  {},\n", quoted(line))).collect::<String>())
        }
        _ => quoted(text),
    }
}

fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.collect::<Vec<_>>().join(", "))
}

/// Besides what TOML demands, it escapes what an editor would hide, or show as the end of a line.
pub(super) fn quoted(text: &str) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => quoted.extend(['\\', character]),
            '\n' | '\r' | '\t' => quoted.extend(character.escape_default()),
            '\0'..' ' | '\x7F'..='\u{9F}' | '\u{2028}'..='\u{202E}' | '\u{FEFF}' => {
                _ = write!(quoted, "\\u{:04X}", u32::from(character))
            }
            _ => quoted.push(character),
        }
    }
    quoted + "\""
}
