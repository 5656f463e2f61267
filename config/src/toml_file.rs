//! `redis.toml`: settings at the top level, the table `[commands]`, and a table `[[plugins]]` for each library.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use tenon_core::config::{ConfigError, Origin, Shape, parse_memory};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::decode::last_line;
use crate::document::format_cause;
use crate::load::{Library, Loader, fold};

/// A key's offset in the file, its dotted name and its value.
type Entry<'a, 'i> = (usize, String, &'a Spanned<DeValue<'i>>);
/// A library, and the table that names it: with its place in the file, and as a table.
type LibraryTable<'a, 'i> = (Library, &'a Spanned<DeValue<'i>>, &'a DeTable<'i>);

pub(super) const LIBRARIES: &str = "plugins";

pub(super) fn line_at(text: &str, offset: usize) -> usize {
    last_line(&text.as_bytes()[..offset.min(text.len())])
}

/// A file's text as TOML, with the quotes that its sizes and switches lack: `1GB` and `yes` can mean nothing else.
pub(super) fn source(path: &Path, text: &[u8]) -> Result<String, ConfigError> {
    let text = str::from_utf8(text).map_err(|error| {
        let origin = Origin::Line(path.into(), last_line(&text[..error.valid_up_to()]));
        ConfigError::new(&origin, "this line is neither UTF-8 nor UTF-16; save the file as UTF-8")
    })?;
    // Only a line that TOML refuses is touched, so none inside a string is.
    let faults = DeTable::parse_recoverable(text).1;
    let faults: HashSet<_> = faults.iter().filter_map(|fault| Some(fault.span()?.start)).collect();
    let mut end = 0;
    let lines = text.split_inclusive('\n').map(|line| {
        end += line.len();
        let is_faulty = !faults.is_empty() && (end - line.len()..end).any(|at| faults.contains(&at));
        is_faulty.then(|| with_quotes(line)).flatten().unwrap_or(line.into())
    });
    Ok(lines.collect())
}

fn with_quotes(line: &str) -> Option<String> {
    let (key, rest) = line.split_once('=')?;
    let value = rest.split(" #").next()?.split("\t#").next()?.trim();
    let is_switch = ["yes", "no", "true", "false"].iter().any(|word| word.eq_ignore_ascii_case(value));
    let is_size =
        value.ends_with(char::is_alphabetic) && parse_memory(value.replace(' ', "").as_bytes()).is_some();
    (is_switch || is_size).then(|| format!("{key}={}", rest.replacen(value, &format!("\"{value}\""), 1)))
}

pub(super) fn parse<'i>(path: &Path, text: &'i str) -> Result<DeTable<'i>, ConfigError> {
    DeTable::parse(text).map(Spanned::into_inner).map_err(|error| {
        let line = line_at(text, error.span().map_or(0, |span| span.start));
        let fix = syntax_fix(text.lines().nth(line - 1).unwrap_or(""), error.message());
        let fix = fix.map(String::from).unwrap_or_else(|| {
            format!("this file is TOML, {}, so write each setting as name = value", format_cause(path))
        });
        ConfigError::new(&Origin::Line(path.into(), line), format!("{}; {fix}", error.message()))
    })
}

pub(super) fn libraries(path: &Path, text: &str) -> Result<Vec<Library>, ConfigError> {
    Ok(library_tables(&parse(path, text)?, path, text)?.into_iter().map(|(library, ..)| library).collect())
}

pub(super) fn library_tables<'a, 'i>(
    document: &'a DeTable<'i>,
    path: &Path,
    text: &str,
) -> Result<Vec<LibraryTable<'a, 'i>>, ConfigError> {
    let origin = |value: &Spanned<DeValue>| Origin::Line(path.into(), line_at(text, value.span().start));
    let misshapen = |value| {
        ConfigError::new(
            &origin(value),
            "write [[plugins]] on a line of its own, and path = \"...\" under it",
        )
    };
    let mut found = Vec::new();
    for (_, list) in document.iter().filter(|(key, _)| fold(key.get_ref()) == LIBRARIES) {
        for item in list.get_ref().as_array().ok_or_else(|| misshapen(list))? {
            let table = item.get_ref().as_table().ok_or_else(|| misshapen(item))?;
            let (_, file) =
                table.iter().find(|(key, _)| fold(key.get_ref()) == "path").ok_or_else(|| misshapen(item))?;
            let path = file.get_ref().as_str().ok_or_else(|| misshapen(file))?.into();
            found.push((Library { path, origin: origin(file) }, item, table));
        }
    }
    Ok(found)
}

pub(super) fn apply(loader: &mut Loader, path: &Path, text: &str) -> Result<(), ConfigError> {
    let document = parse(path, text)?;
    let mut entries = entries(&document, loader);
    for (library, _, table) in library_tables(&document, path, text)? {
        let group = loader.next_library().map_err(|message| ConfigError::new(&library.origin, message))?;
        entries.extend(library_entries(group, table));
    }
    entries.sort_by_key(|&(offset, ..)| offset);

    let mut lines = HashMap::new();
    for (offset, name, value) in entries {
        let line = line_at(text, offset);
        let origin = Origin::Line(path.into(), line);
        let fail = |message| ConfigError::new(&origin, message);
        if fold(&name) == "commands" {
            return Err(fail("commands is a table; write [commands] on a line of its own".into()));
        }
        let target = loader.resolve(&name).map_err(|unknown| match value.get_ref() {
            DeValue::Table(_) => fail(format!(
                "unknown table [{}]; the tables are [commands] and [[plugins]]",
                name.escape_debug()
            )),
            _ => fail(unknown),
        })?;
        // TOML itself catches a repeat only if it is spelt the same.
        if let Some(first) = lines.insert(target.name(), line) {
            return Err(fail(format!(
                "{} is already set on line {first}; keep one of the two",
                target.name()
            )));
        }
        let items = items(target.shape(), value, text);
        let items =
            items.ok_or_else(|| fail(format!("{} takes {}", target.name(), expected(target.shape()))))?;
        loader.assign(target, &items, &origin).map_err(fail)?;
    }
    Ok(())
}

/// Every key but those of libraries.
pub(super) fn entries<'a, 'i>(document: &'a DeTable<'i>, loader: &Loader) -> Vec<Entry<'a, 'i>> {
    let mut entries = Vec::new();
    for (key, value) in document.iter().filter(|(key, _)| fold(key.get_ref()) != LIBRARIES) {
        match value.get_ref() {
            DeValue::Table(table) if loader.is_table(key.get_ref()) => {
                entries.extend(nested(key.get_ref(), table))
            }
            _ => entries.push((key.span().start, key.get_ref().to_string(), value)),
        }
    }
    entries
}

/// The settings in a library's table.
pub(super) fn library_entries<'a, 'i>(
    group: &str,
    table: &'a DeTable<'i>,
) -> impl Iterator<Item = Entry<'a, 'i>> {
    nested(group, table).filter(move |(_, name, _)| fold(name) != format!("{group}.path"))
}

fn nested<'a, 'i>(name: &str, table: &'a DeTable<'i>) -> impl Iterator<Item = Entry<'a, 'i>> {
    table.iter().map(move |(key, value)| (key.span().start, format!("{name}.{}", key.get_ref()), value))
}

fn items(shape: Shape, value: &Spanned<DeValue>, source: &str) -> Option<Vec<Vec<u8>>> {
    match (shape, value.get_ref()) {
        (Shape::List(_) | Shape::Lines, DeValue::Array(array)) => {
            array.iter().map(|item| scalar(shape, item, source)).collect()
        }
        _ => Some(vec![scalar(shape, value, source)?]),
    }
}

fn scalar(shape: Shape, value: &Spanned<DeValue>, source: &str) -> Option<Vec<u8>> {
    Some(match (shape, value.get_ref()) {
        (_, DeValue::String(text)) => text.as_bytes().into(),
        (Shape::Keyword | Shape::Scalar, DeValue::Boolean(_)) | (Shape::Text, DeValue::Integer(_)) => {
            source[value.span()].into()
        }
        (Shape::Octal, DeValue::Integer(integer)) => {
            matches!(integer.radix(), 8 | 10).then(|| integer.as_str().into())?
        }
        (_, DeValue::Integer(integer)) => {
            i128::from_str_radix(integer.as_str(), integer.radix()).ok()?.to_string().into()
        }
        (Shape::List(_) | Shape::Scalar, DeValue::Float(float)) => float.as_str().into(),
        _ => return None,
    })
}

fn expected(shape: Shape) -> &'static str {
    match shape {
        Shape::Text => "text in quotes",
        Shape::Scalar => "a number, true, false or text in quotes",
        Shape::Number => "a whole number",
        Shape::Octal => "octal digits, as in \"770\"",
        Shape::Keyword => "true, false or one word in quotes",
        Shape::Lines => "a list of strings",
        Shape::List(_) => "a list of strings, or words in one string",
    }
}

/// The likely cure for a line that isn't TOML, unless it is in Redis's format. It never quotes the line, which may hold
/// a password.
fn syntax_fix(line: &str, complaint: &str) -> Option<&'static str> {
    let value = line.split_once('=').map(|(_, value)| value.trim());
    Some(match value {
        _ if complaint.contains("duplicate") => "keep one of the two",
        _ if line.contains(['“', '”', '‘', '’']) => "use straight quotes",
        _ if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) => {
            "replace its no-break space with a space"
        }
        _ if line.starts_with("```") => "remove the Markdown fences around the settings",
        _ if line.trim_start().starts_with([';', '/']) => "start a comment with #",
        None if line.trim_start().starts_with('[') => "write a table's name as in [commands]",
        None => return None,
        Some("") => "give a value, or \"\" for none",
        Some(value) if value.starts_with('"') && value.contains('\\') => {
            "put text with backslashes in single quotes"
        }
        Some(value) if value.starts_with(['"', '\'', '[']) => "check its quotes, commas and brackets",
        Some(_) => "put text in quotes, as in \"notice\"",
    })
}
