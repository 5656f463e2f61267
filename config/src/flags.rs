//! Settings as flags, in the forms that `redis-server` takes.
//!
//! Redis turns its flags into lines of a config file. So an argument that starts with `--` is split as such a line is,
//! and any other is one word. `--name=value` is our own.

use std::ffi::{OsStr, OsString};
use std::iter::{self, Peekable};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use tenon_core::config::{ConfigError, Origin, Shape};
use tenon_core::protocol::{Argv, split_line};

use crate::conf_lines::INCLUDE;
use crate::load::{LOAD, Library, Loader, fold};
use crate::repeats::Repeats;

/// An argument that starts with `--`.
struct Flag<'a> {
    name: String,
    /// What follows the name, starting with `=` or a space.
    rest: &'a [u8],
}

impl<'a> Flag<'a> {
    fn parse(argument: &'a [u8]) -> Option<Self> {
        let text = argument.strip_prefix(b"--")?;
        let end = text.iter().position(|&byte| byte == b'=' || byte.is_ascii_whitespace());
        let (name, rest) = text.split_at(end.unwrap_or(text.len()));
        Some(Self { name: String::from_utf8_lossy(name).into(), rest })
    }

    /// The values in the argument itself. Where only one is allowed, several are taken as one, as they stand.
    fn attached(&self, takes_several: bool) -> Vec<Vec<u8>> {
        let Some((&separator, text)) = self.rest.split_first() else { return Vec::new() };
        let mut words = Argv::default();
        let is_split = separator != b'=' && split_line(text, &mut words).is_some();
        if is_split && (takes_several || words.iter().len() <= 1) {
            words.iter().map(Vec::from).collect()
        } else {
            vec![text.into()]
        }
    }

    /// Those, and the arguments up to the next flag.
    fn values<'b>(
        &self,
        shape: Shape,
        arguments: &mut Peekable<impl Iterator<Item = &'b [u8]>>,
    ) -> Vec<Vec<u8>> {
        let mut values = self.attached(matches!(shape, Shape::List(_) | Shape::Lines));
        // Text, such as a password, may itself start with two dashes.
        if shape == Shape::Text && self.rest.is_empty() {
            values.extend(arguments.next().map(Vec::from));
        }
        values.extend(iter::from_fn(|| arguments.next_if(|next| !next.starts_with(b"--"))).map(Vec::from));
        if values.is_empty() && !self.rest.is_empty() {
            values.push(Vec::new());
        }
        values
    }

    fn is(&self, directive: &str) -> bool {
        fold(&self.name) == directive
    }
}

pub(super) fn libraries(arguments: &[OsString]) -> Vec<Library> {
    paths(arguments, LOAD).map(|(path, origin)| Library { path, origin }).collect()
}

/// The first value of each flag of this name.
pub(super) fn paths(arguments: &[OsString], name: &str) -> impl Iterator<Item = (PathBuf, Origin)> {
    let mut words = arguments.iter().map(|argument| argument.as_encoded_bytes()).peekable();
    iter::from_fn(move || {
        loop {
            if let Some(flag) = Flag::parse(words.next()?).filter(|flag| flag.is(name))
                && let Some(path) = flag.values(Shape::Lines, &mut words).first()
            {
                return Some((OsStr::from_bytes(path).into(), Origin::Flag(flag.name)));
            }
        }
    })
}

/// Whether the last argument is a flag that has no value yet.
pub(super) fn ends_in_a_name(arguments: &[OsString]) -> bool {
    arguments
        .last()
        .and_then(|last| Flag::parse(last.as_encoded_bytes()))
        .is_some_and(|flag| flag.rest.is_empty())
}

/// Applies any number of flags. `included` are the settings that the files of `--include` have set.
pub(super) fn apply(
    loader: &mut Loader,
    arguments: &[OsString],
    included: &[&str],
) -> Result<(), ConfigError> {
    let mut arguments = arguments.iter().map(|argument| argument.as_encoded_bytes()).peekable();
    let mut repeats = Repeats::default();
    let is_include = |argument| Flag::parse(argument).is_some_and(|flag| flag.is(INCLUDE));
    while let Some(argument) = arguments.next() {
        // The first needs no dashes after a config file.
        let bare = Flag { name: String::from_utf8_lossy(argument).into(), rest: b"" };
        let Some(flag) = Flag::parse(argument).or(loader.resolve(&bare.name).ok().map(|_| bare)) else {
            let usage = "the call is tenon-server [CONFIG-FILE] [--name value ...]";
            let message = format!("unexpected argument '{}'; {usage}", argument.escape_ascii());
            return Err(ConfigError::new(&Origin::Call, message));
        };
        let origin = Origin::Flag(flag.name.clone());
        let outcome = if flag.is(LOAD) {
            loader.assign_library(&flag.values(Shape::Lines, &mut arguments), &origin)
        } else if flag.is(INCLUDE) {
            let is_one = flag.values(Shape::Lines, &mut arguments).len() == 1;
            is_one.then_some(()).ok_or("this flag takes one path; put quotes around a pattern".into())
        } else {
            loader.resolve(&flag.name).and_then(|target| {
                let values = flag.values(target.shape(), &mut arguments);
                check_count(target.shape(), &values)?;
                if included.contains(&target.name()) && arguments.clone().any(is_include) {
                    let warning =
                        "this flag overrides a later --include, though in Redis that file would win";
                    loader.settings.warn(&origin, warning);
                }
                repeats.assign(loader, target, &values, &origin)
            })
        };
        outcome.map_err(|message| ConfigError::new(&origin, message))?;
    }
    repeats.finish(loader)
}

fn check_count(shape: Shape, values: &[Vec<u8>]) -> Result<(), String> {
    match (shape, values) {
        (Shape::Lines, [_, ..]) | (Shape::List(_), _) | (_, [_]) => Ok(()),
        (Shape::Keyword, []) => Err("this flag needs a value, such as yes or no".into()),
        (_, [first, ..]) if !first.starts_with(b"--") => Err(format!(
            "this flag takes one value, not {}; a config file goes before the flags",
            values.len()
        )),
        _ => Err("this flag needs a value".into()),
    }
}
