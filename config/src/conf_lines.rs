//! The lines of a `redis.conf`: splitting them into words, and following `include`.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use tenon_core::config::{ConfigError, Origin};
use tenon_core::protocol::{Argv, split_line};

use crate::document::{MAX_FILE_BYTES, format_cause, looks_like_toml, read_bounded, text_of};
use crate::load::{fold, is_same_file};

pub(super) const INCLUDE: &str = "include";

/// Files that each include the next twice would otherwise take for ever.
const MAX_INCLUDED_FILES: usize = 1000;
const MAX_DEPTH: usize = 32;

/// A directive and its values.
pub(super) struct Line {
    pub(super) origin: Origin,
    /// As it is written.
    pub(super) name: String,
    pub(super) values: Vec<Vec<u8>>,
}

impl Line {
    pub(super) fn is(&self, directive: &str) -> bool {
        fold(&self.name) == directive
    }

    /// Its first value, as a path.
    pub(super) fn path(&self) -> Option<&Path> {
        self.values.first().map(|value| OsStr::from_bytes(value).as_ref())
    }
}

/// The lines of a file, and of those that it includes, in the order in which they apply.
pub(super) fn read(path: &Path, text: &[u8]) -> Result<Vec<Line>, ConfigError> {
    let mut reader = Reader::default();
    reader.file(path, text)?;
    Ok(reader.lines)
}

/// The same of the files that flags include.
pub(super) fn included(patterns: impl Iterator<Item = (PathBuf, Origin)>) -> Result<Vec<Line>, ConfigError> {
    let mut reader = Reader::default();
    for (pattern, origin) in patterns {
        reader.include(&pattern, &origin)?;
    }
    Ok(reader.lines)
}

/// The lines that are neither blank nor comments, trimmed and with their numbers.
pub(super) fn significant(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let lines = (1..).zip(text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii));
    lines.filter(|(_, line)| {
        let visible = String::from_utf8_lossy(line);
        visible
            .chars()
            .find(|&first| !first.is_whitespace() && !is_hidden(first))
            .is_some_and(|first| first != '#')
    })
}

#[derive(Default)]
struct Reader {
    lines: Vec<Line>,
    /// Where relative names start. Redis changes its working folder at each `dir`.
    folder: PathBuf,
    /// The files that are being read, outermost first.
    open: Vec<PathBuf>,
    included_files: usize,
    included_bytes: usize,
}

impl Reader {
    fn file(&mut self, path: &Path, text: &[u8]) -> Result<(), ConfigError> {
        self.open.push(path.into());
        for (number, text) in significant(text) {
            let origin = Origin::Line(path.into(), number);
            let (name, values) = self.split(path, text).map_err(|fix| ConfigError::new(&origin, fix))?;
            let line = Line { origin, name, values };
            match line.path().filter(|_| line.values.len() == 1) {
                Some(pattern) if line.is(INCLUDE) => self.include(pattern, &line.origin)?,
                Some(folder) if line.is("dir") => {
                    self.folder.push(folder);
                    self.lines.push(line);
                }
                _ => self.lines.push(line),
            }
        }
        self.open.pop();
        Ok(())
    }

    /// An error never quotes the line, which may hold a password.
    fn split(&self, path: &Path, line: &[u8]) -> Result<(String, Vec<Vec<u8>>), String> {
        let mut words = Argv::default();
        let is_balanced = split_line(line, &mut words).is_some();
        let mut words = words.iter().map(Vec::from);
        let (name, values) = (String::from_utf8_lossy(&words.next().unwrap_or_default()).into_owned(), words);
        let values: Vec<_> = values.collect();
        // Only a lone value, such as a password, may start with `=`.
        if looks_like_toml(line) && (name.contains(['=', '[']) || values.len() != 1 || !is_balanced) {
            let cause = if self.open.len() > 1 { "as included files are" } else { format_cause(path) };
            return Err(format!(
                "this line is TOML, but the file is in Redis's format, {cause}; write each setting as name value"
            ));
        }
        match typing_fix(&String::from_utf8_lossy(line)) {
            Some(fix) => Err(fix.into()),
            None if is_balanced => Ok((name, values)),
            None => Err("a quote is left open, or closed in the middle of a word".into()),
        }
    }

    fn include(&mut self, pattern: &Path, origin: &Origin) -> Result<(), ConfigError> {
        let fail = |message| ConfigError::new(origin, message);
        for path in self.matches(pattern).map_err(fail)? {
            let text =
                self.admit(&path).map_err(|reason| fail(format!("can't include {path:?}: {reason}")))?;
            self.file(&path, &text_of(&path, &text)?)?;
        }
        Ok(())
    }

    /// The files that a pattern matches, in order of name. Like Redis, it is content with none.
    fn matches(&self, pattern: &Path) -> Result<Vec<PathBuf>, String> {
        let Some(pattern) = pattern.to_str().filter(|pattern| pattern.contains(['*', '?', '['])) else {
            return Ok(vec![self.folder.join(pattern)]);
        };
        let mut pattern = pattern.to_owned();
        // To the shell and to Redis, two stars are no more than one.
        while pattern.contains("**") {
            pattern = pattern.replace("**", "*");
        }
        let pattern = Path::new(&glob::Pattern::escape(&self.folder.to_string_lossy())).join(pattern);
        let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        let found = glob::glob_with(&pattern.to_string_lossy(), options)
            .map_err(|error| format!("{pattern:?} is no pattern: {}", error.msg))?;
        let found: Result<_, _> = found
            .filter(|path| !path.as_ref().is_ok_and(|path| path.is_dir()))
            .take(MAX_INCLUDED_FILES + 1)
            .collect();
        found.map_err(|error| format!("can't list {:?}: {}", error.path(), error.error()))
    }

    /// The bytes of a file to include.
    fn admit(&mut self, path: &Path) -> Result<Vec<u8>, String> {
        if self.open.iter().any(|open| is_same_file(open, path)) {
            return Err("it is already being read, so the includes go round in a circle".into());
        }
        let bytes = File::open(path).and_then(read_bounded).map_err(|error| match path.is_relative() {
            true => {
                format!("{error}; a relative name starts in the last dir above it, or in the working folder")
            }
            false => error.to_string(),
        })?;
        self.included_files += 1;
        self.included_bytes += bytes.len();
        if self.open.len() > MAX_DEPTH
            || self.included_files > MAX_INCLUDED_FILES
            || self.included_bytes as u64 > MAX_FILE_BYTES
        {
            return Err(format!(
                "includes are limited to {MAX_INCLUDED_FILES} files, {MAX_DEPTH} deep, and 16 MB"
            ));
        }
        Ok(bytes)
    }
}

/// A character that looks like a space or like nothing, and is neither to Redis.
fn is_hidden(character: char) -> bool {
    !character.is_ascii()
        && (character.is_whitespace()
            || matches!(character, '\u{200B}'..='\u{200F}' | '\u{2060}' | '\u{FEFF}'))
}

/// What a word processor or a web page has left in a line. Redis would take it as part of a value, so it is refused
/// unless straight quotes show that it is meant.
fn typing_fix(line: &str) -> Option<&'static str> {
    let unquoted = line.split(['"', '\'']).next().unwrap_or_default();
    if line.starts_with("```") {
        Some("remove the Markdown fences around the settings")
    } else if line.starts_with([';', '/']) {
        Some("start a comment with #")
    } else if unquoted.contains(is_hidden) {
        Some(
            "this line has a no-break or invisible space; retype it, or put quotes around a value that holds one",
        )
    } else if unquoted.split_whitespace().any(|word| word.starts_with(['“', '”', '‘', '’', '„'])) {
        Some(
            "this line has curly quotes; use straight ones, or put those around a value that holds curly ones",
        )
    } else {
        None
    }
}
