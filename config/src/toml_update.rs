//! Editing `redis.toml` in place. Comments, order and spellings stay as the user has them.

use std::collections::BTreeSet;
use std::path::Path;

use tenon_core::config::ConfigError;
use toml::Spanned;
use toml::de::DeValue;
use toml_edit::{Array, ArrayOfTables, DocumentMut, InlineTable, Item, RawString, Table, TableLike, Value};

use crate::load::{Loader, Target, fold, is_same_file};
use crate::rewrite::{Change, Running, note_comment, whole_file};
use crate::toml_file::{self, LIBRARIES, line_at};
use crate::toml_value::{quoted, spell};

/// Makes the text name the libraries that are loaded, and nothing that the server does not know.
pub(super) fn align(
    running: &Running,
    loader: &Loader,
    path: &Path,
    text: &str,
) -> Result<String, ConfigError> {
    let text = comment_out_unknown(running, loader, path, text)?;
    let named = toml_file::libraries(path, &text)?;
    let mut missing = running.libraries.clone();
    missing.retain(|(_, loaded)| !named.iter().any(|named| is_same_file(&named.path, loaded)));
    edit(path, &text, missing, |document, (group, library)| {
        let library = library.to_str().ok_or_else(|| not_text(&format!("the path of the plugin {group}")))?;
        add_library(document, parse_value(&quoted(library))?);
        Ok(())
    })
}

/// Gives each target its value, where the text has the target or else at the end of its table.
pub(super) fn change(
    running: &Running,
    path: &Path,
    text: &str,
    changes: &[Change],
) -> Result<String, ConfigError> {
    let named = toml_file::libraries(path, text)?;
    edit(path, text, changes, |document, Change { target, items }| {
        let items: Result<Vec<_>, _> = items.iter().map(|item| str::from_utf8(item)).collect();
        let items = items.map_err(|_| not_text(&format!("the value of {}", target.name())))?;
        let value = parse_value(&spell(*target, &items))?;
        let names: Vec<_> = match target {
            Target::Setting(setting) => setting.directive().names().map(String::from).collect(),
            _ => vec![target.dotted_name()],
        };
        let group = names[0].split_once('.').map(|(group, _)| group);
        let library =
            named.iter().position(|named| group.is_some() && running.group_of(&named.path) == group);
        put(document, &names, library, value).ok_or_else(|| format!("it has no place for {}", target.name()))
    })
}

fn edit<T>(
    path: &Path,
    text: &str,
    edits: impl IntoIterator<Item = T>,
    mut apply: impl FnMut(&mut DocumentMut, T) -> Result<(), String>,
) -> Result<String, ConfigError> {
    let mut edits = edits.into_iter().peekable();
    if edits.peek().is_none() {
        return Ok(text.into());
    }
    // What is added must not continue a last line that is a comment.
    let text = if text.is_empty() || text.ends_with('\n') { text.into() } else { format!("{text}\n") };
    let mut document =
        text.parse().map_err(|error: toml_edit::TomlError| whole_file(path, error.message()))?;
    edits.try_for_each(|edit| apply(&mut document, edit)).map_err(|message| whole_file(path, message))?;
    Ok(document.to_string())
}

fn not_text(subject: &str) -> String {
    format!("{subject} is not UTF-8 text, which is all that TOML can hold")
}

fn parse_value(spelling: &str) -> Result<Value, String> {
    spelling.parse().map_err(|error: toml_edit::TomlError| error.message().into())
}

/// A library that has been unloaded leaves names behind, and a file with those would stop the next start.
fn comment_out_unknown(
    running: &Running,
    loader: &Loader,
    path: &Path,
    text: &str,
) -> Result<String, ConfigError> {
    let document = toml_file::parse(path, text)?;
    let (mut entries, mut lines) = (toml_file::entries(&document, loader), BTreeSet::new());
    for (library, value, table) in toml_file::library_tables(&document, path, text)? {
        match running.group_of(&library.path) {
            Some(group) => entries.extend(toml_file::library_entries(group, table)),
            None => note_lines(text, value.span().start, value, &mut lines),
        }
    }
    for (offset, _, value) in entries.iter().filter(|(_, name, _)| loader.resolve(name).is_err()) {
        note_lines(text, *offset, value, &mut lines);
    }
    lines.iter().for_each(|&line| note_comment(path, line));
    let marker = |line| if lines.contains(&line) { "# " } else { "" };
    Ok((1..).zip(text.split_inclusive('\n')).flat_map(|(number, line)| [marker(number), line]).collect())
}

/// Notes the lines of a value whose key is at `offset`. Those of a table may have others between them.
fn note_lines(text: &str, offset: usize, value: &Spanned<DeValue>, lines: &mut BTreeSet<usize>) {
    lines.insert(line_at(text, offset));
    match value.get_ref() {
        DeValue::Table(table) if !text[value.span()].starts_with('{') => {
            table.iter().for_each(|(key, value)| note_lines(text, key.span().start, value, lines))
        }
        DeValue::Array(tables) if text[value.span()].starts_with("[[") => {
            tables.iter().for_each(|table| note_lines(text, table.span().start, table, lines))
        }
        _ => lines.extend(line_at(text, offset)..=line_at(text, value.span().end)),
    }
}

fn add_library(document: &mut DocumentMut, path: Value) {
    let key = spelling_of(document.as_table(), |key| key == LIBRARIES).unwrap_or(LIBRARIES.into());
    if let Some(inline) = document.get_mut(&key).and_then(Item::as_array_mut) {
        return inline.push(InlineTable::from_iter([("path", path)]));
    }
    let mut table = last_table(document);
    table.insert("path", path.into());
    let tables = document.entry(&key).or_insert(ArrayOfTables::new().into());
    tables.as_array_of_tables_mut().into_iter().for_each(|tables| tables.push(table.clone()));
}

/// `names` are dotted, and the first is the usual one. `library` numbers the `[[plugins]]` that they belong to.
fn put(document: &mut DocumentMut, names: &[String], library: Option<usize>, value: Value) -> Option<()> {
    let is_wanted = |name: &str| names.iter().any(|wanted| fold(wanted) == name);
    if let Some(key) = spelling_of(document.as_table(), is_wanted) {
        return overwrite(document.get_mut(&key)?, value);
    }
    let Some((group, name)) = names[0].split_once('.') else {
        add_setting(document, &names[0], value);
        return Some(());
    };
    let find = |table: &dyn TableLike| spelling_of(table, |key| is_wanted(&format!("{}.{key}", fold(group))));
    let own = spelling_of(document.as_table(), |key| key == fold(group));
    let is_in_own = own.as_ref().and_then(|own| find(document.get(own)?.as_table_like()?)).is_some();
    let table = match (library.filter(|_| !is_in_own), own) {
        (Some(index), _) => {
            let key = spelling_of(document.as_table(), |key| key == LIBRARIES)?;
            document.get_mut(&key)?.get_mut(index)?
        }
        (None, Some(own)) => document.get_mut(&own)?,
        (None, None) => {
            let table = last_table(document);
            document.entry(group).or_insert(table.into())
        }
    };
    let table = table.as_table_like_mut()?;
    match find(table) {
        Some(key) => overwrite(table.get_mut(&key)?, value),
        None => table.insert(name, value.into()).is_none().then_some(()),
    }
}

/// The key, as it is written, whose folded form is wanted.
fn spelling_of(table: &dyn TableLike, is_wanted: impl Fn(&str) -> bool) -> Option<String> {
    table.iter().find(|(key, _)| is_wanted(&fold(key))).map(|(key, _)| key.into())
}

fn overwrite(item: &mut Item, mut value: Value) -> Option<()> {
    let old = item.as_value_mut()?;
    if let (Value::Array(old), Value::Array(new)) = (&*old, &mut value) {
        keep_layout(old, new);
    }
    *value.decor_mut() = old.decor().clone();
    *old = value;
    Some(())
}

/// A list that had several lines gets one for each item, after the comments that were among the old items.
fn keep_layout(old: &Array, new: &mut Array) {
    let around = old.iter().flat_map(|item| [item.decor().prefix(), item.decor().suffix()]);
    let gaps: Vec<_> = around.chain([Some(old.trailing())]).map(text_of).collect();
    if gaps.iter().all(|gap| !gap.contains('\n')) {
        return;
    }
    let indent = gaps.iter().find_map(|gap| gap.rsplit_once('\n')).map_or("", |(_, indent)| indent);
    let lines = gaps.iter().flat_map(|gap| gap.lines()).map(str::trim).filter(|line| !line.is_empty());
    let mut comments: String = lines.flat_map(|comment| ["\n", indent, comment]).collect();
    for item in new.iter_mut() {
        item.decor_mut().set_prefix(format!("{}\n{indent}", std::mem::take(&mut comments)));
    }
    new.set_trailing_comma(true);
    new.set_trailing(comments + "\n");
}

/// Adds a setting after all others, and after the comments there but for those that touch the first table's header.
fn add_setting(document: &mut DocumentMut, name: &str, value: Value) {
    let comments = match first_table(document) {
        Some(table) => {
            let above = text_of(table.decor().prefix()).to_owned();
            let (loose, touching) = above.split_at(above.rfind("\n\n").map_or(0, |at| at + 1));
            let gap = if touching.starts_with('\n') { "" } else { "\n" };
            table.decor_mut().set_prefix(format!("{gap}{touching}"));
            loose.into()
        }
        None => take_last_comments(document),
    };
    document.insert(name, value.into());
    document.key_mut(name).into_iter().for_each(|mut key| key.leaf_decor_mut().set_prefix(&comments));
}

fn first_table(document: &mut DocumentMut) -> Option<&mut Table> {
    let tables = document.iter_mut().filter_map(|(_, item)| match item {
        Item::Table(table) => Some(table).filter(|table| !table.is_dotted()),
        Item::ArrayOfTables(tables) => tables.get_mut(0),
        _ => None,
    });
    tables.min_by_key(|table| table.position())
}

/// A new table that comes after everything, comments included.
fn last_table(document: &mut DocumentMut) -> Table {
    let mut table = Table::new();
    let comments = take_last_comments(document);
    let gap = if comments.is_empty() && document.is_empty() { "" } else { "\n" };
    table.decor_mut().set_prefix(comments + gap);
    table.set_position(Some(isize::MAX));
    table
}

fn take_last_comments(document: &mut DocumentMut) -> String {
    let comments = text_of(Some(document.trailing())).into();
    document.set_trailing("");
    comments
}

fn text_of(gap: Option<&RawString>) -> &str {
    gap.and_then(RawString::as_str).unwrap_or_default()
}
