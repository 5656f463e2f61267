//! A config file in either format, and telling which it is.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use tenon_core::config::{ConfigError, Origin};

use crate::conf_lines::{self, Line};
use crate::decode::decode;
use crate::load::{Library, Loader};
use crate::{conf_file, toml_file};

/// Stops a data file or a device, given by mistake, from filling memory.
pub(super) const MAX_FILE_BYTES: u64 = 16 << 20;

pub(super) enum Document {
    Toml(PathBuf, String),
    /// Redis's format, with each `include` replaced by the lines that it brings.
    Conf(Vec<Line>),
}

impl Document {
    pub(super) fn read(path: &Path) -> Result<Self, ConfigError> {
        Self::from_reader(path, File::open(path))
    }

    /// `path` is what messages call it.
    pub(super) fn from_reader(path: &Path, reader: io::Result<impl Read>) -> Result<Self, ConfigError> {
        let bytes = reader.and_then(read_bounded).map_err(|error| {
            ConfigError::new(&Origin::File(path.into()), format!("can't read this file: {error}"))
        })?;
        Self::parse(path, &text_of(path, &bytes)?)
    }

    /// `text` is what [`text_of`] gives.
    pub(super) fn parse(path: &Path, text: &[u8]) -> Result<Self, ConfigError> {
        Ok(match is_toml(path, text) {
            true => Self::Toml(path.into(), toml_file::source(path, text)?),
            false => Self::Conf(conf_lines::read(path, text)?),
        })
    }

    pub(super) fn libraries(&self) -> Result<Vec<Library>, ConfigError> {
        match self {
            Self::Toml(path, text) => toml_file::libraries(path, text),
            Self::Conf(lines) => Ok(lines.iter().filter_map(conf_file::library).collect()),
        }
    }

    pub(super) fn apply(&self, loader: &mut Loader) -> Result<(), ConfigError> {
        match self {
            Self::Toml(path, text) => toml_file::apply(loader, path, text),
            Self::Conf(lines) => conf_file::apply(loader, lines),
        }
    }
}

/// The extension tells the format, or else the first line that is no comment does.
fn is_toml(path: &Path, text: &[u8]) -> bool {
    if has_extension(path, "toml") || has_extension(path, "conf") {
        return has_extension(path, "toml");
    }
    conf_lines::significant(text).next().is_none_or(|(_, line)| looks_like_toml(line))
}

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

/// Whether a line opens a table, or has `=` after its first word.
pub(super) fn looks_like_toml(line: &[u8]) -> bool {
    let key_len = line.iter().take_while(|byte| !b" \t=".contains(byte)).count();
    line.starts_with(b"[") || line[key_len..].trim_ascii_start().starts_with(b"=")
}

/// Why a file is read in the format that it is, for a line that is in the other.
pub(super) fn format_cause(path: &Path) -> &'static str {
    match has_extension(path, "toml") || has_extension(path, "conf") {
        true => "as the end of its name says",
        false => "as its first setting is",
    }
}

pub(super) fn text_of(path: &Path, bytes: &[u8]) -> Result<Vec<u8>, ConfigError> {
    decode(bytes).map_err(|line| {
        let message = "this is no text in UTF-8 or UTF-16; give a config file, saved as UTF-8";
        ConfigError::new(&Origin::Line(path.into(), line), message)
    })
}

pub(super) fn read_bounded(reader: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if reader.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("it is over 16 MB, too large to be a config file"));
    }
    Ok(bytes)
}
