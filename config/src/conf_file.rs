//! `redis.conf`: a directive and its values on each line. A later line overrides an earlier one, or adds to it.

use tenon_core::config::{ConfigError, Shape};

use crate::conf_lines::{INCLUDE, Line};
use crate::load::{LOAD, Library, Loader};
use crate::repeats::Repeats;

const TRAILING_COMMENT: &str = "a comment needs a line of its own, since a value may start with #";

pub(super) fn library(line: &Line) -> Option<Library> {
    let path = line.path().filter(|_| line.is(LOAD))?;
    Some(Library { path: path.into(), origin: line.origin.clone() })
}

pub(super) fn apply(loader: &mut Loader, lines: &[Line]) -> Result<(), ConfigError> {
    let mut repeats = Repeats::default();
    for line in lines {
        apply_line(loader, &mut repeats, line).map_err(|message| ConfigError::new(&line.origin, message))?;
    }
    repeats.finish(loader)
}

fn apply_line(loader: &mut Loader, repeats: &mut Repeats, line: &Line) -> Result<(), String> {
    let Line { origin, name, values } = line;
    let has_comment = values.iter().skip(1).any(|value| value.starts_with(b"#"));
    let blame_comment = |message| if has_comment { TRAILING_COMMENT.into() } else { message };
    if line.is(INCLUDE) {
        // One with a single value has been replaced by its lines.
        return Err(blame_comment("include takes one path; put quotes around one with spaces".into()));
    } else if line.is(LOAD) {
        return loader.assign_library(values, origin).map_err(blame_comment);
    }
    let target = loader.resolve(name)?;
    match (target.shape(), values.len()) {
        (Shape::Lines, 1..) => repeats.assign(loader, target, values, origin).map_err(blame_comment),
        _ if has_comment => Err(TRAILING_COMMENT.into()),
        (Shape::List(_), _) | (_, 1) => repeats.assign(loader, target, values, origin),
        (Shape::Text, 0) => Err(format!("{} needs a value, or \"\" for none", target.name())),
        (_, 0) => Err(format!("{} needs a value", target.name())),
        // Such as `maxmemory 1 GB`.
        (Shape::Number, 2) if values[1].iter().all(u8::is_ascii_alphabetic) => {
            loader.assign(target, values, origin)
        }
        (_, count) => {
            Err(format!("{} takes one value, not {count}; put quotes around one with spaces", target.name()))
        }
    }
}
