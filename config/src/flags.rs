//! Settings as flags, in the forms that `redis-server` takes.

use std::ffi::{OsStr, OsString};
use std::iter::{self, Peekable};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use tenon_core::config::{ConfigError, Origin, Shape};
use tenon_core::protocol::{Argv, split_line};

use crate::conf_lines::INCLUDE;
use crate::load::{LOAD, Library, Loader, fold};
use crate::repeats::Repeats;

pub(super) fn libraries(arguments: &[OsString]) -> Vec<Library> {
    paths(arguments, LOAD).map(|(path, origin)| Library { path, origin }).collect()
}

/// The first value of each flag of this name.
pub(super) fn paths(arguments: &[OsString], flag: &str) -> impl Iterator<Item = (PathBuf, Origin)> {
    let words = arguments.iter().map(|argument| argument.as_encoded_bytes());
    let following = words.clone().skip(1).map(|word| Some(word).filter(|word| !word.starts_with(b"--")));
    words.zip(following.chain([None])).filter_map(move |(word, next)| {
        let (name, attached) = split_flag(word).filter(|(name, _)| fold(name) == flag)?;
        Some((OsStr::from_bytes(attached.or(next)?).into(), Origin::Flag(name)))
    })
}

/// Whether the last argument is a flag that has no value yet.
pub(super) fn ends_in_a_name(arguments: &[OsString]) -> bool {
    matches!(arguments.last().and_then(|last| split_flag(last.as_encoded_bytes())), Some((_, None)))
}

/// Whether a flag names files that were read before the others apply.
fn names_a_file(name: &str) -> bool {
    [LOAD, INCLUDE].contains(&&*fold(name))
}

/// Applies `--name value ...` or `--name=value`, any number of times.
pub(super) fn apply(loader: &mut Loader, arguments: &[OsString]) -> Result<(), ConfigError> {
    let mut arguments = arguments.iter().map(|argument| argument.as_encoded_bytes()).peekable();
    let mut repeats = Repeats::default();
    while let Some(argument) = arguments.next() {
        let Some((name, attached)) = split_flag(argument) else {
            let usage = "the call is tenon-server [CONFIG-FILE] [--name value ...]";
            let message = format!("unexpected argument '{}'; {usage}", argument.escape_ascii());
            return Err(ConfigError::new(&Origin::Call, message));
        };
        let origin = Origin::Flag(name.clone());
        let outcome = if names_a_file(&name) {
            apply_file_flag(loader, &name, &values(attached, &mut arguments), &origin)
        } else {
            loader.resolve(&name).and_then(|target| {
                // Text, such as a password, may itself start with two dashes.
                let is_text = |next: &&[u8]| target.shape() == Shape::Text && !is_known_flag(loader, next);
                let first = attached.or_else(|| arguments.next_if(is_text));
                let mut values = values(first, &mut arguments);
                unquote(argument, &mut values);
                check_count(target.shape(), values.len())?;
                repeats.assign(loader, target, &values, &origin)
            })
        };
        outcome.map_err(|message| ConfigError::new(&origin, message))?;
    }
    repeats.finish(loader)
}

/// The `first` value, if it has been taken already, and the arguments up to the next flag.
fn values<'a>(
    first: Option<&'a [u8]>,
    arguments: &mut Peekable<impl Iterator<Item = &'a [u8]>>,
) -> Vec<Vec<u8>> {
    let rest = iter::from_fn(|| arguments.next_if(|next| !next.starts_with(b"--")));
    first.into_iter().chain(rest).map(Vec::from).collect()
}

/// In `"--name 'value'"`, the quotes are those of a config file.
fn unquote(argument: &[u8], values: &mut [Vec<u8>]) {
    let mut words = Argv::default();
    if let Some(first) = values.first_mut().filter(|first| matches!(first.first(), Some(b'\'' | b'"')))
        && argument.iter().find(|byte| b"= ".contains(byte)) == Some(&b' ')
        && split_line(first, &mut words).is_some()
        && let [word] = Vec::from_iter(words.iter())[..]
    {
        *first = word.into();
    }
}

fn apply_file_flag(
    loader: &mut Loader,
    name: &str,
    values: &[Vec<u8>],
    origin: &Origin,
) -> Result<(), String> {
    match values {
        _ if fold(name) == LOAD => loader.assign_library(values, origin),
        [_] => Ok(()),
        _ => Err("this flag takes one path; put quotes around a pattern".into()),
    }
}

fn is_known_flag(loader: &Loader, argument: &[u8]) -> bool {
    split_flag(argument).is_some_and(|(name, _)| names_a_file(&name) || loader.resolve(&name).is_ok())
}

fn check_count(shape: Shape, count: usize) -> Result<(), String> {
    match (shape, count) {
        (Shape::Lines, 1..) | (Shape::List(_), _) | (_, 1) => Ok(()),
        (Shape::Keyword, 0) => Err("this flag needs a value, such as yes or no".into()),
        (_, 0) => Err("this flag needs a value".into()),
        _ => Err(format!("this flag takes one value, not {count}; a config file goes before the flags")),
    }
}

/// A flag's name, and the value that follows `=` or a space in the same argument.
fn split_flag(argument: &[u8]) -> Option<(String, Option<&[u8]>)> {
    let mut parts = argument.strip_prefix(b"--")?.splitn(2, |byte| b"= ".contains(byte));
    Some((String::from_utf8_lossy(parts.next()?).into(), parts.next()))
}
